//! Finds lost samples from timestamps, which is the only sign that a LimeSDR gives.
//!
//! The binding hides whether a read had a stamp and repeats the old one, and a bladeRF's mean nothing on two
//! channels. So stamps earn trust by following the sample count, and lose it by straying time after time.

/// Reads in a row whose stamps must fit before a misfit counts as a gap.
const FITS_TO_TRUST: u32 = 2;
/// Misfits in a row after which the stamps are taken to mean nothing.
const MISFITS_TO_DOUBT: u32 = 16;

#[derive(Debug, Default)]
pub(super) struct Stamps {
    last_ns: Option<i64>,
    /// Samples read since that stamp.
    since: usize,
    fits: u32,
    misfits: u32,
}

impl Stamps {
    /// Takes the stamp of a read of `count` samples, and says whether samples were lost before them.
    pub fn jumped(&mut self, stamp_ns: i64, count: usize, rate_hz: f64) -> bool {
        if self.last_ns == Some(stamp_ns) {
            self.since = self.since.saturating_add(count);
            return false;
        }
        let expected = std::mem::replace(&mut self.since, count) as f64;
        let Some(last_ns) = self.last_ns.replace(stamp_ns) else { return false };
        let elapsed = stamp_ns.wrapping_sub(last_ns) as f64 * 1e-9 * rate_hz;
        // Allows for rounding, and for stamps from another crystal than the samples'.
        if (elapsed - expected).abs() <= 2.0 + 2e-4 * expected {
            (self.fits, self.misfits) = (self.fits.saturating_add(1), 0);
            return false;
        }
        self.misfits = self.misfits.saturating_add(1);
        let trusted = self.fits >= FITS_TO_TRUST && self.misfits <= MISFITS_TO_DOUBT;
        if !trusted {
            self.fits = 0;
        }
        trusted
    }

    /// Notes a gap that is known already, so that the next stamp is not held against the last.
    pub fn restart(&mut self) {
        self.last_ns = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The reads, of 1,000 samples at 1 MS/s, that are found to follow a gap.
    fn gaps(stamps_ms: impl IntoIterator<Item = i64>) -> Vec<usize> {
        let mut stamps = Stamps::default();
        let jumped = stamps_ms.into_iter().map(|ms| stamps.jumped(ms * 1_000_000, 1000, 1e6));
        jumped.enumerate().filter_map(|(read, jumped)| jumped.then_some(read)).collect()
    }

    #[test]
    fn each_jump_is_a_gap_even_twice_running() {
        assert_eq!(gaps([5, 6, 7, 9, 12, 13, 3]), [3, 4, 6]);
    }

    #[test]
    fn absent_occasional_and_meaningless_stamps_make_no_gaps() {
        assert_eq!(gaps([0; 50]), [0; 0]);
        assert_eq!(gaps((0..50).map(|read| read / 4 * 4)), [0; 0]);
        assert_eq!(gaps((0..50).map(|read| read * read * 7919 % 1009)), [0; 0]);
    }

    #[test]
    fn stamps_that_turn_meaningless_are_given_up() {
        assert_eq!(gaps((0..5).chain((5..99).map(|read| read * 3))).len(), MISFITS_TO_DOUBT as usize);
    }
}
