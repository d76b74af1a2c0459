//! An oscillator's estimate, with the probes that measure its error.
//!
//! Every step of the solver is linear, and its answer is unbiased, so its error is the same linear function of
//! the links' noise as its answer is of their values. A probe is that function applied to synthetic noise
//! with each link's covariance. The mean square of the probes is therefore the variance of whatever they stand
//! beside, be it an estimate or a residual, in any round.

use nalgebra::Matrix2;
use serde::{Deserialize, Serialize};

use crate::kernels::vectorised;
use crate::network::model::{Invalid, require};

/// Probes of one oscillator, shared among its components. With 64, a sigma is good to 9% or better.
const PROBES: usize = 64;
/// How much the probes together count in a measure of convergence, beside 1 for the estimate.
const PROBE_WEIGHT: f64 = 1e-3;

/// A matrix between the components of two oscillators. With one component, only its corner is used.
pub(super) type Block = Matrix2<f64>;

/// For each component, the estimate and its probes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Packed<f32>", try_from = "Packed<f32>")]
pub(super) struct Columns {
    components: usize,
    estimates: [f64; 2],
    probes: [f32; PROBES],
}

impl Columns {
    pub(super) fn zero(components: usize) -> Self {
        Self { components, estimates: [0.0; 2], probes: [0.0; PROBES] }
    }

    pub(super) fn components(&self) -> usize {
        self.components
    }

    pub(super) fn estimate(&self, component: usize) -> f64 {
        self.estimates[component]
    }

    pub(super) fn set_estimate(&mut self, component: usize, value: f64) {
        self.estimates[component] = value;
    }

    fn span(&self, component: usize) -> std::ops::Range<usize> {
        let count = if self.components == 1 { PROBES } else { PROBES / 2 };
        component * count..(component + 1) * count
    }

    /// Adds source number `source` of the white noise named by `key` to the probes of `component`.
    ///
    /// The noise is random signs times rows of a Hadamard matrix: the sources of one link are orthogonal, so
    /// its own covariance is reproduced exactly.
    pub(super) fn add_noise(&mut self, component: usize, size: f64, key: u64, source: usize) {
        let span = self.span(component);
        let mut signs = hash(&[key, (source / span.len()) as u64]);
        for bit in (0..6).filter(|bit| (source % span.len()) >> bit & 1 == 1) {
            signs ^= u64::MAX / ((1 << (1 << bit)) + 1);
        }
        add_signs(&mut self.probes[span], size as f32, signs);
    }

    /// `self += factor * other`
    #[inline]
    pub(super) fn add(&mut self, factor: f64, other: &Self) {
        self.estimates = [0, 1].map(|c| self.estimates[c] + factor * other.estimates[c]);
        add_scaled(&mut self.probes, factor as f32, &other.probes);
    }

    /// `self += block * other`
    #[inline]
    pub(super) fn add_product(&mut self, block: &Block, other: &Self) {
        if self.components == 1 {
            return self.add(block[(0, 0)], other);
        }
        let (first, second) = other.probes.split_at(PROBES / 2);
        for (row, probes) in self.probes.chunks_exact_mut(PROBES / 2).enumerate() {
            let (a, b) = (block[(row, 0)], block[(row, 1)]);
            self.estimates[row] += a * other.estimates[0] + b * other.estimates[1];
            for (probe, (x, y)) in probes.iter_mut().zip(first.iter().zip(second)) {
                *probe += a as f32 * x + b as f32 * y;
            }
        }
    }

    #[inline]
    pub(super) fn times(&self, factor: f64) -> Self {
        let mut product = Self::zero(self.components);
        product.add(factor, self);
        product
    }

    #[inline]
    pub(super) fn minus(&self, other: &Self) -> Self {
        let mut difference = self.clone();
        difference.add(-1.0, other);
        difference
    }

    /// The covariance of one of these components with one of `other`'s, as the probes measure it.
    pub(super) fn covariance(&self, component: usize, other: &Self, other_component: usize) -> f64 {
        let span = self.span(component);
        dot(&self.probes[span.clone()], &other.probes[self.span(other_component)]) / span.len() as f64
    }

    /// `self' block other`, over the estimate and, with less weight, the probes.
    pub(super) fn inner(&self, block: &Block, other: &Self) -> f64 {
        let pairs = (0..self.components).flat_map(|i| (0..self.components).map(move |j| (i, j)));
        let product =
            |i, j| self.estimate(i) * other.estimate(j) + PROBE_WEIGHT * self.covariance(i, other, j);
        pairs.map(|(i, j)| block[(i, j)] * product(i, j)).sum()
    }

