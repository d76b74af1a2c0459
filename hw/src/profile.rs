//! How a kind of radio behaves, as data.

use serde::Deserialize;

/// How a kind of radio behaves.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Profile {
    /// What people call the radio.
    pub name: String,
}
