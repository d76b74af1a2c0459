//! Samples in, corrections out. Nothing here touches a file, clock, thread or socket.
//!
//! A received burst is `y[n] = h z[n] exp(+j 2 pi f n)`. The offset `f` is transmitter minus receiver, in
//! cycles a sample of the receiver's clock, unless a name ends in another unit.
//!
//! This crate is a part of `cfosync`, which pins its exact version. Programs use the `cfosync` crate.

pub mod burst;
pub mod detect;
pub mod estimate;
mod kernels;
pub mod limits;
pub mod measurement;
pub mod nco;
pub mod network;
mod periodogram;
mod resample;
#[cfg(test)]
mod testing;
pub mod track;
pub mod training;

/// One complex baseband sample. Full scale is 1.
pub type Sample = num_complex::Complex32;
