"""Recordings with known bursts, and the scoring of what a detector reports on them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

TRAINING_SAMPLES = 1024
MAX_CFO = 0.025

Samples = NDArray[np.complex64]
# A burst's first sample, and its offset in cycles a sample where the detector gives one.
Burst = tuple[int, float | None]


def training() -> Samples:
    return (1j ** np.random.default_rng(0).integers(0, 4, TRAINING_SAMPLES)).astype(np.complex64)


def write_recording(path: Path, bursts: int, spacing: int, snr_db: float) -> dict[int, float]:
    """Writes one burst at a random place in each `spacing` samples of noise. Returns the offsets by start."""
    rng = np.random.default_rng([bursts, spacing, round(snr_db) + 100])
    waveform = training() * 10 ** (snr_db / 20)
    truth = {}
    with path.open("wb") as file:
        for slot in range(bursts):
            samples = (rng.standard_normal(2 * spacing, dtype=np.float32) / np.float32(2**0.5)).view(np.complex64)
            start = int(rng.integers(TRAINING_SAMPLES, spacing - 3 * TRAINING_SAMPLES))
            cfo = rng.uniform(-MAX_CFO, MAX_CFO)
            turns = cfo * np.arange(TRAINING_SAMPLES) + rng.random()
            samples[start : start + TRAINING_SAMPLES] += waveform * np.exp(2j * np.pi * turns)
            samples.tofile(file)
            truth[slot * spacing + start] = cfo
    return truth


@dataclass
class Score:
    found: float
    false: int
    error_over_bound: float | None


def score(reported: list[Burst], truth: dict[int, float], snr_db: float) -> Score:
    """A report within two samples of a burst finds it. The error covers those; every other report is false."""
    starts = {start + slip: start for start in truth for slip in range(-2, 3)}
    hits = {starts[start]: cfo for start, cfo in reported if start in starts}
    errors = [cfo - truth[start] for start, cfo in hits.items() if cfo is not None]
    bound = (6 / (10 ** (snr_db / 10) * TRAINING_SAMPLES * (TRAINING_SAMPLES**2 - 1))) ** 0.5 / (2 * np.pi)
    ratio = float(np.sqrt(np.mean(np.square(errors))) / bound) if errors else None
    return Score(len(hits) / len(truth), sum(start not in starts for start, _ in reported), ratio)
