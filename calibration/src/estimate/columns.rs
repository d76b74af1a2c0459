//! The signals whose weighted sum models a burst, and their products with each other.
//!
//! Each antenna has a template: its waveform, resampled and turned by its offset. A column is a template delayed
//! by whole samples, or the constant that stands for DC. Products of columns are thus correlations of templates,
//! and all pairs with one difference of lag share a long sum, but for a few terms at its ends.

use std::f64::consts::TAU;
use std::ops::Range;

use num_complex::Complex64;

use crate::Sample;
use crate::kernels::planar::{Planar, View, dot};
use crate::resample::{Order, Resampler};
use crate::training::Training;

/// One template at one lag. The source after the last antenna is DC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Column {
    pub source: usize,
    pub lag: isize,
}

/// How an antenna's waveform arrives, apart from its taps.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Arrival {
    pub cfo: f64,
    pub stretch: f64,
    pub delay: f64,
}

#[derive(Clone, Debug)]
struct Template {
    resampler: Resampler,
    delay_coupling: (f64, f64),
    arrival: Arrival,
    resampled: Planar,
    turned: Planar,
    /// The samples that lie within the waveform.
    inside: Range<usize>,
}

/// A correlation, and the samples that it was summed over.
type Sum = Option<(Range<usize>, Complex64)>;

#[derive(Clone, Debug)]
pub(super) struct Columns {
    templates: Vec<Template>,
    ones: Planar,
    /// The greatest difference between two lags.
    span: usize,
    /// By first source, second source and difference of lag.
    sums: Vec<Sum>,
}

/// `range`, earlier by `lag`.
pub(super) fn earlier(range: &Range<usize>, lag: isize) -> Range<usize> {
    range.start.wrapping_add_signed(-lag)..range.end.wrapping_add_signed(-lag)
}

impl Columns {
    pub fn new(training: &Training, span: usize) -> Self {
        let templates = (training.waveforms().iter())
            .map(|waveform| (waveform, Resampler::new(waveform)))
            .map(|(waveform, resampler)| Template {
                delay_coupling: resampler.delay_coupling(),
                resampler,
                arrival: Arrival::default(),
                resampled: Planar::from_samples(waveform),
                turned: Planar::from_samples(waveform),
                inside: 0..waveform.len(),
            })
            .collect();
        let ones = Planar::from_samples(&vec![Sample::ONE; training.samples()]);
        let sums = vec![None; (training.antennas() + 1).pow(2) * (2 * span + 1)];
        Self { templates, ones, span, sums }
    }

    pub fn antennas(&self) -> usize {
        self.templates.len()
    }

    pub fn dc(&self) -> Column {
        Column { source: self.antennas(), lag: 0 }
    }

    pub fn fills_band(&self) -> bool {
        self.templates.iter().any(|template| template.resampler.fills_band)
    }

    /// What an unknown fraction of a sample of delay adds to the `variance` of an antenna's offset.
    pub fn delay_variance(&self, antenna: usize, variance: f64) -> f64 {
        let (correlation, cycles_a_sample) = self.templates[antenna].delay_coupling;
        (variance * correlation / (1.0 - correlation).max(0.0)).min(cycles_a_sample.powi(2) / 12.0)
    }

    pub fn arrival(&self, antenna: usize) -> Arrival {
        self.templates[antenna].arrival
    }

    /// Drops the remembered sums, so that no rounding carries over from one fit to the next.
    pub fn forget(&mut self) {
        self.sums.fill(None);
    }

    pub fn set_arrival(&mut self, antenna: usize, arrival: Arrival) {
        let template = &mut self.templates[antenna];
        let old = std::mem::replace(&mut template.arrival, arrival);
        if old == arrival {
            return;
        }
        let reshaped = (old.stretch, old.delay) != (arrival.stretch, arrival.delay);
        if reshaped {
            template.inside = template.resampler.sample(
                Order::Value,
                arrival.stretch,
                arrival.delay,
                &mut template.resampled,
            );
        }
        template.turned.rotate_from(template.resampled.all(), arrival.cfo);
        for other in (0..=self.antennas()).filter(|&other| reshaped || other != antenna) {
            let slots = self.slots(antenna.min(other), antenna.max(other));
            self.sums[slots].fill(None);
        }
    }

    /// Fills `out` with the derivative of an antenna's template by its position.
    pub fn slope(&self, antenna: usize, scratch: &mut Planar, out: &mut Planar) {
        let Template { resampler, arrival, .. } = &self.templates[antenna];
        resampler.sample(Order::Slope, arrival.stretch, arrival.delay, scratch);
        out.rotate_from(scratch.all(), arrival.cfo);
    }

    /// The received samples, of `received`, in which all of `columns` are known. What was sent before and after
    /// the training is not, so the fit keeps clear of it.
    pub fn window(&self, columns: impl IntoIterator<Item = Column>, received: usize) -> Range<usize> {
        let (mut start, mut end) = (0, received as isize);
        for column in columns {
            let inside = self.templates.get(column.source).map_or(0..self.ones.len(), |t| t.inside.clone());
            start = start.max(inside.start as isize + column.lag);
            end = end.min(inside.end as isize + column.lag);
        }
        start as usize..end.max(start) as usize
    }

    pub fn view(&self, column: Column, window: &Range<usize>) -> View<'_> {
        self.templates.get(column.source).map_or(&self.ones, |t| &t.turned).part(earlier(window, column.lag))
    }

    /// The sum over `window` of `conj(a) b`.
    pub fn product(&mut self, a: Column, b: Column, window: &Range<usize>) -> Complex64 {
        if (a.source, b.lag) > (b.source, a.lag) {
            return self.product(b, a, window).conj();
        }
        let Some(first) = self.templates.get(a.source) else {
            return (window.len() as f64).into();
        };
        // A template's products with itself are summed before it is turned, and so outlive a change of offset.
        let (x, y, difference, turn) = match self.templates.get(b.source) {
            None => (&first.turned, &self.ones, 0, Complex64::ONE),
            Some(second) if a.source != b.source => {
                (&first.turned, &second.turned, a.lag - b.lag, Complex64::ONE)
            }
            Some(_) => {
                let angle = TAU * first.arrival.cfo * (a.lag - b.lag) as f64;
                let turn = if a.lag == b.lag { Complex64::ONE } else { Complex64::cis(angle) };
                (&first.resampled, &first.resampled, a.lag - b.lag, turn)
            }
        };
        let over = |range: Range<usize>| dot(x.part(range.clone()), y.part(earlier(&range, -difference)));
        let between = |from: usize, to: usize| match from.cmp(&to) {
            std::cmp::Ordering::Less => over(from..to),
            std::cmp::Ordering::Equal => Complex64::ZERO,
            std::cmp::Ordering::Greater => -over(to..from),
        };
        let wanted = earlier(window, a.lag);
        let slot = self.slots(a.source, b.source).start + self.span.wrapping_add_signed(difference);
        let (known, sum) = self.sums[slot].get_or_insert_with(|| (wanted.clone(), over(wanted.clone())));
        (*sum + between(wanted.start, known.start) + between(known.end, wanted.end)) * turn
    }

    fn slots(&self, first: usize, second: usize) -> Range<usize> {
        let width = 2 * self.span + 1;
        let start = (first * (self.antennas() + 1) + second) * width;
        start..start + width
    }
}
