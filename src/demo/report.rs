//! The demo's one HTML page. It holds no script and loads nothing.

use std::fmt::Write;

use cfosync_calibration::network::Solver;

use super::network::{ANTENNAS, CARRIER_HZ, CRYSTAL_PPM, RATE_HZ, SNR_DB, TRAINING_SAMPLES};
use super::{Demo, Offsets};
use crate::output::html_safe;
use crate::plot::{Axis, Chart, Series};

const STYLE: &str = include_str!("report.css");
const WIDE: (u32, u32) = (660, 340);
const SQUARE: (u32, u32) = (340, 340);
/// The places of the colours for before and after among a chart's.
const BEFORE: usize = 1;
const AFTER: usize = 0;
const NEUTRAL: usize = 6;
/// The plot of error by round ends a little after every solver has come this near its final error.
const SETTLED: f64 = 1.05;

/// The page for a finished run. Its plots send more signals through the network's air.
pub(crate) fn report(demo: &mut Demo) -> anyhow::Result<String> {
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>cfosync demo</title>\n<style>\n{STYLE}</style>\n<main>\n"
    );
    headline(&mut page, demo)?;

    let states = [("before", demo.network.uncorrected(), BEFORE), ("after", demo.offsets.clone(), AFTER)];
    let (tx, rx) = best_link(demo);
    for (label, offsets, colour) in &states {
        let spectrum = spectrum(demo, label, offsets, *colour);
        let constellation = constellation(demo, label, (tx, rx), offsets, *colour);
        writeln!(
            page,
            "<section class=\"signal\">\n{}{}</section>",
            figure(&spectrum)?,
            figure(&constellation)?
        )?;
    }
    writeln!(
        page,
        "<p>Left: every antenna sends a plain carrier, and all end on the reference's. \
         Right: QPSK from <b>{}</b> to <b>{}</b> for 10 ms, with no \
         carrier recovery in the receiver.</p>",
        html_safe(&demo.network.names[tx]),
        html_safe(&demo.network.names[rx])
    )?;

    let network = &demo.network;
    let graph = Chart::graph(
        "Who hears whom",
        &network.topology.positions,
        &network.topology.edges,
        &network.names,
        0,
    );
    let graph = Chart { size: (400, 400), ..graph };
    writeln!(
        page,
        "<h2>How it got there</h2>\n<section class=\"method\">\n{}{}</section>",
        figure(&error_by_round(demo)?)?,
        figure(&graph)?
    )?;
    page.push_str(
        "<p>Each node sends one burst. In every round it then sends one message to each neighbour; nobody sees the \
         whole network. The bound is the least error that these bursts allow on average, so one run may end on \
         either side of it.</p>\n",
    );
    table(&mut page, demo)?;
    page.push_str("</main>\n</html>\n");
    Ok(page)
}

fn headline(page: &mut String, demo: &Demo) -> std::fmt::Result {
    let (network, summary) = (&demo.network, &demo.summary);
    let state = if summary.result.converged && summary.result.is_complete() {
        "on one carrier"
    } else {
        "not all synchronised"
    };
    writeln!(page, "<h1>{} radios, {state}</h1>", network.names.len())?;
    writeln!(
        page,
        "<p>A simulation by <code>cfosync demo --nodes {} --seed {}</code>: {ANTENNAS} antennas a node, crystals within \
         ±{CRYSTAL_PPM} ppm at {} MHz, {} MS/s in 8 bits, Rayleigh multipath at {SNR_DB} dB, {TRAINING_SAMPLES} samples \
         of training.</p>\n<dl>",
        network.names.len(),
        network.seed,
        CARRIER_HZ / 1e6,
        RATE_HZ / 1e6,
    )?;
    let tiles = [
        ("before", "RMS offset before", format!("{:.0} Hz", summary.before_rms_hz)),
        ("after", "RMS offset after, on the air", format!("{:.2} Hz", summary.residual_rms_hz)),
        ("plain", "Cramér-Rao bound", summary.bound_rms_hz.map_or("none".into(), |hz| format!("{hz:.2} Hz"))),
        (
            "plain",
            "After, against the carrier",
            format!("{:.2} ppb", summary.residual_rms_hz / CARRIER_HZ * 1e9),
        ),
    ];
    for (class, label, value) in tiles {
        writeln!(page, "<div class=\"{class}\"><dt>{label}</dt><dd>{value}</dd></div>")?;
    }
    writeln!(page, "</dl>")
}

fn figure(chart: &Chart) -> anyhow::Result<String> {
    Ok(format!("<figure role=\"img\" aria-label=\"{}\">{}</figure>\n", html_safe(&chart.title), chart.svg()?))
}

