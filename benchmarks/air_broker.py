"""The peer of `benchmarks.air`: a broker of GNU Radio's stock blocks, for the system's Python.

Its argument is the programs of a scenario, as JSON.
"""

import json
import math
import sys

from gnuradio import analog, blocks, filter, gr, zeromq
from gnuradio.fft import window

ROLL_OFF, REJECTION_DB = 0.04, 70  # as the air's


def translation(source, listener):
    """The blocks that take one radio's samples to another's centre and rate."""
    (rate_in, rate_out), chain = (each["sample_rate_hz"] for each in (source, listener)), []
    shift_hz = source["center_hz"] - listener["center_hz"]
    if shift_hz or rate_in != rate_out:
        low_hz = max(-rate_in / 2, -shift_hz - rate_out / 2)
        high_hz = min(rate_in / 2, -shift_hz + rate_out / 2)
        edge_hz, fastest = ROLL_OFF * min(rate_in, rate_out), max(rate_in, rate_out)
        up, down = round(fastest / rate_in), round(fastest / rate_out)
        edges = low_hz + edge_hz / 2, high_hz - edge_hz / 2
        taps = filter.firdes.complex_band_pass_2(
            up, fastest, *edges, edge_hz, REJECTION_DB, window.WIN_BLACKMAN
        )
        if up > 1:  # zeros and an FFT filter cost less than the stock interpolator
            chain.append(filter.interp_fir_filter_ccf(up, [1]))
        chain.append(filter.fft_filter_ccc(down, taps))
        chain.append(blocks.rotator_cc(2 * math.pi * shift_hz / rate_out))
    return [*chain, blocks.multiply_const_cc(0.1)]


def main():
    radios, graph = list(json.loads(sys.argv[1]).values()), gr.top_block()
    sources = [zeromq.req_source(gr.sizeof_gr_complex, 1, r["tx"], 100, False) for r in radios]
    for listener in radios:
        total = blocks.add_cc()
        graph.connect(analog.fastnoise_source_c(analog.GR_GAUSSIAN, 1e-3), (total, 0))
        others = [each for each in zip(radios, sources, strict=True) if each[0] is not listener]
        for port, (radio, source) in enumerate(others, 1):
            graph.connect(source, *translation(radio, listener), (total, port))
        graph.connect(total, zeromq.rep_sink(gr.sizeof_gr_complex, 1, listener["rx"], 100, False))
    graph.run()


if __name__ == "__main__":
    main()
