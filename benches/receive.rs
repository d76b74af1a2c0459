//! A live node's whole receive path against one bare overlap-save filter, in CPU time, in one run.
//!
//! Eight neighbours up to 120 ppm away each send one burst a second, through multipath at 20 dB.

use std::hint::black_box;

use cfosync_calibration::Sample;
use cfosync_calibration::burst::{
    BurstReceiver, BurstWriter, Header, Payload, ReceiverSettings, TrainingLength,
};
use cfosync_hw::air::{Air, Channel, Echo, Oscillator, RadioModel};
use cpu_time::ThreadTime;
use rustfft::FftPlanner;

const CARRIER_HZ: f64 = 915e6;
const NEIGHBOURS: usize = 8;
const BLOCK: usize = 16_384;
const FILTER_TAPS: usize = 1024;
const FILTER_POINTS: usize = 8192;
/// Each figure is the best of this many runs over one second of signal.
const RUNS: usize = 7;

/// One second of signal: each neighbour's burst, followed by `idle` as often as it takes.
struct Second {
    bursts: Vec<Vec<Sample>>,
    idle: Vec<Sample>,
    samples: usize,
}

impl Second {
    fn new(rate_hz: f64, payload_bytes: usize) -> Self {
        let mut air = Air::new(1);
        let radio = |ppm| RadioModel::new(CARRIER_HZ, rate_hz, vec![Oscillator::new(ppm)]);
        let listener = air.add_radio(radio(0.0));
        let echoes =
            [(1.3, -3.0), (3.7, -8.0)].map(|(samples, gain_db)| Echo { delay_s: samples / rate_hz, gain_db });
        let channel = Channel { tx_power: 0.25, echoes: echoes.to_vec(), ..Channel::default() };
        let mut received = [Vec::new()];
        let mut bursts = Vec::new();
        for neighbour in 0..NEIGHBOURS {
            let sender = air.add_radio(radio(240.0 * neighbour as f64 / (NEIGHBOURS - 1) as f64 - 120.0));
            air.link(sender, listener, &channel);
            let header = Header {
                payload_bytes,
                ..Header::new(neighbour as u32, 1, TrainingLength::nearest(0.008 * rate_hz))
            };
            let sent =
                BurstWriter::new().write(&header, &vec![7; payload_bytes]).expect("the header is possible");
            air.transmit(sender, air.rx_time_s(listener) + 500.0 / rate_hz, &[&sent[0]]);
            air.render(listener, header.burst_samples() + 1000, &mut received);
            bursts.push(received[0].clone());
        }
        air.render(listener, 8 * BLOCK + 77, &mut received);
        let [idle] = received;
        Self { bursts, idle, samples: rate_hz as usize }
    }

    /// The best speed, in MS/s, at which `consume` takes the signal.
    fn speed(&self, mut consume: impl FnMut(&[Sample])) -> f64 {
        let run = |_| {
            let began = ThreadTime::now();
            for burst in &self.bursts {
                burst.chunks(BLOCK).for_each(&mut consume);
                let mut left = self.samples / NEIGHBOURS - burst.len();
                while left > 0 {
                    let idle = &self.idle[..left.min(self.idle.len())];
                    idle.chunks(BLOCK).for_each(&mut consume);
                    left -= idle.len();
                }
            }
            self.samples as f64 / began.elapsed().as_secs_f64() / 1e6
        };
        (0..RUNS).map(run).fold(0.0, f64::max)
    }
}

fn bare_filter_speed(second: &Second) -> f64 {
    let mut planner = FftPlanner::new();
    let (forward, inverse) =
        (planner.plan_fft_forward(FILTER_POINTS), planner.plan_fft_inverse(FILTER_POINTS));
    let mut scratch =
        vec![Sample::ZERO; forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len())];
    let response = &second.idle[..FILTER_POINTS];
    let (mut input, mut output) = (Vec::new(), vec![Sample::ZERO; FILTER_POINTS]);
    second.speed(|block| {
        input.extend_from_slice(block);
        let mut used = 0;
        for window in input.windows(FILTER_POINTS).step_by(FILTER_POINTS - FILTER_TAPS + 1) {
            output.copy_from_slice(window);
            forward.process_with_scratch(&mut output, &mut scratch);
            output.iter_mut().zip(response).for_each(|(value, gain)| *value *= gain);
            inverse.process_with_scratch(&mut output, &mut scratch);
            black_box(&output);
            used += FILTER_POINTS - FILTER_TAPS + 1;
        }
        input.drain(..used);
    })
}

fn receiver_speed(second: &Second, rate_hz: f64) -> f64 {
    let settings = ReceiverSettings {
        rate_hz,
        carrier_hz: Some(CARRIER_HZ),
        max_cfo_hz: None,
        channels: 1,
        shared_oscillator: true,
    };
    let mut receiver = BurstReceiver::new(settings).expect("the settings are possible");
    let mut understood = 0;
    let speed = second.speed(|block| {
        receiver.push(&[block]);
        understood +=
            std::iter::from_fn(|| receiver.poll()).filter(|heard| heard.payload != Payload::Damaged).count();
    });
    assert_eq!(understood, RUNS * NEIGHBOURS, "every burst is measured");
    speed
}

fn main() {
    println!("rate MS/s  payload bytes  receiver MS/s  bare filter MS/s  ratio");
    for rate_hz in [2e6, 61.44e6] {
        for payload_bytes in [0, 600] {
            let second = Second::new(rate_hz, payload_bytes);
            let (receiver, filter) = (receiver_speed(&second, rate_hz), bare_filter_speed(&second));
            println!(
                "{:9} {payload_bytes:14} {receiver:14.0} {filter:17.0} {:6.2}",
                rate_hz / 1e6,
                receiver / filter
            );
        }
    }
}
