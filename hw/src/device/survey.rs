//! What the radios within reach offer. Nothing is set, and no stream is opened.

use serde::Serialize;

use super::driver::{Choice, Direction, Driver, Listing, Port, Quantity};
use super::{Connection, DeviceArgs, OPEN_PATIENCE, backend, setup, watchdog::Pending};
use crate::profile::Duplex;
use crate::{Profile, RadioError, live_air};

/// A radio that was found.
#[derive(Debug, Serialize)]
pub struct FoundRadio {
    /// The arguments that select it.
    pub device: String,
    /// Its driver's description of it.
    pub label: Option<String>,
    /// Its serial number.
    pub serial: Option<String>,
    /// The profile that it gets.
    pub profile: Profile,
    /// What it offers, unless it could not be opened.
    pub offers: Option<Offers>,
    /// Why it could not be opened.
    pub error: Option<String>,
}

/// What a radio offers. An empty list means that its driver does not say.
#[derive(Debug, Serialize)]
pub struct Offers {
    /// Whether it is deaf while it sends.
    pub half_duplex: bool,
    /// Its reference clocks.
    pub clock_sources: Vec<String>,
    /// Its receiver.
    pub rx: Side,
    /// Its transmitter, if it has one.
    pub tx: Option<Side>,
}

/// One direction of a radio. Ranges are pairs of lowest and highest.
#[derive(Debug, Serialize)]
pub struct Side {
    /// How many antennas it can use at once.
    pub channels: Option<usize>,
    /// The carriers.
    pub carriers_hz: Vec<(f64, f64)>,
    /// The sample rates.
    pub rates_hz: Vec<(f64, f64)>,
    /// The ports.
    pub antennas: Vec<String>,
    /// The total gain.
    pub gain_db: Option<(f64, f64)>,
    /// The gain's stages.
    pub stages: Vec<Stage>,
}

/// One stage of gain.
#[derive(Debug, Serialize)]
pub struct Stage {
    /// As typed in a gain.
    pub name: String,
    /// Lowest and highest.
    pub gain_db: Option<(f64, f64)>,
}

/// The radios that match the device arguments `filter`, which must name a driver.
///
/// `None` asks every installed SoapySDR driver, and some of those search the local network.
pub fn survey(filter: Option<&str>) -> Result<Vec<FoundRadio>, RadioError> {
    let args = DeviceArgs::parse(filter.unwrap_or_default())?;
    let is_virtual = filter.is_some() && args.driver()? == "virtual";
    let search = move || {
        let found = if is_virtual { live_air::enumerate(&args) } else { backend::enumerate(&args) }?;
        Ok(found.iter().map(|result| describe(&args, result)).collect())
    };
    (Pending::spawn(OPEN_PATIENCE, search).wait())
        .map_err(|why| RadioError::Device(format!("the search for radios failed: {why}")))?
}

fn describe(filter: &DeviceArgs, result: &DeviceArgs) -> FoundRadio {
    // A serial number selects a radio; failing that, it takes all that the search gave.
    let selects =
        |key: &str| ["driver", "serial"].contains(&key) || (result.get("serial").is_none() && key != "label");
    let mut args = filter.clone();
    args.0.extend(result.0.iter().filter(|(key, _)| selects(key) && filter.get(key).is_none()).cloned());
    let mut found = FoundRadio {
        device: args.to_string(),
        label: result.get("label").map(String::from),
        serial: result.get("serial").map(String::from),
        profile: Profile::for_driver(result.get("imitates").or(args.get("driver")).unwrap_or_default()),
        offers: None,
        error: None,
    };
    match super::connect(&args) {
        Ok(Connection { driver, profile }) => {
            let (driver, duplex) = (driver.as_ref(), setup::duplex(driver.as_ref(), &profile));
            found.serial = found.serial.or_else(|| driver.serial());
            found.offers = Some(Offers {
                half_duplex: duplex == Duplex::Half,
                clock_sources: (driver.list(Port(Direction::Rx, 0), Listing::Options(Choice::ClockSource)))
                    .unwrap_or_default(),
                rx: side(driver, Direction::Rx),
                tx: (duplex != Duplex::ReceiveOnly).then(|| side(driver, Direction::Tx)),
            });
        }
        Err(error) => found.error = Some(error.to_string()),
    }
    found
}

fn side(driver: &dyn Driver, direction: Direction) -> Side {
    let port = Port(direction, 0);
    let names = |listing| driver.list(port, listing).unwrap_or_default();
    let stage =
        |name: String| Stage { gain_db: driver.known_ranges(port, Quantity::Stage(&name)).pop(), name };
    Side {
        channels: driver.channels(direction).ok().filter(|&count| count > 0),
        carriers_hz: driver.known_ranges(port, Quantity::Frequency),
        rates_hz: driver.known_ranges(port, Quantity::Rate),
        antennas: names(Listing::Options(Choice::Antenna)),
        gain_db: driver.known_ranges(port, Quantity::Gain).pop(),
        stages: names(Listing::Stages).into_iter().map(stage).collect(),
    }
}
