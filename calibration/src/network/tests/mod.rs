//! The distributed solvers are judged by the central one, and that by a dense fit.
//!
//! The ignored tests are the same checks on many more networks, and print the figures in the manual.

mod bp;
mod central;
mod fast;
mod live;
mod scene;
mod votes;
mod wire;
