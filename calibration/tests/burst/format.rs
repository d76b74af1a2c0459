//! What is on the air. Deployed nodes rely on it, so these numbers may never change.

use cfosync_calibration::Sample;
use cfosync_calibration::burst::{BurstError, BurstWriter, Header, TrainingLength, sender_id};
use rustfft::FftPlanner;

fn burst(name: &str, training: usize) -> (Header, Vec<Vec<Sample>>) {
    let header = Header {
        instance: 0x1234,
        counter: 7,
        tuning: 2,
        lo_shift_hz: -54_321,
        payload_bytes: 300,
        ..Header::new(sender_id(name), 2, TrainingLength::new(training).unwrap())
    };
    let payload: Vec<u8> = (0..300).map(|n| n as u8).collect();
    (header, BurstWriter::new().write(&header, &payload).unwrap())
}

#[test]
fn version_1_is_pinned() {
    let (header, antennas) = burst("roof", 4096);
    let pinned = [
        (0, 100, 0.1501, 0.2819),
        (0, 4000, -0.6328, 0.0130),
        (0, 5300, -0.2883, -0.0079),
        (0, 8400, 0.1665, -0.0101),
        (0, 10_000, 0.2869, 0.0457),
        (1, 10_000, -0.6315, -0.2059),
        (0, 13_000, 0.6052, 0.2706),
        (0, 18_000, 0.2608, -0.4096),
    ];
    assert_eq!((header.sender, antennas[0].len()), (0xd5b9_633f, 18_512));
    for (antenna, at, re, im) in pinned {
        let sample = antennas[antenna][at];
        assert!((sample - Sample::new(re, im)).norm() < 1e-3, "antenna {antenna}, sample {at}: {sample}");
    }
}

#[test]
fn a_burst_keeps_under_its_peak_in_its_band_and_off_dc() {
    for training in [1024, 16_384] {
        let (header, antennas) = burst("lab", training);
        for mut samples in antennas {
            assert_eq!(samples.len(), header.burst_samples());
            assert!(samples.iter().all(|sample| sample.norm() <= 0.7));
            let middle = &samples[header.training_centre() - 500..][..1000];
            assert!(middle.iter().map(Sample::norm_sqr).sum::<f32>() > 0.23 * 1000.0);

            samples.resize(1 << 15, Sample::ZERO);
            FftPlanner::new().plan_fft_forward(samples.len()).process(&mut samples);
            let power = |band: std::ops::Range<f32>| -> f32 {
                let frequency = |bin: usize| bin.min(samples.len() - bin) as f32 / samples.len() as f32;
                (0..samples.len())
                    .filter(|&bin| band.contains(&frequency(bin)))
                    .map(|bin| samples[bin].norm_sqr())
                    .sum()
            };
            assert!(power(0.33..0.6) < 1e-4 * power(0.0..0.6));
            assert!(power(0.0..0.005) < 1e-3 * power(0.0..0.6));
        }
    }
}

#[test]
fn trainings_of_different_senders_and_antennas_do_not_correlate() {
    let trainings: Vec<Vec<Sample>> = (0..8)
        .map(|n| burst(&format!("n{n}"), 4096))
        .flat_map(|(header, antennas)| {
            antennas.into_iter().map(move |a| a[header.training_centre() - 2048..][..4096].to_vec())
        })
        .collect();
    for (index, a) in trainings.iter().enumerate() {
        for b in &trainings[..index] {
            let correlation =
                a.iter().zip(b).map(|(a, b)| a * b.conj()).sum::<Sample>().norm() / (0.25 * 4096.0);
            assert!(correlation < 0.1, "{correlation}");
        }
    }
}

#[test]
fn impossible_bursts_are_refused() {
    let header = Header::new(1, 1, TrainingLength::nearest(0.0));
    let write = |header, payload: &[u8]| BurstWriter::new().write(&header, payload).unwrap_err();
    assert_eq!(write(Header { antennas: 0, ..header }, &[]), BurstError::Antennas(0));
    assert_eq!(write(Header { antennas: 17, ..header }, &[]), BurstError::Antennas(17));
    assert_eq!(write(Header { payload_bytes: 1201, ..header }, &[0; 1201]), BurstError::PayloadTooLong(1201));
    assert_eq!(write(header, &[0]), BurstError::PayloadMismatch { stated: 0, given: 1 });
}
