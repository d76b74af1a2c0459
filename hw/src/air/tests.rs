use std::f64::consts::TAU;

use num_complex::Complex64;

use super::*;

const CARRIER: f64 = 915e6;
const RATE: f64 = 2e6;

fn tone(hz: f64, count: usize) -> Vec<Sample> {
    (0..count).map(|n| Sample::cis((TAU * (hz * n as f64 / RATE).fract()) as f32)).collect()
}

fn model(oscillators: &[Oscillator], noise_db: f64) -> RadioModel {
    let front_end = FrontEnd { noise_db, ..FrontEnd::default() };
    RadioModel { front_end, ..RadioModel::new(CARRIER, RATE, oscillators.to_vec()) }
}

/// Two radios with next to no noise, the first heard by the second at unit gain.
fn quiet_pair(tx: &Oscillator, rx: &Oscillator, channel: Channel) -> (Air, RadioId, RadioId) {
    let mut air = Air::new(3);
    let [a, b] = [tx, rx].map(|crystal| air.add_radio(model(std::slice::from_ref(crystal), -120.0)));
    air.link(a, b, &Channel { snr_db: 120.0, ..channel });
    (air, a, b)
}

fn take(air: &mut Air, radio: RadioId, count: usize) -> Vec<Sample> {
    let mut channels = [Vec::new()];
    air.render(radio, count, &mut channels);
    std::mem::take(&mut channels[0])
}

fn mean_power(samples: &[Sample]) -> f64 {
    samples.iter().map(|s| f64::from(s.norm_sqr())).sum::<f64>() / samples.len() as f64
}

/// How far `samples` are from a tone of `hz`: in hertz, and as a power ratio.
fn against_tone(samples: &[Sample], hz: f64) -> (f64, f64) {
    let turned: Vec<Complex64> = (samples.iter().enumerate())
        .map(|(n, s)| Complex64::new(s.re.into(), s.im.into()) * Complex64::cis(-TAU * hz * n as f64 / RATE))
        .collect();
    let (early, late) = turned.split_at(turned.len() / 2);
    let angle = (late.iter().sum::<Complex64>() / early.iter().sum::<Complex64>()).arg();
    let mean = turned.iter().sum::<Complex64>() / turned.len() as f64;
    let rest = turned.iter().map(|s| (s - mean).norm_sqr()).sum::<f64>() / turned.len() as f64;
    (angle / TAU * RATE / early.len() as f64, rest / mean.norm_sqr())
}

#[test]
fn a_tone_arrives_where_crystals_shift_and_motion_put_it() {
    let tx = Oscillator::new(61.0).with_drift(1e-3).with_wander(1e-4, 1);
    let rx = Oscillator::new(-58.0).with_wander(1e-4, 2);
    let echoes = vec![Echo { delay_s: 0.7e-6, gain_db: -9.0 }];
    for (hz, at_s, shift_hz, speed) in
        [(3e5, 0.01, 0.0, 0.0), (-7e5, 20.0, 999.0, 10.0), (5e5, 8e4, 0.0, -3.0)]
    {
        let channel = Channel { echoes: echoes.clone(), speed_m_per_s: speed, ..Channel::default() };
        let (mut air, a, b) = quiet_pair(&tx, &rx, channel);
        air.tune(a, CARRIER + shift_hz);
        air.transmit(a, at_s, &[&tone(hz, 20_000)]);
        air.skip_to(b, at_s + 1e-3);
        let middle_s = at_s + 1e-3 + 8192.0 / RATE;
        let ratio = (1.0 + tx.error(middle_s)) * (1.0 - speed / 299_792_458.0) / (1.0 + rx.error(middle_s));
        let (error_hz, spurs) =
            against_tone(&take(&mut air, b, 16_384), (CARRIER + shift_hz + hz) * ratio - CARRIER);
        assert!(error_hz.abs() < 0.002 && spurs < 3e-6, "{hz} Hz at {at_s} s: {error_hz} Hz, {spurs}");
    }
}

