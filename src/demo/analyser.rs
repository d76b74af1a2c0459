//! What corrected samples look like when they go through the air again.
//!
//! Each antenna's samples pass through an NCO set from its offset, and then through its imperfect radio. A
//! separate receiver, which knows neither the crystals nor the solver's links, measures the carriers that arrive.

use std::f32::consts::{FRAC_PI_2, FRAC_PI_4, PI};

use anyhow::ensure;
use cfosync_calibration::Sample;
use cfosync_calibration::estimate::{self, Estimator, Guess, Settings};
use cfosync_calibration::nco::Nco;
use cfosync_calibration::training::Training;
use cfosync_hw::air::{Air, Channel, Oscillator, RadioId, RadioModel};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustfft::FftPlanner;

use super::Offsets;
use super::network::{ANTENNAS, CARRIER_HZ, CRYSTAL_PPM, PAUSE_S, RATE_HZ, TX_POWER, VirtualNetwork};

/// With [`SNR_DB`], this measures a carrier to 0.004 Hz: a hundredth of the network's bound.
const TONE_SAMPLES: usize = 16_384;
const SNR_DB: f64 = 40.0;
/// Samples at each end of a transmission that are not measured.
const EDGE: usize = 64;
/// No carrier is further from the analyser's centre.
const SPAN_HZ: f64 = 1.25 * CRYSTAL_PPM * 1e-6 * CARRIER_HZ;

const SYMBOLS: usize = 600;
const SAMPLES_PER_SYMBOL: usize = 32;
/// The symbols from which the constellation's one gain is taken.
const PILOTS: usize = 8;

/// Adds the analyser to the air, with a clean link from every radio.
pub(super) fn connect(air: &mut Air, radios: &[RadioId]) -> RadioId {
    let analyser = air.add_radio(RadioModel::new(CARRIER_HZ, RATE_HZ, vec![Oscillator::new(0.0)]));
    for &radio in radios {
        air.link(radio, analyser, &Channel { snr_db: SNR_DB, tx_power: TX_POWER, ..Channel::default() });
    }
    analyser
}

/// Moves what an antenna sends (`direction` 1) or received (-1) from its own carrier to the network's.
fn correct(samples: &mut [Sample], offset_hz: Option<f64>, direction: f64) {
    let offset_hz = offset_hz.unwrap_or(0.0);
    // The NCO counts samples of the antenna's own clock, which is off by the same ratio as its carrier.
    let own_rate_hz = RATE_HZ * (1.0 + offset_hz / CARRIER_HZ);
    let mut nco = Nco::new();
    nco.set(-direction * offset_hz / own_rate_hz, 0.0);
    nco.mix(samples);
}

fn carrier(offset_hz: Option<f64>) -> Vec<Sample> {
    let mut samples = vec![Sample::from(TX_POWER.sqrt() as f32); TONE_SAMPLES + 2 * EDGE];
    correct(&mut samples, offset_hz, 1.0);
    samples
}

impl VirtualNetwork {
    /// Each antenna's corrected carrier against the reference's, sent and measured one at a time.
    pub(super) fn measure_carriers(&mut self, offsets: &Offsets) -> anyhow::Result<Vec<[f64; ANTENNAS]>> {
        let plain = Training::new(vec![vec![Sample::ONE; TONE_SAMPLES]])?;
        let mut estimator =
            Estimator::new(&plain, Settings { channel: estimate::Channel::Flat, shared_oscillator: true });
        let mut measured = vec![[0.0; ANTENNAS]; offsets.len()];
        for (node, offsets) in offsets.iter().enumerate() {
            for (antenna, &offset) in offsets.iter().enumerate() {
                let mut channels = vec![Vec::new(); antenna];
                channels.push(carrier(offset));
                channels.iter_mut().for_each(|channel| channel.resize(TONE_SAMPLES + 2 * EDGE, Sample::ZERO));
                self.send(node, &channels);
                let received = self.listen(self.analyser, TONE_SAMPLES);
                let fit =
                    estimator.fit(&received, Guess { cfo: &[0.0], radius: SPAN_HZ / RATE_HZ, clock: None });
                ensure!(
                    fit.measurement.heard[0],
                    "the carrier of `{}` was not found on the air",
                    self.names[node]
                );
                measured[node][antenna] = fit.measurement.cfo[0] * RATE_HZ;
            }
        }
        let reference = measured[0][0];
        Ok(measured.into_iter().map(|antennas| antennas.map(|hz| hz - reference)).collect())
    }

