//! The built program, run as users run it. One module a topic, in one binary to keep linking short.

mod bench;
mod demo;
mod estimate;
mod node;
mod real_recordings;
mod recordings;
mod replay;
mod simulate;
mod solve;
mod streams;
mod support;
mod testbed;
mod training;
mod zenoh;
