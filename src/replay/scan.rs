//! Opening a network's recordings, checking that they belong together, and searching each for its neighbours.

use anyhow::{Context, bail, ensure};
use cfosync_calibration::limits::MAX_REPLAY_TRAINING_SAMPLES;
use cfosync_calibration::training::Training;
use cfosync_hw::Reception;
use cfosync_hw::recording::{Metadata, Overrides, Recording};

use super::file::NodeEntry;
use super::run::{LO_SHIFT_KEY, Run};
use super::sighting::Encounter;
use super::timeline::Timeline;
use super::tracked::{LONG_RECORDING, Log, Passage, track};
use super::trainings::{Match, without_echoes};
use super::{Band, BurstScanner, Member, NetworkFile, Sighting, Survey};
use crate::search::{Search, load_training};
use crate::terminal;

/// Radios read back a rate or carrier a little off the one that was asked for, by less than this share.
const ROUNDING: f64 = 1e-6;

/// Finds every burst that one node of `file` received from another.
pub(crate) fn scan(file: &NetworkFile) -> anyhow::Result<Survey> {
    let in_node = |node: &NodeEntry| format!("node `{}`", node.name);
    let mut recordings = Vec::new();
    for node in &file.nodes {
        recordings.push(describe(node, &file.overrides).with_context(|| in_node(node))?);
    }
    let runs = recordings.iter().map(Run::of).collect::<anyhow::Result<Vec<_>>>()?;
    let band = common_band(file, &recordings, &runs)?;
    let mut trainings = load_trainings(file, band)?;
    let mut members: Vec<Member> = (file.nodes.iter().zip(&recordings).zip(&trainings))
        .map(|((node, recording), training)| member(node, recording.channels, training.as_ref()))
        .collect();
    // A live node has one radio, and so one oscillator.
    members.iter_mut().zip(&runs).for_each(|(member, run)| member.shared_oscillator |= run.is_some());
    let unrecorded = |name: &String| Member { name: name.clone(), antennas: 1, shared_oscillator: true };
    members.extend(file.unrecorded.iter().map(unrecorded));
    trainings.resize(members.len(), None);

    let scanner = Scanner { file, band, members: &members, trainings: &trainings };
    let (mut sightings, mut logs) = (Vec::new(), Vec::new());
    for (index, (node, run)) in file.nodes.iter().zip(runs).enumerate() {
        let (own, passages) = scanner.own_bursts(index, run.as_ref()).with_context(|| in_node(node))?;
        sightings.extend(own);
        let timeline = Timeline::of(&recordings[index], band.rate_hz);
        logs.push(timeline.map(|timeline| Log { timeline, run, passages }));
        sightings.extend(scanner.users_trainings(index).with_context(|| in_node(node))?);
    }
    // Only its bursts tell whether a node sends on more antennas than it recorded.
    for sighting in &sightings {
        let antennas = &mut members[sighting.tx].antennas;
        *antennas = sighting.antennas.iter().fold(*antennas, |count, antenna| count.max(antenna + 1));
    }
    let reference = file.reference()?;
    let one_oscillator_each = members.iter().all(|member| member.oscillator(member.antennas - 1) == 0);
    let trackable = one_oscillator_each && trainings.iter().all(Option::is_none) && !sightings.is_empty();
    let is_long = |log: &Log| log.run.is_some() || log.timeline.end - log.timeline.start >= LONG_RECORDING;
    let logs: Option<Vec<Log>> =
        logs.into_iter().map(|log| log.filter(|log| trackable && is_long(log))).collect();
    let tracked =
        logs.zip(band.carrier_hz).map(|(logs, carrier_hz)| track(&members, reference, carrier_hz, &logs));
    Ok(Survey { band, members, reference, sightings, tracked: tracked.transpose()? })
}

/// What a node's recording says of itself. Its warnings are given here, once.
fn describe(node: &NodeEntry, overrides: &Overrides) -> anyhow::Result<Metadata> {
    let mut recording = Recording::open(&node.recording, overrides)?;
    recording.report_warnings(|warning| terminal::warn(warning));
    let metadata = recording.metadata().clone();
    ensure!(
        metadata.samples.is_some(),
        "{} is a pipe, which cannot be searched more than once: save it to a file",
        node.recording.display()
    );
    Ok(metadata)
}

/// The one rate and carrier that the file and all recordings agree on.
fn common_band(file: &NetworkFile, recordings: &[Metadata], runs: &[Option<Run>]) -> anyhow::Result<Band> {
    let stated_rate = file.rate_hz.map(|hz| hz.0);
    let carrier_hz = file
        .carrier_hz
        .map(|hz| hz.0)
        .or_else(|| runs.iter().flatten().map(|run| run.carrier_hz).next())
        .or_else(|| recordings.iter().find_map(Metadata::carrier_hz))
        .filter(|&hz| hz > 0.0);
    let mut common_rate = stated_rate;
    for (node, recording) in file.nodes.iter().zip(recordings) {
        let place = format!("node `{}`: {}", node.name, node.recording.display());
        let own_rate = recording.rate_hz().or(stated_rate).with_context(|| {
            format!("{place}: the sample rate is unknown: give --rate, or `rate_hz` at the top of the network's file")
        })?;
        let rate_hz = *common_rate.get_or_insert(own_rate);
        ensure!(
            (own_rate / rate_hz - 1.0).abs() < ROUNDING,
            "{place} has a sample rate of {own_rate} Hz, but the network's is {rate_hz} Hz: record all nodes at one rate"
        );
        let Some(carrier_hz) = carrier_hz else { continue };
        // cfosync's own bursts state their sender's tuning, so their receiver may be tuned aside too.
        let own_bursts_only = file.nodes.iter().all(|node| node.training.is_none());
        let allowed_hz = if own_bursts_only { rate_hz / 2.0 } else { 0.5 };
        if let Some(tuned_hz) = tunings(recording).find(|hz| (hz - carrier_hz).abs() > allowed_hz) {
            bail!(
                "{place} was tuned to {tuned_hz} Hz, but the network's carrier is {carrier_hz} Hz: \
                 correct `carrier_hz`, or record all nodes on one carrier"
            );
        }
    }
    Ok(Band { rate_hz: common_rate.context("the network has no node")?, carrier_hz })
}

