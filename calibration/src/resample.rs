//! A training waveform between its samples: `z(m (1 + stretch) - delay)`.
//!
//! Within half a sample of each sample the band-limited waveform is a quartic, planned once by interpolating
//! exact fractional shifts at Chebyshev nodes (a Farrow structure). The error is 60 dB down for a waveform that
//! fills the band, and less for a narrower one.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use nalgebra::SMatrix;
use rustfft::FftPlanner;

use crate::Sample;
use crate::kernels::planar::{Planar, dot};
use crate::kernels::vectorised;

const TERMS: usize = 5;

/// Which function of the waveform to sample.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    Value,
    Slope,
}

#[derive(Clone, Debug)]
pub(crate) struct Resampler {
    /// The coefficient of each power of the fractional position. The first is the waveform itself.
    terms: [Planar; TERMS],
    /// Whether the waveform reaches the edges of the band, so that a few whole-sample taps cannot delay it.
    pub fills_band: bool,
}

impl Resampler {
    pub fn new(waveform: &[Sample]) -> Self {
        // The padding keeps the slow tails of the sinc from wrapping round.
        let size = (waveform.len() + 4096).next_power_of_two();
        let mut planner = FftPlanner::new();
        let mut spectrum = waveform.to_vec();
        spectrum.resize(size, Sample::ZERO);
        planner.plan_fft_forward(size).process(&mut spectrum);
        let frequency = |bin: usize| (bin as f64 / size as f64 + 0.5).fract() - 0.5;
        let energy = |bins: &[Sample]| bins.iter().map(|bin| f64::from(bin.norm_sqr())).sum::<f64>();
        let fills_band = energy(&spectrum[size * 9 / 20..size * 11 / 20]) > 5e-3 * energy(&spectrum);

        let nodes: [f64; TERMS] = std::array::from_fn(|i| 0.5 * (PI * (i as f64 + 0.5) / TERMS as f64).cos());
        let weights = SMatrix::<f64, TERMS, TERMS>::from_fn(|node, power| nodes[node].powi(power as i32))
            .try_inverse()
            .expect("the nodes are distinct");
        let mut terms: [Planar; TERMS] = Default::default();
        terms[0].load(waveform);
        terms[1..].iter_mut().for_each(|term| term.reset(waveform.len()));
        for (node, shift) in nodes.into_iter().enumerate() {
            let mut shifted: Vec<Sample> = (spectrum.iter().enumerate())
                .map(|(bin, value)| {
                    value * Sample::from_polar(1.0 / size as f32, (TAU * frequency(bin) * shift) as f32)
                })
                .collect();
            planner.plan_fft_inverse(size).process(&mut shifted);
            let shifted = Planar::from_samples(&shifted[..waveform.len()]);
            for (power, term) in terms.iter_mut().enumerate().skip(1) {
                term.add_scaled(shifted.all(), weights[(power, node)].into());
            }
        }
        Self { terms, fills_band }
    }

    /// How far a delay passes for an offset, as it does wholly in a chirp: the squared correlation of their effects,
    /// and the cycles a sample that one sample of delay imitates.
    pub fn delay_coupling(&self) -> (f64, f64) {
        // The edges would tell the delay, but a fit keeps clear of them.
        let edge = (self.terms[0].len() / 8).min(16);
        let [waveform, slope] = [0, 1].map(|term| self.terms[term].part(edge..self.terms[0].len() - edge));
        let mut timed = Planar::default();
        timed.reset(waveform.re.len());
        timed.add_ramped(waveform, -0.5 * waveform.re.len() as f32, 1.0);
        // A gain takes up whatever lies along the waveform itself.
        let free = |a, b| dot(a, b) - dot(a, waveform) * dot(waveform, b) / waveform.energy();
        let (shared, in_time) = (free(timed.all(), slope).im, free(timed.all(), timed.all()).re);
        let coupling = (shared * shared / (in_time * free(slope, slope).re), shared / in_time / TAU);
        if coupling.0.is_normal() { coupling } else { (0.0, 0.0) }
    }

    /// Fills `out`, as long as the waveform, and returns the part of it that lies within the waveform.
    pub fn sample(&self, order: Order, stretch: f64, delay: f64, out: &mut Planar) -> Range<usize> {
        let len = self.terms[0].len();
        if order == Order::Value && stretch == 0.0 && delay == 0.0 {
            out.copy_from(self.terms[0].all());
            return 0..len;
        }
        out.reset(len);
        let (mut first, mut end) = (len, 0);
        let mut m = 0;
        while m < len {
            // A run of outputs shares the whole-sample part of its shift.
            let shift = m as f64 * stretch - delay;
            let whole = shift.round();
            let room = (0.5f64.copysign(stretch) - (shift - whole)) / stretch;
            let run_end = if stretch == 0.0 { len } else { len.min(m + 1 + room.min(len as f64) as usize) };
            let inside = m.max((-whole) as usize)..run_end.min((len as f64 - whole) as usize);
            if !inside.is_empty() {
                let from = inside.start.wrapping_add_signed(whole as isize);
                let fraction = (inside.start as f64 * stretch - delay - whole) as f32;
                let re = self.terms.each_ref().map(|term| &term.re[from..]);
                let im = self.terms.each_ref().map(|term| &term.im[from..]);
                evaluate(re, order, fraction, stretch as f32, &mut out.re[inside.clone()]);
                evaluate(im, order, fraction, stretch as f32, &mut out.im[inside.clone()]);
                (first, end) = (first.min(inside.start), inside.end);
            }
            m = run_end;
        }
        first.min(end)..end
    }
}

vectorised! {
    fn evaluate(terms: [&[f32]; TERMS], order: Order, first: f32, step: f32, out: &mut [f32]) {
        let [a, b, c, d, e] = terms;
        let terms = a.iter().zip(b).zip(c).zip(d).zip(e);
        for (i, (out, ((((a, b), c), d), e))) in out.iter_mut().zip(terms).enumerate() {
            let x = first + step * i as i32 as f32;
            *out = match order {
                Order::Value => a + x * (b + x * (c + x * (d + x * e))),
                Order::Slope => b + x * (2.0 * c + x * (3.0 * d + x * 4.0 * e)),
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{add_path, band_noise, rng};

    #[test]
    fn resampling_matches_sinc_interpolation() {
        let waveform = band_noise(&mut rng(3), 3000, -0.1, 0.3);
        let resampler = Resampler::new(&waveform);
        for (stretch, delay) in [(0.0, 0.5), (1e-3, -0.3), (-1e-3, 0.0), (0.0, 0.0)] {
            let (mut exact, mut fast) = (vec![Sample::ZERO; 3000], Planar::default());
            add_path(&mut exact, &waveform, 1.0.into(), 0.0, delay, stretch);
            let inside = resampler.sample(Order::Value, stretch, delay, &mut fast);
            assert!(inside.len() >= 2996);
            for (fast, exact) in fast.part(60..2940).samples().zip(&exact[60..]) {
                assert!((fast - exact).norm() < 5e-3, "stretch {stretch}, delay {delay}");
            }
        }
    }
}
