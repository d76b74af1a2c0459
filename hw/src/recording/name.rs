//! The rate and carrier that recorders put in a file's name.
//!
//! gqrx and KiwiSDR write bare numbers in fixed places. The others write a unit: `Hz` marks the carrier and
//! `sps` the rate, and by rtl_433's rule a bare `M` is the carrier and a bare `k` the rate.

use std::path::Path;

/// Words in the names of recorders that write the carrier in hertz, however low it is.
const RECORDERS: [&str; 5] = ["sdrsharp", "hdsdr", "sdruno", "sdrconnect", "baseband"];

/// Every distinct value that a name gives.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Named {
    pub rates_hz: Vec<f64>,
    pub carriers_hz: Vec<f64>,
}

/// The extension in lower case; empty if there is none.
pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
}

/// Whether gqrx named the file, whose samples are then `cf32`.
pub(super) fn is_gqrx(path: &Path) -> bool {
    gqrx(&stem(path)).is_some()
}

/// Whether SDR# or HDSDR marked the file as demodulated audio.
pub(super) fn is_audio(path: &Path) -> bool {
    let stem = stem(path);
    stem.ends_with("hz_af")
        || (stem.ends_with("_af") && (stem.starts_with("sdrsharp") || stem.starts_with("hdsdr")))
}

/// What the name of a recording says, given the rate that is known without it.
pub(super) fn parse(path: &Path, rate_hz: Option<f64>) -> Named {
    let stem = stem(path);
    if let Some((carrier, rate)) = gqrx(&stem) {
        return Named { rates_hz: vec![rate], carriers_hz: vec![carrier] };
    } else if let Some(carrier) = kiwi(&stem) {
        return Named { rates_hz: Vec::new(), carriers_hz: vec![carrier] };
    }
    let mut named = Named::default();
    let mut in_hertz = Vec::new();
    let stem = without_urh_habits(&stem);
    for word in stem.split(|c: char| !c.is_alphanumeric() && c != '.' && c != ',') {
        let number = word.trim_end_matches(char::is_alphabetic);
        let (values, prefix) = match &word[number.len()..] {
            "m" => (&mut named.carriers_hz, "m"),
            "k" => (&mut named.rates_hz, "k"),
            unit => match (unit.strip_suffix("hz"), unit.strip_suffix("sps")) {
                (Some(prefix), _) => (&mut in_hertz, prefix),
                (_, Some(prefix)) => (&mut named.rates_hz, prefix),
                _ => continue,
            },
        };
        let Some(thousands) = ["", "k", "m", "g"].iter().position(|known| *known == prefix) else { continue };
        // Shifting the decimal exponent keeps 433.92M exact.
        if let Ok(hz) = format!("{number}e{}", 3 * thousands).parse()
            && !values.contains(&hz)
        {
            values.push(hz);
        }
    }
    // In a name that a person chose, `48kHz` or `offset_500Hz` is a rate or a shift: a carrier is above the rate.
    let is_a_recorders =
        !named.rates_hz.is_empty() || RECORDERS.iter().any(|recorder| stem.contains(recorder));
    in_hertz.retain(|hz| !named.carriers_hz.contains(hz) && (is_a_recorders || Some(*hz) > rate_hz));
    named.carriers_hz.extend(in_hertz);
    named
}

/// The name in lower case, without extensions. The `.92M` of `433.92M` is not one.
fn stem(path: &Path) -> String {
    let mut name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let is_extension = |end: &str| end.starts_with(char::is_alphabetic) && !end.contains('_');
    while let Some((stem, _)) = name.rsplit_once('.').filter(|(_, end)| is_extension(end)) {
        name.truncate(stem.len());
    }
    name
}

fn digits(word: &str) -> Option<f64> {
    word.bytes().all(|byte| byte.is_ascii_digit()).then(|| word.parse().ok())?
}

/// The carrier and rate of `gqrx_<date>_<time>_<carrier>_<rate>_fc`.
fn gqrx(stem: &str) -> Option<(f64, f64)> {
    match stem.split_once("gqrx_")?.1.split(['_', '-', ' ']).collect::<Vec<_>>()[..] {
        [_, _, carrier, rate, "fc", ..] => Some((digits(carrier)?, digits(rate)?)),
        _ => None,
    }
}

