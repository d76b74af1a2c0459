//! A Cholesky factor `G = L L^H` that grows by a row at a time and keeps its memory between uses.

use num_complex::Complex64;

/// Added to the diagonal, in proportion. Neighbouring taps of a band-limited training are nearly dependent, and
/// their products are known only to single precision.
const RIDGE: f64 = 1e-6;

#[derive(Clone, Debug, Default)]
pub(super) struct Factor {
    /// The rows of `L` below the diagonal, end to end.
    below: Vec<Complex64>,
    diagonal: Vec<f64>,
}

impl Factor {
    pub fn clear(&mut self) {
        self.below.clear();
        self.diagonal.clear();
    }

    /// Adds a column `c`. `products[i]` is the product of earlier column `i` with `c`, and is overwritten.
    pub fn push(&mut self, products: &mut [Complex64], energy: f64) {
        self.whiten(products);
        let explained: f64 = products.iter().map(Complex64::norm_sqr).sum();
        self.below.extend(products.iter().map(Complex64::conj));
        self.diagonal.push(((energy - explained).max(0.0) + RIDGE * energy).max(f64::MIN_POSITIVE).sqrt());
    }

    /// Replaces `v` with `inverse(L) v`: products with the columns become coordinates in an orthonormal basis.
    pub fn whiten(&self, v: &mut [Complex64]) {
        for i in 0..v.len() {
            let known: Complex64 = self.row(i).iter().zip(&*v).map(|(l, x)| l * x).sum();
            v[i] = (v[i] - known) / self.diagonal[i];
        }
    }

    /// Replaces `v` with `inverse(G) v`.
    pub fn solve(&self, v: &mut [Complex64]) {
        self.whiten(v);
        for i in (0..v.len()).rev() {
            v[i] /= self.diagonal[i];
            let solved = v[i];
            v.iter_mut().zip(self.row(i)).for_each(|(x, l)| *x -= l.conj() * solved);
        }
    }

    fn row(&self, i: usize) -> &[Complex64] {
        &self.below[i * i.saturating_sub(1) / 2..][..i]
    }
}