#[test]
fn neither_pieces_sent_nor_blocks_rendered_leave_a_seam() {
    let signal = tone(4e5, 6000);
    let heard = |piece: usize, block: usize| {
        let (mut air, a, b) = quiet_pair(&Oscillator::new(19.0), &Oscillator::new(-3.0), Channel::default());
        signal.chunks(piece).fold(1e-4, |at_s, samples| air.transmit(a, at_s, &[samples]));
        (0..7000 / block).flat_map(|_| take(&mut air, b, block)).collect::<Vec<_>>()
    };
    let (whole, cut) = (heard(6000, 7000), heard(777, 125));
    assert!((mean_power(&whole) - 6.0 / 7.0).abs() < 0.01);
    assert!(whole.iter().zip(&cut).all(|(a, b)| (a - b).norm() < 4e-3));
}

#[test]
fn another_rate_is_resampled_and_another_band_is_not_heard() {
    let mut air = Air::new(1);
    let a = air.add_radio(RadioModel::new(CARRIER, 1e6, vec![Oscillator::default()]));
    let b = air.add_radio(model(&[Oscillator::default()], -120.0));
    air.link(a, b, &Channel { snr_db: 120.0, ..Channel::default() });
    air.transmit(a, 0.0, &[&tone(4e5, 4000)]);
    let (error_hz, spurs) = against_tone(&take(&mut air, b, 4100)[100..], 2e5);
    assert!(error_hz.abs() < 0.01 && spurs < 1e-6, "{error_hz} Hz, {spurs}");
    air.tune(b, CARRIER + 5e6);
    assert!(air.next_audible(b).is_none() && mean_power(&take(&mut air, b, 1000)) < 1e-11);
}

#[test]
fn rayleigh_links_have_the_stated_mean_snr_and_deep_fades() {
    let mut air = Air::new(5);
    let [a, b] = [(); 2].map(|()| air.add_radio(model(&[Oscillator::default()], -40.0)));
    air.transmit(a, 0.0, &[&vec![Sample::new(0.5, 0.0); 200_000]]);
    let snrs: Vec<f64> = (0..3000)
        .map(|_| {
            air.link(a, b, &Channel { snr_db: 30.0, tx_power: 0.25, rayleigh: true, ..Channel::default() });
            mean_power(&take(&mut air, b, 64)) / 1e-4
        })
        .collect();
    assert!((snrs.iter().sum::<f64>() / 3e6 - 1.0).abs() < 0.06);
    assert!((230..340).contains(&snrs.iter().filter(|&&snr| snr < 100.0).count()));
}

#[test]
fn the_front_end_adds_dc_and_noise_then_clips_and_rounds() {
    let mut air = Air::new(5);
    let front_end = FrontEnd { noise_db: -30.0, dc: Sample::new(0.1, -0.05), bits: Some(8) };
    let a = air.add_radio(RadioModel { front_end, ..model(&[Oscillator::default()], 0.0) });
    let idle = take(&mut air, a, 50_000);
    let noise: Vec<Sample> = idle.iter().map(|sample| sample - front_end.dc).collect();
    assert!((mean_power(&noise) / 1e-3 - 1.0).abs() < 0.03);
    assert!(idle.iter().all(|sample| (sample.re * 128.0).fract() == 0.0));
    air.link(a, a, &Channel { snr_db: 50.0, ..Channel::default() });
    air.transmit(a, air.rx_time_s(a), &[&tone(1e5, 1000)]);
    assert_eq!(take(&mut air, a, 1000).iter().map(|sample| sample.re).fold(0.0, f32::min), -1.0);
}

#[test]
fn a_half_duplex_radio_misses_what_arrives_during_its_turn() {
    let mut air = Air::new(5);
    let a = air.add_radio(model(&[Oscillator::default()], -40.0));
    let half_duplex = Some(Deafness { before_s: 1e-3, after_s: 1e-3 });
    let b = air.add_radio(RadioModel { half_duplex, ..model(&[Oscillator::default()], -40.0) });
    air.link(a, b, &Channel::default());
    air.transmit(a, 0.0, &[&tone(1e5, 10_000)]);
    air.transmit(b, 2e-3, &[&tone(1e5, 2000)]);
    let heard: Vec<bool> =
        take(&mut air, b, 10_000).chunks_exact(2000).map(|part| mean_power(part) > 1e-3).collect();
    assert_eq!(heard, [true, false, false, false, true]);
}
