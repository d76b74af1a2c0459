//! The coarse search for offsets: periodograms of the received samples times each conjugated template.
//!
//! Antennas that send together disturb each other's periodograms. With a short training the disturbance rivals
//! the peak, so pairs of antennas are searched jointly. At any length a weak antenna is searched again once
//! the others have been fitted and subtracted.

use std::ops::RangeInclusive;

use super::columns::Column;
use super::model::Model;
use crate::Sample;
use crate::kernels::planar::Planar;
use crate::periodogram::{Periodogram, at};

/// Trainings up to this length are searched in pairs.
const MAX_JOINT_SAMPLES: usize = 64;
/// A peak this many times the mean power needs no search over other lags.
const CLEAR_PEAK: f64 = 40.0;

#[derive(Clone, Default)]
pub(super) struct Search {
    periodogram: Option<Periodogram>,
    /// One for each antenna, and one for a pair's cross product.
    spectra: Vec<Vec<Sample>>,
    energies: Vec<f32>,
    target: Planar,
}

impl Search {
    /// Moves every antenna from its centre to the best point within `radius`.
    pub fn start(&mut self, model: &mut Model, radius: f64) {
        let antennas = model.antennas();
        let periodogram = self.periodogram.get_or_insert_with(|| Periodogram::new(model.samples, radius));
        periodogram.set_radius(radius);
        let column = |source| Column { source, lag: 0 };
        let window = model.columns.window((0..antennas).map(column), model.received.len());
        let template = |antenna| model.columns.view(column(antenna), &window);
        self.spectra.resize(antennas + 1, Vec::new());
        let (cross, spectra) = self.spectra.split_last_mut().expect("there is a spare spectrum");
        self.energies.clear();
        for (antenna, spectrum) in spectra.iter_mut().enumerate() {
            periodogram.transform(template(antenna), model.received.part(window.clone()), spectrum);
            self.energies.push(template(antenna).energy() as f32);
        }
        let power = |antenna: usize, point| at(&spectra[antenna], point).norm_sqr() / self.energies[antenna];

        let mut points = [0; crate::limits::MAX_ANTENNAS];
        if model.shared_oscillator {
            points.fill(periodogram.peak(|point| (0..antennas).map(|antenna| power(antenna, point)).sum()).0);
        } else {
            for (antenna, point) in points.iter_mut().enumerate().take(antennas) {
                *point = periodogram.peak(|point| power(antenna, point)).0;
            }
            for b in (1..antennas).step_by(2).filter(|_| model.samples <= MAX_JOINT_SAMPLES) {
                let a = b - 1;
                periodogram.transform(template(a), template(b), cross);
                let mut best = 0.0;
                for i in periodogram.points() {
                    // What b explains beyond a: both its product and its energy lose their parts along a.
                    let (j, beyond) = periodogram.peak(|j| {
                        let overlap = at(cross, i - j);
                        let product =
                            at(&spectra[b], j) - overlap.conj() * at(&spectra[a], i) / self.energies[a];
                        let energy = self.energies[b] - overlap.norm_sqr() / self.energies[a];
                        product.norm_sqr() / energy.max(1e-3 * self.energies[b])
                    });
                    if power(a, i) + beyond > best {
                        (best, points[a], points[b]) = (power(a, i) + beyond, i, j);
                    }
                }
            }
        }
        for (antenna, &point) in points.iter().enumerate().take(antennas) {
            model.set_cfo(antenna, model.centres[antenna] + periodogram.frequency(point as f64));
        }
    }

    /// Searches again for `antenna` in what the others leave, and moves it if another peak explains more.
    pub fn retry(&mut self, model: &mut Model, antenna: usize, lags: &RangeInclusive<isize>) -> bool {
        let explained = model.signal_energy[antenna];
        let Some(periodogram) = self.periodogram.as_mut().filter(|_| explained < 4.0 * model.residual_energy)
        else {
            return false;
        };
        self.target.copy_from(model.residual.all());
        self.target.add_scaled(model.signals[antenna].all(), 1.0.into());
        let mean_power = self.target.all().energy() / self.target.len() as f64;
        let old = model.columns.arrival(antenna);
        model.set_cfo(antenna, model.centres[antenna]);

        let (mut best, mut best_cfo, mut best_lag) = (0.0, 0.0, 0);
        for lag in std::iter::once(0).chain(lags.clone().filter(|&lag| lag != 0)) {
            let column = Column { source: antenna, lag };
            let inside = model.columns.window([column], model.window.end);
            let window = inside.start.max(model.window.start)..inside.end;
            if window.is_empty() {
                continue;
            }
            let template = model.columns.view(column, &window);
            let target = self.target.part(window.start - model.window.start..window.end - model.window.start);
            periodogram.transform(template, target, &mut self.spectra[antenna]);
            let (point, power) = periodogram.peak(|point| at(&self.spectra[antenna], point).norm_sqr());
            let power = f64::from(power) / template.energy();
            if power > best {
                (best, best_cfo, best_lag) =
                    (power, model.centres[antenna] + periodogram.frequency(point as f64), lag);
            }
            if lag == 0 && best > CLEAR_PEAK * mean_power {
                break;
            }
        }
        let moved = best > explained && (best_cfo - old.cfo).abs() * model.samples as f64 > 0.4;
        if moved {
            model.set_cfo(antenna, best_cfo);
            model.taps.retain(|tap| tap.source != antenna);
            model.taps.push(Column { source: antenna, lag: best_lag });
        } else {
            model.columns.set_arrival(antenna, old);
        }
        moved
    }
}