    /// The spectrum while all antennas send their corrected carriers at once: hertz from the nominal carrier, and
    /// decibels against one antenna's carrier.
    pub fn spectrum(&mut self, offsets: &Offsets) -> Vec<(f64, f64)> {
        for (node, offsets) in offsets.iter().enumerate() {
            self.send(node, &offsets.map(carrier));
        }
        let mut samples = self.listen(self.analyser, TONE_SAMPLES);
        for (n, sample) in samples.iter_mut().enumerate() {
            *sample *= 2.0 * (PI * n as f32 / TONE_SAMPLES as f32).sin().powi(2) / TONE_SAMPLES as f32;
        }
        FftPlanner::new().plan_fft_forward(TONE_SAMPLES).process(&mut samples);
        let one_carrier_db = self.air.truth(self.analyser).front_end.noise_db + SNR_DB;
        let bin_hz = RATE_HZ / TONE_SAMPLES as f64;
        let reach = (SPAN_HZ / bin_hz) as isize;
        let power =
            |bin: isize| f64::from(samples[bin.rem_euclid(TONE_SAMPLES as isize) as usize].norm_sqr());
        (-reach..=reach)
            .map(|bin| (bin as f64 * bin_hz, 10.0 * power(bin).log10() - one_carrier_db))
            .collect()
    }

    /// QPSK from the first antenna of node `tx` to that of its neighbour `rx`, corrected at both ends. The receiver
    /// takes one gain from the first symbols, and has no carrier recovery.
    pub(super) fn constellation(&mut self, tx: usize, rx: usize, offsets: &Offsets) -> Vec<(f64, f64)> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let symbols: Vec<Sample> = (0..SYMBOLS)
            .map(|_| Sample::cis(FRAC_PI_4 + FRAC_PI_2 * rng.random_range(0..4) as f32))
            .collect();
        let held = symbols.iter().flat_map(|symbol| [symbol * TX_POWER.sqrt() as f32; SAMPLES_PER_SYMBOL]);
        let mut sent: Vec<Sample> = [Sample::ZERO; EDGE].into_iter().chain(held).collect();
        correct(&mut sent, offsets[tx][0], 1.0);
        self.send(tx, &[sent]);

        let mut received = self.listen(self.radios[rx], SYMBOLS * SAMPLES_PER_SYMBOL);
        let dc = received.iter().sum::<Sample>() / received.len() as f32;
        received.iter_mut().for_each(|sample| *sample -= dc);
        correct(&mut received, offsets[rx][0], -1.0);
        let points: Vec<Sample> = received
            .chunks(SAMPLES_PER_SYMBOL)
            .map(|held| held[SAMPLES_PER_SYMBOL / 2..][..2].iter().sum())
            .collect();
        let phase = points
            .iter()
            .zip(&symbols)
            .take(PILOTS)
            .map(|(point, symbol)| point * symbol.conj())
            .sum::<Sample>()
            .arg();
        let gain =
            Sample::from_polar(points.iter().map(|point| point.norm()).sum::<f32>() / SYMBOLS as f32, phase);
        points.iter().map(|point| point / gain).map(|point| (point.re.into(), point.im.into())).collect()
    }

    fn send(&mut self, node: usize, channels: &[Vec<Sample>]) {
        self.air.forget_before(self.free_s);
        let channels: Vec<&[Sample]> = channels.iter().map(Vec::as_slice).collect();
        self.air.transmit(self.radios[node], self.free_s, &channels);
    }

    /// What `radio`'s first antenna receives of what was just sent, after its first [`EDGE`] samples.
    fn listen(&mut self, radio: RadioId, samples: usize) -> Vec<Sample> {
        let mut received = [Vec::new()];
        self.air.listen_from(radio, self.free_s + EDGE as f64 / RATE_HZ);
        self.air.render(radio, samples, &mut received);
        self.free_s = self.air.rx_time_s(radio) + PAUSE_S;
        let [received] = received;
        received
    }
}
