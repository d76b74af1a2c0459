//! When to send the next burst. Nodes share no slots, so the gaps are random.

use super::Settings;

/// The shortest mean gap that a node chooses for itself, in seconds.
const QUICKEST: f64 = 0.5;
/// A half-duplex radio listens for this many times as long as it is deaf.
const LISTENING_RATIO: f64 = 2.0;
/// The share of the time that the bursts reaching one receiver may fill. About twice this share collide.
const CHANNEL_LOAD: f64 = 0.07;
/// Gaps lie within this fraction of their mean.
const JITTER: f64 = 0.4;

/// The mean gap for transmissions of `air_time` seconds, where the busiest receiver nearby hears `crowd` nodes.
pub(super) fn mean_interval(settings: &Settings, air_time: f64, crowd: usize) -> f64 {
    let busy = air_time + settings.turnaround_s;
    let chosen = settings.burst_interval_s.unwrap_or_else(|| {
        QUICKEST.max(busy * (1.0 + LISTENING_RATIO)).max(air_time * crowd as f64 / CHANNEL_LOAD)
    });
    // Even the shortest gap keeps to the duty cycle, and lets the transmission end.
    chosen.max((air_time / settings.duty_cycle).max(busy) / (1.0 - JITTER))
}

/// One gap, for `uniform` between 0 and 1.
pub(super) fn jittered(mean: f64, uniform: f64) -> f64 {
    mean * (1.0 + JITTER * (2.0 * uniform - 1.0))
}
