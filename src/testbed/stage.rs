//! A plan's air, running: its radios, their scheduled faults, and the tones that they radiate.

use std::collections::VecDeque;
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use cfosync_hw::live_air::LiveAir;
use serde::Serialize;

use super::plan::{Action, Control, Event, Plan};

/// One line of the tone log.
#[derive(Debug, Serialize)]
pub(crate) struct LoggedTone<'a> {
    #[serde(skip)]
    pub node: usize,
    /// The middle of the tone, in seconds since the air started.
    pub time_s: f64,
    pub name: &'a str,
    pub duration_s: f64,
    /// Measured from the transmitted samples and the radio's true crystal.
    pub frequency_hz: f64,
    /// The nominal carrier as the reference's crystal makes it at that moment, whether or not its node is running.
    pub reference_hz: Option<f64>,
}

pub(crate) struct Stage<'a> {
    plan: &'a Plan,
    air: LiveAir,
    folder: PathBuf,
    events: VecDeque<Event>,
}

impl<'a> Stage<'a> {
    pub fn start(plan: &'a Plan, folder: &Path) -> anyhow::Result<Self> {
        let folder = std::path::absolute(folder)
            .with_context(|| format!("cannot use the folder `{}`", folder.display()))?;
        ensure!(
            folder.to_str().is_some_and(|text| !text.contains(',') && text.trim() == text),
            "the folder {} cannot stand in a device argument: choose a path with no comma in it",
            folder.display()
        );
        let radios = Vec::from_iter(plan.nodes.iter().map(|node| node.radio.clone()));
        let air = LiveAir::start(&folder, plan.seed, &radios, &plan.links)?;
        Ok(Self { plan, air, folder, events: plan.events.iter().copied().collect() })
    }

    pub fn now_s(&self) -> f64 {
        self.air.now_s()
    }

    /// The `--device` that opens a node's radio, directly or through SoapySDR.
    pub fn device(&self, node: usize, soapy: bool) -> String {
        let radio = &self.plan.nodes[node].radio;
        let driver = if soapy { &radio.driver } else { "virtual" };
        format!("driver={driver},air={},serial={}", self.folder.display(), radio.serial)
    }

    /// Injects the faults that are due, and returns what is due to happen to the nodes' processes.
    pub fn advance(&mut self) -> Vec<(usize, Control)> {
        let mut controls = Vec::new();
        while let Some(event) = self.events.pop_front_if(|event| event.at_s <= self.air.now_s()) {
            match event.action {
                Action::Process(control) => controls.push((event.node, control)),
                Action::Fault { fault, duration_s } => self.air.inject(event.node, fault, duration_s),
            }
        }
        controls
    }

    /// The tones that have ended since the last call.
    pub fn take_tones(&self) -> Vec<LoggedTone<'a>> {
        let plan = self.plan;
        let reference = plan.reference.map(|node| &plan.nodes[node].radio.oscillator);
        (self.air.take_tones().into_iter())
            .map(|tone| LoggedTone {
                node: tone.radio,
                time_s: tone.time_s,
                name: &plan.nodes[tone.radio].name,
                duration_s: tone.duration_s,
                frequency_hz: tone.frequency_hz,
                reference_hz: reference.map(|crystal| plan.carrier_hz * (1.0 + crystal.error(tone.time_s))),
            })
            .collect()
    }
}
