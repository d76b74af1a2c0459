//! The way in for the fuzz target to the decoders, which the receiver reaches only through samples.

use super::coding::{Decoder, encode, symbols_for};
use super::header::HEADER_BYTES;
use super::{Header, MAX_PAYLOAD_BYTES};

/// Reads `input` as a header and then a payload. Panics unless a header that decodes encodes to the same bytes,
/// the payload survives its code, and the payload is whole or refused after its soft bits are spoilt.
pub fn check_decoders(input: &[u8]) {
    const LEVELS: [f32; 8] = [0.0, -1.0, -50.0, 1e-38, 1e30, f32::MAX, f32::INFINITY, f32::NAN];
    let Some((&bytes, rest)) = input.split_first_chunk::<HEADER_BYTES>() else { return };
    if let Ok(header) = Header::decode(bytes) {
        assert_eq!(header.encode(), bytes);
        assert!(header.burst_samples() < 100_000);
    }
    let payload = &rest[..rest.len().min(MAX_PAYLOAD_BYTES)];
    let (mut soft, mut decoder) = (encode(payload, symbols_for(payload.len())), Decoder::default());
    assert_eq!(decoder.decode(&soft, payload.len()), Some(payload));
    for &[level, low, high] in rest.as_chunks().0 {
        let at = usize::from(u16::from_le_bytes([low, high])) % soft.len();
        soft[at] *= LEVELS[usize::from(level % 8)];
    }
    assert!(decoder.decode(&soft, payload.len()).is_none_or(|decoded| decoded == payload));
}
