//! A SigMF collection: its recordings, in the order listed, are the channels of one.

use std::io;
use std::path::Path;

use serde_json::Value;

use super::super::error::invalid;
use super::super::metadata::{Capture, Container, Overrides};
use super::super::open::{Contents, check_channels};
use super::folder::Folder;
use super::{GAP_KEY, dataset, pair};

pub(super) fn open(folder: &Folder, path: &Path, overrides: &Overrides) -> io::Result<Contents> {
    let document = folder.read_json(path)?;
    let listed = document["collection"]["core:streams"].as_array().filter(|listed| !listed.is_empty());
    let listed = listed.ok_or_else(|| invalid("its `collection` lists no recordings in `core:streams`"))?;
    check_channels(listed.len() as u64)?;
    let open_member = |entry: &Value| {
        // An entry is an object, or in the older form a list of the name and the hash.
        let name = [&entry["name"], &entry[0], entry].into_iter().find_map(Value::as_str);
        let name = name.ok_or_else(|| invalid("an entry of its `core:streams` has no `name`"))?;
        let meta = folder.find_member(&pair(&path.with_file_name(name)).0);
        let named = |error: io::Error| invalid(format!("its recording `{name:.200}`: {error}"));
        dataset::open(folder, &meta, overrides).map_err(named)
    };
    let mut all = open_member(&listed[0])?;
    for entry in &listed[1..] {
        join(&mut all, open_member(entry)?)?;
    }
    all.container = Container::SigmfCollection;
    Ok(all)
}

fn join(all: &mut Contents, member: Contents) -> io::Result<()> {
    if let (Some(one), Some(other)) = (all.rate_hz, member.rate_hz)
        && one != other
    {
        return Err(invalid(format!(
            "its recordings differ in rate ({one} and {other} Hz): use them one at a time"
        )));
    }
    if let (Some(one), Some(other)) = (all.carrier_hz, member.carrier_hz)
        && one != other
    {
        all.warnings
            .push(format!("its recordings differ in carrier ({one} and {other} Hz): the first is used"));
    }
    if all.streams[0].samples != member.streams[0].samples {
        all.warnings.push("its recordings differ in length: all are cut to the shortest".into());
    }
    all.rate_hz = all.rate_hz.or(member.rate_hz);
    all.carrier_hz = all.carrier_hz.or(member.carrier_hz);
    for gap in member.captures.iter().filter(|capture| capture.after_gap) {
        mark_gap(&mut all.captures, gap.start);
    }
    if let (Some(Value::Array(kept)), Some(Value::Array(more))) = (
        all.sigmf.as_mut().and_then(|document| document.get_mut("annotations")),
        member.sigmf.as_ref().and_then(|document| document.get("annotations")),
    ) && kept != more
    {
        kept.extend_from_slice(more);
    }
    all.streams.extend(member.streams);
    all.files.extend(member.files);
    all.warnings.extend(member.warnings);
    Ok(())
}

/// A gap in any channel is a gap in all.
fn mark_gap(captures: &mut Vec<Capture>, start: u64) {
    let at = captures.binary_search_by_key(&start, |capture| capture.start).unwrap_or_else(|at| {
        captures.insert(at, Capture { start, carrier_hz: captures[at - 1].carrier_hz, ..Capture::default() });
        at
    });
    if !std::mem::replace(&mut captures[at].after_gap, true) {
        captures[at].keys.insert(GAP_KEY.into(), true.into());
    }
}
