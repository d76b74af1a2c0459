//! Synchronising a network from what its nodes received.
//!
//! ```text
//! recordings or the virtual air -> sightings (timed measurements) -> pooled links -> solver -> offsets
//! ```
//!
//! `file` reads the description, `own_bursts` and `trainings` turn samples into [`Sighting`]s, and `pool` makes one
//! link of all the sightings between two nodes. Long recordings of cfosync's own bursts go through `tracked` instead,
//! which follows drift; `run` and `folder` read what live nodes recorded.

mod file;
mod folder;
mod landing;
mod own_bursts;
mod pool;
pub(crate) mod run;
mod scan;
mod sighting;
mod timeline;
mod tracked;
mod trainings;

use cfosync_calibration::network::{Network, Options, Solution};

pub(crate) use file::{Flags, NetworkFile, check_names};
pub(crate) use folder::update_network_file;
pub(crate) use own_bursts::BurstScanner;
pub(crate) use scan::scan;
pub(crate) use sighting::{Band, Sighting};
pub(crate) use tracked::{Instant, Tracked};

use crate::outcome::NetworkResult;

/// A node, as far as the solver needs to know it.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub name: String,
    pub antennas: usize,
    pub shared_oscillator: bool,
}

impl Member {
    /// The oscillator that drives `antenna`.
    pub fn oscillator(&self, antenna: usize) -> usize {
        if self.shared_oscillator { 0 } else { antenna }
    }
}

/// Everything that a network's nodes measured of each other.
pub(crate) struct Survey {
    pub band: Band,
    pub members: Vec<Member>,
    pub reference: usize,
    pub sightings: Vec<Sighting>,
    /// The links at one instant, which take the place of the sightings' means.
    pub tracked: Option<Tracked>,
}

impl Survey {
    /// The solver's problem, in the log hertz of [`Band`].
    pub fn network(&self) -> anyhow::Result<Network> {
        let oscillators = self.members.iter().map(|member| member.oscillator(member.antennas - 1) + 1);
        let mut network = Network::new(oscillators.collect(), 1, self.reference as u32);
        network.links = match &self.tracked {
            Some(tracked) => tracked.links.clone(),
            None => pool::links(&self.members, &self.sightings)?,
        };
        Ok(network)
    }

    /// Each antenna's offset and sigma in hertz, where `solution` has one.
    pub fn offsets_hz(&self, solution: &Solution, node: usize) -> Vec<Option<(f64, f64)>> {
        let member = &self.members[node];
        let estimate = |antenna| solution.estimate(node, member.oscillator(antenna));
        let retunes = self.tracked.as_ref().map_or(0.0, |tracked| tracked.retune_variances[node].sqrt());
        (0..member.antennas)
            .map(|antenna| estimate(antenna).map(|(x, sigma)| self.band.in_hz(x, sigma.hypot(retunes))))
            .collect()
    }

    /// What `replay` and `demo` print.
    pub fn result(&self, network: &Network, options: &Options, solution: &Solution) -> NetworkResult {
        let names: Vec<String> = self.members.iter().map(|member| member.name.clone()).collect();
        NetworkResult::new(&names, network, options, solution, |node| self.offsets_hz(solution, node))
    }
}
