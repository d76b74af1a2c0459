#![no_main]

libfuzzer_sys::fuzz_target!(init: cfosync_fuzz::sow("config"), |data: &[u8]| cfosync::fuzzing::check("config", data));
