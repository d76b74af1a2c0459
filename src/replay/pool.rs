//! All the bursts between two nodes, as one link for each receive channel.
//!
//! Each antenna's offsets are compared with their weighted median, and those far from it are left out as false
//! peaks. The rest are pooled by generalised least squares. If they then scatter more than their covariances
//! allow, because an oscillator drifts or has phase noise, the link's covariance grows to match.

use std::collections::BTreeMap;

use anyhow::Context;
use cfosync_calibration::network::Link;
use nalgebra::{DMatrix, DVector};

use super::{Member, Sighting};
use crate::terminal;

/// An offset is left out beyond this many of its standard deviations from the median.
const GATE_SIGMAS: f64 = 5.0;
/// The standard deviation of a normal distribution over its median absolute deviation.
const SIGMA_OVER_MEDIAN: f64 = 1.4826;
/// A link whose sigma had to grow by this factor is worth a warning.
const NOTABLE_WIDENING: f64 = 3.0;

pub(super) fn links(members: &[Member], sightings: &[Sighting]) -> anyhow::Result<Vec<Link>> {
    let mut groups: BTreeMap<(usize, usize, usize), Vec<&Sighting>> = BTreeMap::new();
    for sighting in sightings {
        groups.entry((sighting.tx, sighting.rx, sighting.channel)).or_default().push(sighting);
    }
    let mut links = Vec::new();
    let mut least_steady = (NOTABLE_WIDENING, None);
    for ((tx, rx, channel), group) in groups {
        let (sender, receiver) = (&members[tx], &members[rx]);
        let Some(pooled) = pool(&group) else { continue };
        if pooled.widening.sqrt() > least_steady.0 {
            least_steady = (pooled.widening.sqrt(), Some((sender, receiver)));
        }
        let pairs = pooled.antennas.iter().map(|&a| (sender.oscillator(a), receiver.oscillator(channel)));
        let link =
            Link::new(tx as u32, rx as u32, pairs.collect(), pooled.log_hz.data.into(), pooled.covariance);
        links.push(link.with_context(|| format!("the link from `{}` to `{}`", sender.name, receiver.name))?);
    }
    if let (factor, Some((sender, receiver))) = least_steady {
        terminal::warn(format_args!(
            "the bursts from `{}` to `{}` differ by {factor:.0} times what noise explains, so an oscillator drifts: \
             the offsets are means over the recordings",
            sender.name, receiver.name
        ));
    }
    Ok(links)
}

struct Pooled {
    antennas: Vec<usize>,
    log_hz: DVector<f64>,
    covariance: DMatrix<f64>,
    /// The factor that has been applied to `covariance` for scatter.
    widening: f64,
}

/// `None` if no burst has a usable covariance.
fn pool(group: &[&Sighting]) -> Option<Pooled> {
    let mut antennas: Vec<usize> = group.iter().flat_map(|sighting| sighting.antennas.clone()).collect();
    antennas.sort_unstable();
    antennas.dedup();
    let gates: Vec<Gate> = antennas.iter().map(|&antenna| Gate::new(group, antenna)).collect();

    // Normal equations for the departures from the medians, which keeps the chi-squared exact.
    let mut information = DMatrix::zeros(antennas.len(), antennas.len());
    let mut pull = DVector::zeros(antennas.len());
    let (mut squares, mut count) = (0.0, 0);
    for sighting in group {
        let slot = |entry: usize| antennas.partition_point(|&antenna| antenna < sighting.antennas[entry]);
        let kept: Vec<usize> = (0..sighting.antennas.len())
            .filter(|&entry| gates[slot(entry)].admits(sighting, entry))
            .collect();
        let Some(factor) = sighting.covariance.select_rows(&kept).select_columns(&kept).cholesky() else {
            continue;
        };
        let placing =
            DMatrix::from_fn(kept.len(), antennas.len(), |row, column| f64::from(slot(kept[row]) == column));
        let departures =
            DVector::from_fn(kept.len(), |row, _| sighting.log_hz[kept[row]] - gates[slot(kept[row])].median);
        information += placing.tr_mul(&factor.solve(&placing));
        pull += placing.tr_mul(&factor.solve(&departures));
        squares += departures.dot(&factor.solve(&departures));
        count += kept.len();
    }
    let covariance = information.cholesky()?.inverse();
    let departure = &covariance * &pull;
    let (chi_squared, freedom) =
        (squares - departure.dot(&pull), count.saturating_sub(antennas.len()) as f64);
    let scattered = freedom > 0.0 && chi_squared > freedom + 4.0 * (2.0 * freedom).sqrt();
    let widening = if scattered { chi_squared / freedom } else { 1.0 };
    let log_hz = departure + DVector::from_iterator(gates.len(), gates.iter().map(|gate| gate.median));
    Some(Pooled { antennas, log_hz, covariance: covariance * widening, widening })
}

/// Which of one antenna's offsets are believed.
struct Gate {
    median: f64,
    /// The variance of the median and of the true offset's wander.
    variance: f64,
}

