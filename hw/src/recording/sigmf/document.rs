//! The SigMF metadata that we write.

use serde_json::{Map, Value, json};

use super::super::metadata::Metadata;
use super::super::writer::Description;
use super::GAP_KEY;

const SIGMF_VERSION: &str = "1.2.0";
/// The version of our `cfosync:` keys.
const EXTENSION_VERSION: &str = "1.0.0";
/// Keys that describe the source's files, and would be false of a copy.
const NOT_INHERITED: [&str; 6] = [
    "core:sha512",
    "core:dataset",
    "core:trailing_bytes",
    "core:collection",
    "core:data_doi",
    "core:meta_doi",
];

/// A note on a stretch of samples.
#[derive(Clone, Debug, Default)]
pub struct Annotation {
    /// Its first sample, counted from the file's first.
    pub start: u64,
    /// Its length in samples.
    pub count: u64,
    /// A few words for a viewer to show.
    pub label: String,
    /// Longer text; may be empty.
    pub comment: String,
    /// Its lowest and highest frequency: at RF if the carrier is known, else from the centre.
    pub edges_hz: Option<(f64, f64)>,
    /// Further keys, named like `cfosync:cfo_hz`.
    pub extra: Map<String, Value>,
}

/// A document that grows with its recording.
pub(in super::super) struct Document {
    global: Map<String, Value>,
    captures: Vec<Map<String, Value>>,
    annotations: Vec<Value>,
    first_index: u64,
    lost_samples: u64,
}

impl Document {
    /// Describes new samples, with all that still holds of what `source` says about the old.
    pub fn new(description: &Description, source: Option<&Metadata>) -> Self {
        let old = source.and_then(|source| source.sigmf.as_ref()).unwrap_or(&Value::Null);
        let mut global = old["global"].as_object().cloned().unwrap_or_default();
        global.retain(|key, value| !NOT_INHERITED.contains(&key.as_str()) && !value.is_null());
        global.insert("core:datatype".into(), description.format.sigmf_datatype().into());
        global.insert("core:version".into(), SIGMF_VERSION.into());
        global.insert("core:num_channels".into(), description.channels.into());
        set_or_remove(&mut global, "core:sample_rate", description.rate_hz);
        global.entry("core:recorder").or_insert(concat!("cfosync ", env!("CARGO_PKG_VERSION")).into());
        let mut document = Self {
            global,
            captures: Vec::new(),
            annotations: old["annotations"].as_array().cloned().unwrap_or_default(),
            first_index: source.map_or(0, |source| source.extras.first_index),
            lost_samples: 0,
        };
        match source {
            Some(source) => source.captures.iter().for_each(|capture| {
                document.push_capture(capture.start, capture.carrier_hz, capture.keys.clone());
            }),
            None => document.push_capture(0, description.carrier_hz, Map::new()),
        }
        document
    }

    pub fn set_global(&mut self, key: &str, value: Value) {
        self.global.insert(key.into(), value);
    }

    /// Starts a capture at sample `start`, after `lost` samples or an unknown number.
    pub fn gap(&mut self, start: u64, lost: Option<u64>, carrier_hz: Option<f64>) {
        let carrier_hz = carrier_hz.or_else(|| self.captures.last()?.get("core:frequency")?.as_f64());
        let index = self.first_index + start;
        let mut keys = self.captures.pop_if(|last| last["core:sample_start"] == index).unwrap_or_default();
        self.lost_samples += lost.unwrap_or(0);
        if self.lost_samples > 0 {
            keys.insert("core:global_index".into(), (index + self.lost_samples).into());
        }
        if lost.unwrap_or(0) == 0 && start > 0 {
            keys.insert(GAP_KEY.into(), true.into());
        }
        self.push_capture(start, carrier_hz, keys);
    }

    pub fn start_capture(&mut self, start: u64) {
        let Some(last) = self.captures.last() else { return };
        if last["core:sample_start"] != self.first_index + start {
            let carrier_hz = last.get("core:frequency").and_then(Value::as_f64);
            let index = (self.lost_samples > 0).then_some(self.first_index + start + self.lost_samples);
            let mut keys = Map::new();
            set_or_remove(&mut keys, "core:global_index", index);
            self.push_capture(start, carrier_hz, keys);
        }
    }

    pub fn set_capture(&mut self, key: &str, value: Value) {
        if let Some(last) = self.captures.last_mut() {
            last.insert(key.into(), value);
        }
    }

    pub fn annotate(&mut self, annotation: Annotation) {
        let Annotation { start, count, label, comment, edges_hz, extra } = annotation;
        let mut keys = Map::new();
        keys.insert("core:sample_start".into(), (self.first_index + start).into());
        keys.insert("core:sample_count".into(), count.into());
        keys.insert("core:generator".into(), "cfosync".into());
        for (key, text) in [("core:label", label), ("core:comment", comment)] {
            set_or_remove(&mut keys, key, Some(text).filter(|text| !text.is_empty()));
        }
        if let Some((lower, upper)) = edges_hz.filter(|(lower, upper)| lower.is_finite() && upper.is_finite())
        {
            keys.insert("core:freq_lower_edge".into(), lower.into());
            keys.insert("core:freq_upper_edge".into(), upper.into());
        }
        keys.extend(extra);
        self.annotations.push(keys.into());
    }

    pub fn to_json(&self) -> Vec<u8> {
        let mut global = self.global.clone();
        let mut extensions =
            global.get("core:extensions").and_then(Value::as_array).cloned().unwrap_or_default();
        if !extensions.iter().any(|extension| extension["name"] == "cfosync") {
            extensions.push(json!({"name": "cfosync", "version": EXTENSION_VERSION, "optional": true}));
        }
        global.insert("core:extensions".into(), extensions.into());
        let mut annotations: Vec<&Value> = self.annotations.iter().collect();
        annotations.sort_by_key(|annotation| annotation["core:sample_start"].as_u64());
        let document = json!({"global": global, "captures": self.captures, "annotations": annotations});
        format!("{document:#}\n").into_bytes()
    }

    fn push_capture(&mut self, start: u64, carrier_hz: Option<f64>, mut keys: Map<String, Value>) {
        keys.insert("core:sample_start".into(), (self.first_index + start).into());
        keys.retain(|key, value| key != "core:header_bytes" && !value.is_null());
        if let Some(hz) = carrier_hz {
            keys.insert("core:frequency".into(), hz.into());
        }
        self.captures.push(keys);
    }
}

fn set_or_remove(keys: &mut Map<String, Value>, key: &str, value: Option<impl Into<Value>>) {
    match value {
        Some(value) => keys.insert(key.into(), value.into()),
        None => keys.shift_remove(key),
    };
}
