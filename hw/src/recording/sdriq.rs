//! SDRangel's `.sdriq`: a 32-byte header, then 16-bit samples or 24-bit ones in 32-bit words.
//!
//! The header is a u32 rate, u64 carrier, u64 start in milliseconds, u32 sample size, u32 zero, and a CRC-32.

use std::io;

use super::error::invalid;
use super::format::{Format, Number};
use super::input::{Input, little_endian};
use super::metadata::{Container, Overrides};
use super::open::Contents;
use super::stream::Stream;
use super::writer::Description;

const HEADER_BYTES: u64 = 32;
const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);

pub(super) fn is_sdriq(start: &[u8]) -> bool {
    little_endian(start, 28..32).is_some_and(|stored| stored == u64::from(CRC.checksum(&start[..28])))
}

pub(super) fn open(mut input: Input, overrides: &Overrides) -> io::Result<Contents> {
    let header = input.read_up_to(HEADER_BYTES)?;
    let field = |range| little_endian(&header, range).unwrap_or(0);
    let number = match field(20..24) {
        16 => Number::I16,
        24 => Number::I32,
        bits => return Err(invalid(format!("its .sdriq header gives {bits}-bit samples, not 16 or 24"))),
    };
    let mut contents = Contents {
        container: Container::Sdriq,
        rate_hz: Some(field(0..4) as f64),
        carrier_hz: Some(field(4..12) as f64),
        ..Contents::default()
    };
    contents.extras.start_ms = field(12..20);
    let encoding = contents.choose_encoding(Format::little_endian(number), overrides);
    contents.streams.push(Stream::of_rest(input, encoding)?);
    Ok(contents)
}

pub(super) fn header(description: &Description, start_ms: u64) -> io::Result<Vec<u8>> {
    let bits: u32 = if description.format.number == Number::I16 { 16 } else { 24 };
    let mut header = description.whole_rate()?.to_le_bytes().to_vec();
    header.extend((description.carrier_hz.unwrap_or(0.0).round() as u64).to_le_bytes());
    header.extend(start_ms.to_le_bytes());
    header.extend(bits.to_le_bytes());
    header.extend([0; 4]);
    header.extend(CRC.checksum(&header).to_le_bytes());
    Ok(header)
}
