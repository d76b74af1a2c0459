//! Telling a fresh message from a replayed one, with no shared clock and nothing kept on disk.
//!
//! Every message carries a random challenge, which neighbours echo. A sender is believed only after it has
//! echoed a challenge of ours that is still valid, which no message recorded before our start can do. From
//! then on its sequence numbers must rise. A session is remembered until every challenge that its messages
//! could hold has expired, so forgetting it opens no gap.

use std::collections::VecDeque;

use super::message::{Message, Token};

/// Seconds for which a challenge may be echoed.
const CHALLENGE_LIFETIME: f64 = 90.0;
const CHALLENGE_RENEWAL: f64 = CHALLENGE_LIFETIME / 3.0;
/// A message that took this many seconds longer than the quickest is too old to use.
const MAX_DELAY: f64 = 3.0;
/// How fast two hosts' clocks may run apart.
const CLOCK_TOLERANCE: f64 = 5e-4;

/// Our challenges, with the times at which they were made.
#[derive(Debug, Default)]
pub(super) struct Challenges(VecDeque<(Token, f64)>);

impl Challenges {
    /// The challenge to send now.
    pub fn current(&mut self, now: f64, draw: impl FnOnce() -> Token) -> Token {
        self.0.retain(|(_, made)| now - made < CHALLENGE_LIFETIME);
        match self.0.back() {
            Some(&(token, made)) if now - made < CHALLENGE_RENEWAL => token,
            _ => self.0.push_back_mut((draw(), now)).0,
        }
    }

    pub fn is_valid(&self, now: f64, echo: Token) -> bool {
        self.0.iter().any(|&(token, made)| token == echo && now - made < CHALLENGE_LIFETIME)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Admission {
    /// The message is new. It describes this instant on our clock.
    Fresh(f64),
    Replayed,
    /// The sender has yet to echo a challenge.
    Unproven,
}

/// One run of one neighbour.
#[derive(Debug, Default)]
pub(super) struct Session {
    /// The run and sequence number of its newest message.
    newest: Option<(Token, u64)>,
    /// Its challenge, for us to echo.
    pub challenge: Option<Token>,
    /// When a message was last admitted, and our clock minus its clock over the quickest path.
    proven: Option<(f64, f64)>,
}

impl Session {
    /// Whether forgetting the session would let a recorded message in again.
    pub fn is_proven(&self, now: f64) -> bool {
        self.proven.is_some_and(|(admitted, _)| now - admitted < CHALLENGE_LIFETIME)
    }

    pub fn admit(&mut self, arrival: f64, message: &Message, echoes_us: bool) -> Admission {
        if self.proven.is_some() && !self.is_proven(arrival) {
            *self = Self::default();
        }
        let lag = arrival - message.sent();
        let same_run = self.newest.is_some_and(|(run, _)| run == message.run);
        if same_run && self.newest.is_some_and(|(_, sequence)| message.sequence <= sequence) {
            return Admission::Replayed;
        }
        let quickest = match self.proven {
            Some((admitted, quickest)) => lag.min(quickest + (arrival - admitted).max(0.0) * CLOCK_TOLERANCE),
            None => lag,
        };
        if self.proven.is_some() && (!same_run || lag - quickest > MAX_DELAY) {
            return Admission::Replayed;
        }
        self.newest = Some((message.run, message.sequence));
        self.challenge = Some(message.challenge);
        if self.proven.is_none() && !echoes_us {
            return Admission::Unproven;
        }
        self.proven = Some((arrival, quickest));
        Admission::Fresh(message.sent() + quickest)
    }
}
