#![no_main]

libfuzzer_sys::fuzz_target!(init: cfosync_fuzz::sow("recording"), |data: &[u8]| cfosync::fuzzing::check("recording", data));
