//! Sending, receiving and retuning.

use std::thread::sleep;

use super::driver::{Direction, Port, Quantity, StreamError};
use super::*;

const MTU: usize = 131_072;

#[test]
fn a_short_burst_reaches_the_air_whole_after_the_stated_lead_while_another_thread_reads() {
    each_rig(&SENDERS, |driver, rig| {
        let radio = rig.open();
        let info = radio.info();
        assert_eq!((info.serial.as_deref(), info.half_duplex), (Some("dut"), driver == "hackrf"));
        assert_eq!(info.tx_lead_s, if driver == "hackrf" { 0.262_144 } else { 0.01 });
        repeat_during(
            || assert_ne!(radio.receive(&mut [Vec::new()]).unwrap(), Reception::End),
            || {
                let mut called_s = 0.0;
                let sent = rig.whole_tone(0.02, || {
                    called_s = rig.air.now_s();
                    radio.transmit(&[&tone(40_000)], true).unwrap();
                });
                assert!(sent.time_s - 0.01 > called_s + info.tx_lead_s - 1e-3);
                let error_hz = sent.frequency_hz - (CARRIER + TONE_HZ) * (1.0 + PPM * 1e-6);
                assert!(error_hz.abs() <= info.lo_step_hz, "{error_hz} Hz");
            },
        );
    });
}

#[test]
fn a_naive_hackrf_write_of_four_buffers_never_reaches_the_air_and_five_do() {
    each_rig(&["hackrf"], |_, rig| {
        for (samples, tones) in [(40_000, 0), (4 * MTU, 0), (5 * MTU, 1)] {
            let (driver, mut burst) = (rig.bare_driver(), tone(40_000));
            for direction in [Direction::Rx, Direction::Tx] {
                driver.set(Port(direction, 0), Quantity::Rate, 1e6).unwrap();
            }
            let (mut rx, mut tx) = (driver.rx_stream(1).unwrap(), driver.tx_stream(1).unwrap());
            let (patience, mut block) = (Duration::from_secs(5), vec![Sample::ZERO; MTU]);
            burst.resize(samples, Sample::ZERO);
            for piece in burst.chunks(MTU) {
                assert_eq!(tx.write(&[piece], true, patience), Ok(piece.len()));
            }
            assert_eq!(rx.read(&mut [&mut block], patience), Ok((MTU, 0)));
            assert_eq!(rig.air.take_tones().len(), tones, "{samples} samples");
        }
    });
}

#[test]
fn a_hackrf_hands_back_a_half_read_buffer_and_swallows_a_read_across_its_edge() {
    each_rig(&["hackrf"], |_, rig| {
        let (driver, mut block) = (rig.bare_driver(), vec![Sample::ZERO; MTU]);
        let (mut rx, mut tx) = (driver.rx_stream(1).unwrap(), driver.tx_stream(1).unwrap());
        assert_eq!(rx.read(&mut [&mut block[..100]], Duration::from_secs(5)), Ok((100, 0)));
        tx.set_active(true).unwrap();
        assert_eq!(rx.read(&mut [&mut block[..100]], Duration::ZERO), Ok((100, 0)));
        assert_eq!(rx.read(&mut [&mut block], Duration::ZERO), Err(StreamError::Timeout));
    });
}

#[test]
fn a_half_duplex_radio_hears_only_fresh_samples_after_its_turn() {
    let by_activation = Profile { switches_itself: false, ..Profile::for_driver("hackrf") };
    for profile in [None, Some(by_activation)] {
        each_rig(&["hackrf"], |_, mut rig| {
            rig.settings.profile = profile.clone();
            let radio = rig.open();
            // Leaves samples of the helper's tone waiting in the driver.
            rig.with_helper_sending(|| sleep(Duration::from_millis(200)));
            rig.whole_tone(0.02, || radio.transmit(&[&tone(40_000)], true).unwrap());
            let (block, after_gap) = next_block(radio.as_ref()).unwrap();
            assert!(after_gap && block.len() == MTU);
            assert!(block.windows(2).all(|pair| (pair[1] - pair[0]).norm() < 0.12));
        });
    }
}

#[test]
fn a_signal_sent_in_many_calls_has_no_seam_and_is_never_far_ahead() {
    each_rig(&["uhd", "plutosdr"], |_, rig| {
        let (radio, piece) = (rig.open(), tone(7000));
        rig.whole_tone(0.7, || {
            let start_s = rig.air.now_s();
            (0..200).for_each(|_| radio.transmit(&[&piece], false).unwrap());
            assert!(rig.air.now_s() - start_s > 0.5);
            assert!(matches!(radio.retune(1.0), Err(RadioError::Invalid(_))));
            radio.transmit(&[&[]], true).unwrap();
        });
    });
}

#[test]
fn no_sample_from_before_a_retune_is_received_after_it() {
    each_rig(&Vec::from_iter(Profile::drivers()), |_, rig| {
        let radio = rig.open();
        rig.with_helper_sending(|| {
            let mut shift_hz = 0.0;
            eventually(|| {
                sleep(Duration::from_millis(250));
                shift_hz += 30e3;
                radio.retune(shift_hz).unwrap();
                let (block, after_gap) = next_block(radio.as_ref()).unwrap();
                let hz = frequency_hz(&block[..2000]);
                assert!(after_gap && (hz - heard_hz(shift_hz - 30e3)).abs() > 1e3, "{hz} Hz");
                if (hz - heard_hz(shift_hz)).abs() < 1e3 { Ok(()) } else { Err(format!("{hz} Hz")) }
            });
        });
    });
}

#[test]
fn two_channels_are_opened_in_both_directions_and_meaningless_stamps_make_no_gaps() {
    each_rig(&["uhd", "lime", "bladerf"], |_, mut rig| {
        rig.settings.channels = 2;
        let (radio, samples) = (rig.open(), tone(40_000));
        assert_eq!((radio.info().rx_channels, radio.info().tx_channels), (2, 2));
        rig.whole_tone(0.02, || radio.transmit(&[&samples, &samples], true).unwrap());
        assert!(matches!(radio.transmit(&[&samples], true), Err(RadioError::Invalid(_))));
        eventually(|| {
            if (0..10).any(|_| next_block(radio.as_ref()).unwrap().1) { Err("a gap".into()) } else { Ok(()) }
        });
    });
}

#[test]
fn dropping_a_radio_in_mid_transmission_silences_it_and_frees_it() {
    each_rig(&["hackrf"], |_, rig| {
        let radio = rig.open();
        radio.transmit(&[&tone(8 * MTU)], false).unwrap();
        drop(radio);
        let dropped_s = rig.air.now_s();
        let _again = rig.open();
        sleep(Duration::from_millis(600));
        assert!(
            rig.air.take_tones().iter().all(|tone| tone.time_s + tone.duration_s / 2.0 < dropped_s + 0.01)
        );
    });
}
