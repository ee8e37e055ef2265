#!/usr/bin/python3
"""GNU Radio's stock OFDM transmitter and receiver, on the ZeroMQ radio wire.

    guardband run --width 250k --air 127.0.0.1:5580 --sample-rate 250k -- ./ofdm_flowgraph.py send
    ./ofdm_flowgraph.py receive tcp://127.0.0.1:2001

The signal takes about 53 of 64 parts of whatever rate the air is told.
"""

import argparse
import os
import signal

import numpy as np
from gnuradio import blocks, digital, gr, zeromq

PACKET_BYTES, NUMBERS = 96, 1 << 14
GAP_SAMPLES = 80
LENGTH = "packet_length"


def transmitter(address):
    packets = np.random.default_rng(0).integers(1 << 16, size=(NUMBERS, PACKET_BYTES // 2))
    packets[:, 0] = np.arange(NUMBERS)
    return (
        blocks.vector_source_b(packets.astype(np.uint16).view(np.uint8).ravel().tolist(), True),
        blocks.stream_to_tagged_stream(gr.sizeof_char, 1, PACKET_BYTES, LENGTH),
        digital.ofdm_tx(packet_length_tag_key=LENGTH),
        # The stock receiver misses one in twenty of packets that follow without a gap.
        digital.burst_shaper_cc([], 0, GAP_SAMPLES, False, LENGTH),
        blocks.multiply_const_cc(0.025),  # to -15 dBFS
        zeromq.rep_sink(gr.sizeof_gr_complex, 1, address, 100, False),
    )


def receiver(address):
    return (
        zeromq.req_source(gr.sizeof_gr_complex, 1, address, 100, False),
        digital.ofdm_rx(packet_length_tag_key=LENGTH),
        blocks.stream_to_vector(gr.sizeof_char, PACKET_BYTES),
        PrintNumbers(),
    )


class PrintNumbers(gr.sync_block):
    """Of the packets whose CRC holds."""

    def __init__(self):
        super().__init__("print numbers", [(np.uint16, PACKET_BYTES // 2)], [])

    def work(self, inputs, outputs):
        print(*inputs[0][:, 0], sep="\n", flush=True)
        return len(inputs[0])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("role", choices=["send", "receive"])
    parser.add_argument("address", nargs="?", help="by default, what 'guardband run --air' says")
    options = parser.parse_args()
    if options.role == "send":
        chain = transmitter(options.address or os.environ["GUARDBAND_TX_URL"])
    else:
        chain = receiver(options.address or os.environ["GUARDBAND_RX_URL"])
    graph = gr.top_block()
    graph.connect(*chain)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    graph.run()
