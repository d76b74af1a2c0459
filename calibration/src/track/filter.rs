//! One Kalman filter of the bank: a link under one guess at its noise.
//!
//! The state is `[offset, drift, doppler, doppler rate]`. A burst that we hear measures
//! `offset + doppler`; one of ours that the neighbour hears measures `-offset + doppler`.

use nalgebra::{Matrix2, Matrix4, Vector4};

use super::{Direction, Observation, Trend, Wander};

/// An observation this many sigma from the prediction is left out.
const GATE: f64 = 5.0;
/// The negative log-likelihood of an observation that was left out, the same under every model.
const MISS_COST: f64 = 16.0;
/// The share of the log-likelihood that survives each observation: a memory of about 30.
const MEMORY: f64 = 0.97;
/// Misses in a row, in one direction, after which the oscillator is taken to have really stepped.
const MISSES_OF_A_STEP: u8 = 3;
/// How well the instant of a measurement is known, in seconds.
const TIMING_SIGMA: f64 = 0.02;
/// Doubt about an offset that is new or has stepped (ppb), a new drift (ppb/s), Doppler and its rate.
const FRESH_SIGMA: [f64; 4] = [3000.0, 50.0, 100.0, 5.0];

/// One guess at a link's noise.
#[derive(Clone, Copy, Debug)]
pub(super) struct Model {
    pub oscillators: Wander,
    /// Variance added to each measurement: phase noise, which the estimator's bound leaves out.
    pub floor: f64,
    /// The wander of the Doppler shift; `None` if nothing moves.
    pub motion: Option<Wander>,
}

#[derive(Clone, Debug)]
pub(super) struct Filter {
    pub model: Model,
    /// Recent log-likelihood.
    pub score: f64,
    /// Observations taken since the filter started or restarted.
    pub accepted: u32,
    /// Those of them since the last announced step.
    pub accepted_since_step: u32,
    /// When it started or restarted.
    pub started: f64,
    time: f64,
    tunings: (u8, u8),
    state: Vector4<f64>,
    covariance: Matrix4<f64>,
    misses: [u8; 2],
    /// How far off the newest observation was, if it was left out.
    last_miss: f64,
}

impl Filter {
    pub fn new(model: Model, first: &Observation) -> Self {
        let moving = if model.motion.is_some() { 1.0 } else { 0.0 };
        let sigma = Vector4::from(FRESH_SIGMA).component_mul(&Vector4::new(1.0, 1.0, moving, moving));
        let mut filter = Self {
            model,
            score: 0.0,
            accepted: 0,
            accepted_since_step: 0,
            started: first.time,
            time: first.time,
            tunings: first.tunings,
            state: Vector4::new(first.direction.sign() * first.value, 0.0, 0.0, 0.0),
            covariance: Matrix4::from_diagonal(&sigma.component_mul(&sigma)),
            misses: [0; 2],
            last_miss: 0.0,
        };
        filter.update(first);
        filter
    }

    /// Takes an observation that is no older than the previous one.
    pub fn update(&mut self, observation: &Observation) {
        self.advance(observation.time);
        if observation.tunings != self.tunings {
            self.tunings = observation.tunings;
            self.covariance.m11 += FRESH_SIGMA[0].powi(2);
            self.accepted_since_step = 0;
        }
        let row = Vector4::new(observation.direction.sign(), 0.0, 1.0, 0.0);
        let slope = row.x * self.state.y + self.state.w;
        let noise = observation.variance + self.model.floor + (slope * TIMING_SIGMA).powi(2);
        let leverage = self.covariance * row;
        let spread = row.dot(&leverage) + noise;
        let surprise = observation.value - row.dot(&self.state);
        self.score *= MEMORY;
        if surprise * surprise > GATE * GATE * spread {
            return self.miss(observation, surprise);
        }
        self.score -= 0.5 * (surprise * surprise / spread + spread.ln());
        let gain = leverage / spread;
        self.state += gain * surprise;
        // Joseph's form stays positive definite when the first, precise observation meets the wide prior.
        let kept = Matrix4::identity() - gain * row.transpose();
        self.covariance = kept * self.covariance * kept.transpose() + gain * gain.transpose() * noise;
        self.accepted = self.accepted.saturating_add(1);
        self.accepted_since_step = self.accepted_since_step.saturating_add(1);
        self.misses[observation.direction as usize] = 0;
        self.last_miss = 0.0;
    }

    fn miss(&mut self, observation: &Observation, surprise: f64) {
        self.score -= MISS_COST;
        self.last_miss = surprise;
        self.misses[observation.direction as usize] += 1;
        let [heard, reported] = self.misses;
        if heard.max(reported) >= MISSES_OF_A_STEP || heard.min(reported) >= MISSES_OF_A_STEP - 1 {
            *self = Self { score: self.score, ..Self::new(self.model, observation) };
        }
    }

    fn advance(&mut self, time: f64) {
        let dt = time - self.time;
        self.time = time;
        let mut step = Matrix4::identity();
        (step.m12, step.m34) = (dt, dt);
        self.state = step * self.state;
        self.covariance = step * self.covariance * step.transpose();
        let motion = self.model.motion.map_or(Matrix2::zeros(), |motion| motion.over(dt));
        for (corner, gained) in [(0, self.model.oscillators.over(dt)), (2, motion)] {
            let mut block = self.covariance.fixed_view_mut::<2, 2>(corner, corner);
            block += gained;
        }
    }

    /// Offset and drift. While the newest observation stands unexplained it may be the first sign of a
    /// step, so its whole distance counts as doubt.
    pub fn trend(&self) -> Trend {
        let trend = Trend {
            time: self.time,
            mean: self.state.xy(),
            covariance: self.covariance.fixed_view::<2, 2>(0, 0).into(),
            wander: self.model.oscillators,
        };
        trend.widened(self.last_miss.powi(2))
    }
}

impl Direction {
    fn sign(self) -> f64 {
        match self {
            Self::Heard => 1.0,
            Self::Reported => -1.0,
        }
    }
}
