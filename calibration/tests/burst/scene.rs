//! One sender and one receiver, with the truth at hand for judging.

use std::f64::consts::TAU;

use cfosync_calibration::Sample;
use cfosync_calibration::burst::{
    BurstReceiver, BurstWriter, Header, Heard, ReceiverSettings, TrainingLength, sender_id,
};
use cfosync_hw::air::{Air, Channel, Echo, FrontEnd, Oscillator, RadioModel};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const RATE_HZ: f64 = 2e6;
/// The power of preamble and training.
const TX_POWER: f64 = 0.25;
/// Every scene's burst is received at this power, whatever its SNR.
const SIGNAL_DB: f64 = -20.0;
pub const SIGNAL_RMS: f32 = 0.1;

#[derive(Clone)]
pub struct Scene {
    pub seed: u64,
    pub carrier_hz: f64,
    pub snr_db: f64,
    pub header: Header,
    /// One for each antenna.
    pub tx_ppm: Vec<f64>,
    pub rx_ppm: Vec<f64>,
    pub rx_lo_shift_hz: f64,
    pub multipath: bool,
    pub dc: Sample,
    pub bits: Option<u32>,
    /// The amplitude of the sender's bare carrier, which starts well before the burst.
    pub lo_leak: f32,
}

impl Scene {
    pub fn new(seed: u64, snr_db: f64, training: usize) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let training = TrainingLength::new(training).unwrap();
        Self {
            seed,
            carrier_hz: 915e6,
            snr_db,
            header: Header {
                instance: rng.random(),
                counter: rng.random(),
                ..Header::new(sender_id(&format!("n{}", seed % 4)), 1, training)
            },
            tx_ppm: vec![rng.random_range(-60.0..60.0)],
            rx_ppm: vec![rng.random_range(-60.0..60.0)],
            rx_lo_shift_hz: 0.0,
            multipath: true,
            dc: Sample::ZERO,
            bits: None,
            lo_leak: 0.0,
        }
    }

    pub fn with_payload(mut self, bytes: usize) -> Self {
        self.header.payload_bytes = bytes;
        self
    }

    pub fn payload(&self) -> Vec<u8> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        (0..self.header.payload_bytes).map(|_| rng.random()).collect()
    }

    /// Where the burst starts in the received stream.
    pub fn start(&self) -> usize {
        9000 + (self.seed * 97 % 256) as usize
    }

    /// The received stream of each channel.
    pub fn render(&self) -> Vec<Vec<Sample>> {
        let mut air = Air::new(self.seed);
        let model = |ppm: &[f64]| {
            RadioModel::new(self.carrier_hz, RATE_HZ, ppm.iter().map(|&ppm| Oscillator::new(ppm)).collect())
        };
        let front_end = FrontEnd { noise_db: SIGNAL_DB - self.snr_db, dc: self.dc, bits: self.bits };
        let tx = air.add_radio(model(&self.tx_ppm));
        let rx = air.add_radio(RadioModel { front_end, ..model(&self.rx_ppm) });
        let echoes =
            [(1.3, -3.0), (3.7, -8.0)].map(|(samples, gain_db)| Echo { delay_s: samples / RATE_HZ, gain_db });
        let echoes = if self.multipath { echoes.to_vec() } else { Vec::new() };
        air.link(tx, rx, &Channel { snr_db: self.snr_db, tx_power: TX_POWER, echoes, ..Channel::default() });
        air.tune(tx, self.carrier_hz + f64::from(self.header.lo_shift_hz));
        air.tune(rx, self.carrier_hz + self.rx_lo_shift_hz);

        let lead = self.start() - 1500;
        let mut sent = BurstWriter::new().write(&self.header, &self.payload()).unwrap();
        for antenna in &mut sent {
            antenna.splice(..0, vec![Sample::ZERO; lead]);
            antenna.iter_mut().for_each(|sample| *sample += self.lo_leak);
        }
        air.transmit(tx, 1500.0 / RATE_HZ, &sent.iter().map(Vec::as_slice).collect::<Vec<_>>());
        let mut channels = vec![Vec::new(); self.rx_ppm.len()];
        air.render(rx, self.start() + self.header.burst_samples() + 1000, &mut channels);
        channels
    }

    pub fn settings(&self) -> ReceiverSettings {
        let shared = |ppm: &[f64]| ppm.iter().all(|&each| each == ppm[0]);
        ReceiverSettings {
            rate_hz: RATE_HZ,
            carrier_hz: Some(self.carrier_hz),
            max_cfo_hz: None,
            channels: self.rx_ppm.len(),
            shared_oscillator: shared(&self.tx_ppm) && shared(&self.rx_ppm),
        }
    }

    pub fn receiver(&self) -> BurstReceiver {
        let mut receiver = BurstReceiver::new(self.settings()).unwrap();
        receiver.set_lo_shift(self.rx_lo_shift_hz);
        receiver
    }

    pub fn receive(&self, channels: &[Vec<Sample>]) -> Vec<Heard> {
        let mut receiver = self.receiver();
        receiver.push(channels);
        drain(&mut receiver)
    }

    /// The scene's own burst among what was received.
    pub fn find(&self, channels: &[Vec<Sample>]) -> Option<Heard> {
        self.receive(channels).into_iter().find(|heard| heard.header == self.header)
    }

    /// The true `F_tx / F_rx` between two antennas.
    pub fn ratio(&self, channel: usize, antenna: usize) -> f64 {
        let tx = (self.carrier_hz + f64::from(self.header.lo_shift_hz)) * (1.0 + self.tx_ppm[antenna] * 1e-6);
        tx / ((self.carrier_hz + self.rx_lo_shift_hz) * (1.0 + self.rx_ppm[channel] * 1e-6))
    }

    /// The error of the pooled offset and its stated sigma, in hertz.
    pub fn error_and_sigma_hz(&self, heard: &Heard) -> (f64, f64) {
        let measured = heard.log_ratio(RATE_HZ, self.carrier_hz).expect("a heard burst has an offset");
        (
            (measured.value - self.ratio(0, 0).ln()) * self.carrier_hz,
            measured.variance.sqrt() * self.carrier_hz,
        )
    }

    /// The error in stated sigmas.
    pub fn score(&self, heard: &Heard) -> f64 {
        let (error, sigma) = self.error_and_sigma_hz(heard);
        error / sigma
    }
}

