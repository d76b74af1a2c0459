//! ZeroMQ's greeting and GNU Radio's tags. Their files stand alone, so they are built in without the socket library.

#![no_main]

#[path = "../../src/node/streams/zeromq/greeting.rs"]
mod greeting;
#[path = "../../src/node/streams/zeromq/tags.rs"]
mod tags;

use std::io::{self, Read, Write};

/// A peer that says these bytes, whatever it is told.
struct Peer<'a>(&'a [u8]);

impl Read for Peer<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Peer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn seeds() -> [Vec<u8>; 2] {
    let ready = b"\x04\x1a\x05READY\x0bSocket-Type\0\0\0\x04PULL";
    let values = b"\x02\0\x02ab\x09\x07\x02\0\x01a\x03\0\0\0\x01\x06\x0a\x02\0\0\0\x01\x01\0\0\x01";
    [
        [&b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL"[..], &[0; 48], ready].concat(),
        [&b"\xf0\x5f\x01"[..], &[0; 8], &1u64.to_le_bytes(), &[0; 8], values, b"samples!"].concat(),
    ]
}

/// The samples are the end of their message, and a socket's type is something that the peer said.
fn check(input: &[u8]) {
    assert!(tags::without_header(input).is_none_or(|samples| input.ends_with(samples)));
    if let Ok(Some(kind)) = greeting::ask_type(&mut Peer(input)) {
        assert!((0..input.len()).any(|start| input[start..].starts_with(&kind)));
    }
}

libfuzzer_sys::fuzz_target!(init: cfosync_fuzz::sow("zeromq", &seeds()), |input: &[u8]| check(input));
