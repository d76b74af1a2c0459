//! Small SVG charts. The text in them is escaped, so users' names stay text.

use std::ops::Range;

use anyhow::Result;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::terminal::printable;

/// Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(60, 60, 60),
];
const FONT: &str = "sans-serif";
const LEGEND_ROW: i32 = 18;

/// One axis of a chart.
#[derive(Clone, Debug)]
pub(crate) struct Axis {
    pub label: String,
    pub log: bool,
    /// `None` fits the data.
    pub range: Option<Range<f64>>,
}

impl Axis {
    pub(crate) fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), log: false, range: None }
    }

    /// Points at or below zero are left out.
    pub(crate) fn log(label: impl Into<String>) -> Self {
        Self { log: true, ..Self::linear(label) }
    }

    fn place(&self, value: f64) -> f64 {
        if self.log { value.log10() } else { value }
    }

    fn scale(&self, placed: impl Iterator<Item = f64>) -> Scale {
        let (low, high) = match &self.range {
            Some(range) => (self.place(range.start), self.place(range.end)),
            None => {
                placed.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), at| (low.min(at), high.max(at)))
            }
        };
        let (low, high) = if (high - low).is_finite() { (low, high) } else { (0.0, 1.0) };
        let margin = match self.range {
            _ if high - low <= 1e-12 * high.abs() => 0.5f64.max(1e-6 * high.abs()),
            Some(_) => 0.0,
            None => 0.03 * (high - low),
        };
        Scale { range: low - margin..high + margin, log: self.log }
    }
}

