#![no_main]

libfuzzer_sys::fuzz_target!(init: cfosync_fuzz::sow("text"), |data: &[u8]| cfosync::fuzzing::check("text", data));
