//! One offset from many bursts, or several where the bursts fall into groups.
//!
//! Sorted offsets are split wherever a gap is far wider than both the neighbours' sigmas and the general scatter.
//! The scatter is Rousseeuw and Croux's `Qn`, from the lower quartile of the distances between pairs, which a second
//! or third transmitter does not inflate. Each group gives a weighted mean, whose sigma allows for its scatter.

/// Offsets kept. Past this, every other one is dropped, so that memory does not grow with the stream.
const MAX_KEPT: usize = 1 << 12;
/// Offsets from which the scatter is found.
const SCATTER_SAMPLE: usize = 200;
/// A gap of this many standard deviations parts two groups.
const GAP: f64 = 5.0;
/// An offset with this many times the sigma of the better ones adds nothing to a mean, but could bridge a gap.
const ROUGH: f64 = 10.0;

#[derive(Clone, Copy, Debug)]
struct Reading {
    hz: f64,
    sigma_hz: f64,
}

/// The offsets that one pair of antennas has shown so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Series {
    kept: Vec<Reading>,
    seen: u64,
    /// One offset in two to this power is kept.
    thinning: u32,
}

/// Bursts that agree with each other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Group {
    pub bursts: u64,
    pub hz: f64,
    pub sigma_hz: f64,
    /// The bursts' RMS distance from `hz`, if that is more than twice what their sigmas say.
    pub excess_scatter_hz: Option<f64>,
}

impl Series {
    pub fn add(&mut self, hz: f64, sigma_hz: f64) {
        if self.kept.len() == MAX_KEPT {
            self.kept = self.kept.iter().copied().step_by(2).collect();
            self.thinning += 1;
        }
        if self.seen.is_multiple_of(1 << self.thinning) {
            self.kept.push(Reading { hz, sigma_hz });
        }
        self.seen += 1;
    }

    pub fn bursts(&self) -> u64 {
        self.seen
    }

    /// The groups, largest first. Rough offsets are in none.
    pub fn groups(&self) -> Vec<Group> {
        let mut sorted = self.kept.clone();
        sorted.sort_by(|a, b| a.sigma_hz.total_cmp(&b.sigma_hz));
        let better_sigma_hz = sorted.get(sorted.len() / 4).map_or(0.0, |reading| reading.sigma_hz);
        sorted.retain(|reading| reading.sigma_hz <= ROUGH * better_sigma_hz);
        sorted.sort_by(|a, b| a.hz.total_cmp(&b.hz));
        let scatter = scatter(&sorted);
        let together =
            |a: &Reading, b: &Reading| b.hz - a.hz <= GAP * scatter.max(a.sigma_hz.hypot(b.sigma_hz));
        let bursts_each = self.seen as f64 / self.kept.len() as f64;
        let mut groups: Vec<Group> =
            sorted.chunk_by(together).map(|group| mean(group, bursts_each)).collect();
        groups.sort_by(|a, b| b.bursts.cmp(&a.bursts).then(a.sigma_hz.total_cmp(&b.sigma_hz)));
        groups
    }
}

fn scatter(sorted: &[Reading]) -> f64 {
    let sample: Vec<f64> = sorted.iter().step_by(sorted.len() / SCATTER_SAMPLE + 1).map(|r| r.hz).collect();
    let mut distances: Vec<f64> = (0..sample.len())
        .flat_map(|i| sample[..i].iter().map(move |lower| (i, lower)))
        .map(|(i, lower)| sample[i] - lower)
        .collect();
    distances.sort_by(f64::total_cmp);
    distances.get(distances.len() / 4).map_or(0.0, |quartile| 2.22 * quartile)
}

fn mean(readings: &[Reading], bursts_each: f64) -> Group {
    let count = readings.len() as f64;
    // Whatever scatter the sigmas do not explain is shared by all, so no one sharp burst outweighs the rest.
    let mut variances: Vec<f64> = readings.iter().map(|r| r.sigma_hz.powi(2)).collect();
    variances.sort_by(f64::total_cmp);
    let unexplained = (scatter(readings).powi(2) - variances[readings.len() / 2]).max(0.0);
    let weight = |r: &Reading| 1.0 / (r.sigma_hz.powi(2) + unexplained);
    let information: f64 = readings.iter().map(weight).sum();
    let hz = readings.iter().map(|r| r.hz * weight(r)).sum::<f64>() / information;

    let mean_square = |scale: &dyn Fn(&Reading) -> f64| {
        readings.iter().map(|r| (r.hz - hz).powi(2) * scale(r)).sum::<f64>() / (count - 1.0).max(1.0)
    };
    let in_sigmas = mean_square(&|r| r.sigma_hz.powi(-2));
    Group {
        bursts: (count * bursts_each).round() as u64,
        hz,
        sigma_hz: (mean_square(&weight).max(1.0) / information).sqrt(),
        excess_scatter_hz: (in_sigmas > 4.0 + 6.0 / count).then(|| mean_square(&|_| 1.0).sqrt()),
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    fn groups(count: usize, truth: impl Fn(usize) -> f64) -> Vec<Group> {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut series = Series::default();
        (0..count).for_each(|i| series.add(truth(i) + rng.sample::<f64, _>(StandardNormal), 1.0));
        assert!(series.kept.len() <= MAX_KEPT);
        series.groups()
    }

    #[test]
    fn a_stray_burst_does_not_move_the_mean() {
        let found = groups(26, |i| if i == 7 { 30_000.0 } else { 100.0 });
        assert_eq!(found.iter().map(|group| group.bursts).collect::<Vec<_>>(), [25, 1]);
        assert!((found[0].hz - 100.0).abs() < 0.6 && (0.19..0.3).contains(&found[0].sigma_hz), "{found:?}");
        assert_eq!(found[0].excess_scatter_hz, None);
    }

    #[test]
    fn transmitters_that_take_turns_form_groups() {
        let mut found: Vec<f64> =
            groups(30, |i| 50.0 * (i % 3) as f64).iter().map(|g| (g.hz / 5.0).round()).collect();
        found.sort_by(f64::total_cmp);
        assert_eq!(found, [0.0, 10.0, 20.0]);
    }

    #[test]
    fn rough_offsets_do_not_join_two_groups() {
        let mut series = Series::default();
        for i in 0..12 {
            series.add([0.0, 0.0, 100.0][i % 3] + 0.1 * i as f64, 1.0);
            series.add(8.0 * i as f64, 30.0);
        }
        assert_eq!(series.groups().iter().map(|group| group.bursts).collect::<Vec<_>>(), [8, 4]);
    }

    #[test]
    fn drift_is_one_group_with_its_scatter_stated() {
        let [group] = groups(20_000, |i| i as f64)[..] else { panic!("one group") };
        assert_eq!(group.bursts, 20_000);
        assert!((group.hz - 10_000.0).abs() < 10.0 && group.excess_scatter_hz.unwrap() > 5_000.0);
    }
}
