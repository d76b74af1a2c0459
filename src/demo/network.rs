//! The demo's radios, and the one burst that each of them sends.
//!
//! Nodes lie at random in a square and hear those within range, as in the paper. Each antenna has a crystal of its
//! own, which drives its carrier and its samples. Links fade over three paths, and receivers have a DC spike and
//! 8 bits. Node 0 is the reference.

use std::path::Path;

use anyhow::Context;
use cfosync_calibration::Sample;
use cfosync_calibration::burst::{BurstWriter, Header, TrainingLength, sender_id};
use cfosync_calibration::network::Topology;
use cfosync_hw::air::{Air, Channel, Echo, FrontEnd, Oscillator, RadioId, RadioModel};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Offsets;
use super::record::Recorder;
use crate::replay::{Band, BurstScanner, Member, Survey};
use crate::terminal;

pub(crate) const ANTENNAS: usize = 2;
pub(crate) const CARRIER_HZ: f64 = 915e6;
pub(super) const RATE_HZ: f64 = 2e6;
/// Crystals are off by up to this much, like a HackRF's.
pub(super) const CRYSTAL_PPM: f64 = 20.0;
/// The mean SNR of a link, from one transmit antenna.
pub(super) const SNR_DB: f64 = 20.0;
pub(super) const TRAINING_SAMPLES: usize = 2048;
/// The mean power of everything that the nodes send, which is that of a burst.
pub(super) const TX_POWER: f64 = cfosync_calibration::burst::MEAN_POWER;

/// The paper's range, in its square of 100 by 100. Larger networks get the shorter range that gives each node
/// about [`NEIGHBOURS`].
const RANGE: f64 = 38.0;
const NEIGHBOURS: f64 = 9.0;
const ECHOES: [Echo; 2] = [Echo { delay_s: 0.4e-6, gain_db: -6.0 }, Echo { delay_s: 1.1e-6, gain_db: -12.0 }];
const FRONT_END: FrontEnd = FrontEnd { noise_db: -40.0, dc: Sample::new(0.03, -0.02), bits: Some(8) };
/// Silence between transmissions.
pub(super) const PAUSE_S: f64 = 1e-3;
/// A receiver's stream runs from this long before each burst that reaches it until as long after.
const MARGIN_S: f64 = 0.2e-3;

/// Virtual radios on one air, with an analyser that hears them all.
pub(crate) struct VirtualNetwork {
    pub names: Vec<String>,
    pub topology: Topology,
    pub seed: u64,
    pub(super) air: Air,
    pub(super) radios: Vec<RadioId>,
    pub(super) analyser: RadioId,
    /// When the air is next free.
    pub(super) free_s: f64,
}

impl VirtualNetwork {
    /// A node for each of `names`, which are at least two. The seed decides everything else.
    pub fn new(names: Vec<String>, seed: u64) -> anyhow::Result<Self> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let range = RANGE.min(Topology::range_for_degree(names.len(), NEIGHBOURS));
        let topology = Topology::random(names.len(), range, &mut rng).map(best_connected_first);
        let topology = topology.context("no connected network came of this seed: try another --seed")?;

