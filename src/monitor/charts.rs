//! The two charts: offset against time, and power against frequency.

use ratatui::buffer::Buffer;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::symbols::Marker;
use ratatui::widgets::{Axis, Block, Chart, Dataset, GraphType, Paragraph, Widget};

use super::Spectrum;
use super::model::Watched;
use crate::terminal::printable;

/// The least that the history spans, so that a steady offset looks steady.
const MIN_SPAN_HZ: f64 = 0.1;
/// How far below its peak a spectrum is drawn.
const DYNAMIC_RANGE_DB: f64 = 80.0;

pub(super) fn history(node: &Watched, area: Rect, buffer: &mut Buffer) {
    let block = Block::bordered().title(format!(" offset of {}, Hz ", printable(&node.status.name)));
    let points: Vec<(f64, f64)> = node.history.iter().copied().collect();
    let (Some(first), Some(last)) = (points.first(), points.last()) else {
        return Paragraph::new("no offset yet").block(block).render(area, buffer);
    };
    let times = [first.0, last.0.max(first.0 + 1.0)];
    let [low, high] = extent(points.iter().map(|point| point.1));
    let margin = (MIN_SPAN_HZ - (high - low)).max(0.0) / 2.0;
    let offsets = [low - margin, high + margin];
    let decimals = if high - low < 100.0 { 2 } else { 0 };
    Chart::new(vec![trace(&points, GraphType::Line, Color::Cyan)])
        .x_axis(Axis::default().bounds(times).labels(times.map(|s| format!("{s:.0} s"))))
        .y_axis(Axis::default().bounds(offsets).labels(offsets.map(|hz| format!("{hz:.decimals$}"))))
        .block(block)
        .render(area, buffer);
}

pub(super) fn spectrum(spectrum: &Spectrum, area: Rect, buffer: &mut Buffer) {
    let block = Block::bordered().title(format!(" {}, dB ", printable(&spectrum.title)));
    let levels = || spectrum.power_db.iter().map(|&db| f64::from(db));
    let [low, high] = extent(levels().filter(|db| db.is_finite()));
    if low > high {
        return Paragraph::new("no spectrum").block(block).render(area, buffer);
    }
    let top = (high / 10.0).floor() * 10.0 + 10.0;
    let bottom = ((low / 10.0).floor() * 10.0).clamp(top - DYNAMIC_RANGE_DB, top - 20.0);
    let bins = spectrum.power_db.len() as f64;
    // Bars keep a line that is narrower than a column visible.
    let points: Vec<(f64, f64)> =
        levels().enumerate().map(|(bin, db)| (bin as f64 / bins, (db - bottom).max(0.0))).collect();
    let edge = frequency(spectrum.span_hz / 2.0);
    Chart::new(vec![trace(&points, GraphType::Bar, Color::Green)])
        .x_axis(Axis::default().bounds([0.0, 1.0]).labels([
            format!("-{edge}"),
            "0".into(),
            format!("+{edge}"),
        ]))
        .y_axis(
            Axis::default().bounds([0.0, top - bottom]).labels([bottom, top].map(|db| format!("{db:.0}"))),
        )
        .block(block)
        .render(area, buffer);
}

fn trace(points: &[(f64, f64)], kind: GraphType, colour: Color) -> Dataset<'_> {
    Dataset::default().data(points).graph_type(kind).marker(Marker::Braille).style(Style::new().fg(colour))
}

/// The least and the greatest of `values`; the wrong way round if there are none.
fn extent(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], value| [low.min(value), high.max(value)])
}

fn frequency(hz: f64) -> String {
    let (scale, prefix) =
        [(1e6, "M"), (1e3, "k")].into_iter().find(|&(scale, _)| hz >= 0.9995 * scale).unwrap_or((1.0, ""));
    format!("{} {prefix}Hz", (hz / scale * 100.0).round() / 100.0)
}
