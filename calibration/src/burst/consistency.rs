//! Whether a fit holds all along the training, and how far its offset can then be trusted.
//!
//! The Cramér-Rao bound assumes an unbroken burst with a steady phase. Here the residual `e` is
//! correlated with one antenna's fitted waveform `m` over short pieces: `c = sum(e conj(m))`.
//!
//! - The scatter of `c` from piece to piece measures the noise that lies in the burst's band, and the
//!   residual's power says when it came. So a collision is not taken for a break.
//! - Summed over a sixteenth of the training, `c / sum(|m|^2)` is how far the gain there is from the fit. A
//!   burst that was cut off or lost samples is far off in some sections, and is refused. A phase that only
//!   wobbles adds to the variance: a step, the worst case, tilts the fitted phase by three times what it
//!   leaves in the residual.

use num_complex::Complex64;

use super::fourier::{dot, energy};
use crate::Sample;

const SECTIONS: usize = 16;
const MOST_PIECES: usize = 256;
const SHORTEST_PIECE: usize = 32;
/// Chi-squared of the sections' phases (14 degrees of freedom) that noise passes once in 100 bursts.
const WOBBLE_CHI_SQUARED: f64 = 29.0;
/// Chi-squared of the sections' gains (29 degrees of freedom) that noise passes about once in a million.
const BREAK_CHI_SQUARED: f64 = 80.0;
/// The mean squared gain error beyond which a burst counts as broken.
const BREAK_MISFIT: f64 = 0.1;
const TILT_OVER_RESIDUAL: f64 = 3.0;

#[derive(Clone, Copy, Default)]
struct Piece {
    correlation: Complex64,
    signal_energy: f64,
    /// The variance of `correlation`, at first as if the residual were white.
    variance: f64,
}

impl std::ops::Add for Piece {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            correlation: self.correlation + other.correlation,
            signal_energy: self.signal_energy + other.signal_energy,
            variance: self.variance + other.variance,
        }
    }
}

/// The factor on the variance of the offset behind `fitted`; `None` if the burst is broken.
/// Both slices span the training.
pub(super) fn widening(fitted: &[Sample], residual: &[Sample]) -> Option<f64> {
    let length = (fitted.len() / MOST_PIECES).max(SHORTEST_PIECE);
    let mut pieces = [Piece::default(); MOST_PIECES];
    let pieces = &mut pieces[..fitted.len() / length];
    for (piece, (m, e)) in pieces.iter_mut().zip(fitted.chunks(length).zip(residual.chunks(length))) {
        let (correlation, signal_energy) = (dot(e, m), f64::from(energy(m)));
        *piece = Piece {
            correlation: Complex64::new(correlation.re.into(), correlation.im.into()),
            signal_energy,
            variance: signal_energy * f64::from(energy(e)) / length as f64 + f64::MIN_POSITIVE,
        };
    }

    // Differences leave out the slow errors that the sections are tested for.
    let scatter = |pair: &[Piece]| {
        (pair[0].correlation - pair[1].correlation).norm_sqr() / (pair[0].variance + pair[1].variance)
    };
    let colour = (pieces.windows(2).map(scatter).sum::<f64>() / (pieces.len() - 1) as f64).max(1.0);

    let mut sections = [Piece::default(); SECTIONS];
    for (section, pieces) in sections.iter_mut().zip(pieces.chunks(pieces.len() / SECTIONS)) {
        *section = pieces.iter().fold(Piece::default(), |sum, &piece| sum + piece);
        section.variance *= colour;
    }
    if is_broken(&sections) {
        return None;
    }
    let chi_squared = phase_chi_squared(&sections);
    let excess = if chi_squared > WOBBLE_CHI_SQUARED { chi_squared - (SECTIONS - 2) as f64 } else { 0.0 };
    Some(1.0 + TILT_OVER_RESIDUAL * excess)
}

/// Whether the sections' gains are off by both more than noise explains and more than a sound burst's are.
fn is_broken(sections: &[Piece]) -> bool {
    let sum = |term: fn(&Piece) -> f64| sections.iter().map(term).sum::<f64>();
    let chi_squared = sum(|section| 2.0 * section.correlation.norm_sqr() / section.variance);
    let misfit = sum(|section| (section.correlation.norm_sqr() - section.variance) / section.signal_energy);
    chi_squared > BREAK_CHI_SQUARED && misfit > BREAK_MISFIT * sum(|section| section.signal_energy)
}

/// The scatter of the sections' phases about their best line. The line is not quite zero, because the estimator
/// adds its last, short step to the offset without turning the fitted waveform by it.
fn phase_chi_squared(sections: &[Piece]) -> f64 {
    let mean = |term: &dyn Fn(f64, f64) -> f64| {
        let (mut sum, mut weights) = (0.0, 0.0);
        for (index, section) in sections.iter().enumerate() {
            let weight = 2.0 * section.signal_energy.powi(2) / section.variance;
            sum += weight * term(index as f64, section.correlation.im / section.signal_energy);
            weights += weight;
        }
        (sum / weights, weights)
    };
    let ((mean_time, weights), (mean_phase, _)) = (mean(&|time, _| time), mean(&|_, phase| phase));
    let slope =
        mean(&|time, phase| (time - mean_time) * phase).0 / mean(&|time, _| (time - mean_time).powi(2)).0;
    weights * mean(&|time, phase| (phase - mean_phase - slope * (time - mean_time)).powi(2)).0
}
