//! Choosing the channel's taps, and a fractional delay, from the data.
//!
//! Taps are added one at a time, each the one that explains most of what the others leave (orthogonal least
//! squares), until the best would explain no more than noise can. A flat channel so keeps one tap and loses
//! nothing, and a band-limited training never gets taps that its neighbours already stand for.

use std::ops::RangeInclusive;

use num_complex::Complex64;

use super::columns::{Arrival, Column, earlier};
use super::model::Model;
use crate::kernels::planar::{Planar, dot};

/// A parameter must explain this many times the noise power. Noise alone passes once in 3,000 tries.
pub(super) const SIGNIFICANT: f64 = 8.0;
/// A column with less than this share of its energy outside the chosen ones is lost in rounding.
const INDEPENDENT: f64 = 2e-5;
const MAX_TAPS_AN_ANTENNA: usize = 32;
const MAX_DELAY_STEPS: usize = 5;

#[derive(Clone, Debug)]
struct Candidate {
    column: Column,
    energy: f64,
    /// The energy of its part outside the chosen columns, and that part's product with the received samples.
    free_energy: f64,
    product: Complex64,
}

impl Candidate {
    fn explains(&self) -> f64 {
        let independent = self.free_energy > INDEPENDENT * self.energy;
        if independent { self.product.norm_sqr() / self.free_energy } else { 0.0 }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct TapChooser {
    candidates: Vec<Candidate>,
    /// For each chosen column, every candidate's coordinate along its orthonormalised form.
    coordinates: Vec<Complex64>,
    absorbed: Vec<Complex64>,
    scratch: Planar,
    template_slope: Planar,
}

impl TapChooser {
    /// Replaces the model's taps with DC and the best among `lags`. The noise in the training's band is
    /// `colour` times the mean. Returns the mean noise power that the taps leave.
    pub fn choose(&mut self, model: &mut Model, lags: &RangeInclusive<isize>, colour: f64) -> f64 {
        let antennas = model.antennas();
        let all = (0..antennas).flat_map(|source| lags.clone().map(move |lag| Column { source, lag }));
        let all = all.chain([model.columns.dc()]);
        let window = model.columns.window(all.clone(), model.received.len());
        let received = model.received.part(window.clone());
        self.candidates.clear();
        self.candidates.extend(all.map(|column| {
            let energy = model.columns.product(column, column, &window).re;
            let product = dot(model.columns.view(column, &window), received);
            Candidate { column, energy, free_energy: energy, product }
        }));
        self.coordinates.clear();
        model.taps.clear();

        let mut left = received.energy();
        let floor = 1e-7 * left;
        let most = (MAX_TAPS_AN_ANTENNA * antennas).min(window.len() / 4);
        let mut next = Some(self.candidates.len() - 1);
        while let Some(chosen) = next {
            left = (left - self.candidates[chosen].explains()).max(floor);
            self.take(chosen, model, &window);
            let noise = left / window.len().saturating_sub(model.taps.len()).max(1) as f64;
            let worthwhile = |&best: &usize| self.candidates[best].explains() > SIGNIFICANT * colour * noise;
            let has_tap = |source| model.taps.iter().any(|tap| tap.source == source);
            next = (self.best(|column| !model.taps.contains(&column)).filter(worthwhile))
                .filter(|_| model.taps.len() < most)
                .or_else(|| self.best(|column| !has_tap(column.source)));
        }
        left / window.len().saturating_sub(model.taps.len()).max(1) as f64
    }

    fn best(&self, allowed: impl Fn(Column) -> bool) -> Option<usize> {
        (0..self.candidates.len())
            .filter(|&i| allowed(self.candidates[i].column))
            .max_by(|&a, &b| self.candidates[a].explains().total_cmp(&self.candidates[b].explains()))
    }

    /// Adds a candidate to the model, and takes its direction out of all the others.
    fn take(&mut self, chosen: usize, model: &mut Model, window: &std::ops::Range<usize>) {
        let Candidate { column, energy, free_energy, product } = self.candidates[chosen];
        let (count, earlier_rows) = (self.candidates.len(), self.coordinates.len());
        let norm = free_energy.max(INDEPENDENT * energy).max(f64::MIN_POSITIVE).sqrt();
        for (i, candidate) in self.candidates.iter_mut().enumerate() {
            let rows = self.coordinates[..earlier_rows].chunks(count);
            let shared: Complex64 = rows.map(|row| row[chosen].conj() * row[i]).sum();
            let coordinate = (model.columns.product(column, candidate.column, window) - shared) / norm;
            candidate.free_energy -= coordinate.norm_sqr();
            candidate.product -= coordinate.conj() * product / norm;
            self.coordinates.push(coordinate);
        }
        model.taps.push(column);
    }

    /// Slides each antenna's taps together by fractions of a sample, for as long as that explains more than noise.
    /// Returns whether any moved.
    pub fn slide(&mut self, model: &mut Model) -> bool {
        for steps in 0..MAX_DELAY_STEPS {
            let mut moved = false;
            for antenna in 0..model.antennas() {
                if let Some(step) = self.delay_step(model, antenna) {
                    let arrival = model.columns.arrival(antenna);
                    let delay = (arrival.delay + step).clamp(-1.0, 1.0);
                    model.columns.set_arrival(antenna, Arrival { delay, ..arrival });
                    model.converge();
                    moved = true;
                }
            }
            if !moved {
                return steps > 0;
            }
        }
        true
    }

    /// The Gauss-Newton step of an antenna's delay, if it is significant.
    fn delay_step(&mut self, model: &Model, antenna: usize) -> Option<f64> {
        model.columns.slope(antenna, &mut self.scratch, &mut self.template_slope);
        let change = &mut self.scratch;
        change.reset(model.window.len());
        for (tap, &gain) in model.taps.iter().zip(&model.gains).filter(|(tap, _)| tap.source == antenna) {
            change.add_scaled(self.template_slope.part(earlier(&model.window, tap.lag)), -gain);
        }
        self.absorbed.clear();
        self.absorbed
            .extend(model.taps.iter().map(|&tap| dot(model.columns.view(tap, &model.window), change.all())));
        model.gram.whiten(&mut self.absorbed);
        let information = change.all().energy() - self.absorbed.iter().map(Complex64::norm_sqr).sum::<f64>();
        let gradient = dot(change.all(), model.residual.all()).re;
        let step = gradient / information;
        (information > 0.0 && gradient * step > SIGNIFICANT / 2.0 * model.noise())
            .then(|| step.clamp(-0.5, 0.5))
    }
}
