//! Radios that misbehave.

use super::*;
use crate::live_air::Fault;

#[test]
fn timeouts_partial_writes_and_failed_pushes_lose_nothing() {
    each_rig(&SENDERS, |_, rig| {
        rig.air.inject(0, Fault::Timeouts, 1e3);
        rig.air.inject(0, Fault::PartialWrites, 1e3);
        let radio = rig.open();
        rig.whole_tone(0.02, || radio.transmit(&[&tone(40_000)], true).unwrap());
        assert!(!next_block(radio.as_ref()).unwrap().0.is_empty());
    });
}

#[test]
fn lost_samples_are_marked_whether_a_code_or_only_a_timestamp_tells() {
    each_rig(&["hackrf", "uhd", "lime", "rtlsdr", "bladerf"], |_, rig| {
        let radio = rig.open();
        (0..4).for_each(|_| drop(next_block(radio.as_ref()).unwrap()));
        rig.air.inject(0, Fault::Overflow, 0.0);
        assert!(next_block(radio.as_ref()).unwrap().1);
        // A reader that falls behind is told too.
        std::thread::sleep(Duration::from_millis(1200));
        assert!(next_block(radio.as_ref()).unwrap().1);
    });
}

#[test]
fn a_radio_that_fails_says_so_in_both_directions_and_can_be_opened_again() {
    let fail_and_recover = |rig: Rig, fault: Fault, duration_s: f64, while_sending: bool| {
        let radio = rig.open();
        rig.air.inject(0, fault, duration_s);
        let send = || radio.transmit(&[&tone(1000)], true);
        let error = if while_sending { send().unwrap_err() } else { next_block(radio.as_ref()).unwrap_err() };
        assert!(matches!(error, RadioError::Device(_)), "{fault:?}: {error}");
        assert!(matches!(send(), Err(RadioError::Device(_))), "{fault:?}");
        drop(radio);
        let works = || open(&rig.settings).and_then(|radio| next_block(radio.as_ref())).is_ok();
        let pause = |_: &usize| std::thread::sleep(Duration::from_millis(200));
        assert!((0..100).inspect(pause).any(|_| works()), "{fault:?}");
    };
    std::thread::scope(|scope| {
        for (fault, duration_s) in
            [(Fault::Exceptions, 2.0), (Fault::Unplug, 1.0), (Fault::Stall, 5.0), (Fault::Hang, 7.0)]
        {
            for (driver, while_sending) in [("hackrf", false), ("lime", true)] {
                scope.spawn(move || {
                    each_rig(&[driver], |_, rig| fail_and_recover(rig, fault, duration_s, while_sending))
                });
            }
        }
    });
}

#[cfg(feature = "soapy")]
#[test]
fn a_driver_that_implements_nothing_opens_and_then_fails_cleanly() {
    load_module();
    let device = "driver=null,type=null".into();
    let radio =
        open(&RadioSettings { device, carrier_hz: CARRIER, rate_hz: RATE, ..RadioSettings::default() })
            .unwrap();
    assert_eq!((radio.info().rate_hz, radio.info().tx_channels), (RATE, 0));
    assert!(next_block(radio.as_ref()).unwrap_err().to_string().contains("NotSupported"));
}
