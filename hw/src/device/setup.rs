//! Applies a user's settings and a profile's defaults to a device.
//!
//! What the user asked for is checked against what the driver states, and refused with the choices. A profile's
//! default is only brought into range, since one profile serves several models. A setter's success proves
//! nothing, so the rate and the carrier are read back. Both directions get the same rate, filter and carrier: a
//! HackRF stores them apart and swaps them in at each turn, and unequal tuning would bias every offset.

use cfosync_calibration::limits::MAX_ANTENNAS;

use super::driver::{Choice, Direction, Driver, Listing, Port, Quantity};
use crate::profile::Duplex;
use crate::{Gain, Profile, RadioError, RadioSettings};

/// The synthesiser alone. Tuning the whole chain would also touch `BB`, whose sign differs between radios and
/// directions, and would wipe an RTL-SDR's `CORR`.
const RF: Quantity = Quantity::Component("RF");
/// The fraction by which the rate read back may differ from the request.
const RATE_TOLERANCE: f64 = 1e-5;
/// Above any radio's, and low enough to keep buffers sized by it small.
const MAX_RATE_HZ: f64 = 1e9;
const MIN_RATE_HZ: f64 = 1e4;

/// Refuses settings that no radio could take, before one is opened.
pub(super) fn check(settings: &RadioSettings) -> Result<(), RadioError> {
    let positive = |hz: f64| hz.is_finite() && hz > 0.0;
    let names = [&settings.rx_antenna, &settings.tx_antenna, &settings.clock_source];
    let refusal = if !positive(settings.carrier_hz) {
        "the carrier must be above 0 Hz".into()
    } else if !(MIN_RATE_HZ..=MAX_RATE_HZ).contains(&settings.rate_hz) {
        format!("the sample rate {} is outside the limits of 10 kS/s to 1 GS/s", settings.rate_hz)
    } else if !settings.bandwidth_hz.is_none_or(positive) {
        "the bandwidth must be above 0 Hz".into()
    } else if settings.channels > MAX_ANTENNAS {
        format!("{} channels are more than the limit of {MAX_ANTENNAS}", settings.channels)
    } else if names.into_iter().flatten().any(|name| name.contains(char::is_control)) {
        "the name of an antenna or clock source holds a control character".into()
    } else {
        return settings.profile.as_ref().map_or(Ok(()), Profile::check).map_err(RadioError::Invalid);
    };
    Err(RadioError::Invalid(refusal))
}

/// The duplex mode that holds for a device: never [`Duplex::Ask`].
pub(super) fn duplex(driver: &dyn Driver, profile: &Profile) -> Duplex {
    let count = |direction| driver.channels(direction).unwrap_or(0);
    match profile.duplex {
        _ if count(Direction::Tx) == 0 && count(Direction::Rx) > 0 => Duplex::ReceiveOnly,
        Duplex::Ask if count(Direction::Tx) == 0 => Duplex::ReceiveOnly,
        Duplex::Ask if driver.full_duplex().unwrap_or(false) => Duplex::Full,
        Duplex::Ask => Duplex::Half,
        stated => stated,
    }
}

/// A device, and the ports of it that are in use.
pub(super) struct Setup {
    pub driver: Box<dyn Driver>,
    /// Transmitters first: a LimeSDR's receiver then shares their synthesiser.
    ports: Vec<Port>,
    name: String,
    tuning_tolerance_hz: f64,
}

impl Setup {
    /// Takes as many transmit as receive channels, or none: a B210 allows nothing else.
    pub fn new(
        driver: Box<dyn Driver>,
        profile: &Profile,
        channels: usize,
        sends: bool,
    ) -> Result<Self, RadioError> {
        let directions = if sends { &[Direction::Tx, Direction::Rx][..] } else { &[Direction::Rx] };
        for &direction in directions {
            let offered = driver.channels(direction).unwrap_or(0);
            if offered > 0 && channels > offered {
                return Err(RadioError::Invalid(format!(
                    "{channels} channels were asked for, but this {} radio has {offered} for {}: ask for fewer",
                    profile.name,
                    direction.name()
                )));
            }
        }
        let ports = directions.iter().flat_map(|&direction| (0..channels).map(move |n| Port(direction, n)));
        Ok(Self {
            driver,
            ports: ports.collect(),
            name: format!("this {} radio", profile.name),
            tuning_tolerance_hz: 1000.0 + profile.lo_step_hz,
        })
    }

