//! What a node of the fast solver broadcasts. Its size does not depend on the network or the neighbours.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::PerOscillator;

use super::columns::{Coarse, Columns};
use crate::limits::MAX_ANTENNAS;
use crate::network::model::{Invalid, require};

/// The size of an error in each component.
pub(super) type Doubt = [f32; 2];

pub(super) fn larger(a: Doubt, b: Doubt) -> Doubt {
    [a[0].max(b[0]), a[1].max(b[1])]
}

/// A node's whole state, as far as its neighbours need it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[repr(C)]
pub(in crate::network) struct Broadcast {
    pub(super) sequence: u32,
    pub(super) header: Header,
    /// One for each oscillator.
    #[serde(serialize_with = "serialize_ports", deserialize_with = "deserialize_ports")]
    pub(super) ports: PerOscillator<Port>,
}

fn serialize_ports<S: Serializer>(ports: &[Port], to: S) -> Result<S::Ok, S::Error> {
    ports.serialize(to)
}

fn deserialize_ports<'de, D: Deserializer<'de>>(from: D) -> Result<PerOscillator<Port>, D::Error> {
    Vec::deserialize(from).map(PerOscillator::from_vec)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Header {
    pub(super) stage: Stage,
    pub(super) task: Task,
    /// Changes whenever one of the sender's routes does.
    pub(super) route_changes: u32,
    /// The sender has what it needs of every neighbour in this stage, so they may send their sums.
    pub(super) heard_all: bool,
    /// About the hops of the longest route anywhere in this pass.
    pub(super) reach: u32,
    /// Some node has a prior, which ties the network to zero, so the reference must not float.
    pub(super) pinned: bool,
    /// The largest disagreement that any node has seen in this pass on a link in use.
    pub(super) discord: Doubt,
}

/// How far the solution has come. Every node joins the latest stage that it hears of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Stage {
    /// Advanced by any node whose links change. Everything starts again.
    pub(super) edition: u32,
    /// Advanced by the reference after a vote. The verdicts take effect, and the solving starts again.
    pub(super) pass: u8,
    /// Advanced by the reference with each task.
    pub(super) step: u32,
}

impl Stage {
    pub(super) fn same_pass(self, other: Self) -> bool {
        (self.edition, self.pass) == (other.edition, other.pass)
    }
}

/// What the reference asks of every node in a stage.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) enum Task {
    /// Find routes and relax, each node at its own pace.
    #[default]
    Glide,
    /// Move by `advance` along the last direction, stand still, and sum what is left of the error.
    Measure { advance: f64 },
    /// Move likewise, then try a new direction, with `blend` of the last one in it.
    Refine { advance: f64, blend: f64 },
    /// Judge the links, of which the worst in the network scored `strongest`.
    Vote { strongest: f64 },
    /// Rest. The links in use may be free of disagreement, and of loops.
    Done { agreed: bool, is_tree: bool },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Port {
    /// `None` until news of the reference arrives.
    pub(super) route: Option<Route>,
    pub(super) payload: Payload,
}

/// An oscillator's best path to the reference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Route {
    /// The summed scores of the suspect measurements on it.
    pub(super) penalty: f64,
    /// The summed variances of each component.
    pub(super) variance: [f64; 2],
    pub(super) hops: u32,
    /// The key of the measurement that it starts with; `None` at the reference.
    pub(super) via: Option<u64>,
    /// The largest error that a suspect measurement on it may have.
    pub(super) doubt: Doubt,
}

/// An oscillator's part in the task. In a wave it goes from `Waiting`, through one of the next three, to `Sums`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(
    clippy::large_enum_variant,
    reason = "the largest is the usual one, and a box costs a cache miss a link"
)]
pub(super) enum Payload {
    Waiting,
    /// `value` floats with the whole network; `belief` is that less the reference's own.
    Estimate {
        value: Columns,
        belief: Coarse,
        census: Census,
    },
    Direction(Columns),
    /// The highest score among the oscillator's trusted measurements.
    Ballot(f64),
    /// Totals over the oscillator and all whose routes lead through it.
    Sums {
        flow: Columns,
        census: Census,
        totals: Totals,
    },
}

/// Whether a subtree is fit for a wave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Census {
    /// Some neighbour or route is still awaited.
    pub(super) unready: bool,
    /// The exclusive or of the measurements' keys. Over the network it is 0 when both ends agree on each.
    pub(super) digest: u32,
    /// Ends of measurements in use, less two for each oscillator. Over the network it is twice the loops.
    pub(super) surplus: i32,
    /// The largest squared step, in local sigmas.
    pub(super) unrest: f32,
}

