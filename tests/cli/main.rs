//! The built program, run as users run it. One module a topic, in one binary to keep linking short.

mod bench;
mod demo;
mod estimate;
mod real_recordings;
mod recordings;
mod support;
mod demo;
mod node;
mod replay;
mod simulate;
mod solve;
mod support;
mod testbed;
mod streams;
mod training;
