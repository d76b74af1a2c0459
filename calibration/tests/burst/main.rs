//! cfosync's own burst, sent through the virtual air.

mod faults;
mod format;
mod reception;
mod scene;
mod sweeps;
