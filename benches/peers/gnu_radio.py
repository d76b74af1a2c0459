"""GNU Radio's correlator and rotator. Their CPU time is a flowgraph's with the block, less the same without it."""

import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks, digital, gr

import signals


def cpu_seconds(*chain: object) -> float:
    graph = gr.top_block()
    graph.connect(*chain)
    start = time.process_time()
    graph.run()
    return time.process_time() - start


def corr_est(path: Path, snr_db: float) -> tuple[float, list[signals.Burst]]:
    """The CPU seconds of `corr_est_cc` on a file, and its bursts. The threshold is a quarter of the true peak's power."""
    size = gr.sizeof_gr_complex
    waveform = signals.training()
    correlator = digital.corr_est_cc(list(waveform), 1, 0, 0.25 * 10 ** (snr_db / 10))
    tags = blocks.tag_debug(size, "", "corr_start")
    tags.set_display(False)
    tags.set_save_all(True)
    seconds = cpu_seconds(blocks.file_source(size, str(path)), correlator, tags)
    seconds -= cpu_seconds(blocks.file_source(size, str(path)), blocks.null_sink(size))
    # The block delays its output by the training's length.
    starts = [tag.offset - len(waveform) for tag in tags.current_tags() if pmt.to_python(tag.key) == "corr_start"]
    return seconds, [(start, None) for start in starts]


def rotator(samples: int) -> tuple[float, float]:
    """The samples a CPU second of `rotator_cc`, and its error of phase in radians after `samples`."""
    size, step = gr.sizeof_gr_complex, 2 * np.pi * 0.0123

    def run(*middle: object) -> tuple[float, complex]:
        ones, last = blocks.vector_source_c([1] * 8192, True), blocks.probe_signal_c()
        return cpu_seconds(ones, blocks.head(size, samples), *middle, last), complex(last.level())

    seconds, last = run(blocks.rotator_cc(step))
    return samples / (seconds - run()[0]), abs(float(np.angle(last * np.exp(-1j * step * (samples - 1)))))
