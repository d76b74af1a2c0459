#![no_main]

cfosync_fuzz::target!("sigmf");
