//! SigMF's capture segments: where the centre changes, samples were lost, or header bytes stand in the data.

use std::io;

use serde_json::Value;

use super::super::error::invalid;
use super::super::metadata::Capture;
use super::super::stream::{Run, TO_THE_END};
use super::GAP_KEY;
use super::folder::{number, whole_number};

pub(super) struct Segments {
    /// The index that the document gives to the file's first sample.
    pub first_index: u64,
    /// In order, the first at sample 0.
    pub captures: Vec<Capture>,
    /// Header bytes, and the sample that they stand before.
    headers: Vec<(u64, u64)>,
}

impl Segments {
    pub fn parse(document: &Value) -> io::Result<Self> {
        let mut entries = Vec::new();
        for entry in match &document["captures"] {
            Value::Array(list) if list.iter().all(Value::is_object) => list.as_slice(),
            Value::Null => &[],
            _ => return Err(invalid("its `captures` must be a list of objects")),
        } {
            entries.push((whole_number(entry, "core:sample_start")?.unwrap_or(0), entry));
        }
        entries.sort_by_key(|&(start, _)| start);
        // Indices should include `core:offset`. A capture before it shows a recorder that counts from 0.
        let offset = whole_number(&document["global"], "core:offset")?.unwrap_or(0);
        let first_index = if entries.first().is_some_and(|&(start, _)| start < offset) { 0 } else { offset };

        let mut segments = Self { first_index, captures: vec![Capture::default()], headers: Vec::new() };
        // How far the original stream's index runs ahead of the file's. A change means lost samples.
        let mut lead = 0;
        for (index, entry) in entries {
            let start = index - first_index;
            segments.headers.extend(whole_number(entry, "core:header_bytes")?.map(|bytes| (bytes, start)));
            let replaced = segments.captures.pop_if(|last| last.start == start);
            let previous = replaced.as_ref().or(segments.captures.last()).and_then(|last| last.carrier_hz);
            let carrier_hz = number(entry, "core:frequency")?.filter(|&hz| hz > 0.0).or(previous);
            let global_index = whole_number(entry, "core:global_index")?;
            let new_lead = global_index.map_or(lead, |global| i128::from(global) - i128::from(index));
            let broken = new_lead != lead
                || (previous.is_some() && carrier_hz != previous)
                || entry[GAP_KEY] == true
                || replaced.is_some_and(|capture| capture.after_gap);
            let lost_samples = u64::try_from(new_lead - lead).ok().filter(|_| start > 0).unwrap_or(0);
            let keys = entry.as_object().cloned().unwrap_or_default();
            segments.captures.push(Capture {
                start,
                carrier_hz,
                after_gap: broken && start > 0,
                lost_samples,
                keys,
            });
            lead = new_lead;
        }
        Ok(segments)
    }

    /// The runs of samples in a data file of `length` bytes. Headers past its end are ignored.
    pub fn runs(&self, frame_bytes: u64, length: Option<u64>) -> Vec<Run> {
        let mut runs = Vec::new();
        let (mut skip, mut first_sample, mut left) = (0, 0, length.unwrap_or(TO_THE_END));
        for &(header_bytes, before_sample) in &self.headers {
            let run_bytes = (before_sample - first_sample).saturating_mul(frame_bytes);
            if run_bytes >= left {
                break;
            }
            runs.push(Run { skip, length: run_bytes });
            (skip, first_sample) = (header_bytes, before_sample);
            left = (left - run_bytes).saturating_sub(header_bytes);
        }
        runs.push(Run { skip, length: length.map_or(TO_THE_END, |_| left) });
        runs
    }
}
