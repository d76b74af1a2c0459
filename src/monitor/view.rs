//! The screen: a heading, the nodes, and the selected node's history, neighbours and spectrum.

use ratatui::buffer::Buffer;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Paragraph, Row, StatefulWidget, Table, TableState, Widget, Wrap};

use super::model::{Model, Watched};
use super::{Spectrum, charts};
use crate::status::{Neighbour, State, Status};
use crate::terminal::printable;

const TEXT_WIDTH: u16 = 80;
/// The rows that everything but the list of nodes needs.
const DETAIL_ROWS: u16 = 18;
const MAX_NOTICE_ROWS: usize = 3;

pub(super) fn draw(model: &Model, area: Rect, buffer: &mut Buffer) {
    let [rest, keys] = Layout::vertical([Fill(1), Length(1)]).areas(area);
    draw_nodes(model, rest, buffer);
    Line::from("q quit   \u{2191}\u{2193} choose a node").dim().render(keys, buffer);
}

/// The view without colours or keys.
pub(super) fn as_text(model: &Model) -> String {
    let height = u16::try_from(model.nodes.len()).unwrap_or(u16::MAX).saturating_add(DETAIL_ROWS + 4);
    let mut buffer = Buffer::empty(Rect::new(0, 0, TEXT_WIDTH, height));
    draw_nodes(model, buffer.area, &mut buffer);
    let mut text = String::new();
    for row in buffer.content.chunks(TEXT_WIDTH.into()) {
        let (mut line, mut column) = (String::new(), 0);
        // A wide character covers the cell after it.
        while let Some(cell) = row.get(column) {
            line += cell.symbol();
            column += Span::raw(cell.symbol()).width().max(1);
        }
        text += line.trim_end();
        text.push('\n');
    }
    text
}

fn draw_nodes(model: &Model, area: Rect, buffer: &mut Buffer) {
    let notices = notices(model);
    let Some(selected) = model.nodes.get(model.selected) else {
        let lines: Vec<Line> = std::iter::once("Waiting for a node...".into()).chain(notices).collect();
        return Paragraph::new(lines).wrap(Wrap { trim: true }).render(area, buffer);
    };
    let wrapped_rows: usize =
        notices.iter().map(|line| line.width().div_ceil(area.width.max(1).into())).sum();
    let list_rows = model.nodes.len().min(area.height.saturating_sub(DETAIL_ROWS).max(2).into());
    let [heading, list, middle, spectrum, notice] = Layout::vertical([
        Length(1),
        Length(list_rows as u16 + 1),
        Fill(1),
        Fill(1),
        Length(wrapped_rows.min(MAX_NOTICE_ROWS) as u16),
    ])
    .areas(area);
    let [history, neighbours] = Layout::horizontal([Fill(3), Fill(2)]).areas(middle);
    summary(model, &selected.status).render(heading, buffer);
    StatefulWidget::render(
        node_table(model),
        list,
        buffer,
        &mut TableState::new().with_selected(model.selected),
    );
    charts::history(selected, history, buffer);
    Widget::render(neighbour_table(&selected.status), neighbours, buffer);
    let own = Spectrum {
        title: format!("spectrum at {}", selected.status.name),
        span_hz: selected.status.rate_hz.unwrap_or(1.0),
        power_db: selected.status.spectrum_db.clone(),
    };
    charts::spectrum(model.spectrum.as_ref().unwrap_or(&own), spectrum, buffer);
    Paragraph::new(notices).wrap(Wrap { trim: true }).render(notice, buffer);
}

/// The selected node's warnings, then the source's problems.
fn notices(model: &Model) -> Vec<Line<'static>> {
    let warnings = model.nodes.get(model.selected).into_iter().flat_map(|node| &node.status.warnings);
    warnings
        .chain(&model.problems)
        .map(|text| Line::from(format!("! {}", printable(text))).yellow())
        .collect()
}

fn summary(model: &Model, status: &Status) -> Line<'static> {
    let locked = model.nodes.iter().filter(|node| !node.gone && node.status.state == State::Locked).count();
    let mut text = format!("cfosync   {locked} of {} locked", model.nodes.len());
    if let Some(carrier_hz) = status.carrier_hz {
        text += &format!("   {} MHz", carrier_hz / 1e6);
    }
    if let Some(reference) = &status.reference {
        text += &format!("   reference {}", printable(reference));
    }
    Line::from(text).bold()
}

fn right(text: impl Into<String>) -> Line<'static> {
    Line::from(text.into()).right_aligned()
}

fn number(value: Option<f64>, decimals: usize) -> Line<'static> {
    right(value.map_or("-".into(), |value| format!("{value:.decimals$}")))
}

