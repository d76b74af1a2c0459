//! The figures of `docs/burst.md`.

use cfosync_calibration::burst::Payload;

use crate::scene::{Scene, rms};

#[test]
#[ignore = "long: prints sensitivity and payload loss over thousands of bursts"]
fn sensitivity_and_payload_loss() {
    const TRIALS: u64 = 500;
    println!("SNR dB  heard  payloads  RMS error Hz  error/sigma");
    for snr_db in [-10.0, -8.0, -6.0, -3.0, 0.0, 4.0, 6.0, 8.0, 10.0, 20.0, 50.0] {
        let (mut errors, mut scores, mut payloads) = (Vec::new(), Vec::new(), 0);
        for scene in (0..TRIALS).map(|seed| Scene::new(seed, snr_db, 16_384).with_payload(900)) {
            let Some(heard) = scene.find(&scene.render()) else { continue };
            errors.push(scene.error_and_sigma_hz(&heard).0);
            scores.push(scene.score(&heard));
            payloads += u64::from(heard.payload == Payload::Bytes(scene.payload()));
        }
        let percent = |count: u64| 100.0 * count as f64 / TRIALS as f64;
        let heard = percent(errors.len() as u64);
        println!(
            "{snr_db:6} {heard:5.1}% {:8.1}% {:13.4} {:12.2}",
            percent(payloads),
            rms(&errors),
            rms(&scores)
        );
        assert!(snr_db < -6.0 || heard > 90.0);
        assert!(snr_db < 10.0 || percent(payloads) > 99.0);
    }
}
