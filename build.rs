//! Tests that need the reference data are reported as ignored unless `CFOSYNC_TEST_DATA` names its folder.

fn main() {
    println!("cargo::rerun-if-env-changed=CFOSYNC_TEST_DATA");
    if std::env::var_os("CFOSYNC_TEST_DATA").is_some() {
        println!("cargo::rustc-cfg=test_data");
    }
}