fn node_table(model: &Model) -> Table<'static> {
    let titles = ["hops", "offset Hz", "sigma Hz", "ppm", "links"].map(right);
    let header = Row::new(["node".into(), "state".into()].into_iter().chain(titles)).underlined();
    let widths = [Fill(1), Length(9), Length(4), Length(12), Length(9), Length(10), Length(6)];
    Table::new(model.nodes.iter().map(node_row), widths)
        .header(header)
        .highlight_symbol("> ")
        .row_highlight_style(Style::new().bold())
}

fn node_row(node: &Watched) -> Row<'static> {
    let status = &node.status;
    let name = Line::from(printable(&status.name));
    if node.gone {
        return Row::new([name, Line::from("gone").red()]);
    }
    let colour = match status.state {
        State::Locked => Color::Green,
        State::Acquiring => Color::Cyan,
        State::Holdover => Color::Yellow,
        State::Searching => Color::Red,
    };
    let [offset_hz, sigma_hz] =
        [&status.offset_hz, &status.sigma_hz].map(|values| values.first().copied().flatten());
    let used = status.neighbours.iter().filter(|neighbour| neighbour.used).count();
    let flag = if status.warnings.is_empty() { "" } else { "!" };
    Row::new([
        name,
        Line::from(status.state.to_string()).fg(colour),
        number(status.hops.map(f64::from), 0),
        number(offset_hz, 2),
        number(sigma_hz, 3),
        number(offset_hz.zip(status.carrier_hz).map(|(offset, carrier)| 1e6 * offset / carrier), 4),
        right(format!("{flag}{used}/{}", status.neighbours.len())),
    ])
}

fn neighbour_table(status: &Status) -> Table<'static> {
    let row = |neighbour: &Neighbour| {
        let link = match (status.rejected.contains(&neighbour.name), neighbour.used, neighbour.two_way) {
            (true, ..) => Line::from("rejected").red(),
            (_, true, true) => Line::from("two-way").green(),
            (_, true, false) => Line::from("one-way").green(),
            (_, false, _) => Line::from("unused").dim(),
        };
        Row::new([Line::from(printable(&neighbour.name)), number(neighbour.snr_db, 1), link])
    };
    Table::new(status.neighbours.iter().map(row), [Fill(1), Length(6), Length(8)])
        .header(Row::new(["name".into(), right("SNR dB"), "link".into()]).underlined())
        .block(Block::bordered().title(format!(" neighbours: {} ", status.neighbours.len())))
}

#[cfg(test)]
mod tests {
    use super::super::Snapshot;
    use super::*;

    fn model(name: &str, spectrum_db: Vec<f32>) -> Model {
        let mut model = Model::default();
        for time_s in [1.0, 2.0] {
            let status = Status {
                time_s,
                name: name.into(),
                state: State::Locked,
                carrier_hz: Some(1e9),
                rate_hz: Some(2e6),
                offset_hz: vec![Some(-19_000.25)],
                neighbours: vec![Neighbour {
                    name: "\x1b[2J".into(),
                    snr_db: Some(21.3),
                    used: true,
                    two_way: true,
                }],
                warnings: vec!["the receiver clips".into()],
                spectrum_db: spectrum_db.clone(),
                ..Status::default()
            };
            model.update(Snapshot { nodes: vec![status], ..Snapshot::default() });
        }
        model
    }

    #[test]
    fn the_text_view_shows_every_part_and_obeys_no_name() {
        let text = as_text(&model("<b>\"x\",=1", vec![-80.0, -20.0, -80.0, -80.0]));
        for part in [
            "<b>\"x\",=1",
            "locked",
            "-19000.25",
            "-19.0003",
            "21.3",
            "two-way",
            "clips",
            "+1 MHz",
            "\\u{1b}",
        ] {
            assert!(text.contains(part), "no {part} in\n{text}");
        }
        assert!(!text.contains('\x1b'));
    }

    #[test]
    fn any_size_of_terminal_and_any_spectrum_can_be_drawn() {
        for spectrum in [vec![], vec![f32::NAN, f32::NEG_INFINITY], vec![0.0; 4096]] {
            let model = model(&"\u{6f22}".repeat(99), spectrum);
            for (width, height) in [(0, 0), (1, 1), (7, 40), (200, 3), (30, 9), (80, 24)] {
                let mut buffer = Buffer::empty(Rect::new(0, 0, width, height));
                draw(&model, buffer.area, &mut buffer);
                assert!(height < 9 || buffer[(0, height - 1)].symbol() == "q");
            }
        }
    }
}
