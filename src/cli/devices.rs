//! `cfosync devices`

use std::io::{self, Write};

use cfosync_hw::{FoundRadio, Side, survey};

use super::Outcome;
use crate::terminal::{self, printable};

/// The drivers that search on USB alone. UHD's and Pluto's also search the local network.
const QUIET_DRIVERS: [&str; 4] = ["hackrf", "lime", "bladerf", "rtlsdr"];

/// Show the radios that are plugged in, what each offers, and the profile that it gets
///
/// By itself this looks for HackRF, LimeSDR, bladeRF and RTL-SDR radios, whose drivers search USB only. Name any
/// other driver with --device.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cfosync devices
  cfosync devices --device driver=uhd,type=b200
  cfosync devices --device driver=virtual,air=/tmp/air --json")]
pub(super) struct Args {
    /// Look only for radios that match these device arguments, which must hold driver=NAME
    #[arg(long, value_name = "ARGS")]
    device: Option<String>,
    /// Ask every installed SoapySDR driver; some of them broadcast on the local network
    #[arg(long, conflicts_with = "device")]
    all: bool,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args, out: &mut dyn Write) -> anyhow::Result<Outcome> {
    let filters = match (args.device, args.all) {
        (Some(device), _) => vec![Some(device)],
        (None, true) => vec![None],
        (None, false) => QUIET_DRIVERS.map(|driver| Some(format!("driver={driver}"))).into(),
    };
    let mut radios = Vec::new();
    for filter in &filters {
        radios.extend(survey(filter.as_deref())?);
    }
    if args.json {
        terminal::write_json(out, &serde_json::json!({ "devices": radios }))?;
    } else {
        radios.iter().try_for_each(|radio| write_radio(out, radio))?;
    }
    if !radios.is_empty() {
        return Ok(Outcome::Done);
    }
    terminal::warn(
        "no radio was found. Check that it is plugged in, that no other program is using it, and that its SoapySDR \
         module is installed (`SoapySDRUtil --info` lists them).",
    );
    if filters.len() > 1 {
        terminal::log(
            "note",
            "a USRP needs --device driver=uhd,type=b200, and a Pluto --device driver=plutosdr",
        );
    }
    Ok(Outcome::NoAnswer)
}

fn write_radio(out: &mut dyn Write, radio: &FoundRadio) -> io::Result<()> {
    writeln!(out, "--device {}", printable(&radio.device))?;
    let mut facts = vec![
        ("label".into(), radio.label.clone().unwrap_or_default()),
        ("profile".into(), radio.profile.name.clone()),
    ];
    if let Some(offers) = &radio.offers {
        let duplex = match (&offers.tx, offers.half_duplex) {
            (None, _) => "receive only",
            (_, true) => "half",
            (_, false) => "full",
        };
        facts.extend([
            ("duplex".into(), duplex.into()),
            ("clock sources".into(), offers.clock_sources.join(", ")),
        ]);
        facts.extend(side_facts("rx", &offers.rx));
        facts.extend(offers.tx.iter().flat_map(|tx| side_facts("tx", tx)));
    }
    facts.extend(radio.error.iter().map(|error| ("error".into(), error.replace('\n', ". "))));
    for (title, value) in facts.iter().filter(|(_, value)| !value.is_empty()) {
        writeln!(out, "  {title:<14} {}", printable(value))?;
    }
    writeln!(out)
}

fn side_facts(direction: &str, side: &Side) -> [(String, String); 5] {
    let decibels = |range: Option<(f64, f64)>| spans(range.as_slice(), 1.0, "dB");
    let stages = side.stages.iter().map(|stage| format!("{} {}", stage.name, decibels(stage.gain_db)));
    let gains = Vec::from_iter(side.gain_db.map(|range| decibels(Some(range))).into_iter().chain(stages));
    [
        ("channels", side.channels.map(|count| count.to_string()).unwrap_or_default()),
        ("carriers", spans(&side.carriers_hz, 1e6, "MHz")),
        ("rates", spans(&side.rates_hz, 1e6, "MS/s")),
        ("antennas", side.antennas.join(", ")),
        ("gain", gains.join("; ")),
    ]
    .map(|(title, value)| (format!("{direction} {title}"), value))
}

fn spans(ranges: &[(f64, f64)], scale: f64, unit: &str) -> String {
    let show = |value: f64| (value / scale * 1e6).round() / 1e6;
    let span = |&(low, high): &(f64, f64)| {
        if low == high { show(low).to_string() } else { format!("{} to {}", show(low), show(high)) }
    };
    if ranges.is_empty() {
        String::new()
    } else {
        format!("{} {unit}", Vec::from_iter(ranges.iter().map(span)).join(", "))
    }
}
