//! The numbers of version 1 of the format. Changing any of them breaks every deployed node.

/// The preamble's period and the length of an OFDM symbol's body. Carriers are `1 / PERIOD` apart.
pub(super) const PERIOD: usize = 256;
/// The carriers in use are this one up to [`LAST_CARRIER`], above and below DC.
pub(super) const FIRST_CARRIER: i32 = 4;
pub(super) const LAST_CARRIER: i32 = 67;
pub(super) const CARRIERS: usize = 2 * (LAST_CARRIER - FIRST_CARRIER + 1) as usize;

/// Periods in each half of the preamble.
pub(super) const HALF_PERIODS: usize = 10;
pub(super) const HALF_PREAMBLE: usize = HALF_PERIODS * PERIOD;
pub(super) const PREAMBLE: usize = 2 * HALF_PREAMBLE;

/// The cyclic prefix of an OFDM symbol.
pub(super) const PREFIX: usize = 32;
pub(super) const SYMBOL: usize = PREFIX + PERIOD;
/// Samples over which each part fades in and out, to stay in its band.
pub(super) const RAMP: usize = 8;
/// Silence on both sides of the training, so that no echo of another part falls into it.
pub(super) const GUARD: usize = 32;

pub(super) const HEADER_SYMBOLS: usize = 12;
pub(super) const TRAINING_START: usize = PREAMBLE + HEADER_SYMBOLS * SYMBOL + RAMP + GUARD;

/// No sample's magnitude is above this.
pub(super) const PEAK: f32 = 0.7;

/// The signed numbers of the carriers in use, from the lowest frequency to the highest.
pub(super) fn carriers() -> impl Iterator<Item = i32> {
    (-LAST_CARRIER..=-FIRST_CARRIER).chain(FIRST_CARRIER..=LAST_CARRIER)
}

/// Where a carrier lies in a transform of [`PERIOD`] points.
pub(super) fn bin(carrier: i32) -> usize {
    carrier.rem_euclid(PERIOD as i32) as usize
}

/// Whether bin `index` of a transform of `points` lies in the burst's band.
pub(super) fn in_band(index: usize, points: usize) -> bool {
    let half_carriers = 2 * PERIOD * index.min(points - index);
    ((2 * FIRST_CARRIER as usize - 1) * points..(2 * LAST_CARRIER as usize + 1) * points)
        .contains(&half_carriers)
}
