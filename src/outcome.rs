//! The answer for a whole network, as `solve`, `replay` and `demo` print it, and the flags that they share.

use std::io::{self, Write};

use cfosync_calibration::network::{Join, Network, Options, Solution, Solver};
use serde::Serialize;

use crate::terminal;

/// A link this many of its own sigmas from the fit draws a warning.
const MISFIT_SIGMAS: f64 = 7.0;
/// A warning names at most this many nodes or links.
const MAX_NAMED: usize = 8;

/// The choice of solver.
#[derive(Clone, Debug, clap::Args)]
pub(crate) struct SolverArgs {
    /// fast (distributed, outvotes wrong links), bp (the paper's algorithm) or central (exact least squares)
    #[arg(long, default_value_t, value_name = "fast|bp|central")]
    pub solver: Solver,
    /// Stop after at most N rounds of messages, and print what the nodes then believe
    #[arg(long, value_name = "N")]
    pub rounds: Option<usize>,
}

impl SolverArgs {
    pub(crate) fn options(&self) -> Options {
        let join: Join = |first, second| {
            rayon::join(first, second);
        };
        Options { solver: self.solver, rounds: self.rounds, join: Some(join), ..Options::default() }
    }
}

/// Every node's offsets. Flatten it into another object to add fields.
#[derive(Debug, Serialize)]
pub(crate) struct NetworkResult {
    pub reference: String,
    pub solver: Solver,
    pub rounds: usize,
    pub converged: bool,
    pub nodes: Vec<NodeResult>,
    pub rejected: Vec<LinkName>,
    /// Links as suspect as the rejected ones, but used because there is no other path.
    pub disputed: Vec<LinkName>,
    /// Stopping early was asked for, so it is no failure.
    #[serde(skip)]
    stopped_on_request: bool,
    /// Every oscillator has a path to the reference, so more rounds would reach it.
    #[serde(skip)]
    is_connected: bool,
    #[serde(skip)]
    misfit: Option<(LinkName, f64)>,
}

/// One entry for each antenna; `None` where it has no path to the reference.
#[derive(Debug, Serialize)]
pub(crate) struct NodeResult {
    pub name: String,
    pub offset_hz: Vec<Option<f64>>,
    pub sigma_hz: Vec<Option<f64>>,
    /// Its links disagree with no majority, and its sigma is widened to cover that.
    pub doubtful: bool,
}

#[derive(Debug, Serialize)]
pub(crate) struct LinkName {
    pub tx: String,
    pub rx: String,
}

impl std::fmt::Display for LinkName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} -> {}", self.tx, self.rx)
    }
}

impl NetworkResult {
    /// `antennas` gives a node's offset and sigma in hertz for each of its antennas.
    pub(crate) fn new(
        names: &[String],
        network: &Network,
        options: &Options,
        solution: &Solution,
        antennas: impl Fn(usize) -> Vec<Option<(f64, f64)>>,
    ) -> Self {
        let node = |(node, name): (usize, &String)| {
            let split = |antenna: Option<(f64, f64)>| antenna.unzip();
            let (offset_hz, sigma_hz) = antennas(node).into_iter().map(split).unzip();
            let doubtful = solution.beliefs[node].as_ref().is_some_and(|belief| belief.doubtful);
            NodeResult { name: name.clone(), offset_hz, sigma_hz, doubtful }
        };
        let link = |&(tx, rx): &(u32, u32)| LinkName {
            tx: names[tx as usize].clone(),
            rx: names[rx as usize].clone(),
        };
        let misfit =
            solution.worst_link(network).filter(|&(_, sigmas)| solution.converged && sigmas > MISFIT_SIGMAS);
        Self {
            reference: names[network.reference as usize].clone(),
            solver: options.solver,
            rounds: solution.rounds,
            converged: solution.converged,
            nodes: names.iter().enumerate().map(node).collect(),
            rejected: solution.rejected.iter().map(link).collect(),
            disputed: solution.disputed.iter().map(link).collect(),
            stopped_on_request: options.rounds.is_some() && !solution.converged,
            is_connected: network.is_connected(),
            misfit: misfit.map(|(ends, sigmas)| (link(&ends), sigmas)),
        }
    }

    /// Whether the command has an answer (exit status 0): every antenna has its final offset, or the rounds that
    /// were asked for have run and no antenna is cut off.
    pub(crate) fn is_complete(&self) -> bool {
        (self.stopped_on_request && self.is_connected) || (self.converged && self.without_offset().is_empty())
    }

