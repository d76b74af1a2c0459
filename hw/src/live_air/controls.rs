//! An imitated radio's setters and getters, with what each driver really does and really reports.
//!
//! A board's channels share every setting. Gains, filters, antennas and clock sources are stored and read back,
//! and do not change the samples.

use super::board::{Board, Chain, Kind};
use crate::device::driver::{Choice, Direction, Listing, Quantity};

/// What has been set for one direction.
#[derive(Clone, Debug, Default)]
struct Stored {
    rate_hz: f64,
    bandwidth_hz: f64,
    request_hz: f64,
    /// Where the synthesiser is.
    lo_hz: f64,
    bb_hz: f64,
    stages_db: [f64; 3],
    antenna: usize,
}

#[derive(Debug)]
pub(super) struct Controls {
    board: &'static Board,
    /// Indexed by direction.
    stored: [Stored; 2],
    /// Both directions run at the rate that was set last.
    rate_hz: f64,
    correction_ppm: f64,
    clock_source: usize,
}

impl Controls {
    pub fn new(board: &'static Board) -> Self {
        Self { board, stored: Default::default(), rate_hz: 1e6, correction_ppm: 0.0, clock_source: 0 }
    }

    pub fn chain(&self, direction: Direction) -> &'static Chain {
        match direction {
            Direction::Rx => &self.board.rx,
            Direction::Tx => &self.board.tx,
        }
    }

    /// The nominal sample rate in force.
    pub fn rate_hz(&self) -> f64 {
        self.rate_hz / (1.0 + 1e-6 * self.correction_ppm)
    }

    /// The nominal frequency that sits at the centre of the samples.
    pub fn centre_hz(&self, direction: Direction) -> f64 {
        let Stored { lo_hz, bb_hz, .. } = self.stored[direction as usize];
        (lo_hz + self.bb_sign(direction) * bb_hz) / (1.0 + 1e-6 * self.correction_ppm)
    }

    /// A HackRF's direct turn, which swaps in that direction's stored settings even if they were never made.
    pub fn turn_to(&mut self, direction: Direction) {
        let Stored { request_hz, rate_hz, .. } = self.stored[direction as usize];
        self.stored.iter_mut().for_each(|stored| stored.lo_hz = self.board.lo_hz(request_hz));
        if rate_hz > 0.0 {
            self.rate_hz = rate_hz;
        }
    }

    pub fn set(&mut self, direction: Direction, quantity: Quantity, value: f64) -> Result<(), String> {
        let (kind, stages) = (self.board.kind, self.chain(direction).stages);
        let stored = &mut self.stored[direction as usize];
        match quantity {
            Quantity::Rate => {
                let nearest = (self.board.rates_hz.iter().map(|&(low, high)| value.clamp(low, high)))
                    .min_by(|a, b| (a - value).abs().total_cmp(&(b - value).abs()))
                    .unwrap_or(value);
                if nearest != value && !matches!(kind, Kind::Usrp | Kind::Pluto) {
                    return Err("setSampleRate failed".into());
                }
                (stored.rate_hz, self.rate_hz) = (nearest, nearest);
                if kind == Kind::HackRf {
                    self.stored.iter_mut().for_each(|stored| stored.bandwidth_hz = 0.75 * nearest);
                }
            }
            Quantity::Bandwidth => stored.bandwidth_hz = value,
            Quantity::Frequency => {
                self.tune(direction, value)?;
                let residue_hz = value - self.stored[direction as usize].lo_hz;
                let bb_hz = if kind == Kind::Usrp && residue_hz.abs() < 10.0 { residue_hz } else { 0.0 };
                self.stored[direction as usize].bb_hz = self.bb_sign(direction) * bb_hz;
                self.correction_ppm = 0.0;
            }
            Quantity::Component(name) => match (name, kind) {
                ("RF", _) | (_, Kind::Pluto) => self.tune(direction, value)?,
                ("BB", Kind::Usrp | Kind::Lime) => stored.bb_hz = value,
                ("CORR", Kind::RtlSdr) => self.correction_ppm = value.clamp(-1000.0, 1000.0).trunc(),
                _ => {}
            },
            Quantity::Gain => {
                let mut rest = value - stages.iter().map(|(_, (low, _))| low).sum::<f64>();
                for (db, (_, (low, high))) in stored.stages_db.iter_mut().zip(stages) {
                    *db = low + rest.clamp(0.0, high - low);
                    rest -= *db - low;
                }
            }
            Quantity::Stage(name) => {
                let (index, (low, high)) = self.stage(direction, name)?;
                self.stored[direction as usize].stages_db[index] = value.clamp(low, high);
            }
        }
        Ok(())
    }

    pub fn get(&self, direction: Direction, quantity: Quantity) -> Result<f64, String> {
        let (kind, stored) = (self.board.kind, &self.stored[direction as usize]);
        let rf_hz =
            if matches!(kind, Kind::HackRf | Kind::RtlSdr) { stored.request_hz } else { stored.lo_hz };
        Ok(match quantity {
            Quantity::Rate => stored.rate_hz,
            Quantity::Bandwidth => stored.bandwidth_hz,
            Quantity::Frequency if kind == Kind::Usrp => self.centre_hz(direction),
            Quantity::Frequency => rf_hz + self.correction_ppm,
            Quantity::Component("RF") => rf_hz,
            Quantity::Component("CORR") => self.correction_ppm,
            Quantity::Component(_) => stored.bb_hz,
            Quantity::Gain => stored.stages_db.iter().sum(),
            Quantity::Stage(name) => stored.stages_db[self.stage(direction, name)?.0],
        })
    }

    pub fn ranges(&self, direction: Direction, quantity: Quantity) -> Result<Vec<(f64, f64)>, String> {
        let stages = self.chain(direction).stages.iter().map(|(_, range)| *range);
        Ok(match quantity {
            Quantity::Rate => self.board.rates_hz.to_vec(),
            Quantity::Bandwidth => vec![(200e3, 56e6)],
            Quantity::Frequency | Quantity::Component("RF") => vec![self.board.carriers_hz],
            Quantity::Component(_) => Vec::new(),
            Quantity::Gain => vec![stages.fold((0.0, 0.0), |sum, range| (sum.0 + range.0, sum.1 + range.1))],
            Quantity::Stage(name) => vec![self.stage(direction, name)?.1],
        })
    }

    pub fn list(&self, direction: Direction, listing: Listing) -> Vec<&'static str> {
        match listing {
            Listing::Options(Choice::Antenna) => self.chain(direction).antennas.to_vec(),
            Listing::Options(Choice::ClockSource) => self.board.clock_sources.to_vec(),
            Listing::Stages => self.chain(direction).stages.iter().map(|(name, _)| *name).collect(),
            Listing::Components => self.board.components.to_vec(),
        }
    }

    pub fn choose(&mut self, direction: Direction, choice: Choice, name: &str) -> Result<(), String> {
        let options = self.list(direction, Listing::Options(choice));
        match (options.iter().position(|option| *option == name), choice) {
            (Some(index), Choice::Antenna) => self.stored[direction as usize].antenna = index,
            (Some(index), Choice::ClockSource) => self.clock_source = index,
            (None, _) if options.is_empty() => {}
            (None, _) => return Err(format!("unknown name {name}")),
        }
        Ok(())
    }

    pub fn chosen(&self, direction: Direction, choice: Choice) -> &'static str {
        let index = match choice {
            Choice::Antenna => self.stored[direction as usize].antenna,
            Choice::ClockSource => self.clock_source,
        };
        self.list(direction, Listing::Options(choice)).get(index).unwrap_or(&"")
    }

    fn tune(&mut self, direction: Direction, hz: f64) -> Result<(), String> {
        let (kind, (low, high)) = (self.board.kind, self.board.carriers_hz);
        let stored = &mut self.stored[direction as usize];
        let reachable = (low..=high).contains(&hz);
        let request_hz = match kind {
            Kind::Usrp if (hz - stored.request_hz).abs() < 1.0 => return Ok(()),
            Kind::Usrp => hz.clamp(low, high),
            Kind::Pluto if !reachable => return Ok(()),
            Kind::Lime | Kind::RtlSdr | Kind::BladeRf if !reachable => {
                return Err("setFrequency failed".into());
            }
            Kind::Lime => hz,
            _ => hz.floor(),
        };
        stored.request_hz = request_hz;
        match kind {
            Kind::HackRf if !reachable => {}
            // One synthesiser, which moves at once whichever direction is named.
            Kind::HackRf => {
                self.stored.iter_mut().for_each(|stored| stored.lo_hz = self.board.lo_hz(request_hz))
            }
            _ => stored.lo_hz = self.board.lo_hz(request_hz),
        }
        Ok(())
    }

    fn bb_sign(&self, direction: Direction) -> f64 {
        if (self.board.kind, direction) == (Kind::Usrp, Direction::Rx) { -1.0 } else { 1.0 }
    }

    fn stage(&self, direction: Direction, name: &str) -> Result<(usize, (f64, f64)), String> {
        let mut stages = self.chain(direction).stages.iter().enumerate();
        (stages.find(|(_, (known, _))| *known == name).map(|(index, (_, range))| (index, *range)))
            .ok_or_else(|| format!("unknown gain {name}"))
    }
}