pub fn drain(receiver: &mut BurstReceiver) -> Vec<Heard> {
    receiver.finish();
    std::iter::from_fn(|| receiver.poll()).collect()
}

pub fn add_tone(samples: &mut [Sample], frequency: f64, amplitude: f32) {
    for (n, sample) in samples.iter_mut().enumerate() {
        *sample += Sample::from_polar(amplitude, (TAU * (frequency * n as f64).fract()) as f32);
    }
}

/// Adds a user's signal: QPSK with smoothed steps, `samples_per_symbol` apart, at `frequency`.
pub fn add_user_signal(
    samples: &mut [Sample],
    samples_per_symbol: usize,
    frequency: f64,
    rms: f32,
    seed: u64,
) {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut signal = vec![Sample::ZERO; samples.len() + 2 * samples_per_symbol];
    for at in (0..samples.len()).step_by(samples_per_symbol) {
        let symbol = Sample::cis(TAU as f32 / 4.0 * rng.random_range(0..4) as f32);
        for (n, value) in signal[at..][..2 * samples_per_symbol].iter_mut().enumerate() {
            *value += symbol * (TAU as f32 / 4.0 * n as f32 / samples_per_symbol as f32).sin();
        }
    }
    for (n, (sample, value)) in samples.iter_mut().zip(signal).enumerate() {
        *sample += value * Sample::from_polar(rms, (TAU * (frequency * n as f64).fract()) as f32);
    }
}

pub fn rms(values: &[f64]) -> f64 {
    (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt()
}
