#![no_main]

libfuzzer_sys::fuzz_target!(init: cfosync_fuzz::sow("burst"), |data: &[u8]| cfosync::fuzzing::check("burst", data));
