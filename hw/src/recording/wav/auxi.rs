//! The `auxi` chunk, which holds the carrier: binary from HDSDR, SDRuno and SDRangel, XML from SDR Console.

use super::super::input::little_endian;

/// The binary form: two 16-byte times, the carrier and the rate as u32, and further fields.
const BINARY_BYTES: usize = 164;

pub(super) fn carrier_hz(body: &[u8]) -> Option<f64> {
    // What is wanted from the XML is ASCII, so this reads UTF-8 and UTF-16 alike.
    let text: String =
        body.iter().filter(|byte| (1..0x80).contains(*byte)).map(|&byte| char::from(byte)).collect();
    if !text.trim_start().starts_with('<') {
        return little_endian(body, 32..36).map(|hz| hz as f64);
    }
    let value = text.split_once("RadioCenterFreq")?.1.trim_start().strip_prefix('=')?;
    value.split(['"', '\'']).nth(1)?.trim().parse().ok()
}

/// A chunk that states `carrier_hz`: binary where that can hold it, with the other fields of `old`.
pub(super) fn stating(carrier_hz: f64, rate_hz: u32, old: Option<&[u8]>) -> Vec<u8> {
    if carrier_hz.round() > f64::from(u32::MAX) {
        let definition = format!(r#"<Definition RadioCenterFreq="{carrier_hz}" SampleRate="{rate_hz}"/>"#);
        let mut xml =
            format!(r#"<?xml version="1.0"?><SDR-XML-Root>{definition}</SDR-XML-Root>"#).into_bytes();
        // Some readers stumble on a chunk of odd size.
        xml.resize(xml.len().next_multiple_of(2), b' ');
        return xml;
    }
    let is_binary = |old: &&[u8]| {
        old.len() >= 40 && self::carrier_hz(old) == little_endian(old, 32..36).map(|hz| hz as f64)
    };
    let mut body = old.filter(is_binary).map_or_else(|| vec![0; BINARY_BYTES], <[u8]>::to_vec);
    body[32..36].copy_from_slice(&(carrier_hz.round() as u32).to_le_bytes());
    body[36..40].copy_from_slice(&rate_hz.to_le_bytes());
    body
}
