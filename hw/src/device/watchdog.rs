//! A [`Radio`] whose calls all return, even when its driver's do not.
//!
//! Some drivers ignore their timeout, and any may hang when its device is pulled. So the driver is only ever
//! entered from two worker threads, one a direction. A worker that stays silent is abandoned, the radio counts as
//! failed from then on, and the device is closed whenever the driver lets go.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, OnceLock};
use std::thread;
use std::time::Duration;

use super::STALL;
use super::streaming::{Streaming, lock};
use crate::{Radio, RadioError, RadioInfo, Reception, Sample};

/// Waits are counted in steps of this, so that time spent suspended is not held against the driver.
const STEP: Duration = Duration::from_millis(200);
const HUNG: &str = "its driver does not answer";

type Buffers = Vec<Vec<Sample>>;
type Job = Box<dyn FnOnce(&Streaming) + Send>;

/// The result of a call made on another thread.
pub(super) struct Pending<T> {
    result: mpsc::Receiver<T>,
    steps_left: u64,
}

impl<T: Send + 'static> Pending<T> {
    fn new(patience: Duration) -> (mpsc::Sender<T>, Self) {
        let (sender, result) = mpsc::channel();
        (sender, Self { result, steps_left: patience.div_duration_f64(STEP).ceil() as u64 })
    }

    /// Runs `call` on a thread of its own.
    pub fn spawn(patience: Duration, call: impl FnOnce() -> T + Send + 'static) -> Self {
        let (sender, pending) = Self::new(patience);
        thread::spawn(move || drop(sender.send(call())));
        pending
    }

    /// Waits one step.
    fn poll(&mut self) -> Result<Option<T>, &'static str> {
        match self.result.recv_timeout(STEP) {
            Ok(value) => Ok(Some(value)),
            Err(RecvTimeoutError::Timeout) if self.steps_left > 1 => {
                self.steps_left -= 1;
                Ok(None)
            }
            Err(_) => Err(HUNG),
        }
    }

    pub fn wait(mut self) -> Result<T, &'static str> {
        loop {
            if let Some(value) = self.poll()? {
                return Ok(value);
            }
        }
    }
}

struct Worker(mpsc::Sender<Job>);

impl Worker {
    /// `alive` is dropped once the worker has let go of the device.
    fn start(device: Arc<Streaming>, alive: mpsc::Sender<()>) -> Self {
        let (sender, jobs) = mpsc::channel::<Job>();
        thread::spawn(move || {
            jobs.iter().for_each(|job| job(&device));
            device.stop_transmitter();
            drop((device, alive));
        });
        Self(sender)
    }

    fn run<T: Send + 'static>(
        &self,
        patience: Duration,
        call: impl FnOnce(&Streaming) -> T + Send + 'static,
    ) -> Pending<T> {
        let (sender, pending) = Pending::new(patience);
        // If the worker is gone, so is `sender`, and the wait fails.
        let _ = self.0.send(Box::new(move |device| drop(sender.send(call(device)))));
        pending
    }
}

/// Waits for the workers to close the device. As the last field, it is dropped after their queues.
struct Closing(Mutex<Pending<()>>);

impl Drop for Closing {
    fn drop(&mut self) {
        while lock(&self.0).poll().is_ok() {}
    }
}

#[derive(Default)]
struct Reading {
    under_way: Option<Pending<(Result<Reception, String>, Buffers)>>,
    /// The number of retunes that had ended when that read began.
    retunes: u64,
    dropped_block: bool,
    spare: Buffers,
}

pub(super) struct Watchdog {
    info: RadioInfo,
    failure: OnceLock<String>,
    retunes: AtomicU64,
    reading: Mutex<Reading>,
    tx_spare: Mutex<Buffers>,
    rx: Worker,
    tx: Worker,
    _closing: Closing,
}

impl Watchdog {
    pub fn new(device: Streaming) -> Self {
        let (device, (alive, closed)) = (Arc::new(device), Pending::new(STALL));
        Self {
            info: device.info.clone(),
            failure: OnceLock::new(),
            retunes: AtomicU64::new(0),
            reading: Mutex::default(),
            tx_spare: Mutex::default(),
            rx: Worker::start(device.clone(), alive.clone()),
            tx: Worker::start(device, alive),
            _closing: Closing(Mutex::new(closed)),
        }
    }

