//! One node's received stream, searched for cfosync's own bursts.

use std::collections::{BTreeSet, HashMap};

use cfosync_calibration::Sample;
use cfosync_calibration::burst::{BurstError, BurstReceiver, ReceiverSettings, sender_id};

use super::sighting::Encounter;
use super::{Band, Member, Sighting};
use crate::terminal;

/// Turns the samples that one node received into sightings of the others.
pub(crate) struct BurstScanner<'a> {
    band: Band,
    members: &'a [Member],
    node: usize,
    receiver: BurstReceiver,
    senders: HashMap<u32, usize>,
    sightings: Vec<Sighting>,
    strangers: BTreeSet<u32>,
}

impl<'a> BurstScanner<'a> {
    /// A scanner for the stream of `members[node]`, which has `channels` channels.
    pub fn new(
        band: Band,
        max_cfo_hz: Option<f64>,
        members: &'a [Member],
        node: usize,
        channels: usize,
    ) -> Result<Self, BurstError> {
        let receiver = BurstReceiver::new(ReceiverSettings {
            rate_hz: band.rate_hz,
            carrier_hz: band.carrier_hz,
            max_cfo_hz,
            channels,
            shared_oscillator: members.iter().all(|member| member.shared_oscillator),
        })?;
        let senders =
            members.iter().enumerate().map(|(index, member)| (sender_id(&member.name), index)).collect();
        Ok(Self { band, members, node, receiver, senders, sightings: Vec::new(), strangers: BTreeSet::new() })
    }

    /// The stream breaks here, and carries on with the LO `lo_shift_hz` from the carrier.
    pub fn gap(&mut self, lo_shift_hz: f64) {
        self.receiver.gap();
        self.receiver.set_lo_shift(lo_shift_hz);
    }

    /// Takes the next samples of each channel.
    pub fn push(&mut self, channels: &[Vec<Sample>]) {
        self.receiver.push(channels);
        self.collect();
    }

    /// Ends the stream, and warns of bursts that could not be used.
    pub fn finish(mut self) -> Vec<Sighting> {
        self.receiver.finish();
        self.collect();
        let name = &self.members[self.node].name;
        if let Some(first) = self.strangers.first() {
            terminal::warn(format_args!(
                "`{name}` heard {} sender(s) with no name in this network, such as #{first:08x}: \
                 a node's name must be exactly the one that it sent under",
                self.strangers.len()
            ));
        }
        if self.receiver.counts().other_versions > 0 {
            terminal::warn(format_args!(
                "`{name}` heard bursts of a later format, which need a newer cfosync"
            ));
        }
        self.sightings
    }

    fn collect(&mut self) {
        while let Some(heard) = self.receiver.poll() {
            match self.senders.get(&heard.header.sender) {
                Some(&tx) if tx == self.node => {}
                Some(&tx) => {
                    let encounter = Encounter {
                        tx,
                        rx: self.node,
                        tx_shift_hz: heard.header.lo_shift_hz.into(),
                        rx_shift_hz: heard.own_lo_shift_hz,
                        training_samples: heard.header.training.samples(),
                    };
                    self.sightings.extend(encounter.sightings(self.band, &heard.measurement));
                }
                None => drop(self.strangers.insert(heard.header.sender)),
            }
        }
    }
}
