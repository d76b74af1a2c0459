//! Control messages that are spoilt and then sealed with the right key, between real machines.

use cfosync_calibration::burst::{Header, TrainingLength};
use cfosync_calibration::network::Solver;

use super::message::{Message, encode};
use super::{Action, DEFAULT_PRIORITY, Key, Machine, Settings, Sighting, TICK};
use crate::fuzzing::Subject;
use crate::fuzzing::tamper::Tamperer;

/// Three nodes in a loop.
const OFFSETS_PPB: [f64; 3] = [1000.0, -3000.0, 19_000.0];
const SETUPS: u8 = 6;
const MOST_HOSTILE_TICKS: u32 = 80;
/// The first epoch starts before any link is known, and under `bp` it lasts this long all the same.
const IDLE_BP_TICKS: u32 = 60;
/// Ticks after the script has ended, in which what it planted can grow.
const LAST_TICKS: u32 = 6;

pub(crate) const CONTROL: Subject = Subject {
    check: |input| drop(run(input)),
    seeds: || {
        (0..SETUPS).map(|setup| [vec![setup, 5 + 4 * setup], Tamperer::script(setup, 24)].concat()).collect()
    },
};

/// The bits of `setup` choose the solver, and that either the LO is retuned or messages ride in the bursts.
fn machine(node: usize, setup: u8) -> Machine {
    let settings = Settings {
        name: format!("n{node}"),
        key: Key::public(),
        priority: Some(if node == 0 { super::DESIGNATED_PRIORITY } else { DEFAULT_PRIORITY }),
        solver: if setup & 1 == 0 { Solver::Fast } else { Solver::Bp },
        carrier_hz: 915e6,
        rate_hz: 2e7,
        rx_antennas: 1,
        tx_antennas: 1,
        training: TrainingLength::nearest(1024.0),
        tone_s: 0.0,
        tx_lead_s: 0.0,
        turnaround_s: 0.0,
        duty_cycle: 1.0,
        burst_interval_s: Some(TICK),
        messages_in_bursts: setup & 4 != 0,
        lo_step_hz: (setup & 2 != 0).then_some(30.0),
        lock_sigma_ppb: 20.0,
        max_slew_ppb_per_s: 5000.0,
    };
    Machine::new(settings, &[node as u8; 32], None)
}

/// Whatever decodes encodes again unchanged, and no node's status or correction is ever other than a number.
fn run(input: &[u8]) -> Vec<Machine> {
    let [setup, honest_ticks, script @ ..] = input else { return Vec::new() };
    let mut machines: Vec<Machine> =
        (0..OFFSETS_PPB.len()).map(|node| machine(node, setup % SETUPS)).collect();
    machines[0].handle_message(0.0, script);
    machines[0].handle_message(0.0, &Key::public().seal(script));
    let (mut tamperer, mut ticks_after) = (Tamperer::new(script), 0);
    let idle_ticks = if machines[0].settings.solver == Solver::Bp { IDLE_BP_TICKS } else { 0 };
    let honest_ticks = idle_ticks + u32::from(honest_ticks % 48);
    for tick in 0..honest_ticks + MOST_HOSTILE_TICKS {
        // A little more than a tick, so that rounding never skips one.
        let (now, hostile) = (1.01 * TICK * f64::from(tick), tick >= honest_ticks);
        for from in 0..machines.len() {
            while let Some(action) = machines[from].poll(now) {
                match action {
                    Action::SendMessage(sealed) => {
                        post(&mut machines, from, now, &sealed, hostile.then_some(&mut tamperer))
                    }
                    Action::SendBurst(header) => radiate(&mut machines, from, now, &header),
                    Action::Retune(shift_hz) => {
                        assert!(shift_hz.is_finite());
                        machines[from].handle_retuned(now);
                    }
                }
            }
            if hostile {
                assert_finite(&machines[from], now);
            }
        }
        ticks_after += u32::from(hostile && tamperer.is_done());
        if ticks_after > LAST_TICKS {
            break;
        }
    }
    machines
}

fn post(machines: &mut [Machine], from: usize, now: f64, sealed: &[u8], tamperer: Option<&mut Tamperer>) {
    let mut body = Key::public().open(sealed).expect("a node's own message fits and opens").to_vec();
    if let Some(tamperer) = tamperer {
        tamperer.spoil(&mut body);
        if let Some(encoded) =
            Message::decode(&body).filter(Message::is_valid).map(|message| encode(&message))
        {
            assert_eq!(Message::decode(&encoded).map(|again| encode(&again)), Some(encoded));
        }
    }
    let sealed = Key::public().seal(&body);
    for to in (0..machines.len()).filter(|&to| to != from) {
        machines[to].handle_message(now, &sealed);
    }
}

fn radiate(machines: &mut [Machine], from: usize, time: f64, header: &Header) {
    let &Header { sender, instance, counter, tuning, .. } = header;
    for (machine, own_ppb) in machines.iter_mut().zip(OFFSETS_PPB) {
        let ppb = OFFSETS_PPB[from] - own_ppb;
        machine.handle_burst(Sighting {
            sender,
            instance,
            counter,
            tuning,
            time,
            ppb,
            variance: 0.01,
            snr: 100.0,
        });
    }
}

fn assert_finite(machine: &Machine, now: f64) {
    let (status, correction) = (machine.status(now), machine.correction(now));
    let mut numbers =
        status.offset_hz.iter().chain(&status.sigma_hz).chain([&status.drift_hz_per_s]).flatten();
    assert!(numbers.all(|number| number.is_finite()), "{status:?}");
    let (hz, ramp) = correction.baseband_hz(now, 0.0);
    assert!(hz.is_finite() && ramp.is_finite(), "{correction:?}");
}

#[test]
fn the_honest_ticks_suffice_to_reach_the_solver() {
    for setup in 0..SETUPS {
        for machine in run(&[setup, 40]) {
            assert!(
                machine.standing.locked && machine.epochs.answer().is_some(),
                "{setup}: {:?}",
                machine.status(0.0)
            );
        }
    }
}
