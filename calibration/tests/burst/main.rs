//! cfosync's own burst, sent through the virtual air.

mod faults;
mod format;
mod memory;
mod reception;
mod scene;
mod sweeps;
