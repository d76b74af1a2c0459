//! Who has been heard, and who is overdue: the sign that the user's signal is deafening its own node.

use cfosync_calibration::burst::Header;

/// A sender is overdue after this many intervals, which is half of what the protocol allows a link.
const OVERDUE: f64 = 3.0;
/// After this many it is taken to have left.
const GONE: f64 = 7.0;
const MOST_SENDERS: usize = 256;
/// Seconds taken for an interval until it has been measured.
const FIRST_INTERVAL: f64 = 1.0;

/// One sender's bursts. Their counter gives the mean interval, however many were missed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pace {
    sender: (u32, u16),
    counter: u16,
    time: f64,
    measured: u32,
    pub interval: f64,
}

impl Pace {
    pub fn new(header: &Header, time: f64) -> Self {
        let sender = (header.sender, header.instance);
        Self { sender, counter: header.counter, time, measured: 0, interval: FIRST_INTERVAL }
    }

    pub fn advance(&mut self, header: &Header, time: f64) {
        let bursts = header.counter.wrapping_sub(self.counter).cast_signed();
        if bursts > 0 {
            self.measured = (self.measured + 1).min(8);
            self.interval +=
                ((time - self.time) / f64::from(bursts) - self.interval) / f64::from(self.measured);
            (self.counter, self.time) = (header.counter, time);
        }
    }
}

#[derive(Default)]
pub(in crate::node) struct RollCall(Vec<Pace>);

impl RollCall {
    pub fn hear(&mut self, header: &Header, time: f64) {
        let room = self.0.len() < MOST_SENDERS;
        match self.0.iter_mut().find(|pace| pace.sender == (header.sender, header.instance)) {
            Some(pace) => pace.advance(header, time),
            None if room => self.0.push(Pace::new(header, time)),
            None => {}
        }
    }

    /// Whether anyone will be overdue at `time`. As in the protocol, a link has the pace of its slower end.
    pub(super) fn misses_anyone(&mut self, time: f64, own_interval: f64) -> bool {
        let missed = |pace: &Pace| (time - pace.time) / pace.interval.max(own_interval);
        self.0.retain(|pace| missed(pace) < GONE);
        self.0.iter().any(|pace| missed(pace) > OVERDUE)
    }
}
