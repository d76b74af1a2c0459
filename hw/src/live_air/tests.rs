use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::controls::Controls;
use super::*;
use crate::device::driver::{Direction, Quantity};

fn radios() -> Vec<LiveRadio> {
    let radio = |driver: &str| LiveRadio {
        serial: driver.into(),
        driver: driver.into(),
        oscillator: Oscillator::default(),
    };
    BOARDS.iter().map(|board| radio(board.driver)).collect()
}

fn controls(kind: Kind) -> Controls {
    Controls::new(BOARDS.iter().find(|board| board.kind == kind).unwrap())
}

#[test]
fn a_hackrf_reports_the_request_lands_on_its_grid_and_forgets_an_unset_direction() {
    let mut hackrf = controls(Kind::HackRf);
    hackrf.set(Direction::Rx, Quantity::Frequency, 915_000_010.7).unwrap();
    assert_eq!(hackrf.get(Direction::Rx, Quantity::Frequency), Ok(915_000_010.0));
    assert!((hackrf.centre_hz(Direction::Tx) - 915_000_028.61).abs() < 0.01);
    hackrf.turn_to(Direction::Tx);
    assert_eq!(hackrf.centre_hz(Direction::Tx), 0.0);
}

#[test]
fn bb_moves_a_usrps_receiver_the_other_way_and_overall_tuning_wipes_corr() {
    for (kind, moved_hz) in [(Kind::Usrp, -100.0), (Kind::Lime, 100.0), (Kind::HackRf, 0.0)] {
        let mut radio = controls(kind);
        radio.set(Direction::Rx, Quantity::Component("BB"), 100.0).unwrap();
        assert_eq!(radio.centre_hz(Direction::Rx), moved_hz);
    }
    let mut rtl = controls(Kind::RtlSdr);
    rtl.set(Direction::Rx, Quantity::Component("CORR"), 5.0).unwrap();
    rtl.set(Direction::Rx, Quantity::Frequency, 915e6).unwrap();
    assert_eq!(rtl.get(Direction::Rx, Quantity::Component("CORR")), Ok(0.0));
}

#[test]
fn one_folder_holds_one_air_at_a_time() {
    let folder = tempfile::tempdir().unwrap();
    let start = || LiveAir::start(folder.path(), 1, &radios(), &[]);
    let _first = start().unwrap();
    assert!(start().err().unwrap().to_string().contains("another air"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn no_request_breaks_the_air_or_keeps_a_radio_after_its_connection(
        serial in select(BOARDS.map(|board| board.driver).to_vec()),
        requests in prop::collection::vec(
            "(set|get|ranges|choose|chosen|list|channels|duplex|activate|read|open|x)\t(rx|tx|7)\t[012]\
             \t(rate|frequency|component|gain|stage|antenna|clock)\t(RF|BB|CORR|LNA|)(\t(0|-1e300|1e300|NaN|2e6|é))?",
            0..30,
        ),
    ) {
        let shared = Shared::new(1, &radios(), &[]).unwrap();
        let open = format!("open\t1\t{serial}");
        let (mut device, mut stream) = (serve::Connection::new(&shared), serve::Connection::new(&shared));
        device.answer(&open).unwrap();
        stream.answer(&format!("stream\t1\t{serial}\t1\trx\t1")).unwrap();
        for request in &requests {
            let _ = (device.answer(request), stream.answer(request));
        }
        drop((stream, device));
        prop_assert!(serve::Connection::new(&shared).answer(&open).is_ok());
    }
}
