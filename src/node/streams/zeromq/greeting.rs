//! Asking a ZeroMQ peer for the type of its socket.
//!
//! ZMTP 3 opens with a greeting of 64 bytes from each side, and then a READY command that names the sender's type.
//! We greet, read the peer's READY, and hang up before sending ours. To the peer that is a lost connection, and
//! it comes back by itself; a READY of the wrong type would have made it give up for good.

use std::io::{self, Read, Write};

const GREETING_BYTES: usize = 64;

/// The peer's socket type; `None` if it greets and then waits for ours.
pub(super) fn ask_type(stream: &mut (impl Read + Write)) -> io::Result<Option<Vec<u8>>> {
    let mut greeting = [0; GREETING_BYTES];
    greeting[..16].copy_from_slice(b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL");
    stream.write_all(&greeting)?;
    let mut answer = [0; GREETING_BYTES];
    stream.read_exact(&mut answer)?;
    if answer[0] != 0xff || answer[10] < 3 || answer[12..32] != greeting[12..32] {
        return Err(io::ErrorKind::InvalidData.into());
    }
    // A frame's flags and its length. READY fits a short frame unless the peer has very long properties.
    let mut head = [0; 2];
    match stream.read_exact(&mut head) {
        Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut) => Ok(None),
        read => {
            read?;
            let mut command = vec![0; head[1].into()];
            stream.read_exact(&mut command)?;
            Ok(socket_type(&command).map(<[u8]>::to_vec))
        }
    }
}

/// READY's properties are each a name after one byte of length, and a value after four.
fn socket_type(command: &[u8]) -> Option<&[u8]> {
    let mut rest = command.strip_prefix(b"\x05READY")?;
    loop {
        let (&length, after) = rest.split_first()?;
        let (name, after) = after.split_at_checked(length.into())?;
        let (length, after) = after.split_first_chunk()?;
        let (value, after) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        if name.eq_ignore_ascii_case(b"Socket-Type") {
            return Some(value);
        }
        rest = after;
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn the_type_is_found_among_other_properties_and_damage_never_panics() {
        let ready = b"\x05READY\x08Identity\0\0\0\x01x\x0bSocket-Type\0\0\0\x04PULL";
        assert_eq!(socket_type(ready), Some(&b"PULL"[..]));
        (0..ready.len()).for_each(|cut| assert_eq!(socket_type(&ready[..cut]), None));
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..10_000 {
            let mut damaged = *ready;
            damaged[rng.random_range(0..ready.len())] = rng.random();
            assert!(socket_type(&damaged).is_none_or(|name| name.len() <= 4));
        }
    }
}
