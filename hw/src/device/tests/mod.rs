//! The back end against the imitated radios, in real time: directly, and with the feature `soapy` also through
//! libSoapySDR and the module.

mod faults;
mod settings;
mod streams;

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::*;
use crate::air::{Channel, Oscillator};
use crate::live_air::{LiveAir, LiveRadio, Tone};
use crate::{Reception, Sample};

const CARRIER: f64 = 915e6;
const RATE: f64 = 2e6;
/// A whole number of cycles in any multiple of 1,000 samples, so that pieces join.
const TONE_HZ: f64 = 250e3;
const PPM: f64 = 19.0;
const SENDERS: [&str; 5] = ["hackrf", "uhd", "lime", "plutosdr", "bladerf"];

/// The radio under test, and a perfect USRP for it to hear.
struct Rig {
    air: LiveAir,
    settings: RadioSettings,
    helper: RadioSettings,
    _folder: tempfile::TempDir,
}

/// Runs `test` on each driver by each route, side by side, since most of its time is spent waiting.
fn each_rig(drivers: &[&str], test: impl Fn(&str, Rig) + Sync) {
    let routes: &[bool] = if cfg!(feature = "soapy") { &[false, true] } else { &[false] };
    for &through_soapy in routes {
        std::thread::scope(|scope| {
            for &driver in drivers {
                let (thread, test) =
                    (std::thread::Builder::new().name(format!("{driver}, soapy {through_soapy}")), &test);
                thread.spawn_scoped(scope, move || test(driver, Rig::new(driver, through_soapy))).unwrap();
            }
        });
    }
}

/// Builds the module and loads it, once.
#[cfg(feature = "soapy")]
fn load_module() {
    use std::ffi::{CStr, CString, c_char};

    unsafe extern "C" {
        fn SoapySDR_loadModule(path: *const c_char) -> *mut c_char;
    }
    static LOADED: std::sync::Once = std::sync::Once::new();
    LOADED.call_once(|| {
        let folder = tempfile::tempdir().unwrap();
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/soapy-module/build.sh");
        assert!(std::process::Command::new("sh").arg(script).arg(folder.path()).status().unwrap().success());
        let path = CString::new(folder.path().join("libcfosyncVirtual.so").to_str().unwrap()).unwrap();
        // SAFETY: `path` outlives the call, which returns a string that is ours to keep.
        let error = unsafe { CStr::from_ptr(SoapySDR_loadModule(path.as_ptr())) };
        assert!(error.is_empty(), "{error:?}");
    });
}

impl Rig {
    fn new(driver: &str, through_soapy: bool) -> Self {
        #[cfg(feature = "soapy")]
        load_module();
        let folder = tempfile::tempdir().unwrap();
        let radios = [("dut", driver, PPM), ("helper", "uhd", 0.0)].map(|(serial, driver, ppm)| LiveRadio {
            serial: serial.into(),
            driver: driver.into(),
            oscillator: Oscillator::new(ppm),
        });
        let channel = Channel { snr_db: 30.0, tx_power: 0.25, ..Channel::default() };
        let air =
            LiveAir::start(folder.path(), 1, &radios, &[(1, 0, channel.clone()), (0, 1, channel)]).unwrap();
        let settings = |driver, serial| RadioSettings {
            device: format!("driver={driver},air={},serial={serial}", folder.path().display()),
            carrier_hz: CARRIER,
            rate_hz: RATE,
            ..RadioSettings::default()
        };
        let (settings, helper) =
            (settings(if through_soapy { driver } else { "virtual" }, "dut"), settings("virtual", "helper"));
        Self { air, settings, helper, _folder: folder }
    }

    fn open(&self) -> Box<dyn Radio> {
        open(&self.settings).unwrap()
    }

    /// The radio under test, with nothing between the test and its driver.
    fn bare_driver(&self) -> Box<dyn Driver> {
        connect(&DeviceArgs::parse(&self.settings.device).unwrap()).unwrap().driver
    }

    /// The one tone of at least `duration_s` that `send` puts on the air.
    fn whole_tone(&self, duration_s: f64, mut send: impl FnMut()) -> Tone {
        eventually(|| {
            self.air.take_tones();
            send();
            match self.air.take_tones()[..] {
                [tone] if (tone.duration_s - duration_s).abs() < 5e-4 => Ok(tone),
                ref tones => Err(format!("{tones:?}")),
            }
        })
    }

    /// Runs `test` while the helper sends a tone.
    fn with_helper_sending(&self, test: impl FnOnce()) {
        let (helper, piece) = (open(&self.helper).unwrap(), tone(40_000));
        repeat_during(|| helper.transmit(&[&piece], false).unwrap(), test);
    }
}

/// Runs `test`, with `action` repeated on another thread for as long as it takes.
fn repeat_during(mut action: impl FnMut() + Send, test: impl FnOnce()) {
    let (running, finished) = std::sync::mpsc::channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while finished.try_recv() == Err(std::sync::mpsc::TryRecvError::Empty) {
                action();
            }
        });
        let _running = running;
        test();
    });
}

/// A busy machine can starve a transmitter, as it would a real one. So what needs an unbroken signal is tried again.
fn eventually<T>(mut attempt: impl FnMut() -> Result<T, String>) -> T {
    (0..7).find_map(|_| attempt().ok()).unwrap_or_else(|| attempt().unwrap())
}

fn tone(count: usize) -> Vec<Sample> {
    (0..count).map(|n| Sample::from_polar(0.5, (TAU * (TONE_HZ * n as f64 / RATE).fract()) as f32)).collect()
}

/// The next block's first channel, and whether it follows a gap.
fn next_block(radio: &dyn Radio) -> Result<(Vec<Sample>, bool), RadioError> {
    let mut channels = vec![Vec::new(); radio.info().rx_channels];
    loop {
        if let Reception::Samples { after_gap } = radio.receive(&mut channels)? {
            return Ok((channels.swap_remove(0), after_gap));
        }
    }
}

/// The frequency of the one tone in `samples`, whatever their DC.
fn frequency_hz(samples: &[Sample]) -> f64 {
    let wide: Vec<Complex64> = samples.iter().map(|s| Complex64::new(s.re.into(), s.im.into())).collect();
    let dc = wide.iter().sum::<Complex64>() / wide.len() as f64;
    wide.windows(2).map(|pair| (pair[1] - dc) * (pair[0] - dc).conj()).sum::<Complex64>().arg() / TAU * RATE
}

/// Where the radio under test hears the helper's tone, give or take its LO step.
fn heard_hz(shift_hz: f64) -> f64 {
    (CARRIER + TONE_HZ) / (1.0 + PPM * 1e-6) - CARRIER - shift_hz
}
