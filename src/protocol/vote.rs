//! Choosing among what the neighbours imply about our offset.
//!
//! Each neighbour's own offset, less the link to it, is one opinion on ours. The most precise opinion that
//! most others agree with wins. This acts within one message, where the network's solver, which sees
//! further, needs an epoch.

use cfosync_calibration::track::Trend;

use super::message::NodeKey;

/// Opinions further apart than this many sigma disagree.
pub(super) const AGREEMENT: f64 = 5.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Opinion {
    pub neighbour: NodeKey,
    pub trend: Trend,
    /// Whether this neighbour has agreed with our lock before.
    pub once_agreed: bool,
}

#[derive(Debug)]
pub(super) struct Verdict {
    pub winner: Opinion,
    pub outvoted: Vec<NodeKey>,
    /// They lost a tie, for having moved. The solver sees only the present, and could not tell.
    pub by_history: bool,
    /// The opinions conflict and nothing tells which is right. The winner's variance covers them all.
    pub undecided: bool,
}

/// `held` is what we believed until now, if we have been locked.
pub(super) fn vote(opinions: &mut [Opinion], held: Option<&Trend>) -> Option<Verdict> {
    opinions.sort_by(|a, b| a.trend.variance().total_cmp(&b.trend.variance()));
    let opinions = &*opinions;
    let dissent =
        |from: Opinion| opinions.iter().filter(move |o| !o.trend.agrees_with(&from.trend, AGREEMENT));
    // An opinion so vague that it agrees with both sides of a dispute is evidence for neither.
    let support = |of: Opinion| {
        let takes_sides =
            |o: &&Opinion| dissent(of).any(|other| !o.trend.agrees_with(&other.trend, AGREEMENT));
        opinions.iter().filter(|o| o.trend.agrees_with(&of.trend, AGREEMENT)).filter(takes_sides).count()
    };
    let carries = |&&opinion: &&Opinion| {
        let (ayes, noes) = (support(opinion), dissent(opinion).count());
        // A step in our own oscillator moves every opinion. If only some have moved, they are the wrong ones.
        let unmoved = || held.is_some_and(|held| opinion.trend.agrees_with(held, AGREEMENT));
        noes == 0 || ayes > noes || (ayes == noes && unmoved() && dissent(opinion).all(|o| o.once_agreed))
    };
    let best = *opinions.first()?;
    let disputed = dissent(best).next().is_some();
    let winner = opinions.iter().filter(|&&o| !disputed || dissent(o).next().is_some()).find(carries);
    Some(match winner {
        Some(&winner) => Verdict {
            winner,
            outvoted: dissent(winner).map(|o| o.neighbour).collect(),
            by_history: support(winner) == dissent(winner).count(),
            undecided: false,
        },
        None => {
            let spread =
                dissent(best).map(|o| o.trend.minus(&best.trend).offset().powi(2)).fold(0.0, f64::max);
            let winner = Opinion { trend: best.trend.widened(spread), ..best };
            Verdict { winner, outvoted: Vec::new(), by_history: false, undecided: true }
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn opinion(neighbour: NodeKey, offset: f64, sigma: f64) -> Opinion {
        Opinion {
            neighbour,
            trend: Trend::exact(0.0, offset, 0.0).widened(sigma * sigma),
            once_agreed: false,
        }
    }

    #[test]
    fn two_outvote_a_more_confident_third() {
        let verdict =
            vote(&mut [opinion(1, 0.0, 0.2), opinion(2, 90.0, 0.01), opinion(3, 0.1, 0.1)], None).unwrap();
        assert_eq!((verdict.winner.neighbour, verdict.outvoted), (3, vec![2]));
    }

    #[test]
    fn a_tie_is_admitted_and_a_vague_opinion_does_not_break_it() {
        let verdict =
            vote(&mut [opinion(1, 0.0, 0.1), opinion(2, 9.0, 0.2), opinion(3, 1.0, 5.0)], None).unwrap();
        assert!(verdict.undecided && verdict.winner.trend.variance() > 81.0);
    }

    #[test]
    fn a_neighbour_that_breaks_away_loses_a_tie() {
        let held = opinion(0, 0.0, 0.1).trend;
        let stranger = opinion(2, 90.0, 0.01);
        assert!(vote(&mut [opinion(1, 0.0, 0.1), stranger], Some(&held)).unwrap().undecided);
        let deserter = Opinion { once_agreed: true, ..stranger };
        assert_eq!(vote(&mut [opinion(1, 0.0, 0.1), deserter], Some(&held)).unwrap().outvoted, [2]);
    }
}
