//! Finds and measures the bursts that start in one frame. The result depends on that frame's samples alone.

use std::ops::Range;

use super::DetectorSettings;
use super::evidence::{Evidence, threshold};
use super::gate::Gate;
use super::measure::Measurer;
use super::notch::Notch;
use super::peak::{Peak, PeakFinder};
use super::shape::{Shape, energy};
use super::stream::{Detection, Layout, Stream};
use super::train::{MAX_RELIEF, Member};
use crate::Sample;
use crate::kernels::interleaved::{standardise, sum_and_extent};
use crate::measurement::Measurement;
use crate::training::Training;

/// The gate may understate a peak this many times, so all rivals that close to the strongest are measured.
const GATE_LOSS: f32 = 6.0;
/// Candidates kept for each length of the training, which bounds the work on any input.
const MAX_RIVALS: usize = 64;
/// Peaks are followed this many bins past the search, so that a side lobe of a burst out there is not taken for one.
const GUARD_BINS: f64 = 16.0;
/// Starts in a frame, at least, and in lengths of the training where memory allows.
const MIN_HOP: usize = 1 << 16;
const HOP_IN_TRAININGS: usize = 16;
const LARGE_HOP: usize = 1 << 20;

#[derive(Clone, Copy, Debug)]
struct Candidate {
    start: usize,
    strength: f32,
    channel: usize,
    antenna: usize,
    peak: Option<Peak>,
    settled: bool,
}

/// One receive channel of a frame, without its mean and scaled to about 1.
#[derive(Clone, Default)]
struct Lane {
    raw: Vec<Sample>,
    cleaned: Vec<Sample>,
    has_lines: bool,
}

impl Lane {
    fn searched(&self) -> &[Sample] {
        if self.has_lines { &self.cleaned } else { &self.raw }
    }
}

#[derive(Clone)]
struct Antenna {
    gate: Gate,
    finder: PeakFinder,
    evidence: Evidence,
    threshold: f64,
}

/// One core's share of a search: see [`Detector::with_workers`](super::Detector::with_workers).
#[derive(Clone)]
pub struct Scanner {
    pub(super) layout: Layout,
    /// The first start of the frame to scan.
    pub(super) frame: i64,
    /// What the scan found, in time order.
    pub(super) found: Vec<Detection>,
    max_cfo: f64,
    radius: f64,
    notch: Notch,
    antennas: Vec<Antenna>,
    measurer: Measurer,
    lanes: Vec<Lane>,
    /// The part of the lanes that is not padding.
    real: Range<usize>,
    candidates: Vec<Candidate>,
    order: Vec<usize>,
}

impl Scanner {
    pub(super) fn new(training: &Training, settings: &DetectorSettings) -> Self {
        let training = at_unit_power(training);
        let (samples, waveforms) = (training.samples(), training.waveforms());
        let shapes: Vec<Shape> = waveforms.iter().map(|waveform| Shape::of(waveform)).collect();
        let radius = (settings.max_cfo + GUARD_BINS / samples as f64).min(0.5);
        let false_alarms = settings.false_alarms / (waveforms.len() * settings.channels) as f64;
        let antennas: Vec<Antenna> = (waveforms.iter().zip(&shapes))
            .map(|(waveform, &shape)| {
                let gate = Gate::new(waveform, shape, waveforms.len(), settings.max_cfo, settings.min_snr);
                Antenna {
                    finder: PeakFinder::new(waveform, radius, gate.resolution()),
                    evidence: Evidence::new(waveform, shape.bandwidth),
                    threshold: threshold(shape, samples, settings.max_cfo, false_alarms),
                    gate,
                }
            })
            .collect();
        let narrowest =
            shapes.iter().copied().min_by(|a, b| a.bandwidth.total_cmp(&b.bandwidth)).unwrap_or(shapes[0]);
        let notch = Notch::new(waveforms, narrowest.bandwidth);

        let sounding = |n: &usize| waveforms.iter().any(|waveform| waveform[*n] != Sample::ZERO);
        let extent = (0..samples).rfind(sounding).unwrap_or(0) + 1 - (0..samples).find(sounding).unwrap_or(0);
        let slack = extent / 32 + 1;
        let layout = Layout {
            samples,
            hop: (HOP_IN_TRAININGS * samples)
                .clamp(MIN_HOP, LARGE_HOP)
                .next_multiple_of(antennas[0].gate.hop()),
            margin: antennas.iter().map(|antenna| antenna.finder.margin()).max().unwrap_or(0)
                + notch.margin(),
            separation: (extent - slack).max(1),
            slack,
            jitter: (0.25 / narrowest.bandwidth).ceil() as usize,
        };
        Self {
            layout,
            frame: 0,
            found: Vec::new(),
            max_cfo: settings.max_cfo,
            radius,
            notch,
            antennas,
            measurer: Measurer::new(&training, narrowest, settings),
            lanes: vec![Lane::default(); settings.channels],
            real: 0..0,
            candidates: Vec::new(),
            order: Vec::new(),
        }
    }