    /// Sets everything, and returns the sample rate as read back.
    pub fn apply(&self, settings: &RadioSettings, profile: &Profile) -> Result<f64, String> {
        if let Some(source) = &settings.clock_source {
            self.choose(self.ports[0], Choice::ClockSource, "clock source", source)?;
        }
        let rate_hz = self.set_rate(settings.rate_hz, profile)?;
        for &port in &self.ports {
            // After the rate, which resets a HackRF's filter.
            match (settings.bandwidth_hz, profile.bandwidth_ratio) {
                (Some(hz), _) => self.set_strictly(port, Quantity::Bandwidth, "bandwidth", hz)?,
                // A driver that refuses this keeps its own choice of filter, which serves.
                (None, Some(ratio)) => {
                    drop(self.set_nearest(port, Quantity::Bandwidth, ratio * settings.rate_hz))
                }
                (None, None) => {}
            }
        }
        self.tune(settings.carrier_hz)?;
        for &port in &self.ports {
            let (antenna, gain, default_gain) = match port.0 {
                Direction::Rx => (&settings.rx_antenna, &settings.rx_gain, &profile.rx_gain),
                Direction::Tx => (&settings.tx_antenna, &settings.tx_gain, &profile.tx_gain),
            };
            if let Some(antenna) = antenna {
                self.choose(port, Choice::Antenna, &format!("{} antenna", port.0.name()), antenna)?;
            }
            self.set_gain(port, gain.as_ref(), default_gain.as_ref())?;
        }
        Ok(rate_hz)
    }

    /// Tunes every port in use.
    pub fn tune(&self, hz: f64) -> Result<(), String> {
        self.ports.iter().try_for_each(|&port| self.tune_port(port, hz))
    }

    fn tune_port(&self, port: Port, hz: f64) -> Result<(), String> {
        let refusal = |why: String| format!("{} cannot tune to {}: {why}", self.name, megahertz(hz));
        let components = self.names(port, Listing::Components);
        let has_rf = components.iter().any(|name| name == "RF");
        let (preferred, other) = if has_rf { (RF, Quantity::Frequency) } else { (Quantity::Frequency, RF) };
        // A HackRF reports the request whether or not it got there, so the range comes first.
        let ranges = [preferred, other].map(|quantity| self.driver.known_ranges(port, quantity));
        let ranges = ranges.into_iter().find(|ranges| !ranges.is_empty()).unwrap_or_default();
        if !allows(&ranges, hz) {
            return Err(refusal(format!("choose a carrier from {}", spans(&ranges, megahertz))));
        }
        let reported = |quantity| self.driver.get(port, quantity).ok().filter(|&landed| landed != 0.0);
        let arrived = |landed: f64| (landed - hz).abs() <= self.tuning_tolerance_hz;
        self.driver.set(port, preferred, hz).map_err(refusal)?;
        let mut landed = reported(preferred);
        // With at most one component the two calls mean the same, and a driver may implement only one of them.
        if !landed.is_some_and(arrived) && components.len() <= 1 && self.driver.set(port, other, hz).is_ok() {
            landed = reported(other).or(landed);
        }
        match landed {
            Some(landed) if !arrived(landed) => {
                Err(refusal(format!("it went to {}; choose a carrier within its range", megahertz(landed))))
            }
            _ => Ok(()),
        }
    }

    fn set_rate(&self, rate_hz: f64, profile: &Profile) -> Result<f64, String> {
        let refusal = |why: String| {
            let stated = self.driver.known_ranges(self.ports[0], Quantity::Rate);
            let ranges = if profile.rates_hz.is_empty() { &stated } else { &profile.rates_hz };
            let choices = if ranges.is_empty() { "another".into() } else { spans(ranges, megasamples) };
            format!(
                "{} does not support the sample rate {}{why}: choose {choices}",
                self.name,
                megasamples(rate_hz)
            )
        };
        if !allows(&profile.rates_hz, rate_hz) {
            return Err(refusal(String::new()));
        }
        for &port in &self.ports {
            self.driver.set(port, Quantity::Rate, rate_hz).map_err(|why| refusal(format!(" ({why})")))?;
        }
        let mut actual_hz = rate_hz;
        for &port in &self.ports {
            if let Some(reported) = self.driver.get(port, Quantity::Rate).ok().filter(|&hz| hz > 0.0) {
                if (reported / rate_hz - 1.0).abs() > RATE_TOLERANCE {
                    return Err(refusal(format!(" (it went to {})", megasamples(reported))));
                }
                actual_hz = reported;
            }
        }
        Ok(actual_hz)
    }

