//! From measured differences between neighbours to every oscillator's offset.
//!
//! A node has some oscillators, each with one component (offset) or two (offset and drift). A [`Link`] is
//! the paper's `r = A_ij w_i + A_ji w_j + n`: differences between oscillators of two nodes, with a full
//! covariance. Every oscillator of the reference is 0. Units are the caller's.
//!
//! Three solvers find the same weighted least-squares fit; see [`Solver`]. The two distributed ones are
//! an [`Agent`] for each node, which knows only its own links and its neighbours' messages. [`solve`] passes
//! messages between agents in memory; a live node runs one agent over its control link.
//!
//! ```
//! use cfosync_calibration::network::{Link, Network, Options, solve};
//!
//! let mut network = Network::new(vec![1, 1, 1], 1, 0);
//! network.links.push(Link::scalar((1, 0), (0, 0), 120.0, 0.3)?);
//! network.links.push(Link::scalar((1, 0), (2, 0), 20.0, 0.4)?);
//! let solution = solve(&network, &Options::default())?;
//! let (offset, sigma) = solution.estimate(2, 0).expect("node 2 has a path to the reference");
//! assert!((offset - 100.0).abs() < 1e-6 && (sigma - 0.5).abs() < 1e-6);
//! # Ok::<(), cfosync_calibration::network::Invalid>(())
//! ```

mod agent;
mod bp;
mod central;
mod exchange;
mod fast;
mod model;
mod prefetch;
mod rounds;
#[cfg(test)]
mod tests;
mod topology;

pub use agent::{Agent, Message, Solver};
pub use model::{Belief, Invalid, Link, Network, Prior, Shape};
pub use rounds::{Join, Options, Solution, solve, solve_watched};
pub use topology::Topology;
