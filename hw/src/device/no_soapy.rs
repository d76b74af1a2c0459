//! Takes the place of the SoapySDR back end in a build without it, and says how to get it.

use super::DeviceArgs;
use super::driver::Driver;
use crate::RadioError;

pub(super) fn connect(_: &DeviceArgs) -> Result<Box<dyn Driver>, RadioError> {
    Err(missing())
}

pub(super) fn enumerate(_: &DeviceArgs) -> Result<Vec<DeviceArgs>, RadioError> {
    Err(missing())
}

fn missing() -> RadioError {
    RadioError::Invalid(
        "real radios need SoapySDR, and this cfosync was built without it. Install the library (on Debian: \
         apt install libsoapysdr-dev pkg-config), then build again with `cargo install --path . --features soapy`. \
         Virtual radios need neither: try `cfosync testbed`."
            .into(),
    )
}
