//! The state of one oscillator.

use super::columns::{Coarse, Columns};
use super::message::{Census, Payload, Port};
use super::route::Place;
use super::wave::{Search, Share};

#[derive(Clone, Debug)]
pub(super) struct Oscillator {
    pub(super) place: Place,
    /// The estimate, which floats with the whole network.
    pub(super) value: Columns,
    /// The reference's `value`, as it last came down the route.
    pub(super) gauge: Columns,
    pub(super) velocity: Columns,
    pub(super) search: Option<Box<Search>>,
    pub(super) share: Option<Box<Share>>,
    pub(super) offer: Offer,
}

/// What an oscillator is telling its neighbours.
#[derive(Clone, Debug)]
pub(super) enum Offer {
    Nothing,
    /// Its present value and belief.
    Estimate(Census),
    Other(Box<Payload>),
}

impl Offer {
    pub(super) fn other(payload: Payload) -> Self {
        Self::Other(Box::new(payload))
    }
}

impl Oscillator {
    pub(super) fn new(components: usize, is_reference: bool) -> Self {
        let zero = Columns::zero(components);
        let place = if is_reference { Place::root() } else { Place::default() };
        let (value, gauge) = (zero.clone(), zero.clone());
        Self { place, value, gauge, velocity: zero, search: None, share: None, offer: Offer::Nothing }
    }

    pub(super) fn start(&mut self, value: Columns, gauge: Columns) {
        self.velocity = Columns::zero(value.components());
        (self.value, self.gauge) = (value, gauge);
    }

    pub(super) fn belief(&self) -> Columns {
        self.value.minus(&self.gauge)
    }

    /// Whether the present wave still waits for its part.
    pub(super) fn owes_part(&self) -> bool {
        self.place.route.is_some() && matches!(self.offer, Offer::Nothing)
    }

    pub(super) fn port(&self) -> Port {
        let payload = match &self.offer {
            Offer::Nothing => Payload::Waiting,
            &Offer::Estimate(census) => {
                Payload::Estimate { value: self.value.clone(), belief: Coarse(self.belief()), census }
            }
            Offer::Other(payload) => (**payload).clone(),
        };
        Port { route: self.place.route, payload }
    }
}
