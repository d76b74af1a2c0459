#![no_main]

libfuzzer_sys::fuzz_target!(init: cfosync_fuzz::sow("table"), |data: &[u8]| cfosync::fuzzing::check("table", data));
