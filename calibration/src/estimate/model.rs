//! Least squares for the taps, and Gauss-Newton for the offsets.
//!
//! For given offsets the taps `h` solve `G h = B^H y`, with `B` the columns and `G = B^H B`. A change of
//! oscillator `o`'s offset by `x_o` radians over the whole training changes the model by `j x_o g_o`, where
//! `g_o = t s_o` is its fitted signal times the time `t`, from -1/2 to 1/2. The part of that which the taps
//! cannot absorb gives the information `F = Re[g^H g - (B^H g)^H inverse(G) B^H g]`, the step
//! `x = inverse(F) Im[g^H r]` for the residual `r`, and the covariance `noise / 2 * inverse(F)`. With one tap an
//! antenna this is the paper's equation `CRB`.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use super::columns::{Arrival, Column, Columns};
use super::factor::Factor;
use super::{Clock, Settings};
use crate::kernels::planar::{Planar, dot};
use crate::training::Training;

const MAX_STEPS: usize = 24;
/// The longest step, in radians over the training: well inside the main lobe.
const MAX_STEP: f64 = 1.5;
/// A step this short, in radians over the training, leaves no error of second order that matters.
const SHORT_STEP: f64 = 6e-3;
/// A template is resampled once its stretch is wrong by this many samples over its length.
const MAX_SLIP: f64 = 3e-4;
/// The least noise, as a share of the received power: single precision resolves no less.
const NOISE_FLOOR: f64 = 1e-12;

/// One received burst and the present guess at what made it.
#[derive(Clone, Debug)]
pub(super) struct Model {
    pub columns: Columns,
    pub received: Planar,
    /// The columns in use. An antenna's strongest comes before its others.
    pub taps: Vec<Column>,
    pub shared_oscillator: bool,
    pub clock: Option<Clock>,
    /// The training's length.
    pub samples: usize,
    /// Each antenna's offset stays within `reach` of its `centres`.
    pub centres: Vec<f64>,
    pub reach: f64,

    // What `evaluate` found. The signals cover `window`.
    pub window: Range<usize>,
    pub gains: Vec<Complex64>,
    pub gram: Factor,
    pub signals: Vec<Planar>,
    pub signal_energy: Vec<f64>,
    pub slopes: Vec<Planar>,
    pub residual: Planar,
    pub residual_energy: f64,
    information: Factor,
    step: Vec<Complex64>,
    /// How much of the residual's energy the step should remove.
    promised: f64,

    absorbed: Vec<Complex64>,
    row: Vec<Complex64>,
}

impl Model {
    pub fn new(training: &Training, settings: &Settings, span: usize) -> Self {
        let antennas = training.antennas();
        let oscillators = if settings.shared_oscillator { 1 } else { antennas };
        Self {
            columns: Columns::new(training, span),
            received: Planar::default(),
            taps: Vec::new(),
            shared_oscillator: settings.shared_oscillator,
            clock: None,
            samples: training.samples(),
            centres: vec![0.0; antennas],
            reach: 0.0,
            window: 0..0,
            gains: Vec::new(),
            gram: Factor::default(),
            signals: vec![Planar::default(); antennas],
            signal_energy: vec![0.0; antennas],
            slopes: vec![Planar::default(); oscillators],
            residual: Planar::default(),
            residual_energy: 0.0,
            information: Factor::default(),
            step: Vec::new(),
            promised: 0.0,
            absorbed: Vec::new(),
            row: Vec::new(),
        }
    }

    pub fn antennas(&self) -> usize {
        self.signals.len()
    }

    pub fn oscillator(&self, antenna: usize) -> usize {
        if self.shared_oscillator { 0 } else { antenna }
    }

    /// Moves an antenna's offset, and the stretch that follows from it.
    pub fn set_cfo(&mut self, antenna: usize, cfo: f64) {
        let old = self.columns.arrival(antenna);
        let wanted = self.clock.map_or(0.0, |clock| clock.stretch(cfo));
        let slipped = (wanted - old.stretch).abs() * self.samples as f64 > MAX_SLIP;
        let stretch = if slipped { wanted } else { old.stretch };
        self.columns.set_arrival(antenna, Arrival { cfo, stretch, ..old });
    }

    /// Complex degrees of freedom left in the residual.
    pub fn freedom(&self) -> f64 {
        (self.window.len() as f64 - self.taps.len() as f64 - self.slopes.len() as f64 / 2.0).max(0.5)
    }

    /// The noise power a sample, once the last step is taken.
    pub fn noise(&self) -> f64 {
        let floor = NOISE_FLOOR * self.signal_energy.iter().sum::<f64>();
        ((self.residual_energy - self.promised).max(floor) / self.freedom()).max(f64::MIN_POSITIVE)
    }

    /// An antenna's offset, once the last step is taken.
    pub fn cfo(&self, antenna: usize) -> f64 {
        let step = self.step[self.oscillator(antenna)].re.clamp(-MAX_STEP, MAX_STEP);
        let cfo = self.columns.arrival(antenna).cfo + step / (TAU * self.samples as f64);
        cfo.max(self.centres[antenna] - self.reach).min(self.centres[antenna] + self.reach)
    }

