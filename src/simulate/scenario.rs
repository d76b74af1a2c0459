//! What to simulate. The defaults are the paper's setting.

use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use cfosync_calibration::limits::{
    MAX_ANTENNAS, MAX_LINKS, MAX_NODES, MAX_SIMULATED_POINTS, MAX_SIMULATED_ROUNDS, MAX_TRAINING_SAMPLES,
};
use cfosync_calibration::network::{Solver, Topology};
use rand::Rng;
use serde::{Deserialize, Deserializer, Serialize};

use crate::text::read_toml;

/// The paper's three experiments, by name.
pub(crate) const READY: [(&str, &str); 3] = [
    ("convergence", include_str!("scenarios/convergence.toml")),
    ("snr", include_str!("scenarios/snr.toml")),
    ("consensus", include_str!("scenarios/consensus.toml")),
];

/// Single nodes whose error can be followed.
const MAX_WATCHED: usize = 6;
/// The mean number of neighbours in a random network with no `range` and more nodes than the paper's.
const DEFAULT_DEGREE: f64 = 12.0;

/// A scenario file. Node 0 is the reference.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Scenario {
    pub nodes: usize,
    /// On every node, each with its own oscillator.
    pub antennas: usize,
    /// The mean power of one transmit antenna over the noise, a sample.
    #[serde(deserialize_with = "one_or_more")]
    pub snr_db: Vec<f64>,
    /// Samples. Every length is run at every SNR.
    #[serde(deserialize_with = "one_or_more")]
    pub training: Vec<usize>,
    /// Offsets are uniform within this many cycles a sample, either way.
    pub max_offset: f64,
    pub channel: Fading,
    pub solver: Solver,
    /// The most rounds that the solver gets.
    pub rounds: usize,
    /// The share of its messages that are lost.
    pub loss: f64,
    /// Rounds of D-FLL-style consensus to run beside it; 0 for none.
    pub baseline_rounds: usize,
    /// Nodes whose own error is reported.
    #[serde(deserialize_with = "one_or_more")]
    pub watch: Vec<usize>,
    pub trials: usize,
    pub seed: u64,
    pub topology: Layout,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            nodes: 14,
            antennas: 2,
            snr_db: vec![30.0],
            training: vec![16],
            max_offset: 0.05,
            channel: Fading::Rayleigh,
            solver: Solver::default(),
            rounds: 100,
            loss: 0.0,
            baseline_rounds: 0,
            watch: Vec::new(),
            trials: 5000,
            seed: 1,
            topology: Layout::default(),
        }
    }
}

/// The flat channel between two antennas. Its mean power is 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Fading {
    Rayleigh,
    /// A direct path with four times the power of the scattered ones.
    Rice,
    /// A random phase only.
    Awgn,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Layout {
    kind: Kind,
    /// For `random`: how far a node hears, in a square of 100 by 100.
    range: Option<f64>,
    /// For `random`: one network for all trials.
    fixed: bool,
    /// For `list`: pairs of node numbers.
    links: Vec<(u32, u32)>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Kind {
    #[default]
    Random,
    Line,
    Ring,
    Star,
    Grid,
    List,
}

fn one_or_more<'de, T: Deserialize<'de>, D: Deserializer<'de>>(from: D) -> Result<Vec<T>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a number, or a list of them such as [16, 32]")]
    enum Typed<T> {
        One(T),
        More(Vec<T>),
    }
    Ok(match Typed::deserialize(from)? {
        Typed::One(value) => vec![value],
        Typed::More(values) => values,
    })
}

impl Scenario {
    /// A ready scenario by its name, or else a file.
    pub(crate) fn load(name: &Path) -> Result<Self> {
        if let Some((_, text)) = READY.iter().find(|(ready, _)| name == Path::new(ready)) {
            return Ok(toml::from_str(text)?);
        }
        if !name.exists() && name != Path::new("-") {
            bail!(
                "{}: no such file, and the ready scenarios are convergence, snr and consensus",
                name.display()
            );
        }
        read_toml(name)
    }

