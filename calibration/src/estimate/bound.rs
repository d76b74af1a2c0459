//! The Cramér-Rao bound on the offsets of a flat channel: the paper's equation `CRB`.
//!
//! With `L[n][a] = z_a[n] exp(j 2 pi f_a n)` and `D = diag(n)`, the bound in radians a sample is
//! `noise / 2 * inverse(Re[V - T^H inverse(L^H L) T])`, where `T = L^H D L diag(h)` and
//! `V = diag(h)^H L^H D^2 L diag(h)`. The paper prints `V` without the first conjugate, which gives negative
//! variances.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use num_complex::Complex64;

use crate::training::Training;

/// The least covariance of unbiased offset estimates on one receive antenna, in (cycles a sample)^2.
///
/// `cfo` and `channel` hold the true values for each transmit antenna, and `noise` is the power of the white
/// noise. The channel is the gain at sample 0. `None` means that the offsets cannot be told apart, as when a channel is 0.
pub fn bound(training: &Training, cfo: &[f64], channel: &[Complex64], noise: f64) -> Option<DMatrix<f64>> {
    let (antennas, waveforms) = (training.antennas(), training.waveforms());
    let centre = (training.samples() - 1) as f64 / 2.0;
    let [mut gram, mut t, mut v] = std::array::from_fn(|_| DMatrix::<Complex64>::zeros(antennas, antennas));
    for a in 0..antennas {
        for b in 0..antennas {
            let step = Complex64::cis(TAU * (cfo[b] - cfo[a]));
            let mut turn = Complex64::ONE;
            let mut moments = [Complex64::ZERO; 3];
            for (n, (za, zb)) in waveforms[a].iter().zip(&waveforms[b]).enumerate() {
                let product = za.conj() * zb;
                let term = Complex64::new(product.re.into(), product.im.into()) * turn;
                // The origin of time does not change the bound; the centre keeps the difference below accurate.
                let time = n as f64 - centre;
                moments[0] += term;
                moments[1] += term * time;
                moments[2] += term * time * time;
                turn *= step;
            }
            gram[(a, b)] = moments[0];
            t[(a, b)] = moments[1] * channel[b];
            v[(a, b)] = channel[a].conj() * moments[2] * channel[b];
        }
    }
    let information = (v - t.ad_mul(&gram.cholesky()?.solve(&t))).map(|entry| entry.re);
    Some(information.cholesky()?.inverse() * (noise / (2.0 * TAU * TAU)))
}
