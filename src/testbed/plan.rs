//! The TOML file that describes a virtual network: its radios, who hears whom, and what happens when.

use std::ops::RangeInclusive;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use cfosync_calibration::limits::MAX_VIRTUAL_RADIOS;
use cfosync_hw::Profile;
use cfosync_hw::air::{Channel, Echo, Oscillator};
use cfosync_hw::live_air::{Fault, LiveRadio};
use serde::Deserialize;

use crate::text::read_toml;
use crate::units::Hz;

/// The network that is run when the user gives none.
pub(crate) const DEFAULT_NETWORK: &str = include_str!("default.toml");
const MAX_ECHOES: usize = 16;
/// The longest run, which is also the latest event.
pub(crate) const MAX_SECONDS: f64 = 86_400.0;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    carrier_hz: Hz,
    rate_hz: Hz,
    tone_hz: Option<Hz>,
    reference: Option<String>,
    seed: Option<u64>,
    #[serde(default)]
    flags: Vec<String>,
    node: Vec<NodeEntry>,
    link: Option<Vec<LinkEntry>>,
    #[serde(default)]
    event: Vec<EventEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NodeEntry {
    name: String,
    driver: String,
    #[serde(default)]
    ppm: f64,
    #[serde(default)]
    drift_ppm_per_s: f64,
    #[serde(default)]
    wander_ppm_per_root_s: f64,
    #[serde(default)]
    flags: Vec<String>,
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
struct LinkEntry {
    between: Vec<String>,
    one_way: bool,
    snr_db: f64,
    rayleigh: bool,
    echoes: Vec<EchoEntry>,
    speed_m_per_s: f64,
}

impl Default for LinkEntry {
    fn default() -> Self {
        Self {
            between: Vec::new(),
            one_way: false,
            snr_db: 20.0,
            rayleigh: false,
            echoes: vec![
                EchoEntry { delay_s: 0.35e-6, gain_db: -6.0 },
                EchoEntry { delay_s: 1.2e-6, gain_db: -12.0 },
            ],
            speed_m_per_s: 0.0,
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EchoEntry {
    delay_s: f64,
    gain_db: f64,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EventEntry {
    at_s: f64,
    node: String,
    process: Option<Control>,
    fault: Option<Fault>,
    duration_s: Option<f64>,
    step_ppm: Option<f64>,
}

/// What an event does to a node's process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Control {
    /// SIGKILL.
    Kill,
    /// Starts a node that is not running. A node whose first such event is this one joins only then.
    Start,
    /// Both.
    Restart,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Action {
    Process(Control),
    Fault { fault: Fault, duration_s: f64 },
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Event {
    pub at_s: f64,
    pub node: usize,
    pub action: Action,
}

#[derive(Debug)]
pub(crate) struct Node {
    pub name: String,
    /// Its serial is the name where that is fit for a device argument and a file name.
    pub radio: LiveRadio,
    /// For `cfosync node`: the network's, then its own.
    pub flags: Vec<String>,
}

/// A checked network. Nodes are referred to by their place in `nodes`.
#[derive(Debug)]
pub(crate) struct Plan {
    pub carrier_hz: f64,
    pub rate_hz: f64,
    pub tone_hz: f64,
    pub seed: u64,
    pub reference: Option<usize>,
    pub nodes: Vec<Node>,
    pub links: Vec<(usize, usize, Channel)>,
    /// In time order.
    pub events: Vec<Event>,
}

impl Plan {
    /// The network in `path`, or the default one. `seed` overrides the file's.
    pub fn load(path: Option<&Path>, seed: Option<u64>) -> anyhow::Result<Self> {
        match path {
            Some(path) => Self::check(read_toml(path)?, seed).with_context(|| path.display().to_string()),
            None => Self::check(toml::from_str(DEFAULT_NETWORK)?, seed),
        }
    }

    fn check(file: File, seed: Option<u64>) -> anyhow::Result<Self> {
        let count = file.node.len();
        ensure!(
            (1..=MAX_VIRTUAL_RADIOS).contains(&count),
            "it has {count} nodes: give 1 to {MAX_VIRTUAL_RADIOS}"
        );
        let rate_hz = within("rate_hz", file.rate_hz.0, 1e5..=61.44e6)?;
        let mut plan = Self {
            carrier_hz: within("carrier_hz", file.carrier_hz.0, 1e6..=7.25e9)?,
            rate_hz,
            tone_hz: within(
                "tone_hz",
                file.tone_hz.map_or(rate_hz / 20.0, |hz| hz.0),
                -0.4 * rate_hz..=0.4 * rate_hz,
            )?,
            seed: seed.or(file.seed).unwrap_or(1),
            reference: None,
            nodes: Vec::new(),
            links: Vec::new(),
            events: Vec::new(),
        };
        for (index, entry) in file.node.iter().enumerate() {
            plan.add_node(entry, &file.flags).with_context(|| format!("[[node]] number {}", index + 1))?;
        }
        plan.reference = file.reference.map(|name| plan.find(&name).context("reference")).transpose()?;
        let everyone = || {
            vec![LinkEntry {
                between: file.node.iter().map(|node| node.name.clone()).collect(),
                ..LinkEntry::default()
            }]
        };
        for (index, entry) in file.link.or_else(|| (count > 1).then(everyone)).iter().flatten().enumerate() {
            plan.add_links(entry).with_context(|| format!("[[link]] number {}", index + 1))?;
        }
        for (index, entry) in file.event.iter().enumerate() {
            plan.add_event(entry).with_context(|| format!("[[event]] number {}", index + 1))?;
        }
        plan.events.sort_by(|a, b| a.at_s.total_cmp(&b.at_s));
        Ok(plan)
    }

    fn add_node(&mut self, entry: &NodeEntry, shared_flags: &[String]) -> anyhow::Result<()> {
        let NodeEntry { name, driver, .. } = entry;
        ensure!(!name.trim().is_empty(), "its name is empty");
        ensure!(
            Profile::drivers().any(|known| known == driver),
            "no virtual radio imitates the driver `{driver}`: choose from {}",
            Vec::from_iter(Profile::drivers()).join(", ")
        );
        let plain = name.len() <= 24 && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
        let serial = if plain { name.clone() } else { format!("node.{}", self.nodes.len() + 1) };
        ensure!(self.find(name).is_err(), "the name `{name}` is taken: give each node its own");
        let wander = within("wander_ppm_per_root_s", entry.wander_ppm_per_root_s, 0.0..=1.0)?;
        let oscillator = Oscillator::new(within("ppm", entry.ppm, -1000.0..=1000.0)?)
            .with_drift(within("drift_ppm_per_s", entry.drift_ppm_per_s, -1.0..=1.0)?)
            .with_wander(wander, self.seed.rotate_left(32) ^ self.nodes.len() as u64);
        self.nodes.push(Node {
            name: name.clone(),
            radio: LiveRadio { serial, driver: driver.clone(), oscillator },
            flags: [shared_flags, &entry.flags].concat(),
        });
        Ok(())
    }

    fn add_links(&mut self, entry: &LinkEntry) -> anyhow::Result<()> {
        ensure!(entry.between.len() >= 2, "name at least two nodes, like between = [\"a\", \"b\"]");
        ensure!(entry.echoes.len() <= MAX_ECHOES, "it has more than the limit of {MAX_ECHOES} echoes");
        let echo = |echo: &EchoEntry| {
            let delay_s = within("delay_s", echo.delay_s, 0.0..=256.0 / self.rate_hz)?;
            Ok(Echo { delay_s, gain_db: within("gain_db", echo.gain_db, -100.0..=20.0)? })
        };
        let channel = Channel {
            snr_db: within("snr_db", entry.snr_db, -60.0..=80.0)?,
            tx_power: cfosync_calibration::burst::MEAN_POWER,
            rayleigh: entry.rayleigh,
            echoes: entry.echoes.iter().map(echo).collect::<anyhow::Result<_>>()?,
            speed_m_per_s: within("speed_m_per_s", entry.speed_m_per_s, -350.0..=350.0)?,
            ..Channel::default()
        };
        let ends = entry.between.iter().map(|name| self.find(name)).collect::<anyhow::Result<Vec<_>>>()?;
        for (place, &earlier) in ends.iter().enumerate() {
            for &later in &ends[place + 1..] {
                ensure!(earlier != later, "`{}` is named twice", self.nodes[later].name);
                for (tx, rx) in
                    [(earlier, later), (later, earlier)].into_iter().take(if entry.one_way { 1 } else { 2 })
                {
                    if self.links.iter().any(|link| (link.0, link.1) == (tx, rx)) {
                        bail!(
                            "`{}` hears `{}` by another link already: keep one",
                            self.nodes[rx].name,
                            self.nodes[tx].name
                        );
                    }
                    self.links.push((tx, rx, channel.clone()));
                }
            }
        }
        Ok(())
    }

    fn add_event(&mut self, entry: &EventEntry) -> anyhow::Result<()> {
        let (at_s, node) = (within("at_s", entry.at_s, 0.0..=MAX_SECONDS)?, self.find(&entry.node)?);
        ensure!(entry.duration_s.is_none() || entry.fault.is_some(), "only a fault has a duration_s");
        match (entry.process, entry.fault, entry.step_ppm) {
            (Some(control), None, None) => {
                self.events.push(Event { at_s, node, action: Action::Process(control) })
            }
            (None, Some(fault), None) => {
                let duration_s = within("duration_s", entry.duration_s.unwrap_or(5.0), 0.0..=MAX_SECONDS)?;
                self.events.push(Event { at_s, node, action: Action::Fault { fault, duration_s } });
            }
            (None, None, Some(ppm)) => {
                let crystal = &mut self.nodes[node].radio.oscillator;
                *crystal = crystal.clone().with_step(at_s, within("step_ppm", ppm, -100.0..=100.0)?);
            }
            _ => bail!("give exactly one of process, fault and step_ppm"),
        }
        Ok(())
    }

    fn find(&self, name: &str) -> anyhow::Result<usize> {
        self.nodes.iter().position(|node| node.name == name).with_context(|| {
            let names = Vec::from_iter(self.nodes.iter().map(|node| node.name.as_str()));
            format!("no node is named `{name}`: choose from {}", names.join(", "))
        })
    }

    /// Whether a node runs from the start, or waits for an event to start it.
    pub fn starts_at_once(&self, node: usize) -> bool {
        let first =
            self.events.iter().find(|event| event.node == node && matches!(event.action, Action::Process(_)));
        !matches!(first, Some(Event { action: Action::Process(Control::Start), .. }))
    }
}

fn within(key: &str, value: f64, range: RangeInclusive<f64>) -> anyhow::Result<f64> {
    ensure!(
        range.contains(&value),
        "{key} is {value}: give a value from {} to {}",
        range.start(),
        range.end()
    );
    Ok(value)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn with(extra: &str) -> anyhow::Result<Plan> {
        Plan::check(toml::from_str(&format!("{DEFAULT_NETWORK}\n{extra}"))?, None)
    }

    #[test]
    fn an_awkward_name_stays_out_of_device_arguments_and_paths() {
        let plan = with("[[node]]\nname = '../<b>\"x\",=1'\ndriver = 'rtlsdr'").unwrap();
        assert_eq!(
            (plan.nodes[0].radio.serial.as_str(), plan.nodes[4].radio.serial.as_str()),
            ("usrp", "node.5")
        );
    }

    #[test]
    fn a_node_whose_first_event_is_a_start_joins_late() {
        let event = |at_s, node, process| {
            format!("[[event]]\nat_s = {at_s}\nnode = '{node}'\nprocess = '{process}'\n")
        };
        let plan =
            with(&[event(9, "usrp", "start"), event(5, "usrp", "kill"), event(7, "lime", "start")].concat())
                .unwrap();
        assert_eq!([0, 1, 2].map(|node| plan.starts_at_once(node)), [true, false, true]);
    }

    #[test]
    fn mistakes_are_named_with_their_place() {
        for (extra, words) in [
            ("[[node]]\nname = 'lime'\ndriver = 'lime'", "[[node]] number 5: the name `lime` is taken"),
            ("[[node]]\nname = 'x'\ndriver = 'usrp'", "choose from bladerf"),
            ("[[link]]\nbetween = ['usrp', 'x']", "[[link]] number 6: no node is named `x`"),
            ("[[link]]\nbetween = ['lime', 'usrp']", "another link"),
            ("snr_db = nan", "snr_db is NaN"),
            ("[[event]]\nat_s = 1\nnode = 'usrp'", "exactly one of"),
        ] {
            let refusal = format!("{:#}", with(extra).unwrap_err());
            assert!(refusal.contains(words), "{refusal}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_plan_that_is_accepted_holds_only_finite_numbers(
            key in "ppm|drift_ppm_per_s|wander_ppm_per_root_s",
            value in "-?(inf|nan|[0-9]e-?[0-9]{1,3})",
        ) {
            if let Ok(plan) = with(&format!("[[node]]\nname = 'x'\ndriver = 'uhd'\n{key} = {value}")) {
                prop_assert!(plan.nodes[4].radio.oscillator.error(MAX_SECONDS).abs() < 0.1);
            }
        }
    }
}