    pub(crate) fn validate(&self) -> Result<()> {
        fn within<T: PartialOrd + std::fmt::Display>(key: &str, value: T, least: T, most: T) -> Result<()> {
            ensure!(value >= least && value <= most, "`{key}` is {value}: it must be from {least} to {most}");
            Ok(())
        }
        within("nodes", self.nodes, 2, MAX_NODES)?;
        within("antennas", self.antennas, 1, MAX_ANTENNAS)?;
        // Each antenna's offset and channel take up samples, and some must be left to measure the noise.
        let shortest = 4 * self.antennas;
        self.training.iter().try_for_each(|&n| within("training", n, shortest, MAX_TRAINING_SAMPLES))?;
        self.snr_db.iter().try_for_each(|&snr| within("snr_db", snr, -60.0, 80.0))?;
        let points = self.snr_db.len() * self.training.len();
        ensure!(
            (1..=MAX_SIMULATED_POINTS).contains(&points),
            "`snr_db` and `training` make {points} combinations: there must be from 1 to {MAX_SIMULATED_POINTS}"
        );
        within("max_offset", self.max_offset, 0.0, 0.2)?;
        within("rounds", self.rounds, 1, MAX_SIMULATED_ROUNDS)?;
        within("loss", self.loss, 0.0, 0.99)?;
        within("baseline_rounds", self.baseline_rounds, 0, MAX_SIMULATED_ROUNDS)?;
        within("trials", self.trials, 1, u32::MAX as usize)?;
        self.watch.iter().try_for_each(|&node| within("watch", node, 1, self.nodes - 1))?;
        ensure!(self.watch.len() <= MAX_WATCHED, "`watch` may list at most {MAX_WATCHED} nodes");
        ensure!(
            self.baseline_rounds == 0 || self.antennas == 1,
            "the consensus baseline has one antenna a node: set `antennas = 1`, or leave out `baseline_rounds`"
        );

        let Layout { kind, range, links, .. } = &self.topology;
        ensure!(*kind == Kind::Random || range.is_none(), "`range` belongs to `kind = \"random\"`");
        ensure!(
            (*kind == Kind::List) != links.is_empty(),
            "`kind = \"list\"` and `links = [[0, 1], ...]` go together"
        );
        within("range", self.range(), 0.001, 1000.0)?;
        for &(a, b) in links {
            let last = self.nodes - 1;
            ensure!(
                a != b && a.max(b) as usize <= last,
                "link [{a}, {b}] must join two of the nodes 0 to {last}: see `nodes`"
            );
        }
        let edges = match kind {
            Kind::Random => {
                (self.nodes as f64).powi(2) / 2.0
                    * (std::f64::consts::PI * (self.range() / 100.0).powi(2)).min(1.0)
            }
            _ => links.len().max(2 * self.nodes) as f64,
        };
        ensure!(
            edges * self.antennas.pow(2) as f64 <= MAX_LINKS as f64,
            "the network would be past the limit of {MAX_LINKS} antenna pairs: lower `nodes`, `range` or `antennas`"
        );
        Ok(())
    }

    /// Whether each trial has a network of its own.
    pub(super) fn redraws_topology(&self) -> bool {
        self.topology.kind == Kind::Random && !self.topology.fixed
    }

    /// A connected network.
    pub(super) fn topology(&self, rng: &mut impl Rng) -> Result<Topology> {
        let topology = match self.topology.kind {
            Kind::Random => Topology::random(self.nodes, self.range(), rng).with_context(|| {
                format!("a `range` of {} does not connect {} nodes: raise it", self.range(), self.nodes)
            })?,
            Kind::Line => Topology::line(self.nodes),
            Kind::Ring => Topology::ring(self.nodes),
            Kind::Star => Topology::star(self.nodes),
            Kind::Grid => Topology::grid(self.nodes),
            Kind::List => Topology::from_edges(self.nodes, self.topology.links.clone()),
        };
        ensure!(
            topology.hops(0).is_some(),
            "`links` leave some of the {} `nodes` with no path to node 0",
            self.nodes
        );
        Ok(topology)
    }

    fn range(&self) -> f64 {
        self.topology
            .range
            .unwrap_or_else(|| Topology::range_for_degree(self.nodes, DEFAULT_DEGREE).min(38.0))
    }
}