impl Gate {
    /// `antenna` was heard at least once in `group`.
    fn new(group: &[&Sighting], antenna: usize) -> Self {
        let mut offsets: Vec<(f64, f64)> = (group.iter())
            .filter_map(|sighting| {
                let entry = sighting.antennas.iter().position(|&each| each == antenna)?;
                Some((sighting.log_hz[entry], sighting.covariance[(entry, entry)]))
            })
            .collect();
        offsets.sort_by(|a, b| a.0.total_cmp(&b.0));
        // A strong burst outweighs weak false peaks, but weights are capped so that it cannot outvote its equals.
        let typical = lower_median(offsets.iter().map(|&(_, variance)| variance).collect());
        let weight = |&(_, variance): &(f64, f64)| variance.max(typical / 2.0).recip();
        let mut left = offsets.iter().map(weight).sum::<f64>() / 2.0;
        let middle = offsets.iter().position(|offset| {
            left -= weight(offset);
            left <= 0.0
        });
        let (median, variance) = offsets.remove(middle.unwrap_or(0));

        let mut spread = SIGMA_OVER_MEDIAN
            * lower_median(offsets.iter().map(|(value, _)| (value - median).abs()).collect());
        if offsets.len() == 1 {
            // Two bursts have no majority. They drifted apart if they lie on one peak; else the weaker is false.
            spread = spread.min(group[0].resolution_hz / GATE_SIGMAS);
        }
        Self { median, variance: variance + spread * spread }
    }

    fn admits(&self, sighting: &Sighting, entry: usize) -> bool {
        let variance = self.variance + sighting.covariance[(entry, entry)];
        (sighting.log_hz[entry] - self.median).powi(2) <= GATE_SIGMAS.powi(2) * variance
    }
}

/// 0 for no values.
fn lower_median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(0.0)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Pools bursts given as (antenna, offset, sigma) for each antenna heard.
    fn pooled(bursts: &[&[(usize, f64, f64)]]) -> Pooled {
        let sighting = |heard: &&[(usize, f64, f64)]| Sighting {
            tx: 0,
            rx: 1,
            channel: 0,
            antennas: heard.iter().map(|entry| entry.0).collect(),
            log_hz: heard.iter().map(|entry| entry.1).collect(),
            covariance: DMatrix::from_fn(heard.len(), heard.len(), |a, b| {
                f64::from(a == b) * heard[a].2.powi(2)
            }),
            snr: vec![1.0; heard.len()],
            resolution_hz: 500.0,
        };
        let sightings: Vec<Sighting> = bursts.iter().map(sighting).collect();
        pool(&sightings.iter().collect::<Vec<_>>()).unwrap()
    }

    #[test]
    fn a_false_peak_is_left_out_even_if_it_is_the_most_confident() {
        let result =
            pooled(&[&[(0, 99.0, 1.0)], &[(0, 101.0, 1.0)], &[(0, 7000.0, 0.01)], &[(0, 100.0, 1.0)]]);
        assert!((result.log_hz[0] - 100.0).abs() < 1e-9 && (result.covariance[0] - 1.0 / 3.0).abs() < 1e-9);
    }

    #[test]
    fn of_two_bursts_on_different_peaks_the_stronger_counts() {
        assert_eq!(pooled(&[&[(0, -9000.0, 30.0)], &[(0, 100.0, 1.0)]]).log_hz[0], 100.0);
    }

    #[test]
    fn drift_widens_the_sigma() {
        let result = pooled(&[&[(0, 100.0, 0.1)], &[(0, 120.0, 0.1)]]);
        assert!((result.log_hz[0] - 110.0).abs() < 1e-9 && (result.covariance[0].sqrt() - 10.0).abs() < 1e-6);
    }

    #[test]
    fn antennas_heard_in_different_bursts_are_all_kept() {
        let result = pooled(&[&[(2, 5.0, 1.0)], &[(0, -3.0, 2.0), (2, 6.0, 1.0)]]);
        assert_eq!(result.antennas, [0, 2]);
        assert!((result.log_hz - DVector::from_column_slice(&[-3.0, 5.5])).norm() < 1e-9);
    }

    #[test]
    fn clean_bursts_lose_nothing_and_keep_an_honest_sigma() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut squares = 0.0;
        for trial in 0..1000 {
            let sigmas: Vec<f64> = (0..1 + trial % 7).map(|_| rng.random_range(0.5..5.0)).collect();
            let bursts: Vec<_> =
                sigmas.iter().map(|&s| [(0, s * rng.sample::<f64, _>(StandardNormal), s)]).collect();
            let result = pooled(&bursts.iter().map(|burst| &burst[..]).collect::<Vec<_>>());
            squares += result.log_hz[0].powi(2) * sigmas.iter().map(|s| s.powi(-2)).sum::<f64>();
        }
        assert!((0.9..1.1).contains(&(squares / 1000.0)), "{squares}");
    }
}
