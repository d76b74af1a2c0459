//! The world's bursts as samples: the real writer, the virtual air and the real receiver.

use cfosync_calibration::burst::{BurstReceiver, BurstWriter, Header, Payload, ReceiverSettings};
use cfosync_hw::air::{Air, Channel, Deafness, Echo, RadioId, RadioModel};

use super::world::{CARRIER_HZ, Station, World};
use crate::protocol::Sighting;

/// Samples of noise rendered before and after whatever is audible. The silence between is skipped.
const MARGIN: f64 = 6000.0;

struct Ear {
    radio: RadioId,
    receiver: BurstReceiver,
    /// The stream is rendered up to this time, whatever is audible.
    listening_until: f64,
}

pub struct SampledAir {
    air: Air,
    writer: BurstWriter,
    ears: Vec<Ear>,
    pub payloads: u64,
    pub damaged_payloads: u64,
}

impl SampledAir {
    /// The world's stations and paths, with three rays on each.
    pub fn new(world: &World, seed: u64, snr_db: f64) -> Self {
        let mut air = Air::new(seed);
        let mut ear = |station: &Station| {
            let settings = &station.settings;
            let mut model = RadioModel::new(CARRIER_HZ, settings.rate_hz, vec![station.oscillator.clone()]);
            let deafness = Deafness {
                before_s: settings.tx_lead_s,
                after_s: settings.turnaround_s - settings.tx_lead_s,
            };
            model.half_duplex = (settings.turnaround_s > 0.0).then_some(deafness);
            let (rate_hz, carrier_hz) = (settings.rate_hz, Some(CARRIER_HZ));
            let receiver = ReceiverSettings {
                rate_hz,
                carrier_hz,
                max_cfo_hz: None,
                channels: 1,
                shared_oscillator: true,
            };
            Ear {
                radio: air.add_radio(model),
                receiver: BurstReceiver::new(receiver).unwrap(),
                listening_until: 0.0,
            }
        };
        let ears: Vec<Ear> = world.stations.iter().map(&mut ear).collect();
        let echoes = vec![Echo { delay_s: 0.4e-6, gain_db: -5.0 }, Echo { delay_s: 1.3e-6, gain_db: -10.0 }];
        let channel = Channel { snr_db, tx_power: 0.25, echoes, ..Channel::default() };
        for &(from, to) in world.paths.keys() {
            air.link(ears[from].radio, ears[to].radio, &channel);
        }
        Self { air, writer: BurstWriter::new(), ears, payloads: 0, damaged_payloads: 0 }
    }

    pub fn transmit(&mut self, from: usize, start: f64, header: &Header, payload: &[u8]) {
        self.air.transmit(self.ears[from].radio, start, &[&self.writer.write(header, payload).unwrap()[0]]);
    }

    /// Lets every node hear what has been on the air up to `now`.
    pub fn listen(&mut self, now: f64, stations: &mut [Station]) {
        let mut block = [Vec::new()];
        for (ear, station) in self.ears.iter_mut().zip(stations) {
            let rate_hz = station.settings.rate_hz;
            loop {
                if self.air.samples_before(ear.radio, ear.listening_until) == 0 {
                    let Some(span) = self.air.next_audible(ear.radio).filter(|span| span.start < now) else {
                        break;
                    };
                    if self.air.skip_to(ear.radio, span.start - MARGIN / rate_hz) > 0 {
                        ear.receiver.gap();
                    }
                    ear.listening_until = span.end + MARGIN / rate_hz;
                }
                let count = self.air.samples_before(ear.radio, ear.listening_until.min(now));
                if count == 0 {
                    break;
                }
                self.air.render(ear.radio, count as usize, &mut block);
                ear.receiver.push(&block);
                let end_time = self.air.rx_time_s(ear.radio) - station.started;
                while let (Some(heard), Some(machine)) = (ear.receiver.poll(), &mut station.machine) {
                    let time_of =
                        |sample: u64| end_time - (ear.receiver.position() - sample) as f64 / rate_hz;
                    if let Some(sighting) =
                        Sighting::of(&heard, time_of(heard.centre_sample), rate_hz, CARRIER_HZ)
                    {
                        machine.handle_burst(sighting);
                    }
                    if let Payload::Bytes(bytes) = &heard.payload {
                        machine.handle_message(time_of(heard.measurement.start_sample), bytes);
                        self.payloads += 1;
                    }
                    self.damaged_payloads += u64::from(matches!(heard.payload, Payload::Damaged));
                }
            }
        }
        self.air.forget_before(now - 0.5);
    }
}
