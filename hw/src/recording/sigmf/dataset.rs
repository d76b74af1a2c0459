//! One SigMF recording: its document, and the samples that it describes.

use std::io;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::super::error::invalid;
use super::super::format::Format;
use super::super::metadata::{Container, Overrides};
use super::super::open::{Contents, check_channels};
use super::super::stream::Stream;
use super::captures::Segments;
use super::folder::{Folder, number, whole_number};

pub(super) fn open(folder: &Folder, meta: &Path, overrides: &Overrides) -> io::Result<Contents> {
    let document = folder.read_json(meta)?;
    let global = &document["global"];
    if !global.is_object() {
        return Err(invalid("it is not SigMF metadata: there is no `global` object"));
    } else if global["core:metadata_only"] == true {
        return Err(invalid("it is metadata only (`core:metadata_only`), with no samples"));
    }
    let mut contents = Contents { container: Container::Sigmf, ..Contents::default() };
    let (format, channels) = sample_layout(global, overrides)?;
    let encoding = contents.choose_encoding(format, overrides);
    if overrides.rate_hz.is_none() {
        contents.rate_hz = number(global, "core:sample_rate")?;
        if let Some(rate) = contents.rate_hz.filter(|&rate| rate <= 0.0) {
            contents.warnings.push(format!("its `core:sample_rate` of {rate} is no rate, and is ignored"));
        }
    }

    let data = data_path(meta, global)?;
    let name = data.file_name().unwrap_or_default().display();
    let input = folder
        .open(&data)
        .map_err(|error| invalid(format!("the data file {name} cannot be opened: {error}")))?;
    let segments = Segments::parse(&document)?;
    let trailing = whole_number(global, "core:trailing_bytes")?.unwrap_or(0);
    let frame_bytes = (channels * encoding.format.sample_bytes()) as u64;
    let runs = segments.runs(frame_bytes, input.remaining().map(|length| length.saturating_sub(trailing)));
    let stream = Stream::of_runs(input, runs, encoding, channels)?;
    if let Some(samples) = stream.samples
        && describes_beyond(&document, segments.first_index + samples)
    {
        contents
            .warnings
            .push(format!("it may be truncated: the metadata goes on past its {samples} samples"));
    }

    contents.streams.push(stream);
    contents.carrier_hz = segments.captures.iter().find_map(|capture| capture.carrier_hz);
    contents.extras.first_index = segments.first_index;
    contents.captures = segments.captures;
    contents.files = vec![folder.holder(meta), folder.holder(&data)];
    contents.sigmf = Some(document);
    Ok(contents)
}

/// The format and the number of IQ channels.
fn sample_layout(global: &Value, overrides: &Overrides) -> io::Result<(Format, usize)> {
    let channels = whole_number(global, "core:num_channels")?.unwrap_or(1);
    let datatype = global["core:datatype"].as_str().unwrap_or_default();
    let as_complex = datatype.strip_prefix('r').and_then(|rest| format!("c{rest}").parse::<Format>().ok());
    match (as_complex, overrides.format) {
        (Some(_), Some(format)) => Ok((format, check_channels(channels.div_ceil(2))?)),
        (Some(paired), None) => Err(invalid(format!(
            "its samples are real-valued ({datatype}), not IQ. If they are pairs of I and Q, give --format {paired}"
        ))),
        (None, given) => match datatype.parse().ok().or(given) {
            Some(format) => Ok((format, check_channels(channels)?)),
            None => Err(invalid(format!(
                "its `core:datatype` is {:.60}, not a type such as \"cf32_le\": mend that, or give --format",
                global["core:datatype"].to_string()
            ))),
        },
    }
}

fn data_path(meta: &Path, global: &Value) -> io::Result<PathBuf> {
    match global["core:dataset"].as_str() {
        None => Ok(super::pair(meta).1),
        Some(name) if Path::new(name).file_name().is_some_and(|file| file == name) && name != "-" => {
            Ok(meta.with_file_name(name))
        }
        Some(name) => Err(invalid(format!(
            "its `core:dataset` is `{name:.200}`, but must name a file in the same folder"
        ))),
    }
}

/// Whether a capture or annotation starts after the index `end`.
fn describes_beyond(document: &Value, end: u64) -> bool {
    let entries =
        ["captures", "annotations"].into_iter().filter_map(|list| document[list].as_array()).flatten();
    entries.filter_map(|entry| entry["core:sample_start"].as_u64()).any(|start| start > end)
}
