//! A status in Prometheus's text format. An unknown value has no sample.

use crate::status::{Neighbour, State, Status};

/// A label and its value, and the sample's value.
type Labelled = (Option<(&'static str, String)>, Option<f64>);

struct Page<'a> {
    node: &'a str,
    text: String,
}

impl Page<'_> {
    fn family(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = Labelled>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        self.text += &format!("# HELP cfosync_{name} {help}\n# TYPE cfosync_{name} {kind}\n");
        let mut seen = std::collections::HashSet::new();
        // Prometheus refuses a page with one series twice, as two neighbours of one name would give.
        for (label, value) in samples.into_iter().filter(|(label, _)| seen.insert(label.clone())) {
            if let Some(value) = value.filter(|value| value.is_finite()) {
                let label =
                    label.map_or(String::new(), |(key, text)| format!(",{key}=\"{}\"", escaped(&text)));
                self.text += &format!("cfosync_{name}{{node=\"{}\"{label}}} {value}\n", escaped(self.node));
            }
        }
    }

    fn single(&mut self, name: &str, help: &str, value: Option<f64>) {
        self.family(name, help, [(None, value)]);
    }
}

fn escaped(label: &str) -> String {
    crate::terminal::printable(label).replace('\\', "\\\\").replace('"', "\\\"")
}

fn flag(set: bool) -> Option<f64> {
    Some(f64::from(u8::from(set)))
}

pub(super) fn render(status: &Status) -> String {
    let mut page = Page { node: &status.name, text: String::new() };
    let by_antenna = |values: &[Option<f64>]| -> Vec<Labelled> {
        values
            .iter()
            .enumerate()
            .map(|(antenna, &value)| (Some(("antenna", antenna.to_string())), value))
            .collect()
    };
    let by_neighbour = |value: &dyn Fn(&Neighbour) -> Option<f64>| -> Vec<Labelled> {
        status.neighbours.iter().map(|each| (Some(("neighbour", each.name.clone())), value(each))).collect()
    };
    let states = [State::Searching, State::Acquiring, State::Locked, State::Holdover];
    let states = states.map(|state| (Some(("state", state.to_string())), flag(state == status.state)));
    let reference = status.reference.iter().map(|name| (Some(("reference", name.clone())), Some(1.0)));

    page.single("uptime_seconds", "Time since the node started.", Some(status.time_s));
    page.single("locked", "1 while the node is locked.", flag(status.state == State::Locked));
    page.family("state", "1 for the state that the node is in.", states);
    page.family("reference_info", "The node that sets the network's carrier.", reference);
    page.single("hops", "Radio links to the reference.", status.hops.map(f64::from));
    page.single("carrier_hertz", "The nominal carrier.", status.carrier_hz);
    page.family(
        "offset_hertz",
        "The free-running carrier minus the network's.",
        by_antenna(&status.offset_hz),
    );
    page.family("sigma_hertz", "One standard deviation of the offset.", by_antenna(&status.sigma_hz));
    page.single("drift_hertz_per_second", "How fast the offset changes.", status.drift_hz_per_s);
    page.single(
        "warnings",
        "Standing problems, which `cfosync status` names.",
        Some(status.warnings.len() as f64),
    );
    page.family("neighbour_snr_db", "The SNR of the last burst.", by_neighbour(&|each| each.snr_db));
    page.family(
        "neighbour_used",
        "1 if the link counts towards the solution.",
        by_neighbour(&|each| flag(each.used)),
    );
    let rejected = by_neighbour(&|each| flag(status.rejected.contains(&each.name)));
    page.family("neighbour_rejected", "1 if the link was outvoted.", rejected);
    if let Ok(serde_json::Value::Object(counters)) = serde_json::to_value(&status.counters) {
        for (name, count) in counters {
            page.single(&format!("{name}_total"), &format!("The status's counter {name}."), count.as_f64());
        }
    }
    page.text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_escaped_and_unknown_values_left_out() {
        let twin = Neighbour { name: "a\\\n".into(), snr_db: Some(3.5), ..Neighbour::default() };
        let mut status = Status {
            name: "<b>\"x\",=1".into(),
            offset_hz: vec![None, Some(-2.5)],
            neighbours: vec![twin.clone(), twin],
            ..Status::default()
        };
        status.counters.bursts_sent = 7;
        let page = render(&status);
        let samples =
            |name: &str| page.lines().filter_map(|line| line.strip_prefix(name)).collect::<Vec<_>>();
        assert_eq!(samples("cfosync_offset_hertz"), [r#"{node="<b>\"x\",=1",antenna="1"} -2.5"#]);
        assert_eq!(samples("cfosync_neighbour_snr_db"), [r#"{node="<b>\"x\",=1",neighbour="a\\\\n"} 3.5"#]);
        assert_eq!(samples("cfosync_bursts_sent_total"), [r#"{node="<b>\"x\",=1"} 7"#]);
        assert_eq!(samples("cfosync_hops"), [""; 0]);
    }
}