    /// Scans the frame that the detector assigned.
    pub fn scan(&mut self, stream: &Stream) {
        let Layout { samples, hop, margin, .. } = self.layout;
        // Bursts of which half is missing are still sought, so that their side lobes are not reported.
        let starts = (stream.end() - (samples / 2) as i64 - self.frame).clamp(0, hop as i64) as usize;
        self.load(stream, starts + samples + 2 * margin);
        self.candidates.clear();
        for (channel, lane) in self.lanes.iter().enumerate() {
            for (antenna, Antenna { gate, .. }) in self.antennas.iter_mut().enumerate() {
                let first = self.candidates.len();
                gate.search(&lane.searched()[margin..], starts, |start, strength| {
                    let start = start + margin;
                    self.candidates.push(Candidate {
                        start,
                        strength,
                        channel,
                        antenna,
                        peak: None,
                        settled: false,
                    });
                });
                for rivals in
                    self.candidates[first..].chunk_by_mut(|a, b| a.start / samples == b.start / samples)
                {
                    rivals.sort_unstable_by(|a, b| b.strength.total_cmp(&a.strength));
                    rivals.iter_mut().skip(MAX_RIVALS).for_each(|weak| weak.settled = true);
                }
                self.candidates.retain(|candidate| !candidate.settled);
            }
        }
        self.found.clear();
        self.judge();
        self.found.sort_unstable_by_key(|detection| detection.member.start);
    }

    /// Fills the lanes with `len` samples, padded where the stream has none.
    fn load(&mut self, stream: &Stream, len: usize) {
        let first = self.frame - self.layout.margin as i64;
        for (channel, lane) in self.lanes.iter_mut().enumerate() {
            let (skip, samples) = stream.part(channel, first, len);
            let real = skip..skip + samples.len();
            let (sum, extent) = sum_and_extent(samples);
            let mean = sum / samples.len().max(1) as f64;
            lane.raw.resize(len, Sample::ZERO);
            lane.raw[..real.start].fill(Sample::ZERO);
            lane.raw[real.end..].fill(Sample::ZERO);
            let scale = 1.0 / extent.max(f32::MIN_POSITIVE);
            standardise(
                samples,
                Sample::new(mean.re as f32, mean.im as f32),
                scale,
                &mut lane.raw[real.clone()],
            );
            lane.has_lines = self.notch.clean(&lane.raw, real.clone(), &mut lane.cleaned);
            self.real = real;
        }
    }

