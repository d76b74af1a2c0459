//! From a candidate to the preamble's exact start, offset and channel, on one receive channel.
//!
//! 1. With the fractional offset removed, each half of the preamble is folded onto one period. The folds are
//!    correlated with that period at every delay and every whole number of carriers in range.
//! 2. The peak fixes the start up to whole periods. The start and the fine offset are those at which the
//!    preamble's twenty periods add up best.
//! 3. The channel is measured on each half. The phase between the halves refines the offset, and the delay
//!    between them is the stretch of the sender's clock, which nothing else tells before the header is read.

use std::f64::consts::TAU;

use super::fourier::{Fourier, dot, largest, shift, turn};
use super::history::History;
use super::layout::{CARRIERS, HALF_PERIODS, HALF_PREAMBLE, PERIOD, PREAMBLE, TRAINING_START, bin};
use super::ofdm::{self, Timing};
use super::response::{PerCarrier, Response};
use super::{tones, waveform};
use crate::Sample;

/// The search's peak is within this many periods of the preamble's end.
const SLACK_PERIODS: usize = 3;
const SLACK: usize = SLACK_PERIODS * PERIOD;
/// Step 1's peak over its mean. Noise reaches this in fewer than one candidate of 1,000.
const CONFIRMATION: f32 = 11.0;
/// Step 2 tries this many offsets on each side, `FINE_STEP` cycles a period apart.
const FINE_STEPS: i32 = 12;
const FINE_STEP: f64 = 0.008;
/// Step 3 tries this many stretches on each side, `STRETCH_STEP` apart.
const STRETCH_STEPS: i32 = 40;
const STRETCH_STEP: f64 = 1e-5;
/// A line of the preamble holds under 1% of its power, and a few times that on a peak of the channel.
const TONE_SHARE: f32 = 0.04;

/// A preamble, as one channel received it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    /// The stream's sample at which the burst starts, on the strongest path.
    pub(super) start: i64,
    /// The offset of the sender's first antenna, in cycles a sample.
    pub(super) cfo: f64,
    /// The sender's sample rate over ours, less 1; good to some 20 ppm in a weak burst.
    pub(super) stretch: f64,
    /// The mean SNR of the carriers, to a common scale.
    pub(super) quality: f32,
}

/// Acquires preambles, and demodulates the header behind each.
pub(super) struct Acquirer {
    preamble: Vec<Sample>,
    /// The conjugate spectrum of one period.
    matched: [Sample; PERIOD],
    /// The search covers this many whole carriers on each side.
    reach: i32,
    /// The samples round the candidate, with the offset removed as far as it is known.
    span: Vec<Sample>,
    scratch: Vec<Sample>,
}

impl Acquirer {
    pub(super) fn new(fourier: &mut Fourier, max_cfo: f64) -> Self {
        let preamble = waveform::preamble(fourier);
        let mut period: [Sample; PERIOD] = std::array::from_fn(|n| preamble[PERIOD + n]);
        fourier.forward(&mut period);
        Self {
            preamble,
            matched: period.map(|value| value.conj()),
            reach: (max_cfo * PERIOD as f64).ceil() as i32,
            span: vec![Sample::ZERO; TRAINING_START + 2 * SLACK + PERIOD],
            scratch: Vec::new(),
        }
    }

    /// Looks for a preamble that ends near sample `end`, with `fraction` as its offset up to whole carriers.
    /// If there is one, the header's soft bits are added to `soft`.
    pub(super) fn acquire(
        &mut self,
        fourier: &mut Fourier,
        history: &History,
        end: u64,
        fraction: f64,
        soft: &mut [f32],
    ) -> Option<Arrival> {
        let origin = end as i64 - (PREAMBLE + SLACK) as i64;
        history.read(origin, &mut self.span);
        tones::remove(fourier, &mut self.scratch, &mut self.span, TONE_SHARE);
        shift(&mut self.span, -fraction, 0);

        let (whole_carriers, delay) = self.match_folds(fourier)?;
        let whole = f64::from(whole_carriers) / PERIOD as f64;
        shift(&mut self.span, -whole, 0);
        let (start, fine) = self.align(delay);
        shift(&mut self.span, -fine, 0);

        let (response, stretch, finest) = self.measure_channel(fourier, start);
        let anchor = start + HALF_PREAMBLE;
        shift(&mut self.span[anchor..], -finest, 0);
        ofdm::demodulate(
            fourier,
            &self.span,
            &response,
            &Timing { anchor, distance: HALF_PREAMBLE, stretch },
            soft,
        );
        Some(Arrival {
            start: origin + start as i64,
            cfo: fraction + whole + fine + finest,
            stretch,
            quality: response
                .gain
                .iter()
                .zip(&response.noise)
                .map(|(gain, noise)| gain.norm_sqr() / noise)
                .sum(),
        })
    }

