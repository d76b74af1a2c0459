//! The facts about each imitated radio and its SoapySDR driver.
//!
//! They are written apart from the profiles on purpose: these say how a radio behaves, a profile says what
//! cfosync does about it, and the tests set one against the other.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    HackRf,
    Usrp,
    Lime,
    RtlSdr,
    Pluto,
    BladeRf,
}

type Range = (f64, f64);

/// One direction of a board.
#[derive(Debug)]
pub(super) struct Chain {
    pub channels: usize,
    pub stages: &'static [(&'static str, Range)],
    pub antennas: &'static [&'static str],
}

#[derive(Debug)]
pub(super) struct Board {
    pub kind: Kind,
    pub driver: &'static str,
    /// What `getDriverKey` says, which is seldom the `driver=` value.
    pub driver_key: &'static str,
    pub rx: Chain,
    pub tx: Chain,
    pub bits: u32,
    /// The size of the centre spike, against full scale.
    pub dc: f32,
    pub carriers_hz: Range,
    pub rates_hz: &'static [Range],
    pub components: &'static [&'static str],
    pub clock_sources: &'static [&'static str],
}

pub(super) const BOARDS: [Board; 6] = [
    Board {
        kind: Kind::HackRf,
        driver: "hackrf",
        driver_key: "HackRF",
        rx: Chain {
            channels: 1,
            stages: &[("LNA", (0.0, 40.0)), ("VGA", (0.0, 62.0)), ("AMP", (0.0, 14.0))],
            antennas: &["TX/RX"],
        },
        tx: Chain {
            channels: 1,
            stages: &[("VGA", (0.0, 47.0)), ("AMP", (0.0, 14.0))],
            antennas: &["TX/RX"],
        },
        bits: 8,
        dc: 0.08,
        carriers_hz: (0.0, 7.25e9),
        rates_hz: &[(1e6, 20e6)],
        components: &["RF"],
        clock_sources: &[],
    },
    Board {
        kind: Kind::Usrp,
        driver: "uhd",
        driver_key: "b200",
        rx: Chain { channels: 2, stages: &[("PGA", (0.0, 76.0))], antennas: &["RX2", "TX/RX"] },
        tx: Chain { channels: 2, stages: &[("PGA", (0.0, 89.75))], antennas: &["TX/RX"] },
        bits: 12,
        dc: 0.0,
        carriers_hz: (70e6, 6e9),
        rates_hz: &[(62.5e3, 61.44e6)],
        components: &["RF", "BB"],
        clock_sources: &["internal", "external", "gpsdo"],
    },
    Board {
        kind: Kind::Lime,
        driver: "lime",
        driver_key: "FX3",
        rx: Chain {
            channels: 2,
            stages: &[("LNA", (0.0, 30.0)), ("TIA", (0.0, 12.0)), ("PGA", (-12.0, 19.0))],
            antennas: &["LNAL", "LNAH", "LNAW"],
        },
        tx: Chain {
            channels: 2,
            stages: &[("PAD", (0.0, 52.0)), ("IAMP", (-12.0, 12.0))],
            antennas: &["BAND1", "BAND2"],
        },
        bits: 12,
        dc: 0.003,
        carriers_hz: (100e3, 3.8e9),
        rates_hz: &[(0.1e6, 61.44e6)],
        components: &["RF", "BB"],
        clock_sources: &["internal", "external"],
    },
    Board {
        kind: Kind::RtlSdr,
        driver: "rtlsdr",
        driver_key: "RTLSDR",
        rx: Chain { channels: 1, stages: &[("TUNER", (0.0, 49.6))], antennas: &["RX"] },
        tx: Chain { channels: 0, stages: &[], antennas: &[] },
        bits: 8,
        dc: 0.005,
        carriers_hz: (24e6, 1764e6),
        rates_hz: &[(225_001.0, 300e3), (900_001.0, 3.2e6)],
        components: &["RF", "CORR"],
        clock_sources: &[],
    },
    Board {
        kind: Kind::Pluto,
        driver: "plutosdr",
        driver_key: "PlutoSDR",
        rx: Chain { channels: 1, stages: &[("PGA", (0.0, 73.0))], antennas: &["A_BALANCED"] },
        tx: Chain { channels: 1, stages: &[("PGA", (0.0, 89.0))], antennas: &["A"] },
        bits: 12,
        dc: 0.003,
        carriers_hz: (70e6, 6e9),
        rates_hz: &[(65.1e3, 61.44e6)],
        components: &["RF"],
        clock_sources: &[],
    },
    Board {
        kind: Kind::BladeRf,
        driver: "bladerf",
        driver_key: "bladeRF",
        rx: Chain { channels: 2, stages: &[("full", (-15.0, 60.0))], antennas: &["RX"] },
        tx: Chain { channels: 2, stages: &[("dsa", (-23.75, 66.0))], antennas: &["TX"] },
        bits: 12,
        dc: 0.01,
        carriers_hz: (70e6, 6e9),
        rates_hz: &[(520_834.0, 61.44e6)],
        components: &["RF"],
        clock_sources: &["internal", "ref_in"],
    },
];

impl Board {
    /// Where the synthesiser lands for a request.
    pub fn lo_hz(&self, request_hz: f64) -> f64 {
        // These synthesisers divide a fixed-step oscillator, so the step doubles with each octave.
        let step = |at_915_mhz: f64, octave_from_hz: f64| {
            at_915_mhz * (request_hz / octave_from_hz).max(1e-6).log2().floor().exp2()
        };
        let on_grid = |step_hz: f64, round: fn(f64) -> f64| round(request_hz / step_hz) * step_hz;
        const HACKRF_STEP_HZ: f64 = 30e6 / (1 << 20) as f64;
        match self.kind {
            // The synthesiser rounds down, and in the low band it is subtracted.
            Kind::HackRf if request_hz < 2170e6 => on_grid(HACKRF_STEP_HZ, f64::ceil),
            Kind::HackRf => on_grid(HACKRF_STEP_HZ, f64::floor),
            Kind::Usrp => on_grid(step(1.197, 750e6), f64::round),
            Kind::Lime => on_grid(step(7.324, 750e6), f64::floor),
            Kind::RtlSdr => on_grid(step(439.45, 885e6), f64::floor),
            Kind::Pluto | Kind::BladeRf => on_grid(2.0, f64::floor),
        }
    }

    /// The size of a receive buffer.
    pub fn rx_mtu(&self, rate_hz: f64, channels: usize) -> usize {
        match self.kind {
            Kind::Pluto => ((rate_hz / 60.0) as usize).next_power_of_two(),
            _ => self.tx_mtu(channels),
        }
    }

    pub fn tx_mtu(&self, channels: usize) -> usize {
        match self.kind {
            Kind::HackRf | Kind::RtlSdr => 131_072,
            Kind::Usrp => 2040,
            Kind::Lime => 2040 / channels,
            Kind::Pluto | Kind::BladeRf => 4096,
        }
    }

    /// Whether one call may move several buffers.
    pub fn gathers(&self) -> bool {
        matches!(self.kind, Kind::Usrp | Kind::Lime)
    }

    /// The samples that the driver can hold in either direction.
    pub fn queue_samples(&self, rate_hz: f64, mtu: usize) -> usize {
        match self.kind {
            Kind::HackRf | Kind::RtlSdr => 15 * mtu,
            _ => ((0.5 * rate_hz) as usize).next_multiple_of(mtu),
        }
    }
}
