#!/usr/bin/python3
"""A plain GNU Radio flowgraph: a band of noise, written to a file in real time.

To put it on the air, replace the throttle and the file with your radio's sink.
"""

import argparse

from gnuradio import analog, blocks, gr
from gnuradio.filter import fft_filter_ccc, firdes

TUNED_HZ, SAMPLE_RATE_HZ = 915e6, 2e6


def flowgraph(low_hz, high_hz, path, seconds):
    slope_hz = (high_hz - low_hz) / 10
    edges_hz = low_hz + slope_hz - TUNED_HZ, high_hz - slope_hz - TUNED_HZ
    graph = gr.top_block()
    graph.connect(
        analog.fastnoise_source_c(analog.GR_GAUSSIAN, 0.2),
        fft_filter_ccc(1, firdes.complex_band_pass(1, SAMPLE_RATE_HZ, *edges_hz, slope_hz)),
        blocks.head(gr.sizeof_gr_complex, round(seconds * SAMPLE_RATE_HZ)),
        blocks.throttle(gr.sizeof_gr_complex, SAMPLE_RATE_HZ),
        blocks.file_sink(gr.sizeof_gr_complex, path),
    )
    return graph


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("low_hz", type=int)
    parser.add_argument("high_hz", type=int)
    parser.add_argument("--out", default="/dev/null", help="for the samples, as cf32")
    parser.add_argument("--seconds", type=float, default=86_400)
    options = parser.parse_args()
    graph = flowgraph(options.low_hz, options.high_hz, options.out, options.seconds)
    graph.start()
    print(f"sending noise from {options.low_hz} to {options.high_hz} Hz", flush=True)
    graph.wait()
