//! Live radios: a [`Profile`] applied to a driver, which is libSoapySDR's or a virtual radio's.
//!
//! ```text
//! watchdog -> streaming -> setup, receiver, transmitter -> driver: soapy | live_air
//! ```

mod args;
pub(crate) mod driver;
mod receiver;
mod setup;
mod stamps;
mod streaming;
mod survey;
#[cfg(test)]
mod tests;
mod transmitter;
mod watchdog;

#[cfg_attr(feature = "soapy", path = "soapy.rs")]
#[cfg_attr(not(feature = "soapy"), path = "no_soapy.rs")]
mod backend;

use std::time::Duration;

use crate::profile::MAX_BUFFER_SAMPLES;
use crate::{Profile, Radio, RadioError, RadioSettings, live_air};
pub(crate) use args::DeviceArgs;
use driver::{Driver, Stream};
use streaming::Streaming;
pub use survey::{FoundRadio, Offers, Side, Stage, survey};
use watchdog::{Pending, Watchdog};

/// How long a stream may move no samples before the radio counts as failed.
const STALL: Duration = Duration::from_secs(2);
/// Long enough for a USRP to load its FPGA image over USB 2.
const OPEN_PATIENCE: Duration = Duration::from_secs(120);

/// Opens and sets up the radio that `settings` name, and starts its receiver.
///
/// After a [`RadioError::Device`] from the radio, drop it before opening it again.
pub fn open(settings: &RadioSettings) -> Result<Box<dyn Radio>, RadioError> {
    let args = DeviceArgs::parse(&settings.device)?;
    setup::check(settings)?;
    let owned = settings.clone();
    let device =
        Pending::spawn(OPEN_PATIENCE, move || Streaming::open(&args, &owned)).wait().map_err(|why| {
            RadioError::Device(format!(
                "cannot open the radio `{}`: {why}. Plug it in again.",
                settings.device
            ))
        })??;
    Ok(Box::new(Watchdog::new(device)))
}

/// An open device, and the built-in profile for it.
struct Connection {
    driver: Box<dyn Driver>,
    profile: Profile,
}

fn connect(args: &DeviceArgs) -> Result<Connection, RadioError> {
    let (driver, kind) = match args.driver()? {
        "virtual" => live_air::connect(args)?,
        kind => (backend::connect(args)?, kind.to_owned()),
    };
    Ok(Connection { driver, profile: Profile::for_driver(&kind) })
}

/// The size of the buffers in which a stream's samples move.
fn buffer_samples(stream: &dyn Stream, profile: &Profile) -> usize {
    const SOAPY_DEFAULT: usize = 1024;
    let stated = stream.mtu().ok().filter(|&mtu| mtu > 0).unwrap_or(SOAPY_DEFAULT);
    profile.buffer_samples.unwrap_or(stated.min(MAX_BUFFER_SAMPLES))
}
