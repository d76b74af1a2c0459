"""Prints the tables of docs/speed.md. Started by `run`, which builds what it needs."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from resource import RUSAGE_CHILDREN, getrusage

import gnu_radio
import signals

SAMPLE_BYTES = 8


def timed(command: list[str]) -> tuple[float, str]:
    """Runs a process. Returns the CPU seconds of all its threads, and its output."""
    before = getrusage(RUSAGE_CHILDREN)
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    after = getrusage(RUSAGE_CHILDREN)
    if done.returncode not in (0, 1):
        sys.exit(f"{command[0]} failed: {done.stderr}")
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def row(*cells: object) -> None:
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def table(title: str, *columns: str) -> None:
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def ratio(value: float | None) -> str:
    return "none" if value is None else f"{value:.2f}"


@dataclass
class Bench:
    cfosync: str
    profile: str
    work: Path

    @property
    def recording(self) -> Path:
        return self.work / "recording.cf32"

    @property
    def training(self) -> Path:
        return self.work / "training.cf32"

    def estimate_command(self, recording: str, *flags: str) -> list[str]:
        search = ["--training", str(self.training), "--max-cfo", str(signals.MAX_CFO * 1e6), "--json"]
        return [self.cfosync, "estimate", recording, "--format", "cf32", "--rate", "1e6", *search, *flags]

    def estimate(self, *flags: str) -> tuple[float, list[signals.Burst]]:
        seconds, output = timed(self.estimate_command(str(self.recording), *flags))
        lines = map(json.loads, output.splitlines())
        return seconds, [(line["start_sample"], line["cfo_hz"][0][0] / 1e6) for line in lines]

    def qdetector(self, samples: int, snr_db: float) -> tuple[float, list[signals.Burst]]:
        """Runs on the first `samples` only: the whole recording would take it minutes."""
        part = self.work / "part.cf32"
        with self.recording.open("rb") as whole:
            part.write_bytes(whole.read(samples * SAMPLE_BYTES))
        threshold = 0.6 / (1 + 10 ** (-snr_db / 10)) ** 0.5
        arguments = [self.work / "qdetector", part, self.training, signals.MAX_CFO, threshold]
        seconds, output = timed([str(argument) for argument in arguments])
        return seconds, [(int(start), float(cfo)) for start, cfo in map(str.split, output.splitlines())]

    def search(self) -> None:
        bursts, spacing, part = 2000, 20_000, 2_000_000
        columns = ["MS/s", "times `qdetector`", "found", "false", "error over bound"]
        table("Search", "SNR", "detector", *columns)
        for snr_db, flags in [(-10, []), (0, ["--min-snr", "0"])]:
            truth = signals.write_recording(self.recording, bursts, spacing, snr_db)
            runs = [
                ("liquid-dsp `qdetector`", part, self.qdetector(part, snr_db)),
                ("GNU Radio `corr_est_cc`", bursts * spacing, gnu_radio.corr_est(self.recording, snr_db)),
                (f"`{' '.join(['cfosync estimate', *flags])}`", bursts * spacing, self.estimate(*flags)),
            ]
            peer_rate = part / runs[0][2][0]
            for name, samples, (seconds, reported) in runs:
                score = signals.score(reported, {at: cfo for at, cfo in truth.items() if at < samples}, snr_db)
                speed = f"{samples / seconds / 1e6:.2f}", f"{samples / seconds / peer_rate:.0f}"
                row(f"{snr_db} dB", name, *speed, f"{score.found:.1%}", score.false, ratio(score.error_over_bound))

    def accuracy(self) -> None:
        table("RMS error over the bound", "SNR", "`cfosync estimate`", "`qdetector`")
        for snr_db in [-5, 0, 10, 20, 30, 40]:
            truth = signals.write_recording(self.recording, 2000, 5000, snr_db)
            runs = [self.estimate(), self.qdetector(500_000, snr_db)]
            row(f"{snr_db} dB", *(ratio(signals.score(found, truth, snr_db).error_over_bound) for _, found in runs))

    def kernels(self) -> None:
        table("Kernels", "what", "figure")
        command = ["cargo", "bench", "--quiet", "--profile", self.profile, "--bench", "kernels"]
        figures = [line.split("\t") for line in timed(command)[1].splitlines()]
        for name, value, unit in figures:
            row(name, f"{value} {unit}")
        rate, error = gnu_radio.rotator(10**9)
        row("GNU Radio `rotator_cc`", f"{rate / 1e6:.1f} MS/s")
        row("`rotator_cc` phase error after 1e9 samples", f"{error:.1e} rad")
        row("NCO over `rotator_cc`", next(f"{float(v) * 1e6 / rate:.1f} times" for n, v, _ in figures if n == "NCO"))

    def pipe(self) -> None:
        table("A stream of 10 GB through a pipe", "command", "peak memory", "bytes out")
        signals.write_recording(self.recording, 625, 20_000, 0)
        chunk, memory = self.recording.read_bytes(), self.work / "memory"
        correct = [self.cfosync, "correct", "-", "-", "--format", "cf32", "--rate", "1e6", "--cfo", "1234"]
        for name, command in [("`estimate --min-snr 0`", self.estimate_command("-", "--min-snr", "0")), ("`correct`", correct)]:
            # GNU time, since a child of this process would start with this one's memory as its peak.
            measured = ["/usr/bin/time", "--format=%M", f"--output={memory}", *command]
            process = subprocess.Popen(measured, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            counter = subprocess.Popen(["wc", "--bytes"], stdin=process.stdout, stdout=subprocess.PIPE, text=True)
            assert process.stdin is not None
            process.stdin.writelines([chunk] * (10**10 // len(chunk)))
            process.stdin.close()
            if process.wait() != 0:
                sys.exit(f"{name} failed")
            row(name, f"{int(memory.read_text()) * 1024 / 1e6:.0f} MB", f"{int(counter.communicate()[0]):,}")


def main() -> None:
    cfosync, profile, work, *wanted = sys.argv[1:]
    bench = Bench(cfosync, profile, Path(work))
    parts = {"search": bench.search, "accuracy": bench.accuracy, "kernels": bench.kernels, "pipe": bench.pipe}
    if not set(wanted) <= set(parts):
        sys.exit(f"choose among: {', '.join(parts)}")
    signals.training().tofile(bench.training)
    for name in wanted or parts:
        parts[name]()


if __name__ == "__main__":
    main()