    /// Settles the candidates, strongest first. A burst settles all that overlap it.
    fn judge(&mut self) {
        self.candidates
            .sort_unstable_by_key(|candidate| (candidate.start, candidate.channel, candidate.antenna));
        self.order.clear();
        self.order.extend(0..self.candidates.len());
        self.order
            .sort_unstable_by(|&a, &b| self.candidates[b].strength.total_cmp(&self.candidates[a].strength));
        for turn in 0..self.order.len() {
            let leader = self.order[turn];
            while !self.candidates[leader].settled {
                let (best, peak) = self.best_rival(leader);
                self.candidates[best].settled = true;
                let Candidate { channel, antenna, .. } = self.candidates[best];
                let Antenna { finder, evidence, threshold, .. } = &mut self.antennas[antenna];
                let (template, received) = finder.aligned(self.lanes[channel].searched(), &peak);
                let surplus =
                    evidence.weigh(template, received, *threshold - MAX_RELIEF..*threshold) - *threshold;
                if surplus <= -MAX_RELIEF {
                    continue;
                }
                let Layout { samples, slack, margin, .. } = self.layout;
                let inside =
                    peak.start + slack >= self.real.start && peak.start + samples <= self.real.end + slack;
                let whole = inside && finder.matches_throughout();
                let start = self.frame + peak.start as i64 - margin as i64;
                let member = Member { start, cfo: peak.cfo, correlation: peak.correlation, surplus };
                let mut detection =
                    Detection { member, peak, channel, rank: self.rank(&peak), whole, measurement: None };
                if surplus > 0.0 {
                    let overlapping = self.overlapping(peak.start);
                    self.candidates[overlapping].iter_mut().for_each(|candidate| candidate.settled = true);
                    self.measure(&mut detection);
                }
                self.found.push(detection);
            }
        }
    }

    fn overlapping(&self, start: usize) -> Range<usize> {
        let separation = self.layout.separation;
        self.candidates.partition_point(|candidate| candidate.start + separation <= start)
            ..self.candidates.partition_point(|candidate| candidate.start < start + separation)
    }

    /// The best peak among the unsettled candidates that overlap `leader` and may be as strong.
    fn best_rival(&mut self, leader: usize) -> (usize, Peak) {
        let mut best = (leader, self.peak(leader));
        let least = self.candidates[leader].strength / GATE_LOSS;
        for rival in self.overlapping(self.candidates[leader].start) {
            if !self.candidates[rival].settled && self.candidates[rival].strength >= least {
                let peak = self.peak(rival);
                if self.rank(&peak) > self.rank(&best.1) {
                    best = (rival, peak);
                }
            }
        }
        best
    }

    fn peak(&mut self, index: usize) -> Peak {
        let Candidate { start, channel, antenna, peak, .. } = &mut self.candidates[index];
        *peak.get_or_insert_with(|| {
            self.antennas[*antenna].finder.climb(self.lanes[*channel].searched(), *start)
        })
    }

    /// The user's range is taken at its word unless a peak outside it is clearly the better.
    fn rank(&self, peak: &Peak) -> f64 {
        let inside = peak.cfo.abs() <= self.max_cfo + 0.25 / self.layout.samples as f64;
        peak.correlation * if inside { 1.0 } else { 0.7 }
    }

    /// Fits a detection of the last frame on every channel.
    pub(super) fn measure(&mut self, detection: &mut Detection) {
        if !detection.whole {
            return;
        }
        let Detection { peak, member: Member { mut start, .. }, .. } = *detection;
        let window = peak.start..self.real.end.min(peak.start + self.layout.samples);
        let mut channels = Vec::with_capacity(self.lanes.len());
        for (channel, lane) in self.lanes.iter().enumerate() {
            // Other antennas, at either end, may have oscillators of their own.
            let known = channel == detection.channel && self.antennas.len() == 1;
            let (cfo, radius) = if known { (peak.cfo, 0.0) } else { (0.0, self.radius) };
            let cleaned = lane.has_lines.then(|| &lane.cleaned[window.clone()]);
            let measured = self.measurer.measure(&lane.raw[window.clone()], cleaned, cfo, radius);
            if channel == detection.channel {
                start += (peak.fraction + measured.lateness).round() as i64;
            }
            channels.push(measured.measurement);
        }
        let heard = channels.iter().any(|channel| channel.heard.contains(&true));
        let (start_sample, score) = (start.max(0) as u64, peak.correlation.min(1.0));
        detection.measurement = heard.then_some(Measurement { start_sample, score, channels });
    }
}

/// The training with each waveform's mean power brought to 1, so that no product leaves the range of a float.
fn at_unit_power(training: &Training) -> Training {
    let scaled = training.waveforms().iter().map(|waveform| {
        let scale = (waveform.len() as f64 / energy(waveform)).sqrt();
        let scaled = |part: f32| (f64::from(part) * scale) as f32;
        waveform.iter().map(|z| Sample::new(scaled(z.re), scaled(z.im))).collect()
    });
    Training::new(scaled.collect()).expect("scaling keeps a training valid")
}
