//! A terminal view of one node or many: state, offset history, neighbours and spectrum.
//!
//! A [`Source`] is polled on a thread of its own, so that a slow one never freezes the keys.

mod charts;
mod model;
#[cfg(feature = "zenoh")]
pub(crate) mod published;
mod view;

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Context;
use crossbeam_channel::{Receiver, RecvTimeoutError};
use ratatui::crossterm::event::{self, Event, KeyCode, KeyEventKind, KeyModifiers};

use crate::signals::StopSignal;
use crate::status::Status;
use model::Model;

/// How soon a key or a new snapshot is acted on.
const RESPONSE_TIME: Duration = Duration::from_millis(50);

/// Where the monitor gets its news.
pub(crate) trait Source: Send {
    /// How things stand now. An error ends the monitor.
    fn poll(&mut self) -> anyhow::Result<Snapshot>;

    /// The pause between polls.
    fn interval(&self) -> Duration {
        Duration::from_millis(500)
    }
}

/// Everything that a source knows at one moment.
#[derive(Clone, Debug, Default)]
pub(crate) struct Snapshot {
    /// The nodes that answer. One that is left out after being listed is shown as gone.
    pub nodes: Vec<Status>,
    /// What could not be reached, and why.
    pub problems: Vec<String>,
    /// A spectrum to show in place of the selected node's.
    pub spectrum: Option<Spectrum>,
}

/// Power in equal bins, centred on the carrier.
#[derive(Clone, Debug)]
pub(crate) struct Spectrum {
    pub title: String,
    /// From the first bin to one past the last.
    pub span_hz: f64,
    pub power_db: Vec<f32>,
}

/// Writes the view of one snapshot as plain text, tall enough for every node.
pub(crate) fn print(snapshot: Snapshot, out: &mut dyn Write) -> io::Result<()> {
    let mut model = Model::default();
    model.update(snapshot);
    out.write_all(view::as_text(&model).as_bytes())
}

/// Takes over the terminal and shows `source` until the user quits.
pub(crate) fn watch(source: &mut dyn Source) -> anyhow::Result<()> {
    let interrupted = StopSignal::install_for_keyboard()?;
    std::thread::scope(|scope| {
        let (publish, snapshots) = crossbeam_channel::bounded(1);
        let (_watching, stopped) = crossbeam_channel::bounded::<()>(0);
        scope.spawn(move || {
            while publish.send(source.poll()).is_ok()
                && stopped.recv_timeout(source.interval()) == Err(RecvTimeoutError::Timeout)
            {}
        });
        let mut terminal = ratatui::try_init().context("cannot take over the terminal")?;
        let outcome = interact(&mut terminal, &snapshots, &interrupted);
        ratatui::restore();
        outcome
    })
}

fn interact(
    terminal: &mut ratatui::DefaultTerminal,
    snapshots: &Receiver<anyhow::Result<Snapshot>>,
    interrupted: &StopSignal,
) -> anyhow::Result<()> {
    let mut model = Model::default();
    let mut changed = true;
    while !interrupted.is_raised() {
        if let Ok(snapshot) = snapshots.try_recv() {
            model.update(snapshot?);
            changed = true;
        }
        if changed {
            terminal.draw(|frame| view::draw(&model, frame.area(), frame.buffer_mut()))?;
        }
        changed = event::poll(RESPONSE_TIME)?;
        if changed
            && let Event::Key(key) = event::read()?
            && key.kind != KeyEventKind::Release
        {
            match key.code {
                KeyCode::Char('q') | KeyCode::Esc => break,
                KeyCode::Char('c') if key.modifiers.contains(KeyModifiers::CONTROL) => break,
                KeyCode::Up | KeyCode::Char('k') => model.select(-1),
                KeyCode::Down | KeyCode::Char('j') => model.select(1),
                KeyCode::PageUp => model.select(-10),
                KeyCode::PageDown => model.select(10),
                _ => {}
            }
        }
    }
    Ok(())
}