fn tunings(recording: &Metadata) -> impl Iterator<Item = f64> {
    recording.captures.iter().filter_map(|capture| capture.carrier_hz).filter(|&hz| hz > 0.0)
}

/// Each node's training, or `None` where it sends cfosync's own burst.
fn load_trainings(file: &NetworkFile, band: Band) -> anyhow::Result<Vec<Option<Training>>> {
    let mut trainings: Vec<Option<Training>> = Vec::new();
    let mut samples = 0;
    for node in &file.nodes {
        let training = node.training.as_ref().map(|paths| load_training(paths, band.rate_hz));
        let training = training.transpose().with_context(|| format!("node `{}`", node.name))?;
        if let Some(training) = &training {
            samples += training.antennas() * training.samples();
            ensure!(
                samples <= MAX_REPLAY_TRAINING_SAMPLES,
                "the trainings together are over the limit of {MAX_REPLAY_TRAINING_SAMPLES} samples"
            );
            let shares =
                |other: &Training| other.waveforms().iter().any(|each| training.waveforms().contains(each));
            if let Some(twin) = trainings.iter().position(|other| other.as_ref().is_some_and(shares)) {
                bail!(
                    "`{}` and `{}` have the same training, so their bursts cannot be told apart: give each its own",
                    file.nodes[twin].name,
                    node.name
                );
            }
        }
        trainings.push(training);
    }
    Ok(trainings)
}

fn member(node: &NodeEntry, channels: usize, training: Option<&Training>) -> Member {
    let sending = training.map_or(channels, Training::antennas);
    if sending != channels && !node.shared_oscillator {
        terminal::warn(format_args!(
            "`{}` has {sending} training(s) but {channels} recorded channel(s): both are taken to count from antenna 0",
            node.name
        ));
    }
    Member {
        name: node.name.clone(),
        antennas: sending.max(channels),
        shared_oscillator: node.shared_oscillator,
    }
}

struct Scanner<'a> {
    file: &'a NetworkFile,
    band: Band,
    members: &'a [Member],
    trainings: &'a [Option<Training>],
}

impl Scanner<'_> {
    /// What node `rx` received of those that send cfosync's own burst. One pass serves them all.
    fn own_bursts(&self, rx: usize, run: Option<&Run>) -> anyhow::Result<(Vec<Sighting>, Vec<Passage>)> {
        if !self.trainings.iter().enumerate().any(|(tx, training)| tx != rx && training.is_none()) {
            return Ok(Default::default());
        }
        let mut recording = Recording::open(&self.file.nodes[rx].recording, &self.file.overrides)?;
        let mut block = vec![Vec::new(); recording.metadata().channels];
        let max_cfo_hz = self.file.max_cfo_hz.map(|hz| hz.0).or(run.and_then(|run| run.max_cfo_hz));
        let mut scanner = BurstScanner::new(self.band, max_cfo_hz, self.members, rx, block.len())?;
        let progress = terminal::progress(recording.metadata().samples, "samples");
        let mut starting = true;
        while let Reception::Samples { after_gap } = recording.read(&mut block)? {
            if std::mem::take(&mut starting) || after_gap {
                let tuned_hz = recording.carrier_hz().filter(|&hz| hz > 0.0);
                let implied = tuned_hz.zip(self.band.carrier_hz).map(|(tuned, carrier)| tuned - carrier);
                let stated = recording.capture().keys.get(LO_SHIFT_KEY).and_then(|hz| hz.as_f64());
                scanner.gap(stated.or(implied).unwrap_or(0.0));
            }
            scanner.push(&block);
            progress.set_position(recording.position());
        }
        Ok(scanner.finish_with_passages())
    }

    /// What node `rx` received of those that bring their own training: one pass for each. Its own training is
    /// searched for too, because a node's leakage into its own receiver is its strongest burst of all.
    fn users_trainings(&self, rx: usize) -> anyhow::Result<Vec<Sighting>> {
        let overrides = Overrides {
            rate_hz: Some(self.band.rate_hz),
            carrier_hz: self.band.carrier_hz,
            ..self.file.overrides
        };
        let mut matches = Vec::new();
        for (sender, training) in self.trainings.iter().enumerate() {
            let Some(training) = training else { continue };
            let search = Search {
                max_cfo_hz: self.file.max_cfo_hz.map(|hz| hz.0),
                min_snr_db: self.file.min_snr_db,
                shared_oscillator: self.members[sender].shared_oscillator,
            };
            search.run(
                &mut Recording::open(&self.file.nodes[rx].recording, &overrides)?,
                training,
                &mut |measurement| {
                    matches.push(Match { sender, training, measurement });
                    Ok(())
                },
            )?;
        }
        let sightings = without_echoes(&mut matches).filter(|each| each.sender != rx).flat_map(|each| {
            let training_samples = each.training.samples();
            Encounter { tx: each.sender, rx, tx_shift_hz: 0.0, rx_shift_hz: 0.0, training_samples }
                .sightings(self.band, &each.measurement)
        });
        Ok(sightings.collect())
    }
}
