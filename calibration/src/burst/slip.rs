//! Whether the sender's sample clock runs as the fit assumed.
//!
//! The fit takes the clock's stretch from the carrier offset, since one crystal drives both. That fails behind a
//! transverter, with a rate that was rounded, or where the carrier is unknown; and a wrong stretch `s` moves the
//! offset by `s` times the centre of the received spectrum, which is hertz where we need hundredths. It also leaves
//! `s t m'(t)` in the residual, with `m` the fitted waveform at baseband. Least squares on that term, less the
//! part that the offset has absorbed, measures `s`.

use super::fourier::{dot, energy, turn};
use crate::Sample;

/// A slip of fewer samples than this over the whole training moves the offset by under 1e-4 of a bin.
const NEGLIGIBLE_SAMPLES: f64 = 1e-3;
/// Time is taken as constant over a piece.
const PIECE: usize = 128;

pub(super) struct Slip {
    /// What must be added to the stretch that the fit assumed.
    pub(super) stretch: f64,
    variance: f64,
    samples: usize,
    /// By how much the offset's variance grows when the stretch has to be measured too.
    pub(super) widening: f64,
}

impl Slip {
    /// `fitted` holds a waveform for each antenna, all with the offset `cfo`.
    pub(super) fn measure(fitted: &[Vec<Sample>], residual: &[Sample], cfo: f64) -> Self {
        // A five-point derivative, turned so that it is the derivative at baseband.
        let (near, far) = (turn(-cfo) * (8.0 / 12.0), turn(-2.0 * cfo) * (-1.0 / 12.0));
        let derivative = |m: &[Sample]| m[3] * near - m[1] * near.conj() + m[4] * far - m[0] * far.conj();

        // Sums with d = m' and g = j m, the directions in which stretch and offset move the waveform.
        let [mut dd, mut dg, mut gg, mut ed, mut eg, mut noise] = [0.0; 6];
        for fitted in fitted {
            for start in (2..residual.len() - PIECE - 2).step_by(PIECE) {
                let around = &fitted[start - 2..start + PIECE + 2];
                let mut d = [Sample::ZERO; PIECE];
                d.iter_mut().zip(around.windows(5)).for_each(|(d, m)| *d = derivative(m));
                let (m, e) = (&fitted[start..][..PIECE], &residual[start..][..PIECE]);
                let time = (start + PIECE / 2) as f64 - residual.len() as f64 / 2.0;
                let slope_energy = time * time * f64::from(energy(&d));
                dd += slope_energy;
                dg += time * time * f64::from(dot(&d, m).im);
                gg += time * time * f64::from(energy(m));
                ed += time * f64::from(dot(e, &d).re);
                eg += time * f64::from(dot(e, m).im);
                noise += slope_energy * f64::from(energy(e)) / PIECE as f64;
            }
        }
        let information = dd - dg * dg / gg;
        Self {
            stretch: (ed - eg * dg / gg) / information,
            // Without the usual half: an interferer may have all its power in the half of the spectrum that we use.
            variance: noise / dd / information,
            samples: residual.len(),
            widening: Some(dd / information).filter(|ratio| ratio.is_finite()).unwrap_or(1.0),
        }
    }

    pub(super) fn exceeds(&self, sigmas: f64) -> bool {
        self.stretch.powi(2) > sigmas.powi(2) * self.variance
            && self.stretch.abs() * self.samples as f64 > NEGLIGIBLE_SAMPLES
    }
}
