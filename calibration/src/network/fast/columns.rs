//! An oscillator's estimate, with the probes that measure its error.
//!
//! Every step of the solver is linear, and its answer is unbiased, so its error is the same linear function of
//! the links' noise as its answer is of their values. A probe is that function applied to synthetic noise
//! with each link's covariance. The mean square of the probes is therefore the variance of whatever they stand
//! beside, be it an estimate or a residual, in any round.

use nalgebra::Matrix2;
use serde::{Deserialize, Serialize};

use crate::network::model::Invalid;

/// Probes of one oscillator, shared among its components. With 64, a sigma is good to 9% or better.
const PROBES: usize = 64;
/// How much the probes together count in a measure of convergence, beside 1 for the estimate.
const PROBE_WEIGHT: f64 = 1e-3;

/// A matrix between the components of two oscillators. With one component, only its corner is used.
pub(super) type Block = Matrix2<f64>;

/// One row for each component: the estimate, then the probes. Probes travel as 32-bit floats.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "Packed<f32>", try_from = "Packed<f32>")]
pub(super) struct Columns {
    components: usize,
    values: [f64; PROBES + 2],
}

impl Columns {
    pub(super) fn zero(components: usize) -> Self {
        Self { components, values: [0.0; PROBES + 2] }
    }

    pub(super) fn components(&self) -> usize {
        self.components
    }

    fn probe_count(&self) -> usize {
        if self.components == 1 { PROBES } else { PROBES / 2 }
    }

    fn row(&self, component: usize) -> &[f64] {
        let width = 1 + self.probe_count();
        &self.values[component * width..][..width]
    }

    fn row_mut(&mut self, component: usize) -> &mut [f64] {
        let width = 1 + self.probe_count();
        &mut self.values[component * width..][..width]
    }

    pub(super) fn estimate(&self, component: usize) -> f64 {
        self.row(component)[0]
    }

    pub(super) fn set_estimate(&mut self, component: usize, value: f64) {
        self.row_mut(component)[0] = value;
    }

    /// Adds source number `source` of the white noise named by `key` to the probes of `component`.
    ///
    /// The noise is random signs times rows of a Hadamard matrix: the sources of one link are orthogonal, so
    /// its own covariance is reproduced exactly.
    pub(super) fn add_noise(&mut self, component: usize, size: f64, key: u64, source: usize) {
        let count = self.probe_count();
        let mut signs = hash(&[key, (source / count) as u64]);
        for bit in (0..6).filter(|bit| (source % count) >> bit & 1 == 1) {
            signs ^= u64::MAX / ((1 << (1 << bit)) + 1);
        }
        for (probe, value) in self.row_mut(component)[1..].iter_mut().enumerate() {
            *value += f64::from_bits(size.to_bits() ^ (signs >> probe << 63));
        }
    }

    /// `self += factor * other`
    pub(super) fn add(&mut self, factor: f64, other: &Self) {
        self.values.iter_mut().zip(&other.values).for_each(|(value, other)| *value += factor * other);
    }

    /// `self += block * other`
    pub(super) fn add_product(&mut self, block: &Block, other: &Self) {
        if self.components == 1 {
            return self.add(block.m11, other);
        }
        let (first, second) = other.values.split_at(PROBES / 2 + 1);
        for (row, values) in self.values.chunks_exact_mut(PROBES / 2 + 1).enumerate() {
            let (a, b) = (block[(row, 0)], block[(row, 1)]);
            values
                .iter_mut()
                .zip(first.iter().zip(second))
                .for_each(|(value, (x, y))| *value += a * x + b * y);
        }
    }

    pub(super) fn scale(&mut self, factor: f64) {
        self.values.iter_mut().for_each(|value| *value *= factor);
    }

    pub(super) fn minus(&self, other: &Self) -> Self {
        let mut difference = self.clone();
        difference.add(-1.0, other);
        difference
    }

    /// The covariance of one of these components with one of `other`'s, as the probes measure it.
    pub(super) fn covariance(&self, component: usize, other: &Self, other_component: usize) -> f64 {
        let (own, others) =
            (self.row(component)[1..].as_chunks::<4>().0, other.row(other_component)[1..].as_chunks::<4>().0);
        let sums = own
            .iter()
            .zip(others)
            .fold([0.0; 4], |sums, (a, b)| std::array::from_fn(|i| sums[i] + a[i] * b[i]));
        sums.iter().sum::<f64>() / self.probe_count() as f64
    }

    /// `self' block other`, over the estimate and, with less weight, the probes.
    pub(super) fn inner(&self, block: &Block, other: &Self) -> f64 {
        let pairs = (0..self.components).flat_map(|i| (0..self.components).map(move |j| (i, j)));
        let product =
            |i, j| self.estimate(i) * other.estimate(j) + PROBE_WEIGHT * self.covariance(i, other, j);
        pairs.map(|(i, j)| block[(i, j)] * product(i, j)).sum()
    }

    /// Rounds the probes as sending them does, so that both ends of a link compute with the same numbers.
    pub(super) fn round_as_sent(&mut self) {
        for component in 0..self.components {
            self.row_mut(component)[1..].iter_mut().for_each(|probe| *probe = f64::from(*probe as f32));
        }
    }

    pub(super) fn is_in_range(&self) -> bool {
        self.values.iter().all(|value| value.abs() < 1e150)
    }

    fn pack<T>(&self, narrow: impl Fn(usize, f64) -> T) -> Packed<T> {
        let narrow = &narrow;
        let probes =
            (0..self.components).flat_map(|c| self.row(c)[1..].iter().map(move |&probe| narrow(c, probe)));
        Packed {
            estimates: (0..self.components).map(|c| self.estimate(c)).collect(),
            probes: probes.collect(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Packed<T> {
    estimates: Vec<f64>,
    probes: Vec<T>,
}

impl<T: Copy> Packed<T> {
    fn unpack(&self, widen: impl Fn(usize, T) -> f64) -> Result<Columns, Invalid> {
        if !(1..=2).contains(&self.estimates.len()) || self.probes.len() != PROBES {
            return Err(Invalid::Shape);
        }
        let mut columns = Columns::zero(self.estimates.len());
        for (component, probes) in self.probes.chunks(columns.probe_count()).enumerate() {
            let row = columns.row_mut(component);
            row[0] = self.estimates[component];
            row[1..].iter_mut().zip(probes).for_each(|(value, &probe)| *value = widen(component, probe));
        }
        Ok(columns)
    }
}

impl From<Columns> for Packed<f32> {
    fn from(columns: Columns) -> Self {
        columns.pack(|_, probe| probe as f32)
    }
}

impl TryFrom<Packed<f32>> for Columns {
    type Error = Invalid;

    fn try_from(packed: Packed<f32>) -> Result<Self, Invalid> {
        packed.unpack(|_, probe| probe.into())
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
        for (component, largest) in largest.iter_mut().enumerate().take(columns.components) {
            *largest =
                columns.row(component)[1..].iter().fold(0.0, |most, probe| most.max(probe.abs() as f32));
        }
        Self {
            largest,
            packed: columns.pack(|c, probe| (127.0 * probe / f64::from(largest[c])).round() as i8),
        }
    }
}

impl TryFrom<Scaled> for Coarse {
    type Error = Invalid;

    fn try_from(Scaled { largest, packed }: Scaled) -> Result<Self, Invalid> {
        packed.unpack(|c, probe| f64::from(probe) / 127.0 * f64::from(largest[c])).map(Self)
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
