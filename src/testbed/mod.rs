//! Several real `cfosync node` processes on one virtual air, judged by what they radiate.
//!
//! The nodes get only what a user would type. Their crystals are known to the air alone, which measures the tone
//! that each sends after its bursts. Of what a node says, only the moment of its lock enters the result.

mod launch;
mod plan;
mod process;
mod score;
mod stage;
mod summary;

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::bail;

use crate::{State, Status};
use launch::Launcher;
use plan::Control;
pub(crate) use plan::{DEFAULT_NETWORK, Plan};
use process::Process;
use score::Score;
pub(crate) use stage::Stage;
pub(crate) use summary::Summary;
use summary::{Change, NodeSummary};

/// How often events, statuses and tones are attended to.
pub(crate) const TICK: Duration = Duration::from_millis(50);
/// How long nodes get to finish their files at the end.
const GRACE: Duration = Duration::from_secs(5);

/// Reads the length of a run.
pub(crate) fn parse_duration(text: &str) -> Result<f64, String> {
    (text.parse().ok().filter(|&seconds| seconds > 0.0 && seconds <= plan::MAX_SECONDS))
        .ok_or_else(|| format!("give seconds above 0 and up to {}", plan::MAX_SECONDS))
}

/// How to run a plan's nodes.
pub(crate) struct Options {
    /// Open the radios through libSoapySDR and the module.
    pub soapy: bool,
    /// More flags for every node.
    pub flags: Vec<String>,
}

#[derive(Default)]
struct Member {
    process: Option<Process>,
    status: Option<Status>,
    changes: Vec<Change>,
    /// When its present process first locked. Its tones count from then on, in holdover too.
    counts_from_s: Option<f64>,
}

impl Member {
    fn note(&mut self, time_s: f64, state: Option<State>) {
        if self.changes.last().and_then(|change| change.state) != state {
            self.changes.push(Change { time_s, state });
        }
        match state {
            None => (self.process, self.counts_from_s) = (None, None),
            Some(State::Locked) => self.counts_from_s = self.counts_from_s.or(Some(time_s)),
            Some(_) => {}
        }
    }

    fn state(&self) -> Option<State> {
        self.changes.last()?.state
    }
}

/// A running network. Dropping it stops the nodes, and then the air.
pub(crate) struct Testbed<'a> {
    plan: &'a Plan,
    launcher: Launcher,
    score: Score,
    members: Vec<Member>,
    stage: Stage<'a>,
}

impl<'a> Testbed<'a> {
    pub fn start(plan: &'a Plan, folder: &Path, options: &Options) -> anyhow::Result<Self> {
        let stage = Stage::start(plan, folder)?;
        let launcher = Launcher::new(plan, &stage, folder, options)?;
        let member = |node| {
            let process = plan.starts_at_once(node).then(|| launcher.start(node)).transpose()?;
            Ok(Member { process, ..Member::default() })
        };
        let members = (0..plan.nodes.len()).map(member).collect::<anyhow::Result<_>>()?;
        Ok(Self { plan, launcher, score: Score::new(plan.nodes.len()), members, stage })
    }

    pub fn now_s(&self) -> f64 {
        self.stage.now_s()
    }

    /// Attends to all that is due. Fails if a node has stopped by itself with an error.
    pub fn advance(&mut self) -> anyhow::Result<()> {
        let now_s = self.now_s();
        self.score_tones();
        for (member, node) in self.members.iter_mut().zip(&self.plan.nodes) {
            let Some(process) = &mut member.process else { continue };
            let (statuses, exit) = (Vec::from_iter(process.statuses()), process.exit_status());
            // 1 is a run that ended with no lock.
            if let Some(exit) = exit.filter(|exit| !matches!(exit.code(), Some(0 | 1))) {
                bail!("the node `{}` stopped ({exit}):\n{}", node.name, process.last_words());
            }
            for status in statuses {
                member.note(now_s, Some(status.state));
                member.status = Some(status);
            }
            if exit.is_some() {
                member.note(now_s, None);
            }
        }
        for (node, control) in self.stage.advance() {
            let member = &mut self.members[node];
            if control != Control::Start {
                member.note(now_s, None);
            }
            if control != Control::Kill && member.process.is_none() {
                (member.process, member.status) = (Some(self.launcher.start(node)?), None);
            }
        }
        Ok(())
    }

    fn score_tones(&mut self) {
        let plan = self.plan;
        let yardstick = &plan.nodes[plan.reference.unwrap_or(0)].radio.oscillator;
        for tone in self.stage.take_tones() {
            if self.members[tone.node].counts_from_s.is_some_and(|from_s| tone.time_s >= from_s) {
                let expected_hz = (plan.carrier_hz + plan.tone_hz) * (1.0 + yardstick.error(tone.time_s));
                self.score.add(
                    tone.node,
                    tone.time_s,
                    (tone.frequency_hz - expected_hz) / plan.carrier_hz * 1e9,
                );
            }
        }
    }

    pub fn summary(&self) -> Summary {
        let describe = |(index, member): (usize, &Member)| {
            let (node, agreement) = (&self.plan.nodes[index], self.score.agreement(index));
            let latest_ppb = self.plan.reference.and(self.score.latest_ppb(index));
            NodeSummary {
                name: node.name.clone(),
                driver: node.radio.driver.clone(),
                state_dir: self.launcher.state_folder(self.plan, index),
                running: member.process.is_some(),
                lock_s: member
                    .changes
                    .iter()
                    .find(|change| change.state == Some(State::Locked))
                    .map(|change| change.time_s),
                changes: member.changes.clone(),
                tones: self.score.tones(index),
                rms_ppb: agreement.as_ref().map(|agreement| agreement.rms_ppb),
                worst_ppb: agreement.map(|agreement| agreement.worst_ppb),
                from_reference_hz: latest_ppb.map(|ppb| ppb * 1e-9 * self.plan.carrier_hz),
                status: member.status.clone(),
            }
        };
        let nodes = Vec::from_iter(self.members.iter().enumerate().map(describe));
        let running = Vec::from_iter(self.members.iter().filter(|member| member.process.is_some()));
        Summary {
            duration_s: self.now_s(),
            locked: !running.is_empty() && running.iter().all(|member| member.state() == Some(State::Locked)),
            rms_ppb: nodes.iter().filter_map(|node| node.rms_ppb).reduce(f64::max),
            nodes,
        }
    }
}

impl Drop for Testbed<'_> {
    fn drop(&mut self) {
        let mut processes =
            Vec::from_iter(self.members.iter_mut().filter_map(|member| member.process.take()));
        processes.iter_mut().for_each(Process::ask_to_stop);
        let deadline = Instant::now() + GRACE;
        processes.iter_mut().for_each(|process| process.wait_until(deadline));
    }
}
