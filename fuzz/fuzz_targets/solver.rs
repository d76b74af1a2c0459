#![no_main]

libfuzzer_sys::fuzz_target!(init: cfosync_fuzz::sow("solver"), |data: &[u8]| cfosync::fuzzing::check("solver", data));
