//! The known waveforms that a transmitter's antennas send at the same time.

use std::sync::Arc;

use crate::Sample;
use crate::limits::{MAX_ANTENNAS, MAX_TRAINING_SAMPLES};

/// Fewer samples than this for each antenna leave nothing from which to estimate the noise.
const MIN_SAMPLES_AN_ANTENNA: usize = 4;

/// Why waveforms cannot serve as a training. Antennas count from 0.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TrainingError {
    /// There is no waveform, or there are too many.
    #[error("a training has 1 to {MAX_ANTENNAS} antennas, not {0}")]
    Antennas(usize),
    /// The waveforms are too short to fit.
    #[error("the training has {samples} samples, and needs at least {least}")]
    TooShort {
        /// Its length.
        samples: usize,
        /// The shortest that works for this number of antennas.
        least: usize,
    },
    /// The waveforms pass the stated limit.
    #[error("the training has {0} samples, over the limit of {MAX_TRAINING_SAMPLES}: use a part of it")]
    TooLong(usize),
    /// A waveform holds a NaN or an infinity.
    #[error("sample {sample} of the training of antenna {antenna} is NaN or infinite")]
    NotFinite {
        /// The waveform.
        antenna: usize,
        /// Its first such sample.
        sample: usize,
    },
    /// A waveform is empty or all zeros.
    #[error("the training of antenna {0} is all zeros: give the waveform that the transmitter sends")]
    Silent(usize),
}

/// One waveform for each transmit antenna, all starting together. Clones share the samples.
#[derive(Clone, Debug, PartialEq)]
pub struct Training {
    waveforms: Arc<[Vec<Sample>]>,
}

impl Training {
    /// Checks the waveforms, and pads the shorter ones with silence. They are not rescaled.
    pub fn new(mut waveforms: Vec<Vec<Sample>>) -> Result<Self, TrainingError> {
        if !(1..=MAX_ANTENNAS).contains(&waveforms.len()) {
            return Err(TrainingError::Antennas(waveforms.len()));
        }
        let samples = waveforms.iter().map(Vec::len).max().unwrap_or(0);
        let least = MIN_SAMPLES_AN_ANTENNA * waveforms.len();
        if samples > MAX_TRAINING_SAMPLES {
            return Err(TrainingError::TooLong(samples));
        }
        if samples < least {
            return Err(TrainingError::TooShort { samples, least });
        }
        for (antenna, waveform) in waveforms.iter_mut().enumerate() {
            if let Some(sample) = waveform.iter().position(|z| !z.is_finite()) {
                return Err(TrainingError::NotFinite { antenna, sample });
            }
            if waveform.iter().all(|&z| z == Sample::ZERO) {
                return Err(TrainingError::Silent(antenna));
            }
            waveform.resize(samples, Sample::ZERO);
        }
        Ok(Self { waveforms: waveforms.into() })
    }

    /// The number of transmit antennas.
    pub fn antennas(&self) -> usize {
        self.waveforms.len()
    }

    /// The length of every waveform.
    pub fn samples(&self) -> usize {
        self.waveforms[0].len()
    }

    /// The waveforms, by antenna.
    pub fn waveforms(&self) -> &[Vec<Sample>] {
        &self.waveforms
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unusable_waveforms_are_refused_by_cause() {
        let ones = vec![Sample::ONE; 16];
        let mut broken = ones.clone();
        broken[3].im = f32::NAN;
        let refusal = |waveforms| Training::new(waveforms).unwrap_err();
        assert_eq!(refusal(vec![]), TrainingError::Antennas(0));
        assert_eq!(refusal(vec![vec![Sample::ONE; 3]]), TrainingError::TooShort { samples: 3, least: 4 });
        assert_eq!(refusal(vec![ones.clone(), vec![Sample::ZERO; 16]]), TrainingError::Silent(1));
        assert_eq!(refusal(vec![ones, broken]), TrainingError::NotFinite { antenna: 1, sample: 3 });
    }

    #[test]
    fn a_shorter_waveform_ends_in_silence() {
        let training = Training::new(vec![vec![Sample::ONE; 8], vec![Sample::ONE; 10]]).unwrap();
        assert_eq!(training.waveforms()[0][7..], [Sample::ONE, Sample::ZERO, Sample::ZERO]);
    }
}
