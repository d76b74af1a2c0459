//! One node's received stream, searched for cfosync's own bursts.

use std::collections::{BTreeSet, HashMap};

use cfosync_calibration::Sample;
use cfosync_calibration::burst::{BurstError, BurstReceiver, Heard, ReceiverSettings, sender_id};

use super::sighting::Encounter;
use super::tracked::Passage;
use super::{Band, Member, Sighting};
use crate::{protocol, terminal};

/// Turns the samples that one node received into sightings of the others.
pub(crate) struct BurstScanner<'a> {
    band: Band,
    members: &'a [Member],
    node: usize,
    receiver: BurstReceiver,
    senders: HashMap<u32, usize>,
    sightings: Vec<Sighting>,
    passages: Vec<Passage>,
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
        Ok(Self {
            band,
            members,
            node,
            receiver,
            senders,
            sightings: Vec::new(),
            passages: Vec::new(),
            strangers: BTreeSet::new(),
        })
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
    pub fn finish(self) -> Vec<Sighting> {
        self.finish_with_passages().0
    }

    /// The same, with each burst also as a live node would have measured it.
    pub(super) fn finish_with_passages(mut self) -> (Vec<Sighting>, Vec<Passage>) {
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
        (self.sightings, self.passages)
    }

    fn passage(&self, heard: &Heard) -> Option<Passage> {
        let tx = *self.senders.get(&heard.header.sender)?;
        let measured = protocol::Sighting::of(heard, 0.0, self.band.rate_hz, self.band.carrier_hz?)?;
        Some(Passage {
            burst: (tx, measured.instance, measured.counter),
            centre_sample: heard.centre_sample,
            ends: [(self.node, heard.own_lo_shift_hz.round() as i64), (tx, heard.header.lo_shift_hz.into())],
            ppb: measured.ppb,
            variance: measured.variance,
        })
    }

    fn collect(&mut self) {
        while let Some(heard) = self.receiver.poll() {
            self.passages.extend(self.passage(&heard));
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
