//! The user's samples through real nodes on the virtual air, and recordings of such runs. These run in real time.

mod clients;
#[cfg(feature = "zeromq")]
mod gnuradio;
mod lab;
mod record;
mod signal;
