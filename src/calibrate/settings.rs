//! What to type into each program. They disagree on the sign.
//!
//! For a crystal that runs `e` fast:
//! - librtlsdr takes the crystal to be `nominal * (1 + ppm/1e6)` (`rtlsdr_get_xtal_freq`), so it wants `+e`.
//!   `rtl_sdr -p`, SoapyRTLSDR's `setFrequencyCorrection` and gr-osmosdr's RTL source cut that to a whole number.
//! - `hackrf_transfer -C` tunes to `f * (1 - ppm/1e6)`, so it wants `+e`. It takes whole numbers of either sign.
//! - gr-osmosdr's HackRF, UHD and Airspy blocks tune to `f * (1 + ppm/1e6)` (`set_center_freq`), so they want `-e`.
//!   gqrx hands its box, of one decimal, to gr-osmosdr unchanged (`receiver::set_freq_corr`).
//! - SoapySDR's other drivers ignore a correction, and GNU Radio's Soapy blocks throw on one: tune to `f / (1 + e)`.

use serde::Serialize;

use super::Calibration;

/// One way to apply a calibration.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Setting {
    pub program: &'static str,
    /// The radios that it holds for.
    pub radios: &'static str,
    /// What to type, and where.
    pub setting: String,
    /// The number in `setting`.
    pub value: f64,
    /// Whether the calibrated radio is among `radios`; unknown for a driver that we do not know.
    pub applies: Option<bool>,
}

/// The settings for every program, for whichever radio it drives.
pub(crate) fn settings(calibration: &Calibration) -> Vec<Setting> {
    let driver = calibration.driver.as_deref().unwrap_or_default().to_ascii_lowercase();
    let is_known =
        ["rtlsdr", "hackrf", "uhd", "airspy", "lime", "bladerf", "plutosdr"].contains(&driver.as_str());
    let among = |drivers: &[&str]| is_known.then(|| drivers.contains(&driver.as_str()));
    let rtl = ("RTL-SDR", among(&["rtlsdr"]));
    let hackrf = ("HackRF", among(&["hackrf"]));
    let retuned = ("HackRF, USRP, Airspy", among(&["hackrf", "uhd", "airspy"]));
    let not_rtl = ("all but RTL-SDR", among(&["rtlsdr"]).map(|is_rtl| !is_rtl));
    let other = ("others", among(&["lime", "bladerf", "plutosdr"]));
    let any = ("any", Some(true));

    let Calibration { ppm, carrier_hz, offset_hz, .. } = *calibration;
    // Adding zero turns a rounded -0 into 0.
    let rounded = |value: f64, decimals| (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals) + 0.0;
    let whole = rounded(ppm, 0);
    let tuning_hz = rounded(carrier_hz / (1.0 + ppm / 1e6), 0);
    let shift_hz = rounded(offset_hz, 2);
    [
        ("gqrx", rtl, "Input controls, Freq. correction: {} ppm", whole),
        ("gqrx", retuned, "Input controls, Freq. correction: {} ppm", rounded(-ppm, 1)),
        ("gqrx", other, "no correction reaches them: tune to {} Hz", tuning_hz),
        ("rtl_sdr", rtl, "-p {}", whole),
        ("hackrf_transfer", hackrf, "-C {}", whole),
        ("SoapySDR", rtl, "setFrequencyCorrection(RX, 0, {}) after tuning", whole),
        ("SoapySDR", not_rtl, "setFrequency(RX or TX, 0, {})", tuning_hz),
        ("GNU Radio", rtl, "osmocom or Soapy source, correction: {} ppm", whole),
        ("GNU Radio", retuned, "osmocom source or sink, correction: {} ppm", rounded(-ppm, 4)),
        ("GNU Radio", any, "Rotator after a source: 2*math.pi*{}/samp_rate", shift_hz),
        ("GNU Radio", any, "Rotator before a sink: 2*math.pi*{}/samp_rate", rounded(-offset_hz, 2)),
        ("cfosync correct", any, "--cfo {} on its recordings", rounded(-offset_hz, 2)),
    ]
    .map(|(program, (radios, applies), template, value)| Setting {
        program,
        radios,
        setting: template.replace("{}", &value.to_string()),
        value,
        applies,
    })
    .into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Where a signal on the carrier ends up, in hertz from the centre, under a model of each program.
    fn residual_hz(setting: &Setting, carrier_hz: f64, error: f64) -> f64 {
        let (text, value) = (setting.setting.as_str(), setting.value);
        let (request_hz, shift_hz) = match (setting.program, setting.radios) {
            (_, "RTL-SDR") => (carrier_hz / (1.0 + value.trunc() / 1e6), 0.0),
            ("hackrf_transfer", _) => (carrier_hz * (1.0 - value / 1e6), 0.0),
            ("SoapySDR", _) | (_, "others") => (value, 0.0),
            _ if text.contains("ppm") => (carrier_hz * (1.0 + value / 1e6), 0.0),
            _ if text.contains("after a source") => (carrier_hz, value),
            _ => (carrier_hz, -value),
        };
        carrier_hz - request_hz * (1.0 + error) + shift_hz
    }

    #[test]
    fn every_setting_cancels_the_error_to_within_its_step() {
        for ppm in [19.7, -58.3, -0.2] {
            let calibration = Calibration {
                serial: None,
                driver: Some("hackrf".into()),
                name: "a".into(),
                reference: None,
                ppm,
                sigma_ppm: None,
                carrier_hz: 1e9,
                offset_hz: ppm * 1e3,
                rate_hz: None,
            };
            for setting in settings(&calibration) {
                let is_whole = matches!(setting.radios, "RTL-SDR" | "HackRF");
                let residual_hz = residual_hz(&setting, 1e9, ppm / 1e6);
                assert!(residual_hz.abs() < if is_whole { 500.0 } else { 5.0 }, "{setting:?}: {residual_hz}");
                assert_eq!(setting.applies, Some(!["RTL-SDR", "others"].contains(&setting.radios)));
            }
        }
    }
}