        let mut air = Air::new(rng.random());
        let mut crystal = || Oscillator::new(rng.random_range(-CRYSTAL_PPM..CRYSTAL_PPM));
        let radios: Vec<RadioId> = (0..names.len())
            .map(|node| {
                // All antennas of the reference define the carrier, so they must share a crystal.
                let crystals = if node == 0 {
                    vec![crystal(); ANTENNAS]
                } else {
                    (0..ANTENNAS).map(|_| crystal()).collect()
                };
                air.add_radio(RadioModel {
                    front_end: FRONT_END,
                    ..RadioModel::new(CARRIER_HZ, RATE_HZ, crystals)
                })
            })
            .collect();
        let channel = Channel {
            snr_db: SNR_DB,
            tx_power: TX_POWER,
            rayleigh: true,
            echoes: ECHOES.to_vec(),
            ..Channel::default()
        };
        for &(a, b) in &topology.edges {
            air.link(radios[a as usize], radios[b as usize], &channel);
            air.link(radios[b as usize], radios[a as usize], &channel);
        }
        let analyser = super::analyser::connect(&mut air, &radios);
        Ok(Self { names, topology, seed, air, radios, analyser, free_s: PAUSE_S })
    }

    /// Corrections that change nothing.
    pub fn uncorrected(&self) -> Offsets {
        vec![[None; ANTENNAS]; self.names.len()]
    }

    /// The answer, for judging a result.
    pub fn true_offsets_hz(&self) -> Vec<[f64; ANTENNAS]> {
        let rate =
            |radio: RadioId, antenna: usize| 1.0 + self.air.truth(radio).oscillators[antenna].error(0.0);
        let offset = |radio, antenna| CARRIER_HZ * (rate(radio, antenna) / rate(self.radios[0], 0) - 1.0);
        self.radios.iter().map(|&radio| std::array::from_fn(|antenna| offset(radio, antenna))).collect()
    }

    /// Lets the nodes send in turn, and searches what each received. That is also saved in `record`, if given.
    pub(super) fn exchange_bursts(&mut self, record: Option<&Path>) -> anyhow::Result<Survey> {
        let mut writer = BurstWriter::new();
        for (name, &radio) in self.names.iter().zip(&self.radios) {
            let header = Header::new(sender_id(name), ANTENNAS, TrainingLength::new(TRAINING_SAMPLES)?);
            let burst = writer.write(&header, &[])?;
            let channels: Vec<&[Sample]> = burst.iter().map(Vec::as_slice).collect();
            self.free_s = self.air.transmit(radio, self.free_s, &channels) + PAUSE_S;
        }

        let band = Band { rate_hz: RATE_HZ, carrier_hz: Some(CARRIER_HZ) };
        let member = |(node, name): (usize, &String)| Member {
            name: name.clone(),
            antennas: ANTENNAS,
            shared_oscillator: node == 0,
        };
        let members: Vec<Member> = self.names.iter().enumerate().map(member).collect();
        let recorder = record.map(Recorder::new).transpose()?;
        let progress = terminal::progress(Some(members.len() as u64), "nodes");
        let mut sightings = Vec::new();
        let mut block = vec![Vec::new(); ANTENNAS];
        for (node, &radio) in self.radios.iter().enumerate() {
            let mut scanner = BurstScanner::new(band, None, &members, node, ANTENNAS)?;
            let mut recording = recorder.as_ref().map(|recorder| recorder.start(node)).transpose()?;
            while let Some(burst_s) = self.air.next_audible(radio) {
                self.air.listen_from(radio, burst_s.start - MARGIN_S);
                let samples = self.air.samples_before(radio, burst_s.end + MARGIN_S);
                self.air.render(radio, samples as usize, &mut block);
                scanner.gap(0.0);
                scanner.push(&block);
                if let Some(recording) = &mut recording {
                    recording.gap(None, Some(CARRIER_HZ));
                    recording.write(&block)?;
                }
            }
            sightings.extend(scanner.finish());
            recording.map(|recording| recording.finish()).transpose()?;
            progress.inc(1);
        }
        if let Some(recorder) = recorder {
            recorder.finish(&members, &self.true_offsets_hz())?;
        }
        Ok(Survey { band, members, reference: 0, sightings, tracked: None })
    }
}

/// Renumbers the node with the most neighbours as 0. It makes the best reference: the error of the reference's own
/// links is common to everyone.
fn best_connected_first(mut topology: Topology) -> Topology {
    let neighbours = topology.neighbours();
    let best = (0..neighbours.len()).max_by_key(|&node| neighbours[node].len()).unwrap_or(0) as u32;
    let renumbered = |node: u32| {
        if node == best {
            0
        } else if node == 0 {
            best
        } else {
            node
        }
    };
    topology.positions.swap(0, best as usize);
    topology.edges.iter_mut().for_each(|edge| *edge = (renumbered(edge.0), renumbered(edge.1)));
    topology
}