    /// One column of the oscillators' covariance, in (cycles a sample)^2.
    pub fn covariance(&mut self, oscillator: usize) -> impl Fn(usize) -> f64 {
        let scale = self.noise() / 2.0 / (TAU * self.samples as f64).powi(2);
        self.row.clear();
        self.row.resize(self.slopes.len(), Complex64::ZERO);
        self.row[oscillator] = Complex64::ONE;
        self.information.solve(&mut self.row);
        let column = &self.row;
        move |other| column[other].re * scale
    }

    /// Climbs to the nearest peak of the likelihood. The last, short step is left for [`Self::cfo`] to add.
    pub fn converge(&mut self) {
        self.evaluate();
        for _ in 0..MAX_STEPS {
            let longest = (0..self.antennas())
                .map(|antenna| (self.cfo(antenna) - self.columns.arrival(antenna).cfo).abs())
                .fold(0.0, f64::max);
            let short = longest * TAU * (self.samples as f64) < SHORT_STEP;
            if (short && self.promised < 0.1 * self.residual_energy) || self.promised < 2e-3 * self.noise() {
                return;
            }
            let before = self.mean_residual();
            let mut from = [0.0; crate::limits::MAX_ANTENNAS];
            for (antenna, from) in from.iter_mut().enumerate().take(self.antennas()) {
                *from = self.columns.arrival(antenna).cfo;
                self.set_cfo(antenna, self.cfo(antenna));
            }
            self.evaluate();
            if self.mean_residual() >= before {
                // A weak antenna's likelihood is far from a parabola, and the step overshot.
                for (antenna, from) in from.iter().enumerate().take(self.antennas()) {
                    self.set_cfo(antenna, from + (self.columns.arrival(antenna).cfo - from) / 3.0);
                }
                self.evaluate();
                if self.mean_residual() >= before {
                    return;
                }
            }
        }
    }

    fn mean_residual(&self) -> f64 {
        self.residual_energy / self.window.len() as f64
    }

    fn evaluate(&mut self) {
        self.window = self.columns.window(self.taps.iter().copied(), self.received.len());
        self.solve_taps();
        self.subtract_signals();
        self.find_step();
    }

    fn solve_taps(&mut self) {
        let received = self.received.part(self.window.clone());
        self.gram.clear();
        self.gains.clear();
        for (i, &tap) in self.taps.iter().enumerate() {
            self.row.clear();
            self.row
                .extend(self.taps[..i].iter().map(|&other| self.columns.product(other, tap, &self.window)));
            self.gram.push(&mut self.row, self.columns.product(tap, tap, &self.window).re);
            self.gains.push(dot(self.columns.view(tap, &self.window), received));
        }
        self.gram.solve(&mut self.gains);
    }

    fn subtract_signals(&mut self) {
        let len = self.window.len();
        self.residual.copy_from(self.received.part(self.window.clone()));
        self.signals.iter_mut().chain(&mut self.slopes).for_each(|signal| signal.reset(len));
        for (&tap, &gain) in self.taps.iter().zip(&self.gains) {
            let column = self.columns.view(tap, &self.window);
            match self.signals.get_mut(tap.source) {
                Some(signal) => signal.add_scaled(column, gain),
                None => self.residual.add_scaled(column, -gain),
            }
        }
        let tick = 1.0 / self.samples as f32;
        for antenna in 0..self.antennas() {
            let (oscillator, signal) = (self.oscillator(antenna), self.signals[antenna].all());
            self.residual.add_scaled(signal, -Complex64::ONE);
            self.signal_energy[antenna] = signal.energy();
            self.slopes[oscillator].add_ramped(signal, -0.5 * tick * len as f32, tick);
        }
        self.residual_energy = self.residual.all().energy();
    }

    fn find_step(&mut self) {
        let taps = self.taps.len();
        // An antenna that is not heard has no information, but its offset is still known to lie within reach.
        let prior =
            self.residual_energy / self.freedom() / 2.0 / (TAU * self.samples as f64 * self.reach).powi(2);
        self.absorbed.clear();
        self.information.clear();
        self.step.clear();
        for (o, slope) in self.slopes.iter().enumerate() {
            self.absorbed
                .extend(self.taps.iter().map(|&tap| dot(self.columns.view(tap, &self.window), slope.all())));
            self.gram.whiten(&mut self.absorbed[o * taps..]);
            let information = |other: usize| {
                let pairs = self.absorbed[other * taps..].iter().zip(&self.absorbed[o * taps..]);
                dot(self.slopes[other].all(), slope.all()).re
                    - pairs.map(|(a, b)| (a.conj() * b).re).sum::<f64>()
            };
            self.row.clear();
            self.row.extend((0..o).map(|other| Complex64::from(information(other))));
            self.information.push(&mut self.row, information(o).max(0.0) + prior);
            self.step.push(dot(slope.all(), self.residual.all()).im.into());
        }
        self.row.clone_from(&self.step);
        self.information.solve(&mut self.step);
        let promised: f64 =
            self.row.iter().zip(&self.step).map(|(gradient, step)| gradient.re * step.re).sum();
        self.promised = promised.min(self.residual_energy / 2.0);
    }
}