    fn set_gain(&self, port: Port, asked: Option<&Gain>, default: Option<&Gain>) -> Result<(), String> {
        let what = format!("{} gain", port.0.name());
        if port.0 == Direction::Rx {
            // Changing gain turns the phase within a burst. Where it cannot be stopped, the fit's residual shows it.
            let _ = self.driver.disable_automatic_gain(port);
        }
        if let Some(Gain::Total(db)) = asked {
            return self.set_strictly(port, Quantity::Gain, &what, *db);
        }
        let stages = self.names(port, Listing::Stages);
        let applied = match default {
            Some(Gain::Total(db)) => self.set_nearest(port, Quantity::Gain, *db),
            Some(Gain::Stages(defaults))
                if defaults.iter().all(|(name, _)| pick(&stages, name).is_some()) =>
            {
                (defaults.iter().filter_map(|(name, db)| Some((pick(&stages, name)?, *db))))
                    .try_for_each(|(name, db)| self.set_nearest(port, Quantity::Stage(name), db))
            }
            // A model with other stages than its profile expects.
            Some(Gain::Stages(defaults)) => {
                self.set_nearest(port, Quantity::Gain, defaults.iter().map(|(_, db)| db).sum())
            }
            None if port.0 == Direction::Tx => {
                let lowest =
                    self.driver.known_ranges(port, Quantity::Gain).first().map_or(0.0, |range| range.0);
                self.driver.set(port, Quantity::Gain, lowest)
            }
            None => Ok(()),
        };
        applied
            .map_err(|why| format!("{} refused its default {what} ({why}): give one yourself", self.name))?;
        if let Some(Gain::Stages(asked)) = asked {
            for (name, db) in asked {
                let stage = pick(&stages, name)
                    .ok_or_else(|| self.not_offered(&format!("{what} stage"), name, &stages))?;
                self.set_strictly(port, Quantity::Stage(stage), &format!("{what} {stage}"), *db)?;
            }
        }
        Ok(())
    }

    fn choose(&self, port: Port, choice: Choice, what: &str, name: &str) -> Result<(), String> {
        let options = self.names(port, Listing::Options(choice));
        let name = pick(&options, name).ok_or_else(|| self.not_offered(what, name, &options))?;
        (self.driver.choose(port, choice, name))
            .map_err(|why| format!("{} refused the {what} `{name}`: {why}", self.name))?;
        // Believing in an external clock that is not in use would be a quiet error of many ppm.
        let unproven = matches!(choice, Choice::ClockSource) && options.is_empty() && name != "internal";
        if unproven && self.driver.chosen(port, choice).ok().as_deref() != Some(name) {
            return Err(format!(
                "{} offers no choice of {what}: leave it out (a HackRF takes a clock on CLKIN by itself)",
                self.name
            ));
        }
        Ok(())
    }

    fn set_strictly(&self, port: Port, quantity: Quantity, what: &str, value: f64) -> Result<(), String> {
        let ranges = self.driver.known_ranges(port, quantity);
        // Between two listed values, such as a HackRF's filters, the driver picks one.
        if let Some((low, high)) = extent(&ranges).filter(|(low, high)| !(*low..=*high).contains(&value)) {
            return Err(format!(
                "the {what} {value} is outside the range of {}: choose {low} to {high}",
                self.name
            ));
        }
        self.driver
            .set(port, quantity, value)
            .map_err(|why| format!("{} refused the {what} {value}: {why}", self.name))
    }

    fn set_nearest(&self, port: Port, quantity: Quantity, value: f64) -> Result<(), String> {
        let within =
            extent(&self.driver.known_ranges(port, quantity)).map(|(low, high)| value.clamp(low, high));
        self.driver.set(port, quantity, within.unwrap_or(value))
    }

    fn names(&self, port: Port, listing: Listing) -> Vec<String> {
        self.driver.list(port, listing).unwrap_or_default()
    }

    fn not_offered(&self, what: &str, name: &str, options: &[String]) -> String {
        format!("{} has no {what} `{name}`: choose from {}", self.name, options.join(", "))
    }
}

/// The driver's spelling of `name`. A driver that lists nothing may still take it.
fn pick<'a>(options: &'a [String], name: &'a str) -> Option<&'a str> {
    let unlisted = (options.is_empty() && !name.contains(char::is_control)).then_some(name);
    options.iter().map(String::as_str).find(|option| option.eq_ignore_ascii_case(name)).or(unlisted)
}

fn allows(ranges: &[(f64, f64)], value: f64) -> bool {
    ranges.is_empty() || ranges.iter().any(|(low, high)| (*low..=*high).contains(&value))
}

fn extent(ranges: &[(f64, f64)]) -> Option<(f64, f64)> {
    ranges.iter().copied().reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

fn spans(ranges: &[(f64, f64)], unit: fn(f64) -> String) -> String {
    let span = |&(low, high): &(f64, f64)| {
        if low == high { unit(low) } else { format!("{} to {}", unit(low), unit(high)) }
    };
    ranges.iter().map(span).collect::<Vec<_>>().join(" or ")
}

fn megahertz(hz: f64) -> String {
    format!("{} MHz", hz.round() / 1e6)
}

fn megasamples(hz: f64) -> String {
    format!("{} MS/s", hz.round() / 1e6)
}
