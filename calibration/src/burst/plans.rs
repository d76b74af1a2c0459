//! The planned estimators of the senders heard most recently, within a fixed budget of memory.

use super::fourier::Fourier;
use super::{Header, TrainingLength, waveform};
use crate::estimate::{Channel, Estimator, Settings};
use crate::training::Training;

/// Training samples, over all antennas and senders, to keep planned. Each takes about 100 bytes.
const BUDGET_SAMPLES: usize = 1 << 20;
const MOST_PLANS: usize = 64;
/// Paths may come this long before and after the strongest.
const CHANNEL: Channel = Channel::Multipath { before: 8, after: 16 };

pub(super) struct Plan {
    key: (u32, usize, TrainingLength),
    pub(super) training: Training,
    pub(super) estimator: Estimator,
}

/// The most recently used is last.
#[derive(Default)]
pub(super) struct Plans(Vec<Plan>);

impl Plans {
    pub(super) fn get(
        &mut self,
        fourier: &mut Fourier,
        header: &Header,
        shared_oscillator: bool,
    ) -> &mut Plan {
        let key = (header.sender, header.antennas, header.training);
        let plan = match self.0.iter().position(|plan| plan.key == key) {
            Some(index) => self.0.remove(index),
            None => {
                self.make_room(header.antennas * header.training.samples());
                let waveforms = waveform::trainings(fourier, header.sender, header.antennas, header.training);
                let training =
                    Training::new(waveforms).expect("every header states a training within the limits");
                let estimator = Estimator::new(&training, Settings { channel: CHANNEL, shared_oscillator });
                Plan { key, training, estimator }
            }
        };
        self.0.push_mut(plan)
    }

    fn make_room(&mut self, samples: usize) {
        let held = |plans: &[Plan]| {
            plans.iter().map(|p| p.training.antennas() * p.training.samples()).sum::<usize>()
        };
        while self.0.len() >= MOST_PLANS || (!self.0.is_empty() && held(&self.0) + samples > BUDGET_SAMPLES) {
            self.0.remove(0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_least_recently_heard_sender_makes_way() {
        let (mut plans, mut fourier) = (Plans::default(), Fourier::new());
        for sender in (0..100).flat_map(|sender| [sender, 0]) {
            plans.get(&mut fourier, &Header::new(sender, 1, TrainingLength::nearest(0.0)), true);
        }
        let held: Vec<u32> = plans.0.iter().map(|plan| plan.key.0).collect();
        assert_eq!(held, (37..100).chain([0]).collect::<Vec<_>>());
    }
}
