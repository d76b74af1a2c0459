//! A finished demo as a source for the monitor, played at one round of messages a second.
//!
//! Each picture's spectrum is measured afresh: all antennas send a carrier through their NCO, set from what their
//! node believed in that round, and through the air. A node is shown as locked once that belief lies within one
//! sigma of its last.

use std::collections::BTreeMap;
use std::time::Duration;

use super::network::RATE_HZ;
use super::{CARRIER_HZ, Demo, Offsets};
use crate::monitor::{Snapshot, Source, Spectrum};
use crate::status::{Neighbour, State, Status};

/// Pictures of the free-running carriers before the first round.
const OPENING_PICTURES: usize = 2;

pub(crate) struct Playback<'a> {
    demo: &'a mut Demo,
    /// The parts of each node's status that no round changes.
    nodes: Vec<Status>,
    pictures: usize,
}

impl<'a> Playback<'a> {
    pub fn new(demo: &'a mut Demo) -> Self {
        let names = &demo.network.names;
        let mut snrs: BTreeMap<(usize, usize), Vec<f64>> = BTreeMap::new();
        for sighting in &demo.survey.sightings {
            snrs.entry((sighting.rx, sighting.tx)).or_default().extend(&sighting.snr);
        }
        let status = |name: &String| Status {
            name: name.clone(),
            reference: Some(names[0].clone()),
            carrier_hz: Some(CARRIER_HZ),
            rate_hz: Some(RATE_HZ),
            ..Status::default()
        };
        let mut nodes: Vec<Status> = names.iter().map(status).collect();
        for (node, hops) in demo.network.topology.distances(0) {
            nodes[node as usize].hops = Some(hops as u32);
        }
        for (&(rx, tx), heard) in &snrs {
            let used =
                !demo.summary.result.rejected.iter().any(|link| link.tx == names[tx] && link.rx == names[rx]);
            nodes[rx].neighbours.push(Neighbour {
                name: names[tx].clone(),
                snr_db: Some(10.0 * (heard.iter().sum::<f64>() / heard.len() as f64).log10()),
                used,
                two_way: snrs.contains_key(&(tx, rx)),
            });
        }
        Self { demo, nodes, pictures: 0 }
    }

    /// The network after `round` rounds. Past the last, it stays as the solver left it.
    pub fn after_round(&mut self, round: usize) -> Snapshot {
        let offsets: Offsets = match round {
            0 => self.demo.network.uncorrected(),
            _ => self.demo.rounds.get(round).unwrap_or(&self.demo.offsets).clone(),
        };
        let mut nodes = self.nodes.clone();
        for ((status, believed), last) in nodes.iter_mut().zip(&offsets).zip(&self.demo.summary.result.nodes)
        {
            let is_settled = |antenna: usize| {
                let change =
                    believed[antenna].zip(last.offset_hz[antenna]).map(|(now, last)| (now - last).abs());
                change.is_some() && change <= last.sigma_hz[antenna]
            };
            (status.time_s, status.offset_hz) = (round as f64, believed.to_vec());
            if (0..believed.len()).all(is_settled) {
                (status.state, status.sigma_hz) = (State::Locked, last.sigma_hz.clone());
            } else if believed.iter().any(Option::is_some) {
                status.state = State::Acquiring;
            }
        }
        let bins = self.demo.network.spectrum(&offsets);
        let spectrum = Spectrum {
            title: match round {
                _ if round >= self.demo.rounds.len().max(1) => "all tones on the air at the end".into(),
                _ => format!("all tones on the air after round {round}"),
            },
            span_hz: (bins[1].0 - bins[0].0) * bins.len() as f64,
            power_db: bins.iter().map(|&(_, db)| db as f32).collect(),
        };
        Snapshot { nodes, problems: Vec::new(), spectrum: Some(spectrum) }
    }
}

impl Source for Playback<'_> {
    fn poll(&mut self) -> anyhow::Result<Snapshot> {
        self.pictures += 1;
        Ok(self.after_round(self.pictures.saturating_sub(OPENING_PICTURES)))
    }

    fn interval(&self) -> Duration {
        Duration::from_secs(1)
    }
}