    /// Says on standard error whatever limits the answer.
    pub(crate) fn warn(&self) {
        let missing = self.without_offset();
        if !missing.is_empty() {
            let cause = match (self.converged, self.is_connected) {
                (true, _) => "no path to",
                (false, true) => "no news yet from",
                (false, false) => "no path to, or no news yet from,",
            };
            terminal::warn(format_args!(
                "{cause} the reference `{}`, so no offset: {}",
                self.reference,
                list(&missing)
            ));
        }
        if !self.converged && !self.stopped_on_request {
            let other = if self.solver == Solver::Bp { "fast" } else { "central" };
            terminal::warn(format_args!(
                "`{}` has not converged after {} rounds: use --solver {other}, or allow more with --rounds",
                self.solver, self.rounds
            ));
        }
        let doubtful: Vec<&String> =
            self.nodes.iter().filter(|node| node.doubtful).map(|node| &node.name).collect();
        if !doubtful.is_empty() {
            terminal::warn(format_args!(
                "links disagree and no majority says which are wrong, so sigma is widened for: {}. \
                 Measure more links, or check that sigma_hz is not too small",
                list(&doubtful)
            ));
        } else if let Some((link, sigmas)) = &self.misfit {
            terminal::warn(format_args!(
                "link {link} is {sigmas:.0} sigma from the fit, so offsets may be worse than their sigmas say. \
                 --solver fast leaves wrong links out"
            ));
        }
        if self.rejected.len() > MAX_NAMED.max(self.nodes.len()) {
            terminal::warn(format_args!(
                "{} links were rejected: if their sigmas are merely too small, use --solver central",
                self.rejected.len()
            ));
        }
    }

    /// Writes one row for each antenna, then how the answer was reached.
    pub(crate) fn write_table(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut rows = Vec::new();
        for node in &self.nodes {
            for (antenna, (offset, sigma)) in node.offset_hz.iter().zip(&node.sigma_hz).enumerate() {
                let (offset, sigma, note) = match offset.zip(*sigma) {
                    None => ("-".into(), "-".into(), if self.converged { "no path" } else { "not reached" }),
                    Some(_) if node.name == self.reference => ("0".into(), "0".into(), "reference"),
                    Some((offset, sigma)) => {
                        let digits = (1.0 - sigma.log10().floor()).clamp(2.0, 12.0) as usize;
                        (
                            format!("{offset:+.digits$}"),
                            format!("{sigma:.digits$}"),
                            if node.doubtful { "doubtful" } else { "" },
                        )
                    }
                };
                rows.push(vec![node.name.clone(), antenna.to_string(), offset, sigma, note.into()]);
            }
        }
        terminal::write_table(out, &["node", "antenna", "offset (Hz)", "sigma (Hz)", ""], &rows)?;
        match (self.solver, self.converged) {
            (Solver::Central, _) => writeln!(out, "\nSolved centrally.")?,
            (solver, true) => writeln!(out, "\n`{solver}` converged in {} rounds.", self.rounds)?,
            (solver, false) => {
                writeln!(out, "\n`{solver}` stopped after {} rounds, before it had converged.", self.rounds)?
            }
        }
        for (label, links) in [("Rejected", &self.rejected), ("Disputed, but used", &self.disputed)] {
            links
                .iter()
                .try_for_each(|link| writeln!(out, "{label}: {}", terminal::printable(&link.to_string())))?;
        }
        writeln!(out, "An offset is the oscillator minus the reference; the correction is its negative.")
    }

    /// The nodes, or single antennas, that have none.
    fn without_offset(&self) -> Vec<String> {
        let mut missing = Vec::new();
        for NodeResult { name, offset_hz, .. } in &self.nodes {
            if offset_hz.iter().all(Option::is_none) {
                missing.push(name.clone());
            } else {
                let antennas = (0..offset_hz.len()).filter(|&antenna| offset_hz[antenna].is_none());
                missing.extend(antennas.map(|antenna| format!("{name} antenna {antenna}")));
            }
        }
        missing
    }
}

fn list(items: &[impl ToString]) -> String {
    let named: Vec<String> =
        items.iter().take(MAX_NAMED).map(|item| terminal::printable(&item.to_string())).collect();
    match items.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}
