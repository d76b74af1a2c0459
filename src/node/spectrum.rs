//! A peak-holding spectrum of the received samples, in which bursts and tones of a few milliseconds show.

use std::sync::{Arc, Mutex};

use cfosync_hw::Sample;
use rustfft::{Fft, FftPlanner};

use crate::lock;

const BINS: usize = 256;
/// Seconds between transforms, and how many of them are held before the spectrum is shown and begun anew.
const STRIDE: f64 = 0.004;
const HELD: usize = 250;

pub(super) struct PeakSpectrum {
    fft: Arc<dyn Fft<f32>>,
    window: Vec<f32>,
    buffer: Vec<Sample>,
    scratch: Vec<Sample>,
    peaks: Vec<f32>,
    stride: usize,
    /// Samples until the next transform.
    due: usize,
    taken: usize,
}

impl PeakSpectrum {
    pub fn new(rate_hz: f64) -> Self {
        let fft = FftPlanner::new().plan_fft_forward(BINS);
        // A Hann window, scaled so that a full-scale tone reads 0 dB.
        let hann = |n: usize| (1.0 - (std::f32::consts::TAU * n as f32 / BINS as f32).cos()) / BINS as f32;
        Self {
            window: (0..BINS).map(hann).collect(),
            buffer: Vec::with_capacity(BINS),
            scratch: vec![Sample::ZERO; fft.get_inplace_scratch_len()],
            peaks: vec![0.0; BINS],
            stride: ((STRIDE * rate_hz) as usize).max(BINS),
            due: 0,
            taken: 0,
            fft,
        }
    }

    /// Takes the next samples, and about once a second replaces `shown_db`, lowest frequency first.
    pub fn push(&mut self, samples: &[Sample], shown_db: &Mutex<Vec<f32>>) {
        while let Some(piece) = samples.get(self.due..self.due + BINS) {
            self.buffer.clear();
            self.buffer.extend(piece.iter().zip(&self.window).map(|(sample, weight)| sample * weight));
            self.fft.process_with_scratch(&mut self.buffer, &mut self.scratch);
            self.peaks.iter_mut().zip(&self.buffer).for_each(|(peak, bin)| *peak = peak.max(bin.norm_sqr()));
            self.due += self.stride;
            self.taken += 1;
            if self.taken.is_multiple_of(HELD) {
                self.peaks.rotate_left(BINS / 2);
                let mut shown = lock(shown_db);
                shown.clear();
                shown.extend(
                    self.peaks.iter().map(|peak| (100.0 * peak.clamp(1e-15, 1e15).log10()).round() / 10.0),
                );
                self.peaks.fill(0.0);
            }
        }
        self.due = self.due.saturating_sub(samples.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_tone_shows_at_its_frequency_and_level() {
        let mut samples = vec![Sample::ZERO; 256_000];
        for (n, sample) in samples[9_000..14_000].iter_mut().enumerate() {
            *sample = Sample::from_polar(0.1, std::f32::consts::TAU * (n % 8) as f32 / 8.0);
        }
        let (mut spectrum, shown) = (PeakSpectrum::new(250e3), Mutex::default());
        samples.chunks(2040).for_each(|block| spectrum.push(block, &shown));
        let shown = shown.into_inner().unwrap();
        assert_eq!(shown[BINS / 2 + BINS / 8], -20.0);
        assert!(shown[BINS / 2 - BINS / 8] < -60.0);
    }
}
