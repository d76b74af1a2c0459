//! Unit phasors from fixed-point phases, with no table and no recurrence to gather error.

use crate::Sample;

/// The fractional part of `turns`, in units of 2^-128 turns.
pub(crate) fn fixed_point(turns: f64) -> u128 {
    let magnitude = (turns.abs().fract() * 2f64.powi(128)) as u128;
    if turns < 0.0 { magnitude.wrapping_neg() } else { magnitude }
}

/// A phase in 2^-128 turns, rounded to 2^-32 turns.
#[inline(always)]
pub(crate) fn rounded(phase: u128) -> u32 {
    (phase.wrapping_add(1 << 95) >> 96) as u32
}

/// `exp(j 2 pi phase / 2^32)`, within 1e-6.
#[inline(always)]
pub(crate) fn phasor(phase: u32) -> Sample {
    // Half a turn only flips both signs, which leaves a quarter turn either way for the Taylor series.
    let half_turn = phase.wrapping_add(1 << 30) & (1 << 31);
    let x = (phase ^ half_turn) as i32 as f32 * (std::f32::consts::TAU / 4_294_967_296.0);
    let q = x * x;
    let series = |c: [f32; 5]| 1.0 + q * (c[0] + q * (c[1] + q * (c[2] + q * (c[3] + q * c[4]))));
    let cos = series([-1.0 / 2.0, 1.0 / 24.0, -1.0 / 720.0, 1.0 / 40_320.0, -1.0 / 3_628_800.0]);
    let sin = x * series([-1.0 / 6.0, 1.0 / 120.0, -1.0 / 5_040.0, 1.0 / 362_880.0, -1.0 / 39_916_800.0]);
    Sample::new(f32::from_bits(cos.to_bits() ^ half_turn), f32::from_bits(sin.to_bits() ^ half_turn))
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn phasors_match_the_library_all_round_the_circle() {
        for phase in (0..=u32::MAX).step_by(65_521).chain([1 << 30, 1 << 31, 3 << 30, u32::MAX]) {
            let exact = Complex64::cis(std::f64::consts::TAU * f64::from(phase) / 2f64.powi(32));
            let fast = phasor(phase);
            assert!((Complex64::new(fast.re.into(), fast.im.into()) - exact).norm() < 1e-6, "{phase}");
        }
    }
}
