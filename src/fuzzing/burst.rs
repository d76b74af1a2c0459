//! Bursts with any header and payload, spoilt as samples, through the streaming receiver.

use cfosync_calibration::Sample;
use cfosync_calibration::burst::{
    BurstReceiver, BurstWriter, Header, MAX_PAYLOAD_BYTES, Payload, ReceiverSettings, TrainingLength,
};
use cfosync_calibration::nco::Nco;

use super::Subject;
use super::tamper::Tamperer;

const RATE_HZ: f64 = 2e6;
const CARRIER_HZ: f64 = 915e6;
const MOST_FAULTS: usize = 12;

pub(super) const RECEIVER: Subject = Subject {
    check,
    seeds: || {
        (0..6)
            .map(|n| [&[n, n, 0, 0, 20 * n, n, 1, 2], &Tamperer::script(n, n.into())[..]].concat())
            .collect()
    },
};

/// The header's fields and the error-correcting code, without the cost of samples.
#[cfg(fuzzing)]
pub(super) const DECODERS: Subject = Subject {
    check: cfosync_calibration::burst::fuzzing::check_decoders,
    seeds: || vec![[&[0x10; 13][..], &[0, 0, 9], b"a payload"].concat()],
};

/// Whatever is heard is what was sent, and its offset is a number.
fn check(input: &[u8]) {
    let Some((&[setup, payload_bytes, low, high, cfo, start, sender, shift], faults)) =
        input.split_first_chunk()
    else {
        return;
    };
    let bit = |place: u8| usize::from(setup >> place & 1);
    let header = Header {
        counter: u16::from_le_bytes([low, high]),
        lo_shift_hz: i32::from_be_bytes([shift; 4]),
        payload_bytes: (usize::from(payload_bytes).pow(2) / 50).min(MAX_PAYLOAD_BYTES),
        ..Header::new(sender.into(), 1 + bit(0), TrainingLength::new(1024 << bit(1)).unwrap())
    };
    let payload: Vec<u8> = input.iter().copied().cycle().take(header.payload_bytes).collect();
    let mut samples = vec![Sample::ZERO; 4 * usize::from(start) + header.burst_samples() + 1024];
    for antenna in BurstWriter::new().write(&header, &payload).unwrap() {
        samples[4 * usize::from(start)..].iter_mut().zip(antenna).for_each(|(sum, sample)| *sum += sample);
    }
    let mut nco = Nco::new();
    nco.set(f64::from(cfo.cast_signed()) / 1000.0, 0.0);
    nco.mix(&mut samples);
    let mut channels = vec![samples; 1 + bit(2)];
    let mut gap_at = None;
    for &[kind, size, low, high] in faults.as_chunks().0.iter().take(MOST_FAULTS) {
        let samples = &mut channels[usize::from(kind >> 7) * bit(2)];
        let at = usize::from(u16::from_le_bytes([low, high])) % samples.len();
        gap_at = (kind % 8 == 7).then_some(at).or(gap_at);
        spoil(samples, at, kind, size);
    }

    let mut receiver = BurstReceiver::new(ReceiverSettings {
        rate_hz: RATE_HZ,
        carrier_hz: (bit(3) == 0).then_some(CARRIER_HZ),
        max_cfo_hz: None,
        channels: channels.len(),
        shared_oscillator: bit(4) == 0,
    })
    .unwrap();
    let (before, after): (Vec<_>, Vec<_>) =
        channels.iter().map(|samples| samples.split_at(gap_at.unwrap_or(0))).unzip();
    receiver.push(&before);
    receiver.gap();
    receiver.push(&after);
    receiver.finish();
    while let Some(heard) = receiver.poll() {
        assert_eq!(heard.header, header);
        assert!(!matches!(&heard.payload, Payload::Bytes(bytes) if *bytes != payload));
        let ratio = heard.log_ratio(RATE_HZ, CARRIER_HZ);
        let is_number =
            |value: f64, variance: f64| value.is_finite() && variance.is_finite() && variance > 0.0;
        assert!(ratio.is_none_or(|ratio| is_number(ratio.value, ratio.variance)), "{ratio:?}");
    }
}

/// One of the things that radios and files do to samples, from `at` on.
fn spoil(samples: &mut [Sample], at: usize, kind: u8, size: u8) {
    const LEVELS: [f32; 8] = [0.0, 1e-38, 1e-15, 3.0, 1e15, f32::MAX, f32::INFINITY, f32::NAN];
    let (level, count) = (LEVELS[usize::from(size % 8)], 1 << (kind / 8 % 16));
    let rest = &mut samples[at..];
    let (delay, count) = (usize::from(size).min(rest.len()), rest.len().min(count));
    match kind % 8 {
        0 => rest[..count].fill(Sample::new(level, -level)),
        1 => rest[..count].iter_mut().for_each(|sample| *sample *= level),
        2 => samples.iter_mut().for_each(|sample| *sample *= level),
        3 => rest.rotate_left(delay),
        4 => rest.rotate_right(delay),
        5 => (delay..rest.len()).rev().for_each(|n| rest[n] -= rest[n - delay]),
        6 => {
            for (n, sample) in rest[..count].iter_mut().enumerate() {
                *sample += Sample::cis(f32::from(size) / 40.0 * n as f32);
            }
        }
        _ => {}
    }
}