/// An axis's extent, in decades if it is logarithmic, with its ticks and their labels.
struct Scale {
    range: Range<f64>,
    log: bool,
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        RangedCoordf64::from(self.range.clone()).map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let decades = self.range.end - self.range.start;
        if !self.log || decades < 0.8 || hint.max_num_points() == 0 {
            return RangedCoordf64::from(self.range.clone()).key_points(hint);
        }
        let multiples: &[f64] = if decades < 2.5 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        (self.range.start.floor() as i32..=self.range.end as i32)
            .step_by((decades / 10.0).ceil() as usize)
            .flat_map(|decade| multiples.iter().map(move |multiple| f64::from(decade) + multiple.log10()))
            .filter(|at| (self.range.start..=self.range.end).contains(at))
            .collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, at: &f64) -> String {
        let is_zero = !self.log && at.abs() < 1e-9 * (self.range.end - self.range.start);
        let text = if self.log { format!("{:.2e}", 10f64.powf(*at)) } else { format!("{at:.9e}") };
        match text.parse::<f64>().unwrap_or(*at) {
            _ if is_zero => "0".into(),
            value if (1e-3..1e6).contains(&value.abs()) => value.to_string(),
            value => format!("{value:e}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Style {
    Line,
    Dashed,
    Points,
}

/// One set of points. Those that are not finite are left out.
#[derive(Clone, Debug)]
pub(crate) struct Series {
    /// An empty label keeps the series out of the legend.
    label: String,
    points: Vec<(f64, f64)>,
    style: Style,
    colour: Option<usize>,
}

impl Series {
    pub(crate) fn line(label: impl Into<String>, points: Vec<(f64, f64)>) -> Self {
        Self { label: label.into(), points, style: Style::Line, colour: None }
    }

    pub(crate) fn dashed(label: impl Into<String>, points: Vec<(f64, f64)>) -> Self {
        Self { style: Style::Dashed, ..Self::line(label, points) }
    }

    pub(crate) fn points(label: impl Into<String>, points: Vec<(f64, f64)>) -> Self {
        Self { style: Style::Points, ..Self::line(label, points) }
    }

    /// Takes the colour that series number `index` would have.
    pub(crate) fn coloured(self, index: usize) -> Self {
        Self { colour: Some(index), ..self }
    }
}

/// Series on two axes, with a legend below.
#[derive(Clone, Debug)]
pub(crate) struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    /// Width and height in pixels, without the legend.
    pub size: (u32, u32),
    /// One unit is as long on both axes.
    pub equal_aspect: bool,
    /// Text beside points.
    pub notes: Vec<((f64, f64), String)>,
}

impl Chart {
    pub(crate) fn new(title: impl Into<String>, x: Axis, y: Axis, series: Vec<Series>) -> Self {
        Self { title: title.into(), x, y, series, size: (640, 400), equal_aspect: false, notes: Vec::new() }
    }

    /// A network's links and nodes, with its reference marked. Names are shown while they can be read.
    pub(crate) fn graph(
        title: &str,
        positions: &[[f64; 2]],
        edges: &[(u32, u32)],
        names: &[String],
        reference: usize,
    ) -> Self {
        let at = |node: usize| (positions[node][0], positions[node][1]);
        let link = |&(a, b): &(u32, u32)| Series::line("", vec![at(a as usize), at(b as usize)]).coloured(5);
        let mut series: Vec<Series> = edges.iter().map(link).collect();
        series.push(Series::points("node", (0..positions.len()).map(at).collect()).coloured(0));
        series.push(Series::points("reference", vec![at(reference)]).coloured(1));
        let named = names.iter().enumerate().filter(|_| names.len() <= 50);
        Self {
            size: (440, 440),
            equal_aspect: true,
            notes: named.map(|(node, name)| (at(node), name.clone())).collect(),
            ..Self::new(title, Axis::linear(""), Axis::linear(""), series)
        }
    }

    /// The chart as one `<svg>` element.
    pub(crate) fn svg(&self) -> Result<String> {
        let placed: Vec<Vec<(f64, f64)>> =
            self.series.iter().map(|series| self.place(&series.points)).collect();
        let mut x = self.x.scale(placed.iter().flatten().map(|point| point.0));
        let mut y = self.y.scale(placed.iter().flatten().map(|point| point.1));
        let (left, bottom, top, margin) = (62, 42, 26, 12);
        if self.equal_aspect {
            let pixels = [self.size.0.saturating_sub(left), self.size.1.saturating_sub(bottom + top)];
            equalise(
                [&mut x, &mut y],
                pixels.map(|pixels| f64::from(pixels.saturating_sub(2 * margin).max(1))),
            );
        }
        let (x_range, y_range) = (x.range(), y.range());
        let legend = self.legend();
        let legend_height = legend.last().map_or(0, |(_, (_, y))| (y + LEGEND_ROW) as u32);

        let mut svg = String::new();
        {
            let whole = SVGBackend::with_string(&mut svg, (self.size.0, self.size.1 + legend_height))
                .into_drawing_area();
            whole.fill(&WHITE)?;
            whole.draw(&Text::new(text(&self.title), ((left + margin) as i32, 12), (FONT, 19)))?;
            let (upper, lower) = whole.split_vertically(self.size.1);
            let mut chart = ChartBuilder::on(&upper)
                .margin(margin)
                .margin_top(top + margin)
                .x_label_area_size(bottom)
                .y_label_area_size(left)
                .build_cartesian_2d(x, y)?;
            chart
                .configure_mesh()
                .max_light_lines(0)
                .x_labels(8)
                .y_labels(8)
                .bold_line_style(BLACK.mix(0.1))
                .label_style((FONT, 15))
                .axis_desc_style((FONT, 16))
                .x_desc(text(&self.x.label))
                .y_desc(text(&self.y.label))
                .draw()?;
            for (index, (series, points)) in self.series.iter().zip(placed).enumerate() {
                let colour = self.colour(index);
                let radius = if points.len() > 200 { 1 } else { 4 };
                match series.style {
                    Style::Line => chart.draw_series(LineSeries::new(points, colour.stroke_width(2)))?,
                    Style::Dashed => {
                        chart.draw_series(DashedLineSeries::new(points, 6, 4, colour.stroke_width(1)))?
                    }
                    Style::Points => {
                        let inside = |(x, y): &(f64, f64)| {
                            (x_range.start..=x_range.end).contains(x)
                                && (y_range.start..=y_range.end).contains(y)
                        };
                        let dots = points
                            .into_iter()
                            .filter(inside)
                            .map(|at| Circle::new(at, radius, colour.filled()));
                        chart.draw_series(dots)?
                    }
                };
            }
            for (at, note) in &self.notes {
                let label = |at| EmptyElement::at(at) + Text::new(text(note), (5, -14), (FONT, 15));
                chart.draw_series(self.place(&[*at]).into_iter().map(label))?;
            }
            for (index, (x, y)) in legend {
                let (series, colour) = (&self.series[index], self.colour(index));
                let stroke = |from: i32, to: i32, width| {
                    PathElement::new([(x + from, y + 6), (x + to, y + 6)], colour.stroke_width(width))
                };
                match series.style {
                    Style::Line => lower.draw(&stroke(0, 20, 2))?,
                    Style::Dashed => {
                        lower.draw(&stroke(0, 8, 1)).and_then(|()| lower.draw(&stroke(12, 20, 1)))?
                    }
                    Style::Points => lower.draw(&Circle::new((x + 10, y + 6), 4, colour.filled()))?,
                }
                lower.draw(&Text::new(text(&series.label), (x + 25, y), (FONT, 15)))?;
            }
            whole.present()?;
        }
        Ok(svg)
    }

    fn place(&self, points: &[(f64, f64)]) -> Vec<(f64, f64)> {
        let placed = points.iter().map(|&(x, y)| (self.x.place(x), self.y.place(y)));
        placed.filter(|(x, y)| x.is_finite() && y.is_finite()).collect()
    }

    fn colour(&self, index: usize) -> RGBColor {
        COLOURS[self.series[index].colour.unwrap_or(index) % COLOURS.len()]
    }

    /// The labelled series, each with its place in rows that wrap like text.
    fn legend(&self) -> Vec<(usize, (i32, i32))> {
        let (start, mut entries) = (30, Vec::new());
        let (mut x, mut y) = (start, 0);
        for (index, series) in self.series.iter().enumerate().filter(|(_, series)| !series.label.is_empty()) {
            let width = 40 + 7 * text(&series.label).chars().count() as i32;
            if x > start && x + width > self.size.0 as i32 {
                (x, y) = (start, y + LEGEND_ROW);
            }
            entries.push((index, (x, y)));
            x += width;
        }
        entries
    }
}

/// Widens one of two scales, so that both have the same units a pixel.
fn equalise(scales: [&mut Scale; 2], pixels: [f64; 2]) {
    let per_pixel = |axis: usize| (scales[axis].range.end - scales[axis].range.start) / pixels[axis];
    let per_pixel = per_pixel(0).max(per_pixel(1));
    for (scale, pixels) in scales.into_iter().zip(pixels) {
        let middle = scale.range.start.midpoint(scale.range.end);
        scale.range = middle - per_pixel * pixels / 2.0..middle + per_pixel * pixels / 2.0;
    }
}

/// The SVG writer escapes markup, but passes on characters that XML forbids.
fn text(text: &str) -> String {
    printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        let names = ["<b>\"x\",=1\x07".to_string(), "b&c".to_string()];
        let svg = Chart::graph("<script>", &[[0.0, 0.0], [3.0, 1.0]], &[(0, 1)], &names, 0).svg().unwrap();
        assert!(svg.contains("&lt;b&gt;") && svg.contains("b&amp;c"));
        assert!(!svg.contains("<b>") && !svg.contains("<script>") && !svg.contains('\x07'));
    }

    #[test]
    fn empty_flat_and_unplottable_data_still_give_a_chart() {
        for points in [vec![], vec![(1.0, 1e300)], vec![(0.0, 0.0), (f64::NAN, 1.0), (2.0, -1.0)]] {
            let series = vec![Series::line("a", points.clone()), Series::dashed("b", points)];
            let svg = Chart::new("t", Axis::linear("x"), Axis::log("y"), series).svg().unwrap();
            assert!(svg.starts_with("<svg") && !svg.contains("NaN"));
        }
    }

    #[test]
    fn a_logarithmic_axis_is_labelled_in_decades() {
        let series = vec![Series::line("", vec![(0.0, 1e-9), (1.0, 1e-4)])];
        let svg = Chart::new("", Axis::linear(""), Axis::log(""), series).svg().unwrap();
        assert!(["1e-9", "1e-7", "1e-4"].iter().all(|label| svg.contains(label)), "{svg}");
    }
}
