//! What is set, and what is refused.

use super::driver::{Choice, Direction, Port, Quantity};
use super::setup::Setup;
use super::*;

const RX: Port = Port(Direction::Rx, 0);
const TX: Port = Port(Direction::Tx, 0);

fn set_up(rig: &Rig, driver: &str) -> Box<dyn Driver> {
    let profile = Profile::for_driver(driver);
    let setup = Setup::new(rig.bare_driver(), &profile, 1, driver != "rtlsdr").unwrap();
    assert_eq!(setup.apply(&rig.settings, &profile), Ok(RATE));
    setup.driver
}

#[test]
fn both_directions_are_set_alike_with_a_low_transmit_gain() {
    each_rig(&SENDERS, |name, rig| {
        let driver = set_up(&rig, name);
        for quantity in [Quantity::Rate, Quantity::Bandwidth, Quantity::Frequency] {
            assert_eq!(driver.get(RX, quantity), driver.get(TX, quantity), "{quantity:?}");
        }
        assert_eq!(driver.get(RX, Quantity::Bandwidth), Ok(RATE));
        let (_, highest) = driver.known_ranges(TX, Quantity::Gain)[0];
        assert!(driver.get(TX, Quantity::Gain).unwrap() < highest / 3.0);
    });
}

#[test]
fn the_generic_profile_sends_at_the_lowest_gain() {
    each_rig(&["lime"], |_, rig| assert_eq!(set_up(&rig, "unknown").get(TX, Quantity::Gain), Ok(-12.0)));
}

#[test]
fn tuning_leaves_an_rtl_sdrs_correction_alone() {
    each_rig(&["rtlsdr"], |name, rig| {
        let setup = Setup::new(rig.bare_driver(), &Profile::for_driver(name), 1, false).unwrap();
        setup.driver.set(RX, Quantity::Component("CORR"), 12.7).unwrap();
        setup.tune(CARRIER).unwrap();
        assert_eq!(setup.driver.get(RX, Quantity::Frequency), Ok(CARRIER + 12.0));
    });
}

#[test]
fn a_users_choices_reach_the_driver_in_any_letter_case() {
    each_rig(&["lime"], |name, mut rig| {
        rig.settings.rx_gain = "lna=7".parse().ok();
        rig.settings.rx_antenna = Some("lnaw".into());
        rig.settings.clock_source = Some("external".into());
        let driver = set_up(&rig, name);
        assert_eq!(["LNA", "TIA"].map(|stage| driver.get(RX, Quantity::Stage(stage)).unwrap()), [7.0, 9.0]);
        assert_eq!(
            [Choice::Antenna, Choice::ClockSource].map(|choice| driver.chosen(RX, choice).unwrap()),
            ["LNAW", "external"]
        );
    });
}

#[test]
fn what_a_radio_cannot_do_is_refused_with_the_choices() {
    type Change = fn(&mut RadioSettings);
    let cases: [(&str, Change, &str); 10] = [
        ("rtlsdr", |settings| settings.rate_hz = 5e5, "0.900001 MS/s to 3.2 MS/s"),
        ("uhd", |settings| settings.rate_hz = 1e8, "it went to 61.44 MS/s"),
        ("hackrf", |settings| settings.rate_hz = f64::NAN, "limits"),
        ("hackrf", |settings| settings.carrier_hz = 9e9, "to 7250 MHz"),
        ("hackrf", |settings| settings.channels = 2, "has 1"),
        ("hackrf", |settings| settings.tx_gain = "LNA=3".parse().ok(), "VGA, AMP"),
        ("hackrf", |settings| settings.tx_gain = "VGA=48".parse().ok(), "0 to 47"),
        ("hackrf", |settings| settings.clock_source = Some("external".into()), "CLKIN"),
        ("uhd", |settings| settings.rx_antenna = Some("RX1".into()), "RX2, TX/RX"),
        ("uhd", |settings| settings.device = settings.device.replace("=dut", "=absent"), "cfosync devices"),
    ];
    for (driver, change, words) in cases {
        each_rig(&[driver], |_, mut rig| {
            change(&mut rig.settings);
            let refusal = open(&rig.settings).err().expect(words).to_string();
            assert!(refusal.contains(words), "{refusal}");
        });
    }
}

#[test]
fn a_radio_in_use_is_busy() {
    each_rig(&["uhd"], |_, rig| {
        let _holder = open(&RadioSettings {
            device: rig.helper.device.replace("=helper", "=dut"),
            ..rig.helper.clone()
        });
        assert!(open(&rig.settings).err().unwrap().to_string().contains("busy"));
    });
}

#[test]
fn a_listener_has_no_transmitter() {
    each_rig(&["rtlsdr", "hackrf"], |driver, mut rig| {
        rig.settings.listen_only = driver != "rtlsdr";
        let radio = rig.open();
        assert_eq!((radio.info().tx_channels, radio.info().half_duplex), (0, false));
        assert!(matches!(radio.transmit(&[&tone(10)], true), Err(RadioError::Invalid(_))));
    });
}

#[test]
fn a_survey_shows_what_each_radio_offers() {
    each_rig(&Vec::from_iter(Profile::drivers()), |driver, rig| {
        let found = survey(Some(&rig.settings.device)).unwrap();
        let [FoundRadio { offers: Some(offers), profile, device, .. }] = &found[..] else {
            panic!("{found:?}")
        };
        assert_eq!((&profile.name, device), (&Profile::for_driver(driver).name, &rig.settings.device));
        assert_eq!((offers.half_duplex, offers.tx.is_none()), (driver == "hackrf", driver == "rtlsdr"));
        assert!(
            offers.rx.stages.iter().all(|stage| stage.gain_db.is_some()) && !offers.rx.rates_hz.is_empty()
        );
    });
}

#[cfg(not(feature = "soapy"))]
#[test]
fn without_the_feature_a_real_radio_says_how_to_get_it() {
    let device = "driver=hackrf".into();
    let refusal =
        open(&RadioSettings { device, carrier_hz: CARRIER, rate_hz: RATE, ..RadioSettings::default() });
    assert!(refusal.err().unwrap().to_string().contains("--features soapy"));
}
