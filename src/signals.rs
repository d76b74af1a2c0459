//! Ctrl-C, SIGTERM and a closed terminal, for commands that must tidy up before they end.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Context;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};

/// Whether the user has asked the program to stop.
#[derive(Clone)]
pub(crate) struct StopSignal(Arc<AtomicBool>);

impl StopSignal {
    /// From now on the first signal only raises the flag. A second Ctrl-C ends the process at once.
    pub fn install() -> anyhow::Result<Self> {
        // Under nohup a hang-up is ignored and must stay so. Only a terminal sends one.
        let has_terminal = std::io::IsTerminal::is_terminal(&std::io::stdout());
        Self::catch(if has_terminal { &[SIGINT, SIGTERM, SIGHUP] } else { &[SIGINT, SIGTERM] })
    }

    /// The same, but a closed terminal still ends the process: waiting for a key there would spin for ever.
    pub fn install_for_keyboard() -> anyhow::Result<Self> {
        Self::catch(&[SIGINT, SIGTERM])
    }

    fn catch(signals: &[i32]) -> anyhow::Result<Self> {
        let raised = Arc::new(AtomicBool::new(false));
        signal_hook::flag::register_conditional_default(SIGINT, raised.clone())
            .context("cannot catch signals")?;
        for &signal in signals {
            signal_hook::flag::register(signal, raised.clone()).context("cannot catch signals")?;
        }
        Ok(Self(raised))
    }

    pub fn is_raised(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