    /// Records the first failure, which every later call reports, and silences the transmitter.
    fn fail(&self, why: impl AsRef<str>) -> RadioError {
        let failure = self.failure.get_or_init(|| {
            self.tx.run(STALL, Streaming::stop_transmitter);
            format!("the {} radio failed: {}. Check its cable and power.", self.info.driver, why.as_ref())
        });
        RadioError::Device(failure.clone())
    }

    fn check_alive(&self) -> Result<(), RadioError> {
        self.failure.get().map_or(Ok(()), |failure| Err(RadioError::Device(failure.clone())))
    }
}

impl Radio for Watchdog {
    fn info(&self) -> &RadioInfo {
        &self.info
    }

    fn receive(&self, channels: &mut [Vec<Sample>]) -> Result<Reception, RadioError> {
        check_channels("receive", channels.len(), self.info.rx_channels)?;
        self.check_alive()?;
        let Reading { under_way, retunes, dropped_block, spare } = &mut *lock(&self.reading);
        let pending = under_way.get_or_insert_with(|| {
            *retunes = self.retunes.load(Ordering::SeqCst);
            let mut buffers = std::mem::take(spare);
            buffers.resize(channels.len(), Vec::new());
            self.rx.run(2 * STALL, move |device| (device.receive(&mut buffers), buffers))
        });
        let Some((outcome, buffers)) = pending.poll().map_err(|why| self.fail(why))? else {
            return Ok(Reception::Idle);
        };
        (*under_way, *spare) = (None, buffers);
        let Reception::Samples { after_gap } = outcome.map_err(|why| self.fail(why))? else {
            return Ok(Reception::Idle);
        };
        // A block that a retune overtook on its way here may be from before it.
        if *retunes != self.retunes.load(Ordering::SeqCst) {
            *dropped_block = true;
            return Ok(Reception::Idle);
        }
        channels.swap_with_slice(spare);
        Ok(Reception::Samples { after_gap: after_gap | std::mem::take(dropped_block) })
    }

    fn transmit(&self, channels: &[&[Sample]], last: bool) -> Result<(), RadioError> {
        check_channels("transmit", channels.len(), self.info.tx_channels)?;
        self.check_alive()?;
        if channels.iter().any(|samples| samples.len() != channels[0].len()) {
            return Err(RadioError::Invalid("the channels to transmit differ in length".into()));
        }
        let mut spare = lock(&self.tx_spare);
        let mut buffers = std::mem::take(&mut *spare);
        buffers.resize(channels.len(), Vec::new());
        for (buffer, samples) in buffers.iter_mut().zip(channels) {
            (*samples).clone_into(buffer);
        }
        let air_time_s =
            channels[0].len() as f64 / self.info.rate_hz + self.info.tx_lead_s + self.info.turnaround_s;
        let patience = 2 * STALL + Duration::from_secs_f64(2.0 * air_time_s);
        let pending = self.tx.run(patience, move |device| (device.transmit(&buffers, last), buffers));
        let (outcome, buffers) = pending.wait().map_err(|why| self.fail(why))?;
        *spare = buffers;
        outcome.map_err(|why| self.fail(why))
    }

    fn retune(&self, shift_hz: f64) -> Result<(), RadioError> {
        self.check_alive()?;
        let pending =
            self.tx.run(3 * STALL, move |device| (!device.is_sending()).then(|| device.retune(shift_hz)));
        let outcome = pending.wait().map_err(|why| self.fail(why))?;
        self.retunes.fetch_add(1, Ordering::SeqCst);
        outcome
            .ok_or_else(|| RadioError::Invalid("the radio cannot be retuned during a transmission".into()))?
            .map_err(|why| self.fail(why))
    }
}

fn check_channels(direction: &str, given: usize, open: usize) -> Result<(), RadioError> {
    if given == open && open > 0 {
        return Ok(());
    }
    Err(RadioError::Invalid(format!("the radio has {open} {direction} channels open, and was given {given}")))
}
