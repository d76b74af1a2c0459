//! A live node: the threads round the protocol's state machine.
//!
//! ```text
//! radio -> capture -> receive -> control <-> link
//!   ^                              |
//!   +--------- transmit <----------+
//! ```
//!
//! Every queue is bounded, and nothing on the way from the radio ever waits for a later stage.

mod capture;
mod config;
mod control;
mod flags;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
pub(crate) mod key_file;
mod notices;
mod overload;
mod plan;
mod receive;
mod record;
mod rig;
mod shared;
mod spectrum;
mod state_dir;
mod streams;
mod transmit;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use cfosync_calibration::burst::BurstReceiver;
use cfosync_hw::RadioInfo;
use crossbeam_channel::bounded;

use crate::protocol::Machine;
use crate::status::{State, Status};
use crate::{Error, lock, status_socket, terminal};
pub use config::NodeConfig;
pub(crate) use flags::NodeFlags;
use plan::Plan;
use rig::Rig;
use shared::{GLANCE, Shared};
use state_dir::StateDir;
pub use streams::Received;
use streams::{Ports, Streams};

/// Inputs that may wait for the state machine.
const QUEUED_INPUTS: usize = 256;
/// Seconds between savings of the offset. The first lock and the end of the run are saved at once.
const SAVE_INTERVAL: f64 = 10.0;

/// One radio, kept on the network's carrier by threads of its own.
///
/// Dropping it stops the node and turns the transmitter off. Warnings go to standard error.
pub struct Node {
    shared: Arc<Shared>,
    threads: Vec<JoinHandle<()>>,
    _metrics: Option<crate::metrics::Server>,
    /// Threads that wait on the user's files and programs, and how long each may take to end.
    clients: Vec<(JoinHandle<()>, Duration)>,
    ports: Ports,
}

impl Node {
    /// Opens the control link and the radio, and starts to synchronise.
    pub fn start(config: NodeConfig) -> Result<Self, Error> {
        Self::launch(config.0).map_err(Error)
    }

    pub(crate) fn launch(flags: NodeFlags) -> anyhow::Result<Self> {
        let plan = Plan::new(flags)?;
        let state_dir = plan.flags.state_dir.as_deref().map(StateDir::claim).transpose()?;
        let links = plan.open_links()?;
        let radio = plan.radio.clone();
        let rig = Arc::new(Rig::open(Box::new(move || cfosync_hw::open(&radio)))?);
        let saved_ppb = state_dir.as_ref().and_then(|state| state.saved_ppb(&rig.info));
        let machine = Machine::new(plan.protocol(&rig.info)?, &key_file::random_secret()?, saved_ppb);
        let mut bursts = BurstReceiver::new(plan.receiver(&rig.info))?;
        let (sender, instance) = machine.identity();
        bursts.ignore(sender, instance);
        let Streams { inflow, outflow, ports, mut clients } = Streams::open(&plan.flags, &rig.info)?;
        let (mut record, mut sent) = (None, None);
        if let Some(folder) = &plan.flags.record {
            let recorder = record::start(folder, &plan, &rig.info, instance)?;
            (record, sent) = (Some(recorder.0), Some(recorder.1));
            clients.push(recorder.2);
        }

        let (filled, spent) = (bounded(capture::QUEUE_BLOCKS), bounded(capture::QUEUE_BLOCKS));
        let (sightings, deliveries) = (bounded(QUEUED_INPUTS), bounded(QUEUED_INPUTS));
        let (to_send, retunes, retuned) = (bounded(2), bounded(2), bounded(2));
        let listener = receive::Listener {
            bursts,
            rate_hz: rig.info.rate_hz,
            carrier_hz: plan.radio.carrier_hz,
            sightings: sightings.0,
            air: links.air.clone(),
            record,
            outflow,
        };
        let transmitter = transmit::Transmitter {
            bursts: to_send.1,
            retunes: retunes.1,
            retuned: retuned.0,
            tone_hz: plan.flags.tone.map(|tone| tone.0),
            inflow,
            sent,
        };
        let link = links.control.clone();
        let shared = Arc::new(Shared::new(machine.correction(0.0), machine.status(0.0)));
        let controller = control::Controller {
            machine,
            links,
            rig: rig.clone(),
            sightings: sightings.1,
            deliveries: deliveries.1,
            retuned: retuned.1,
            bursts: to_send.0,
            retunes: retunes.0,
        };

        let watched = shared.clone();
        let serve = |address| crate::metrics::serve(address, move || lock(&watched.status).clone());
        let _metrics = plan.flags.metrics.map(serve).transpose()?;
        let mut node = Self { shared, threads: Vec::new(), clients: Vec::new(), ports, _metrics };
        if let Some(state_dir) = state_dir {
            let (server, info) = (status_socket::Server::bind(&state_dir.path)?, rig.info.clone());
            node.spawn("state", move |shared| keep_state(shared, &state_dir, server, &info))?;
        }
        let capturing = rig.clone();
        node.spawn("capture", move |shared| capture::run(shared, &capturing, &filled.0, &spent.1))?;
        node.spawn("receive", move |shared| listener.run(shared, &filled.1, &spent.0))?;
        node.spawn("transmit", move |shared| {
            transmitter.run(shared, &rig).unwrap_or_else(|e| shared.fail(e))
        })?;
        node.spawn("link", move |shared| control::relay_deliveries(shared, &*link, &deliveries.0))?;
        node.spawn("control", move |shared| controller.run(shared))?;
        for client in clients {
            node.spawn(client.name, client.work)?;
            node.clients.extend(node.threads.pop().map(|thread| (thread, client.patience)));
        }
        Ok(node)
    }