    /// Step 1: the offset in whole carriers, and the start within a period.
    fn match_folds(&mut self, fourier: &mut Fourier) -> Option<(i32, usize)> {
        let folds = [0, 1].map(|half| {
            let mut fold = [Sample::ZERO; PERIOD];
            let periods = self.span[SLACK + half * HALF_PREAMBLE..][..HALF_PREAMBLE].chunks(PERIOD);
            for (index, period) in periods.enumerate() {
                let sign = if half * index % 2 == 1 { -1.0 } else { 1.0 };
                fold.iter_mut().zip(period).for_each(|(sum, sample)| *sum += sample * sign);
            }
            shift(&mut fold, -(half as f64) / (2 * PERIOD) as f64, 0);
            fourier.forward(&mut fold);
            limit_peaks(&mut fold);
            fold
        });

        let mut best = (0, 0, 0.0);
        for whole_carriers in -self.reach..=self.reach {
            let mut power = [0.0; PERIOD];
            for fold in &folds {
                let mut product = *fold;
                product.rotate_left(bin(whole_carriers));
                product.iter_mut().zip(&self.matched).for_each(|(value, matched)| *value *= matched);
                fourier.inverse(&mut product);
                power.iter_mut().zip(product).for_each(|(power, value)| *power += value.norm_sqr());
            }
            let (delay, peak) = largest(power.into_iter());
            let contrast = peak * PERIOD as f32 / power.iter().sum::<f32>();
            if contrast > best.2 {
                best = (whole_carriers, delay, contrast);
            }
        }
        (best.2 > CONFIRMATION).then_some((best.0, best.1))
    }

    /// Step 2: the start in the span, and the offset that is left.
    fn align(&self, delay: usize) -> (usize, f64) {
        let mut best = (delay, 0.0, 0.0);
        for start in (delay..2 * SLACK).step_by(PERIOD) {
            let periods: [Sample; 2 * HALF_PERIODS] = std::array::from_fn(|index| {
                dot(
                    &self.span[start + index * PERIOD..][..PERIOD],
                    &self.preamble[index * PERIOD..][..PERIOD],
                )
            });
            for step in -FINE_STEPS..=FINE_STEPS {
                let cycles = f64::from(step) * FINE_STEP;
                let rotation = turn(cycles);
                let power =
                    periods.iter().fold(Sample::ZERO, |sum, period| sum * rotation + period).norm_sqr();
                if power > best.2 {
                    best = (start, cycles / PERIOD as f64, power);
                }
            }
        }
        (best.0, best.1)
    }

    /// Step 3: the channel at the preamble's middle, the stretch, and the offset that is still left.
    fn measure_channel(&self, fourier: &mut Fourier, start: usize) -> (Response, f64, f64) {
        let [first, second] = [0, HALF_PREAMBLE].map(|at| {
            Response::measure(
                fourier,
                &self.preamble[at..][..HALF_PREAMBLE],
                &self.span[start + at..][..HALF_PREAMBLE],
            )
        });
        let change: PerCarrier<Sample> = std::array::from_fn(|k| {
            second.gain[k] * first.gain[k].conj() / (first.noise[k] + second.noise[k])
        });
        let delay_of = |stretch: f64| -stretch * HALF_PREAMBLE as f64;
        let agreement = |stretch: f64| dot(&change, &ofdm::phase_ramp(delay_of(stretch), 0.0));
        let stretch_at = |index: usize| f64::from(index as i32 - STRETCH_STEPS) * STRETCH_STEP;
        let tried = 0..=2 * STRETCH_STEPS as usize;
        let stretch = stretch_at(largest(tried.map(|index| agreement(stretch_at(index)).norm())).0);
        let (delay, phase) = (delay_of(stretch), f64::from(agreement(stretch).arg()) / TAU);

        let mut middle = first.turned(delay / 2.0, phase / 2.0);
        let second = second.turned(-delay / 2.0, -phase / 2.0);
        for k in 0..CARRIERS {
            middle.gain[k] = (middle.gain[k] + second.gain[k]) / 2.0;
            middle.noise[k] += second.noise[k];
        }
        (middle, stretch, phase / HALF_PREAMBLE as f64)
    }
}

/// Cuts bins down to the upper quartile of power, so that a narrow interferer cannot rule a correlation.
fn limit_peaks(spectrum: &mut [Sample; PERIOD]) {
    let mut powers = spectrum.map(|value| value.norm_sqr());
    let limit = *powers.select_nth_unstable_by(PERIOD * 3 / 4, f32::total_cmp).1;
    for value in spectrum.iter_mut().filter(|value| value.norm_sqr() > limit) {
        *value *= (limit / value.norm_sqr()).sqrt();
    }
}