/// The sender and receiver whose first antennas have the clearest link.
fn best_link(demo: &Demo) -> (usize, usize) {
    let first_antennas =
        demo.survey.sightings.iter().filter(|each| each.channel == 0 && each.antennas[0] == 0);
    let (a, b) = demo.network.topology.edges[0];
    first_antennas
        .max_by(|a, b| a.snr[0].total_cmp(&b.snr[0]))
        .map_or((a as usize, b as usize), |each| (each.tx, each.rx))
}

fn spectrum(demo: &mut Demo, label: &str, offsets: &Offsets, colour: usize) -> Chart {
    let (floor_db, ceiling_db) = (-100.0, 10.0 * ((ANTENNAS * offsets.len()) as f64).log10() + 10.0);
    let in_view = |(hz, db): (f64, f64)| (hz / 1e3, db.clamp(floor_db, ceiling_db));
    let points = demo.network.spectrum(offsets).into_iter().map(in_view).collect();
    let x = Axis::linear(format!("kHz from {} MHz", CARRIER_HZ / 1e6));
    let y = Axis { range: Some(floor_db..ceiling_db), ..Axis::linear("dB") };
    Chart {
        size: WIDE,
        ..Chart::new(format!("Spectrum {label}"), x, y, vec![Series::line("", points).coloured(colour)])
    }
}

fn constellation(
    demo: &mut Demo,
    label: &str,
    (tx, rx): (usize, usize),
    offsets: &Offsets,
    colour: usize,
) -> Chart {
    let axis = |label| Axis { range: Some(-1.4..1.4), ..Axis::linear(label) };
    let points = Series::points("", demo.network.constellation(tx, rx, offsets)).coloured(colour);
    Chart {
        size: SQUARE,
        equal_aspect: true,
        ..Chart::new(format!("Constellation {label}"), axis("I"), axis("Q"), vec![points])
    }
}

fn error_by_round(demo: &Demo) -> anyhow::Result<Chart> {
    let mut curves = Vec::new();
    for (solver, label, colour) in [(Solver::Bp, "bp (the paper's)", 2), (Solver::Fast, "fast", AFTER)] {
        let rounds =
            if solver == demo.summary.result.solver { &demo.rounds } else { &demo.rounds_of(solver)? };
        curves.push((
            label,
            colour,
            rounds.iter().map(|offsets| demo.true_error_hz(offsets)).collect::<Vec<f64>>(),
        ));
    }
    let settling = |errors: &[f64]| {
        let last = errors.last().copied().unwrap_or(0.0);
        errors.iter().rposition(|error| !(last / SETTLED..=last * SETTLED).contains(error)).unwrap_or(0)
    };
    let shown = curves.iter().map(|(_, _, errors)| settling(errors) * 5 / 4).fold(12, usize::max);

    let mut series = Vec::new();
    for (label, colour, errors) in curves {
        let points =
            errors.into_iter().enumerate().take(shown + 1).map(|(round, error)| (round as f64, error));
        series.push(Series::line(label, points.collect()).coloured(colour));
    }
    let bound = demo.summary.bound_rms_hz.map(|hz| vec![(0.0, hz), (shown as f64, hz)]);
    series.extend(bound.map(|line| Series::dashed("Cramér-Rao bound", line).coloured(NEUTRAL)));
    Ok(Chart {
        size: (600, 400),
        ..Chart::new("Error by round", Axis::linear("round"), Axis::log("RMS error (Hz)"), series)
    })
}

fn table(page: &mut String, demo: &Demo) -> std::fmt::Result {
    page.push_str("<h2>Every antenna</h2>\n<div class=\"scroll\"><table>\n<tr><th rowspan=\"2\">node</th>");
    (0..ANTENNAS).try_for_each(|antenna| write!(page, "<th colspan=\"3\">antenna {antenna}</th>"))?;
    writeln!(
        page,
        "</tr>\n<tr>{}</tr>",
        "<th>offset (Hz)</th><th>sigma (Hz)</th><th>left on the air (Hz)</th>".repeat(ANTENNAS)
    )?;
    for (index, (node, residuals)) in demo.summary.result.nodes.iter().zip(&demo.residuals_hz).enumerate() {
        let role = if index == 0 { " <small>reference</small>" } else { "" };
        write!(page, "<tr><th>{}{role}</th>", html_safe(&node.name))?;
        for (antenna, residual) in residuals.iter().enumerate() {
            match node.offset_hz[antenna].zip(node.sigma_hz[antenna]) {
                Some(_) if index == 0 => write!(page, "<td>0</td><td>0</td>")?,
                Some((offset, sigma)) => write!(page, "<td>{offset:+.2}</td><td>{sigma:.2}</td>")?,
                None => write!(page, "<td colspan=\"2\">unknown</td>")?,
            }
            write!(page, "<td>{residual:+.2}</td>")?;
        }
        writeln!(page, "</tr>")?;
    }
    writeln!(page, "</table></div>")
}
