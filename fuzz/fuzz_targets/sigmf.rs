#![no_main]

libfuzzer_sys::fuzz_target!(init: cfosync_fuzz::sow("sigmf"), |data: &[u8]| cfosync::fuzzing::check("sigmf", data));