impl Census {
    pub(super) fn include(&mut self, other: &Self) {
        self.unready |= other.unready;
        self.digest ^= other.digest;
        self.surplus = self.surplus.wrapping_add(other.surplus);
        self.unrest = self.unrest.max(other.unrest);
    }

    pub(super) fn is_ready(&self) -> bool {
        !self.unready && self.digest == 0
    }
}

/// What a wave brings the reference. With `r` the residual forces, `p` the direction, `A` the normal matrix
/// and `T` that of the routes alone:
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Totals {
    /// `r' T^-1 r`
    pub(super) energy: f64,
    /// The `energy` that counts as converged.
    pub(super) tolerance: f64,
    /// `p' A p`
    pub(super) curvature: f64,
    /// `r' T^-1 A p`
    pub(super) cross: f64,
    /// `p' A T^-1 A p`
    pub(super) square: f64,
    /// The highest score of a trusted measurement.
    pub(super) strongest: f64,
    /// A verdict may change (when measuring), or has (when voting).
    pub(super) contested: bool,
}

impl Totals {
    pub(super) fn include(&mut self, other: &Self) {
        self.energy += other.energy;
        self.tolerance += other.tolerance;
        self.curvature += other.curvature;
        self.cross += other.cross;
        self.square += other.square;
        self.strongest = self.strongest.max(other.strongest);
        self.contested |= other.contested;
    }
}

impl Broadcast {
    pub(in crate::network) fn validate(&self) -> Result<(), Invalid> {
        require((1..=MAX_ANTENNAS).contains(&self.ports.len()), Invalid::Shape)?;
        match self.header.task {
            Task::Glide | Task::Done { .. } => {}
            Task::Measure { advance } => finite(&[advance])?,
            Task::Refine { advance, blend } => finite(&[advance, blend])?,
            Task::Vote { strongest } => sizes(&[strongest])?,
        }
        sizes(&self.header.discord.map(f64::from))?;
        self.ports.iter().try_for_each(Port::validate)
    }

    /// Whether every vector in it has this many components.
    pub(super) fn has_components(&self, components: usize) -> bool {
        self.ports
            .iter()
            .flat_map(|port| port.payload.columns())
            .all(|columns| columns.components() == components)
    }
}

impl Port {
    fn validate(&self) -> Result<(), Invalid> {
        if let Some(route) = &self.route {
            sizes(&[route.penalty, route.doubt[0].into(), route.doubt[1].into()])?;
            sizes(&route.variance)?;
        }
        require(self.payload.columns().all(Columns::is_in_range), Invalid::OutOfRange)?;
        match &self.payload {
            Payload::Waiting | Payload::Direction(_) => Ok(()),
            Payload::Estimate { census, .. } => sizes(&[census.unrest.into()]),
            Payload::Ballot(score) => sizes(&[*score]),
            Payload::Sums { census, totals, .. } => {
                finite(&[totals.energy, totals.curvature, totals.cross, totals.square])?;
                sizes(&[totals.tolerance, totals.strongest, census.unrest.into()])
            }
        }
    }
}

impl Payload {
    fn columns(&self) -> impl Iterator<Item = &Columns> {
        let held = match self {
            Self::Waiting | Self::Ballot(_) => [None, None],
            Self::Estimate { value, belief, .. } => [Some(value), Some(&belief.0)],
            Self::Direction(columns) | Self::Sums { flow: columns, .. } => [Some(columns), None],
        };
        held.into_iter().flatten()
    }

    /// The floating value, if this is an estimate.
    pub(super) fn value(&self) -> Option<&Columns> {
        match self {
            Self::Estimate { value, .. } => Some(value),
            _ => None,
        }
    }

    /// The reference's floating value, as this estimate has it.
    pub(super) fn gauge(&self) -> Option<Columns> {
        match self {
            Self::Estimate { value, belief, .. } => Some(value.minus(&belief.0)),
            _ => None,
        }
    }

    pub(super) fn direction(&self) -> Option<&Columns> {
        match self {
            Self::Direction(direction) => Some(direction),
            _ => None,
        }
    }
}

fn finite(values: &[f64]) -> Result<(), Invalid> {
    require(values.iter().all(|value| value.is_finite()), Invalid::OutOfRange)
}

fn sizes(values: &[f64]) -> Result<(), Invalid> {
    finite(values)?;
    require(values.iter().all(|&value| value >= 0.0), Invalid::NotPositiveDefinite)
}