/// The carrier of `<date>T<time>Z_<carrier>[_<station>]_iq`.
fn kiwi(stem: &str) -> Option<f64> {
    let words: Vec<&str> = stem.split('_').collect();
    let (date, time) = words[0].strip_suffix('z')?.split_once('t')?;
    digits(date).and(digits(time))?;
    digits(words.get(1)?).filter(|_| words[2..].iter().any(|word| word.starts_with("iq")))
}

/// URH writes `<device>-<time>-433_92MHz-1MSps-1MHz`: `_` is its decimal point, and the last field a bandwidth.
fn without_urh_habits(stem: &str) -> String {
    let mut fields: Vec<String> = stem.split('-').map(str::to_owned).collect();
    let is_carrier_then_rate = |pair: &[String]| pair[0].ends_with("hz") && pair[1].ends_with("sps");
    if let Some(at) = fields.windows(2).position(is_carrier_then_rate) {
        fields.truncate(at + 2);
        for field in &mut fields[at..] {
            let is_whole_part =
                |whole: &str| whole.len() <= 3 && !whole.starts_with('0') && digits(whole).is_some();
            if field.split_once('_').is_some_and(|(whole, rest)| is_whole_part(whole) && !rest.contains('.'))
            {
                *field = field.replacen('_', ".", 1);
            }
        }
    }
    fields.join("-")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn each_recorders_names_are_read() {
        let cases: [(&str, &[f64], &[f64]); 18] = [
            ("gqrx_20240101_120000_145800000_1800000_fc.raw", &[145.8e6], &[1.8e6]),
            ("gqrx_20240101_120000_145800000_1800000_fc.sigmf-meta", &[145.8e6], &[1.8e6]),
            ("SDRSharp_20240101_120000Z_100300000Hz_IQ.wav", &[100.3e6], &[]),
            ("SDRSharp_20140101_120000Z_7100kHz_IQ.wav", &[7.1e6], &[]),
            ("baseband_137100000Hz_12-00-00_01-01-2024.wav", &[137.1e6], &[]),
            ("HDSDR_20240101_120000Z_14070kHz_RF.wav", &[14.07e6], &[]),
            ("SDRconnect_IQ_20240101_120000_7100000HZ.wav", &[7.1e6], &[]),
            ("20171127T104156Z_77500_20m_iq.wav", &[77.5e3], &[]),
            ("20171127T104156Z_77500_iq.wav", &[77.5e3], &[]),
            ("10M/g001_433.92M_250k.cu8", &[433.92e6], &[250e3]),
            ("x_2.4GHz_2.5MSPS", &[2.4e9], &[2.5e6]),
            ("RTL-SDR-20240101_120000-433_92MHz-2_5MSps-500KHz.complex16s", &[433.92e6], &[2.5e6]),
            ("a_915M_868MHz.cs8", &[915e6, 868e6], &[]),
            ("wifi_n210_26mbps.cs16", &[], &[]),
            ("x_433,92M_4ms_nanhz.cu8", &[], &[]),
            ("stereo-48kHz.wav", &[], &[]),
            ("SDRuno_20240101_120000Z_24kHz.wav", &[24e3], &[]),
            ("-", &[], &[]),
        ];
        for (name, carriers, rates) in cases {
            let expected = Named { rates_hz: rates.to_vec(), carriers_hz: carriers.to_vec() };
            assert_eq!(parse(Path::new(name), Some(48e3)), expected, "{name}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn values_survive_any_title(title in "[a-zé_. -]{0,12}", carrier in 1..u32::MAX, rate in 1..99_999u32) {
            let named = parse(Path::new(&format!("{title}1_{}M_{rate}k.cu8", f64::from(carrier) / 1e6)), None);
            prop_assert_eq!(named, Named { rates_hz: vec![f64::from(rate) * 1e3], carriers_hz: vec![carrier.into()] });
        }
    }
}