    /// Runs `work` on a thread. If it panics the whole node stops, so that it never transmits half blind.
    fn spawn(
        &mut self,
        name: &'static str,
        work: impl FnOnce(&Shared) + Send + 'static,
    ) -> anyhow::Result<()> {
        let shared = self.shared.clone();
        let thread = std::thread::Builder::new().name(format!("cfosync {name}")).spawn(move || {
            if catch_unwind(AssertUnwindSafe(|| work(&shared))).is_err() {
                shared.fail(anyhow!("the {name} thread crashed; this is a fault in cfosync"));
            }
        });
        self.threads.push(thread.context("cannot start a thread")?);
        Ok(())
    }

    /// The node's state, at most a tenth of a second old.
    pub fn status(&self) -> Status {
        lock(&self.shared.status).clone()
    }

    /// Waits until the node is locked and returns its status then; `None` if it stops or `timeout` passes.
    pub fn wait_for_lock(&self, timeout: Duration) -> Option<Status> {
        let started = Instant::now();
        while self.is_running() {
            let status = self.status();
            if status.state == State::Locked {
                return Some(status);
            } else if started.elapsed() >= timeout {
                break;
            }
            std::thread::sleep(GLANCE);
        }
        None
    }

    /// False once the node has stopped by itself; [`Node::stop`] then gives the cause.
    pub fn is_running(&self) -> bool {
        self.shared.is_running()
    }

    /// Stops the node, and returns once the transmitter is off.
    pub fn stop(mut self) -> Result<(), Error> {
        self.join();
        lock(&self.shared.failure).take().map_or(Ok(()), |cause| Err(Error(cause)))
    }

    fn join(&mut self) {
        self.shared.stop();
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
        let stopped = Instant::now();
        for (thread, patience) in self.clients.drain(..) {
            while !thread.is_finished() && stopped.elapsed() < patience {
                std::thread::sleep(GLANCE / 10);
            }
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.join();
    }
}

/// The thread that serves the status socket and saves the offset, so that a slow disk delays nothing else.
fn keep_state(shared: &Shared, state_dir: &StateDir, server: status_socket::Server, radio: &RadioInfo) {
    let (mut next_save, mut warned) = (0.0, false);
    loop {
        let running = shared.is_running();
        server.answer(|| Status {
            spectrum_db: lock(&shared.spectrum_db).clone(),
            ..lock(&shared.status).clone()
        });
        let unsaved = (!running || shared.now() >= next_save).then(|| lock(&shared.unsaved_ppb).take());
        if let Some(ppb) = unsaved.flatten() {
            next_save = shared.now() + SAVE_INTERVAL;
            if let Err(error) = state_dir.save(radio, ppb)
                && !std::mem::replace(&mut warned, true)
            {
                terminal::warn(format_args!("{error:#}; a restart will begin without this offset"));
            }
        }
        if !running {
            return;
        }
        std::thread::sleep(GLANCE / 2);
    }
}
