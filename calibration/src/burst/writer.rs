//! Making a burst.

use super::fourier::Fourier;
use super::layout::{HEADER_SYMBOLS, PREAMBLE, TRAINING_START};
use super::{BurstError, Header, TrainingLength, coding, ofdm, waveform};
use crate::Sample;

/// Makes bursts. It keeps the last trainings that it made, since a node sends the same ones each time.
pub struct BurstWriter {
    fourier: Fourier,
    preamble: Vec<Sample>,
    trainings_of: Option<(u32, usize, TrainingLength)>,
    trainings: Vec<Vec<Sample>>,
}

impl Default for BurstWriter {
    fn default() -> Self {
        Self::new()
    }
}

impl BurstWriter {
    /// A writer for any header.
    pub fn new() -> Self {
        let mut fourier = Fourier::new();
        let preamble = waveform::preamble(&mut fourier);
        Self { fourier, preamble, trainings_of: None, trainings: Vec::new() }
    }

    /// The samples for each antenna, [`Header::burst_samples`] of them.
    pub fn write(&mut self, header: &Header, payload: &[u8]) -> Result<Vec<Vec<Sample>>, BurstError> {
        header.check()?;
        if payload.len() != header.payload_bytes {
            return Err(BurstError::PayloadMismatch { stated: header.payload_bytes, given: payload.len() });
        }
        let wanted = Some((header.sender, header.antennas, header.training));
        if self.trainings_of != wanted {
            self.trainings =
                waveform::trainings(&mut self.fourier, header.sender, header.antennas, header.training);
            self.trainings_of = wanted;
        }

        let mut antennas = vec![vec![Sample::ZERO; header.burst_samples()]; header.antennas];
        for (samples, training) in antennas.iter_mut().zip(&self.trainings) {
            samples[TRAINING_START..header.training_end()].copy_from_slice(training);
        }
        let first = &mut antennas[0];
        first[..PREAMBLE].copy_from_slice(&self.preamble);
        let bits = coding::encode(&header.encode(), HEADER_SYMBOLS);
        ofdm::modulate(&mut self.fourier, &bits, &mut first[PREAMBLE..]);
        if !payload.is_empty() {
            let bits = coding::encode(payload, coding::symbols_for(payload.len()));
            ofdm::modulate(&mut self.fourier, &bits, &mut first[header.payload_start()..]);
        }
        Ok(antennas)
    }
}
