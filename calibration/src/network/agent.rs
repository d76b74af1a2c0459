//! One node's part in a distributed solver.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::bp::{self, Bp};
use super::fast::{self, Fast, Pace};
use super::model::{Belief, Invalid, Link, Prior, Shape, require};
use super::prefetch::prefetch;

/// How a network is solved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Solver {
    /// Distributed, in rounds proportional to the hops, with honest sigmas. It outvotes wrong links.
    #[default]
    Fast,
    /// The paper's belief propagation. It is slow on large networks, and its sigmas are too small on loops.
    Bp,
    /// Exact weighted least squares in one place. Its covariance is the network's Cramér-Rao bound.
    Central,
}

impl std::fmt::Display for Solver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Fast => "fast",
            Self::Bp => "bp",
            Self::Central => "central",
        })
    }
}

impl std::str::FromStr for Solver {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        [Self::Fast, Self::Bp, Self::Central]
            .into_iter()
            .find(|solver| text.eq_ignore_ascii_case(&solver.to_string()))
            .ok_or_else(|| format!("`{text}` is not a solver: choose fast, bp or central"))
    }
}

/// What a node broadcasts to all its neighbours in one round. Only the latest from each neighbour matters.
/// Clones share their data.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Message(Body);

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Body {
    Fast(#[serde(with = "shared")] Arc<fast::Broadcast>),
    Bp(#[serde(with = "shared")] Arc<bp::Broadcast>),
}

/// Sends what an `Arc` holds.
mod shared {
    use std::sync::Arc;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub(super) fn serialize<T: Serialize, S: Serializer>(value: &Arc<T>, to: S) -> Result<S::Ok, S::Error> {
        T::serialize(value, to)
    }

    pub(super) fn deserialize<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
        from: D,
    ) -> Result<Arc<T>, D::Error> {
        T::deserialize(from).map(Arc::new)
    }
}

impl Message {
    /// Refuses wrong sizes, values that are not finite, and variances that are not positive.
    pub fn validate(&self) -> Result<(), Invalid> {
        match &self.0 {
            Body::Fast(broadcast) => broadcast.validate(),
            Body::Bp(broadcast) => broadcast.validate(),
        }
    }

    pub(super) fn prefetch(&self) {
        if let Body::Fast(broadcast) = &self.0 {
            prefetch(&**broadcast);
        }
    }
}

/// One node's solver for one fixed set of measurements.
///
/// Call [`add_link`](Self::add_link) and [`handle_message`](Self::handle_message) as things arrive, and
/// [`step`](Self::step) on a timer; broadcast what it returns, also after the agent has finished. Nodes
/// need not step together, and messages may be lost, late, repeated or out of order.
#[derive(Clone, Debug)]
pub struct Agent {
    id: u32,
    shape: Shape,
    method: Method,
}

#[derive(Clone, Debug)]
enum Method {
    Fast(Box<Fast>),
    Bp(Box<Bp>),
}

/// Makes the same call on either method.
macro_rules! either {
    ($method:expr, $name:ident => $call:expr) => {
        match $method {
            Method::Fast($name) => $call,
            Method::Bp($name) => $call,
        }
    };
}

impl Agent {
    /// An agent with no links. All agents of one network must be given the same `seed`.
    pub fn new(
        solver: Solver,
        id: u32,
        shape: Shape,
        is_reference: bool,
        seed: u64,
    ) -> Result<Self, Invalid> {
        shape.validate()?;
        let method = match solver {
            Solver::Fast => Method::Fast(Box::new(Fast::new(id, shape, is_reference, seed))),
            Solver::Bp => Method::Bp(Box::new(Bp::new(id, shape, is_reference))),
            Solver::Central => return Err(Invalid::Solver),
        };
        Ok(Self { id, shape, method })
    }

    /// Adds a measurement between this node and `neighbour`, beside any that it has.
    ///
    /// The neighbour must come to hold the identical link, with the same end as `tx`. Links with the same
    /// `tx` and `rx` must be added in the same order at both ends.
    pub fn add_link(&mut self, neighbour: u32, link: Link) -> Result<(), Invalid> {
        let ends = (link.tx(), link.rx());
        let fits = (ends == (self.id, neighbour) || ends == (neighbour, self.id))
            && link.components() == self.shape.components
            && link.pairs_from(self.id).all(|(own, _)| own < self.shape.oscillators);
        require(fits, Invalid::Shape)?;
        either!(&mut self.method, method => method.add_link(neighbour, link));
        Ok(())
    }

    /// Forgets `neighbour` and every link with it.
    pub fn remove_link(&mut self, neighbour: u32) {
        either!(&mut self.method, method => method.remove_link(neighbour));
    }

    /// Takes a neighbour's message. One from a node with no link, or older than its last, is ignored.
    pub fn handle_message(&mut self, from: u32, message: &Message) -> Result<(), Invalid> {
        message.validate()?;
        self.handle_valid_message(from, message)
    }

    /// Runs one round.
    pub fn step(&mut self) -> Message {
        Message(match &mut self.method {
            Method::Fast(fast) => Body::Fast(fast.step()),
            Method::Bp(bp) => Body::Bp(bp.step()),
        })
    }

    /// The present estimate, once news of the reference has arrived. The covariance of `fast` is that of
    /// this estimate, in every round, and not only of the final one.
    pub fn belief(&self) -> Option<Belief> {
        either!(&self.method, method => method.belief())
    }

    /// Whether the belief has stopped moving, to well within its sigma, as far as this node can see.
    /// Between groups joined by weak links the answer may yet improve; the stated sigma is honest meanwhile.
    pub fn settled(&self) -> bool {
        either!(&self.method, method => method.settled())
    }

    /// Whether the reference has announced that the whole network is at the answer. A new or lost link
    /// withdraws that. Never true for `bp`, whose nodes have no way to know.
    pub fn finished(&self) -> bool {
        self.fast().is_some_and(Fast::finished)
    }

    /// The neighbours with which a measurement is outvoted and left out.
    pub fn rejected(&self) -> Vec<u32> {
        let far_end = |(tx, rx)| if tx == self.id { rx } else { tx };
        let mut neighbours: Vec<u32> = self.suspects(false).into_iter().map(far_end).collect();
        neighbours.dedup();
        neighbours
    }

    /// The (tx, rx) of this node's suspect measurements: those still used for want of another path, or
    /// those left out.
    pub(super) fn suspects(&self, used: bool) -> Vec<(u32, u32)> {
        self.fast().map(|fast| fast.suspects(used)).unwrap_or_default()
    }

    /// As [`handle_message`](Self::handle_message), for one that never left this process.
    pub(super) fn handle_valid_message(&mut self, from: u32, message: &Message) -> Result<(), Invalid> {
        match (&mut self.method, &message.0) {
            (Method::Fast(fast), Body::Fast(broadcast)) => fast.handle_message(from, broadcast),
            (Method::Bp(bp), Body::Bp(broadcast)) => bp.handle_message(from, broadcast),
            _ => Err(Invalid::Solver),
        }
    }

    pub(super) fn set_prior(&mut self, prior: &Prior) {
        either!(&mut self.method, method => method.set_prior(prior));
    }

    /// Promises that all nodes step together and no message is lost.
    pub(super) fn set_lockstep(&mut self) {
        if let Method::Fast(fast) = &mut self.method {
            fast.set_pace(Pace::Lockstep);
        }
    }

    /// Whether the last message said nothing new, and the next will not unless one arrives first.
    pub(super) fn is_idle(&self) -> bool {
        self.fast().is_some_and(Fast::is_idle)
    }

    /// Starts loading the agent's state.
    pub(super) fn prefetch(&self) {
        self.fast().into_iter().for_each(prefetch);
    }

    /// Starts loading the messages that it holds.
    pub(super) fn prefetch_messages(&self) {
        self.fast().into_iter().for_each(Fast::prefetch_messages);
    }

    fn fast(&self) -> Option<&Fast> {
        match &self.method {
            Method::Fast(fast) => Some(fast),
            Method::Bp(_) => None,
        }
    }
}
