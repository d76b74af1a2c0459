//! Stated limits, well above real use. Input past one is refused before anything large is allocated.

/// Nodes in one network.
pub const MAX_NODES: usize = 1_000_000;
/// Antennas on one node, and channels in one recording.
pub const MAX_ANTENNAS: usize = 16;
/// Samples in one antenna's training.
pub const MAX_TRAINING_SAMPLES: usize = 1 << 20;
/// Bytes in a small text file, such as a key or a radio's profile.
pub const MAX_TEXT_BYTES: u64 = 1 << 20;
/// Bytes in a TOML file.
pub const MAX_TOML_BYTES: u64 = 16 << 20;
/// Levels of tables and lists in a TOML file.
pub const MAX_TOML_DEPTH: usize = 16;
/// Bytes in a table, such as a list of links.
pub const MAX_TABLE_BYTES: u64 = 512 << 20;
/// Bytes of metadata in a recording.
pub const MAX_METADATA_BYTES: u64 = 64 << 20;
/// Frequency bins in a search: twice the largest offset, in cycles a sample, times the training's length.
pub const MAX_SEARCH_BINS: usize = 20_000;
/// Entries in the central solver's sparse factor. A planar network of 100,000 nodes has under 10 million.
pub const MAX_FACTOR_ENTRIES: usize = 100_000_000;
/// Measurements in one table of links.
pub const MAX_LINKS: usize = 10_000_000;
/// Nodes in one `replay` or `demo`, where every recording is searched for every node.
pub const MAX_REPLAY_NODES: usize = 1000;
/// Samples in all the trainings of one `replay`.
pub const MAX_REPLAY_TRAINING_SAMPLES: usize = 1 << 25;
/// Radios on one virtual air in real time.
pub const MAX_VIRTUAL_RADIOS: usize = 64;
/// Combinations of SNR and training length in one simulation.
pub const MAX_SIMULATED_POINTS: usize = 200;
/// Rounds in one simulated trial.
pub const MAX_SIMULATED_ROUNDS: usize = 20_000;
/// Different LO shifts in one `replay`, of all nodes together.
pub const MAX_REPLAY_TUNINGS: usize = 2000;
