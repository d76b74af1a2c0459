#![no_main]

libfuzzer_sys::fuzz_target!(init: cfosync_fuzz::sow("control"), |data: &[u8]| cfosync::fuzzing::check("control", data));
