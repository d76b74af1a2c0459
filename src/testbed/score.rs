//! How well the radiated tones agree.
//!
//! Nodes send at different moments, and the network's carrier moves with its reference. So each tone is taken
//! against one crystal's true frequency at its own moment, and compared with what each other node radiated just
//! before and after it, joined by a straight line. That needs no reference, so it holds after one is lost.

/// Another node's tones must lie this close together to stand for the time between them.
const WIDEST_GAP_S: f64 = 10.0;

/// For each node, the time and the error in ppb of each tone that counts, in time order.
pub(super) struct Score(Vec<Vec<(f64, f64)>>);

/// One node against all the others.
#[derive(Debug, PartialEq)]
pub(super) struct Agreement {
    pub rms_ppb: f64,
    pub worst_ppb: f64,
}

impl Score {
    pub fn new(nodes: usize) -> Self {
        Self(vec![Vec::new(); nodes])
    }

    pub fn add(&mut self, node: usize, time_s: f64, error_ppb: f64) {
        self.0[node].push((time_s, error_ppb));
    }

    pub fn tones(&self, node: usize) -> usize {
        self.0[node].len()
    }

    pub fn latest_ppb(&self, node: usize) -> Option<f64> {
        self.0[node].last().map(|&(_, ppb)| ppb)
    }

    /// Unknown until one of the node's tones lies between two of another's.
    pub fn agreement(&self, node: usize) -> Option<Agreement> {
        let others = self.0.iter().enumerate().filter(|(other, _)| *other != node);
        let differences: Vec<f64> = others
            .flat_map(|(_, theirs)| {
                self.0[node].iter().filter_map(|&(time_s, ppb)| Some(ppb - between(theirs, time_s)?))
            })
            .collect();
        let worst_ppb = differences.iter().map(|ppb| ppb.abs()).reduce(f64::max)?;
        let mean_square = differences.iter().map(|ppb| ppb * ppb).sum::<f64>() / differences.len() as f64;
        Some(Agreement { rms_ppb: mean_square.sqrt(), worst_ppb })
    }
}

fn between(tones: &[(f64, f64)], time_s: f64) -> Option<f64> {
    let next = tones.partition_point(|&(at_s, _)| at_s <= time_s);
    let ((from_s, from), (to_s, to)) = (tones.get(next.checked_sub(1)?)?, tones.get(next)?);
    (to_s - from_s <= WIDEST_GAP_S).then(|| from + (to - from) * (time_s - from_s) / (to_s - from_s))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_common_drift_is_no_error_and_a_difference_is() {
        let mut score = Score::new(3);
        for second in (0..20).map(f64::from) {
            score.add(0, second, 5.0 * second);
            score.add(1, second + 0.5, 5.0 * (second + 0.5) + 0.25);
        }
        score.add(2, 100.0, 0.0);
        assert_eq!(score.agreement(0), Some(Agreement { rms_ppb: 0.25, worst_ppb: 0.25 }));
        assert_eq!(score.agreement(2), None);
    }
}
