//! The command line of each node: its radio, its peers, its key and its folder.

use std::ffi::OsString;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, ensure};

use super::process::Process;
use super::{Options, Plan, Stage};
use crate::output::write_file;

pub(super) struct Launcher {
    program: PathBuf,
    folder: PathBuf,
    soapy: bool,
    /// For each node, its arguments and its log.
    nodes: Vec<(Vec<OsString>, PathBuf)>,
}

impl Launcher {
    pub fn new(plan: &Plan, stage: &Stage, folder: &Path, options: &Options) -> anyhow::Result<Self> {
        let program = std::env::current_exe().context("cannot find this program's own file")?;
        let mut launcher = Self { program, folder: folder.into(), soapy: options.soapy, nodes: Vec::new() };
        let key_file = folder.join("testbed.key");
        // An earlier run's key, which nothing else knows.
        let _ = std::fs::remove_file(&key_file);
        crate::node::key_file::create(&key_file)?;
        let flags = Vec::from_iter(plan.nodes.iter().map(|node| [&node.flags[..], &options.flags].concat()));
        let addresses =
            free_addresses(flags.iter().map(|flags| {
                value_of(flags, "--link") != Some("air") && value_of(flags, "--router").is_none()
            }))?;
        for (index, (node, flags)) in plan.nodes.iter().zip(flags).enumerate() {
            let device = stage.device(index, options.soapy);
            if options.soapy {
                launcher.check_module(&device)?;
            }
            let mut arguments = vec![
                "node".into(),
                "--json".into(),
                format!("--name={}", node.name),
                format!("--device={device}"),
                format!("--carrier={}", plan.carrier_hz),
                format!("--rate={}", plan.rate_hz),
                format!("--state-dir={}", launcher.state_folder(plan, index).display()),
            ];
            let given = |flag: &str| flags.iter().any(|word| word == flag);
            if node.radio.driver != "rtlsdr" && !given("--listen-only") {
                arguments.push(format!("--tone={}", plan.tone_hz));
            }
            if value_of(&flags, "--key-file").is_none() && !given("--no-auth") {
                arguments.push(format!("--key-file={}", key_file.display()));
            }
            if plan.reference == Some(index) {
                arguments.push("--reference".into());
            }
            if let Some(own) = addresses[index] {
                let role = |address: &SocketAddr| if *address == own { "listen" } else { "peer" };
                arguments.extend(
                    addresses.iter().flatten().map(|address| format!("--{}={address}", role(address))),
                );
            }
            let log = folder.join(format!("{}.log", node.radio.serial));
            write_file(&log, "", &[])?;
            launcher.nodes.push((arguments.into_iter().chain(flags).map(OsString::from).collect(), log));
        }
        Ok(launcher)
    }

    pub fn state_folder(&self, plan: &Plan, node: usize) -> PathBuf {
        self.folder.join(&plan.nodes[node].radio.serial)
    }

    pub fn start(&self, node: usize) -> anyhow::Result<Process> {
        let (arguments, log) = &self.nodes[node];
        Process::start(self.command(), arguments, log)
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.program);
        if self.soapy {
            // Hides the system's modules, which have the same names as ours and would go looking for real radios.
            command.env("SOAPY_SDR_ROOT", &self.folder);
        }
        command
    }

    /// Makes sure that `device` is the virtual radio, and not a real one that would transmit.
    fn check_module(&self, device: &str) -> anyhow::Result<()> {
        let output = self.command().args(["devices", "--json", "--device", device]).output()?;
        ensure!(
            output.status.code() != Some(2),
            "{}",
            String::from_utf8_lossy(&output.stderr).trim_start_matches("error: ")
        );
        let found: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
        ensure!(
            found["devices"][0]["label"].as_str().is_some_and(|label| label.starts_with("virtual ")),
            "SoapySDR does not find the virtual radio `{device}`. Build their module with \
             `hw/soapy-module/build.sh FOLDER` and set SOAPY_SDR_PLUGIN_PATH=FOLDER, or leave out --soapy."
        );
        Ok(())
    }
}

/// The value of `--flag value` or `--flag=value`.
fn value_of<'a>(flags: &'a [String], flag: &str) -> Option<&'a str> {
    flags.iter().enumerate().find_map(|(place, word)| match word.strip_prefix(flag)? {
        "" => flags.get(place + 1).map(String::as_str),
        rest => rest.strip_prefix('='),
    })
}

/// A free loopback port for each node that wants one.
fn free_addresses(wanted: impl Iterator<Item = bool>) -> anyhow::Result<Vec<Option<SocketAddr>>> {
    // All are held at once, so that they differ.
    let sockets: Vec<Option<UdpSocket>> = wanted
        .map(|wanted| wanted.then(|| UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))).transpose())
        .collect::<Result<_, _>>()
        .context("cannot open a loopback port: try `-- --link air`, which needs none")?;
    Ok(sockets
        .iter()
        .map(|socket| socket.as_ref().map(UdpSocket::local_addr).transpose())
        .collect::<Result<_, _>>()?)
}
