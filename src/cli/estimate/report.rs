//! Prints each burst as it is found, and keeps what the summary and the annotations need.

use std::io::{IsTerminal, Write};

use cfosync_calibration::measurement::Measurement;
use cfosync_hw::recording::{Annotation, Metadata};
use serde::Serialize;

use super::summary::{Summary, decimals};
use crate::search::{Pair, heard};
use crate::terminal;

/// Annotations are held in memory until the end, so there is a limit to them.
const MAX_ANNOTATIONS: usize = 20_000;

pub(super) struct Burst {
    pub measurement: Measurement,
    /// Its length.
    pub samples: usize,
    /// Who sent it, for cfosync's own bursts.
    pub sender: Option<u32>,
}

/// Values by receive channel and transmit antenna; `None` where that pair was not heard.
type Matrix = Vec<Vec<Option<f64>>>;

#[derive(Serialize)]
struct Line {
    start_sample: u64,
    score: f64,
    cfo_hz: Matrix,
    sigma_hz: Matrix,
    snr_db: Matrix,
    #[serde(skip_serializing_if = "Option::is_none")]
    sender: Option<String>,
}

pub(super) struct Report<'a> {
    out: &'a mut dyn Write,
    metadata: Metadata,
    rate_hz: f64,
    /// The first line for a person; none for JSON.
    heading: Option<String>,
    on_terminal: bool,
    bursts: u64,
    summary: Summary,
    annotations: Option<Vec<Annotation>>,
}

impl<'a> Report<'a> {
    pub fn new(
        out: &'a mut dyn Write,
        metadata: Metadata,
        rate_hz: f64,
        heading: Option<String>,
        annotate: bool,
    ) -> Self {
        let annotations = annotate.then(Vec::new);
        let on_terminal = std::io::stdout().is_terminal();
        Self {
            out,
            metadata,
            rate_hz,
            heading,
            on_terminal,
            bursts: 0,
            summary: Summary::default(),
            annotations,
        }
    }

    pub fn add(&mut self, burst: &Burst) -> anyhow::Result<()> {
        let line = self.line(burst);
        // One write a burst keeps lines whole and costs one system call.
        let mut text = Vec::new();
        match self.heading {
            None => terminal::write_json(&mut text, &line)?,
            Some(_) => self.write_rows(&mut text, burst)?,
        }
        if self.on_terminal {
            terminal::clear_progress();
        }
        self.out.write_all(&text)?;
        self.bursts += 1;
        if let Some(annotations) = &mut self.annotations {
            anyhow::ensure!(
                annotations.len() < MAX_ANNOTATIONS,
                "there are more bursts than the limit of {MAX_ANNOTATIONS} annotations: annotate a part of the recording"
            );
            annotations.push(annotation(burst, &line, self.rate_hz)?);
        }
        Ok(())
    }

    /// Ends the output. Returns the number of bursts and their annotations.
    pub fn finish(self) -> anyhow::Result<(u64, Vec<Annotation>)> {
        if self.heading.is_some() && self.bursts > 0 {
            self.summary.write(self.out, &self.metadata)?;
        }
        Ok((self.bursts, self.annotations.unwrap_or_default()))
    }

    fn line(&self, Burst { measurement, sender, .. }: &Burst) -> Line {
        let matrix = |value: &dyn Fn(Pair) -> f64| {
            let mut rows: Matrix = measurement.channels.iter().map(|of| vec![None; of.heard.len()]).collect();
            heard(measurement).for_each(|pair| rows[pair.channel][pair.antenna] = Some(value(pair)));
            rows
        };
        Line {
            start_sample: measurement.start_sample,
            score: (measurement.score * 1e4).round() / 1e4,
            cfo_hz: matrix(&|pair| pair.cfo * self.rate_hz),
            sigma_hz: matrix(&|pair| pair.sigma * self.rate_hz),
            snr_db: matrix(&|pair| (1e3 * pair.snr.log10()).round() / 100.0),
            sender: sender.map(|sender| format!("{sender:08x}")),
        }
    }

    fn write_rows(&mut self, text: &mut Vec<u8>, burst: &Burst) -> std::io::Result<()> {
        if let Some(heading) = self.heading.as_ref().filter(|_| self.bursts == 0) {
            writeln!(text, "{heading}\n")?;
        }
        let Measurement { start_sample, score, channels } = &burst.measurement;
        let several = burst.sender.is_some() || channels.len() > 1 || channels[0].heard.len() > 1;
        let mut row = |cells: [&str; 7]| {
            let [start, time, score, offset, sigma, snr, path] = cells;
            let row = format!("{start:>12} {time:>11} {score:>6} {offset:>14} {sigma:>10} {snr:>7}  {path}");
            writeln!(text, "{}", row.trim_end())
        };
        if self.bursts == 0 {
            row([
                "sample",
                "time s",
                "score",
                "offset Hz",
                "sigma Hz",
                "SNR dB",
                if several { "path" } else { "" },
            ])?;
        }
        for pair in heard(&burst.measurement) {
            let (hz, sigma_hz) = (pair.cfo * self.rate_hz, pair.sigma * self.rate_hz);
            let sender = burst.sender.map_or(String::new(), |sender| format!("{sender:08x} "));
            let path = if several {
                format!("{sender}tx{} > rx{}", pair.antenna, pair.channel)
            } else {
                String::new()
            };
            let places = decimals(sigma_hz);
            row([
                &start_sample.to_string(),
                &format!("{:.6}", *start_sample as f64 / self.rate_hz),
                &format!("{score:.2}"),
                &format!("{hz:+.places$}"),
                &format!("{sigma_hz:.places$}"),
                &format!("{:.1}", 10.0 * pair.snr.log10()),
                &path,
            ])?;
            self.summary.add(path, hz, sigma_hz);
        }
        Ok(())
    }
}

fn annotation(burst: &Burst, line: &Line, rate_hz: f64) -> serde_json::Result<Annotation> {
    let best = heard(&burst.measurement).min_by(|a, b| a.sigma.total_cmp(&b.sigma));
    let label = |pair: Pair| format!("{:+.*} Hz", decimals(pair.sigma * rate_hz), pair.cfo * rate_hz);
    let fields: serde_json::Map<_, _> = serde_json::from_value(serde_json::to_value(line)?)?;
    Ok(Annotation {
        start: line.start_sample,
        count: burst.samples as u64,
        label: best.map(label).unwrap_or_default(),
        comment: String::new(),
        edges_hz: None,
        extra: (fields.into_iter().filter(|(key, _)| key != "start_sample"))
            .map(|(key, value)| (format!("cfosync:{key}"), value))
            .collect(),
    })
}
