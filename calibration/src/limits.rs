//! Stated limits, well above real use. Input past one is refused before anything large is allocated.

/// Nodes in one network.
pub const MAX_NODES: usize = 1_000_000;
/// Antennas on one node, and channels in one recording.
pub const MAX_ANTENNAS: usize = 16;
/// Samples in one antenna's training.
pub const MAX_TRAINING_SAMPLES: usize = 1 << 20;