    /// A generous bound on the [`inner`](Self::inner) square of what rounding adds to `self`.
    pub(super) fn rounding(&self, block: &Block) -> f64 {
        let of_probes = PROBE_WEIGHT * (8.0 * f64::from(f32::EPSILON)).powi(2);
        let variance = |c| rounding_error(self.estimate(c)).powi(2) + of_probes * self.covariance(c, self, c);
        (0..self.components).map(|c| block[(c, c)] * variance(c)).sum()
    }

    pub(super) fn is_in_range(&self) -> bool {
        self.estimates.iter().all(|value| value.abs() < 1e150)
            && self.probes.iter().all(|probe| probe.is_finite())
    }

    fn pack<T>(&self, narrow: impl Fn(usize, f32) -> T) -> Packed<T> {
        let probes =
            self.probes.iter().enumerate().map(|(at, &probe)| narrow(at * self.components / PROBES, probe));
        Packed { estimates: self.estimates[..self.components].to_vec(), probes: probes.collect() }
    }
}

vectorised! {
    fn add_scaled(sum: &mut [f32; PROBES], factor: f32, other: &[f32; PROBES]) {
        (0..PROBES).for_each(|probe| sum[probe] += factor * other[probe]);
    }

    fn add_signs(probes: &mut [f32], size: f32, signs: u64) {
        for (half, probes) in probes.as_chunks_mut::<32>().0.iter_mut().enumerate() {
            let signs = (signs >> (32 * half)) as u32;
            (0..32).for_each(|bit| probes[bit] += if signs & 1 << bit == 0 { size } else { -size });
        }
    }

    fn dot(a: &[f32], b: &[f32]) -> f64 {
        let mut sums = [0.0; 8];
        for (a, b) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
            (0..8).for_each(|lane| sums[lane] += f64::from(a[lane]) * f64::from(b[lane]));
        }
        sums.iter().sum()
    }
}

/// A generous bound on what rounding adds to an estimate of this size.
pub(super) fn rounding_error(value: f64) -> f64 {
    16.0 * f64::EPSILON * value.abs()
}

#[derive(Serialize, Deserialize)]
struct Packed<T> {
    estimates: Vec<f64>,
    probes: Vec<T>,
}

impl<T: Copy> Packed<T> {
    fn unpack(&self, widen: impl Fn(usize, T) -> f32) -> Result<Columns, Invalid> {
        let components = self.estimates.len();
        require((1..=2).contains(&components) && self.probes.len() == PROBES, Invalid::Shape)?;
        Ok(Columns {
            components,
            estimates: [0, 1].map(|c| self.estimates.get(c).copied().unwrap_or(0.0)),
            probes: std::array::from_fn(|at| widen(at * components / PROBES, self.probes[at])),
        })
    }
}

impl From<Columns> for Packed<f32> {
    fn from(columns: Columns) -> Self {
        columns.pack(|_, probe| probe)
    }
}

impl TryFrom<Packed<f32>> for Columns {
    type Error = Invalid;

    fn try_from(packed: Packed<f32>) -> Result<Self, Invalid> {
        packed.unpack(|_, probe| probe)
    }
}

/// Columns whose probes only ever give a sigma, and so travel as one byte each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Scaled", try_from = "Scaled")]
pub(super) struct Coarse(pub(super) Columns);

#[derive(Serialize, Deserialize)]
struct Scaled {
    largest: [f32; 2],
    packed: Packed<i8>,
}

impl From<Coarse> for Scaled {
    fn from(Coarse(columns): Coarse) -> Self {
        let mut largest = [0f32; 2];
        for (c, largest) in largest.iter_mut().enumerate().take(columns.components) {
            *largest = columns.probes[columns.span(c)].iter().fold(0.0, |most, probe| most.max(probe.abs()));
        }
        Self { largest, packed: columns.pack(|c, probe| (probe / largest[c] * 127.0).round() as i8) }
    }
}

impl TryFrom<Scaled> for Coarse {
    type Error = Invalid;

    fn try_from(Scaled { largest, packed }: Scaled) -> Result<Self, Invalid> {
        packed.unpack(|c, probe| f32::from(probe) / 127.0 * largest[c]).map(Self)
    }
}

/// SplitMix64 over `words`. Nodes of different builds must agree on it, which rules out the standard hasher.
pub(super) fn hash(words: &[u64]) -> u64 {
    words.iter().fold(0, |state: u64, word| {
        let z = (state ^ word).wrapping_add(0x9e37_79b9_7f4a_7c15);
        let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        z ^ (z >> 31)
    })
}
