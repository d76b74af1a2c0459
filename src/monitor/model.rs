//! What the monitor remembers between snapshots.

use std::collections::{HashMap, VecDeque};

use super::{Snapshot, Spectrum};
use crate::status::Status;

/// Offsets kept for each node: two minutes at the usual pace.
const HISTORY_POINTS: usize = 240;
/// Nodes that have gone are forgotten once there are more of them than this.
const MAX_GONE: usize = 256;

pub(super) struct Watched {
    /// Its last status.
    pub status: Status,
    /// Whether it was missing from the last snapshot.
    pub gone: bool,
    /// The node's time and its first antenna's offset, oldest first.
    pub history: VecDeque<(f64, f64)>,
}

#[derive(Default)]
pub(super) struct Model {
    /// In the order of their first appearance.
    pub nodes: Vec<Watched>,
    pub selected: usize,
    pub problems: Vec<String>,
    pub spectrum: Option<Spectrum>,
}

impl Model {
    pub fn update(&mut self, snapshot: Snapshot) {
        // Nodes that share a name keep a row each.
        let mut rows: HashMap<String, VecDeque<usize>> = HashMap::new();
        for (row, node) in self.nodes.iter_mut().enumerate() {
            node.gone = true;
            rows.entry(node.status.name.clone()).or_default().push_back(row);
        }
        for status in snapshot.nodes {
            let row = rows.get_mut(&status.name).and_then(VecDeque::pop_front).unwrap_or_else(|| {
                self.nodes.push(Watched { status: Status::default(), gone: true, history: VecDeque::new() });
                self.nodes.len() - 1
            });
            self.nodes[row].update(status);
        }
        if self.nodes.iter().filter(|node| node.gone).count() > MAX_GONE {
            self.nodes.retain(|node| !node.gone);
            self.select(0);
        }
        (self.problems, self.spectrum) = (snapshot.problems, snapshot.spectrum);
    }

    /// Moves the selection by `rows`, stopping at either end.
    pub fn select(&mut self, rows: isize) {
        self.selected = self.selected.saturating_add_signed(rows).min(self.nodes.len().saturating_sub(1));
    }
}

impl Watched {
    fn update(&mut self, status: Status) {
        let restarted = status.time_s < self.status.time_s;
        if restarted {
            self.history.clear();
        }
        if let Some(&Some(offset_hz)) = status.offset_hz.first()
            && self.history.back().is_none_or(|&(time_s, _)| time_s < status.time_s)
        {
            if self.history.len() == HISTORY_POINTS {
                self.history.pop_front();
            }
            self.history.push_back((status.time_s, offset_hz));
        }
        (self.status, self.gone) = (status, false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(time_s: f64, names: &[&str]) -> Snapshot {
        let status = |name: &&str| Status {
            name: name.to_string(),
            time_s,
            offset_hz: vec![Some(1.0)],
            ..Status::default()
        };
        Snapshot { nodes: names.iter().map(status).collect(), ..Snapshot::default() }
    }

    #[test]
    fn history_is_bounded_and_starts_again_with_its_node() {
        let mut model = Model::default();
        (0..1000).for_each(|second| model.update(at(second.into(), &["a"])));
        assert_eq!(model.nodes[0].history.len(), HISTORY_POINTS);
        model.update(at(2.0, &["a"]));
        assert_eq!(model.nodes[0].history, [(2.0, 1.0)]);
    }

    #[test]
    fn a_silent_node_keeps_its_row_and_twins_get_one_each() {
        let mut model = Model::default();
        model.update(at(1.0, &["a", "b", "b"]));
        model.update(at(2.0, &["b", "b"]));
        assert_eq!(Vec::from_iter(model.nodes.iter().map(|node| node.gone)), [true, false, false]);
    }
}
