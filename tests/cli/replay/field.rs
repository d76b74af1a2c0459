//! Networks recorded on the virtual air, for `replay` to work out.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use cfosync_calibration::Sample;
use cfosync_calibration::burst::{BurstWriter, Header, TrainingLength, sender_id};
use cfosync_hw::air::{Air, Channel, Echo, Oscillator, RadioModel};
use cfosync_hw::recording::{Description, Format, RecordingWriter};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const CARRIER_HZ: f64 = 915e6;
const RATE_HZ: f64 = 1e6;
const TRAINING: usize = 512;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Sends {
    /// White QPSK, in a file for each antenna.
    #[default]
    Qpsk,
    /// The same, but the first half is every such node's.
    QpskAfterCommonPreamble,
    OwnBurst,
    /// It states a training, but stays silent.
    Nothing,
}

#[derive(Clone, Default)]
pub struct Node {
    pub antennas: usize,
    pub shared_oscillator: bool,
    pub sends: Sends,
    pub lo_shift_hz: i32,
    /// Its last antenna neither sends nor receives.
    pub dead_antenna: bool,
}

impl Node {
    pub fn new(antennas: usize, sends: Sends) -> Self {
        Self { antennas, sends, ..Self::default() }
    }
}

/// Node 0 is the reference. Nodes send in turn, `rounds` times.
pub struct Field {
    pub nodes: Vec<Node>,
    /// (tx, rx), one direction each.
    pub links: Vec<(usize, usize)>,
    pub rounds: usize,
    pub seed: u64,
}

/// Both directions of each pair.
pub fn both_ways(pairs: &[(usize, usize)]) -> Vec<(usize, usize)> {
    pairs.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).collect()
}

fn write(path: &Path, channels: &[Vec<Sample>], carrier_hz: Option<f64>) {
    let description = Description {
        format: Format::CF32,
        channels: channels.len(),
        rate_hz: Some(RATE_HZ),
        carrier_hz,
        samples: None,
    };
    let mut writer = RecordingWriter::create(path, &description, &[]).unwrap();
    writer.write(channels).unwrap();
    writer.finish().unwrap();
}

fn qpsk(seed: u64) -> impl Iterator<Item = Sample> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    std::iter::repeat_with(move || Sample::new(0.0, 0.5) * Sample::I.powi(rng.random_range(0..4)))
}

impl Field {
    /// Writes the network into `folder`. Returns its file, and the true offsets of each node's antennas.
    pub fn record(&self, folder: &Path) -> (PathBuf, Vec<Vec<f64>>) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let mut air = Air::new(self.seed);
        let mut toml = String::from("carrier_hz = \"915MHz\"\nmax_cfo_hz = 12e3\nreference = \"n0\"\n");
        let (mut radios, mut bursts, mut crystals) = (Vec::new(), Vec::new(), Vec::new());
        for (index, node) in self.nodes.iter().enumerate() {
            let mut ppm: Vec<f64> = (0..node.antennas).map(|_| rng.random_range(-4.0..4.0)).collect();
            if node.shared_oscillator || index == 0 {
                ppm = vec![ppm[0]; node.antennas];
            }
            let radio = air.add_radio(RadioModel::new(
                CARRIER_HZ,
                RATE_HZ,
                ppm.iter().map(|&ppm| Oscillator::new(ppm)).collect(),
            ));
            air.tune(radio, CARRIER_HZ + f64::from(node.lo_shift_hz));
            radios.push(radio);
            crystals.push(ppm);
            writeln!(toml, "[[node]]\nname = \"n{index}\"\nrecording = \"n{index}.sigmf-meta\"").unwrap();
            writeln!(toml, "shared_oscillator = {}", node.shared_oscillator).unwrap();
            bursts.push(self.burst(index, folder, &mut toml));
        }
        let channel = Channel {
            snr_db: 15.0,
            tx_power: 0.25,
            rayleigh: true,
            echoes: vec![Echo { delay_s: 1.6 / RATE_HZ, gain_db: -6.0 }],
            ..Channel::default()
        };
        self.links.iter().for_each(|&(tx, rx)| air.link(radios[tx], radios[rx], &channel));

        let mut now_s = 3e-3;
        for (&radio, burst) in (0..self.rounds).flat_map(|_| radios.iter().zip(&bursts)) {
            now_s = air.transmit(radio, now_s, &burst.iter().map(Vec::as_slice).collect::<Vec<_>>())
                + rng.random_range(1e-4..1e-3);
        }
        for (index, (node, &radio)) in self.nodes.iter().zip(&radios).enumerate() {
            air.listen_from(radio, rng.random_range(0.0..2.9e-3));
            let mut channels = vec![Vec::new(); node.antennas];
            air.render(radio, air.samples_before(radio, now_s) as usize, &mut channels);
            if node.dead_antenna {
                channels[node.antennas - 1].fill(Sample::ZERO);
            }
            write(
                &folder.join(format!("n{index}.sigmf-meta")),
                &channels,
                Some(CARRIER_HZ + f64::from(node.lo_shift_hz)),
            );
        }
        std::fs::write(folder.join("network.toml"), toml).unwrap();
        let offset_hz = |ppm: &f64| CARRIER_HZ * ((1e6 + ppm) / (1e6 + crystals[0][0]) - 1.0);
        (
            folder.join("network.toml"),
            crystals.iter().map(|ppm| ppm.iter().map(offset_hz).collect()).collect(),
        )
    }

    /// What node `index` sends. A training that `replay` must be given is written, and named in `toml`.
    fn burst(&self, index: usize, folder: &Path, toml: &mut String) -> Vec<Vec<Sample>> {
        let node = &self.nodes[index];
        let mut burst: Vec<Vec<Sample>> = Vec::new();
        if node.sends == Sends::OwnBurst {
            let header =
                Header::new(sender_id(&format!("n{index}")), node.antennas, TrainingLength::nearest(0.0));
            burst =
                BurstWriter::new().write(&Header { lo_shift_hz: node.lo_shift_hz, ..header }, &[]).unwrap();
        } else {
            let common = if node.sends == Sends::QpskAfterCommonPreamble { TRAINING / 2 } else { 0 };
            let names: Vec<String> =
                (0..node.antennas).map(|antenna| format!("n{index}-{antenna}.cf32")).collect();
            for (antenna, name) in names.iter().enumerate() {
                let own = qpsk(self.seed << 16 | (1 + 16 * index + antenna) as u64);
                burst.push(qpsk(0).take(common).chain(own).take(TRAINING).collect());
                write(&folder.join(name), &burst[antenna..], None);
            }
            writeln!(toml, "training = {names:?}").unwrap();
        }
        let sending =
            if node.sends == Sends::Nothing { 0 } else { node.antennas - usize::from(node.dead_antenna) };
        burst[sending..].iter_mut().for_each(|samples| samples.fill(Sample::ZERO));
        burst
    }
}
