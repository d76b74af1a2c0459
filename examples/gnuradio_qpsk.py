#!/usr/bin/python3
"""QPSK from one GNU Radio flowgraph to another, through two cfosync nodes, with no carrier recovery.

    gnuradio_qpsk.py send tcp://127.0.0.1:5555                 # the node has --tx-from tcp://127.0.0.1:5555
    gnuradio_qpsk.py receive tcp://127.0.0.1:5556 --rate 2e6   # the node has --rx-to tcp://127.0.0.1:5556

The receiver prints, each second, how fast the constellation turns.
"""

import argparse
import json
import signal
import time

import numpy as np
from gnuradio import blocks, digital, gr, zeromq
from numpy.typing import NDArray

SAMPLES_PER_SYMBOL = 4
# The fourth power of QPSK has a line at four times the offset. It is looked for at this rate.
LINE_RATE_HZ = 10_000
TIMEOUT_MS = 100


def send(endpoint: str, publish: bool, pass_tags: bool, rate_hz: float) -> None:
    """Sends random symbols until the process is stopped."""
    graph = gr.top_block()
    data = np.random.default_rng(1).integers(0, 256, 100_000).tolist()
    chain = [
        blocks.vector_source_b(data, repeat=True),
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, 1000, "packet_len"),
        digital.generic_mod(
            digital.constellation_qpsk().base(), differential=False, samples_per_symbol=SAMPLES_PER_SYMBOL
        ),
        # Keeps the peaks under a magnitude of 1.
        blocks.multiply_const_cc(0.5),
    ]
    # A PUSH sink waits for the node. A PUB sink does not, so it needs a throttle.
    if publish:
        chain.append(blocks.throttle(gr.sizeof_gr_complex, rate_hz))
    sink = zeromq.pub_sink if publish else zeromq.push_sink
    # A queue of only 16 messages keeps the delay short.
    chain.append(sink(gr.sizeof_gr_complex, 1, endpoint, TIMEOUT_MS, pass_tags, 16))
    graph.connect(*chain)
    graph.run()


def strongest_line(fourth_power: NDArray[np.complex64]) -> tuple[float, float]:
    """The constellation's turning in hertz, and the share of the signal that turns so."""
    spectrum = np.abs(np.fft.fft(fourth_power, 32 * len(fourth_power)))
    peak = int(np.argmax(spectrum))
    line_hz = np.fft.fftfreq(len(spectrum), 1 / LINE_RATE_HZ)[peak]
    return float(line_hz / 4), float(spectrum[peak] / np.sum(np.abs(fourth_power)))


def receive(endpoint: str, subscribe: bool, rate_hz: float) -> None:
    """Prints a line of JSON for each second of samples."""
    graph = gr.top_block()
    source = zeromq.sub_source if subscribe else zeromq.pull_source
    sums = blocks.vector_sink_c()
    chain = [
        source(gr.sizeof_gr_complex, 1, endpoint, TIMEOUT_MS, False, -1),
        blocks.exponentiate_const_cci(4),
        blocks.integrate_cc(round(rate_hz / LINE_RATE_HZ)),
        sums,
    ]
    graph.connect(*chain)
    graph.start()
    while True:
        time.sleep(0.2)
        second = np.array(sums.data(), np.complex64)
        if len(second) >= LINE_RATE_HZ:
            sums.reset()
            turn_hz, coherence = strongest_line(second)
            print(json.dumps({"turn_hz": round(turn_hz, 3), "coherence": round(coherence, 2)}), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("role", choices=["send", "receive"])
    parser.add_argument("endpoint")
    parser.add_argument("--rate", type=float, default=2e6, help="the nodes' sample rate")
    parser.add_argument("--pub-sub", action="store_true", help="use PUB or SUB in place of PUSH or PULL")
    parser.add_argument("--pass-tags", action="store_true", help="send stream tags, which the node passes over")
    args = parser.parse_args()
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if args.role == "send":
        send(args.endpoint, args.pub_sub, args.pass_tags, args.rate)
    else:
        receive(args.endpoint, args.pub_sub, args.rate)


if __name__ == "__main__":
    main()
