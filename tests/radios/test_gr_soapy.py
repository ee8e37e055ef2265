"""GNU Radio's own Soapy source, on a device that keeps no time, as the feed of an agent."""

import subprocess
from contextlib import closing

import zmq

from guardband_agent.radios.gnuradio_samples import SampleFeed
from guardband_protocol.address import Address
from tests.radios.benches import PLAN
from tests.support.flowgraphs import SYSTEM_PYTHON, free_port_pair, needs_gnuradio
from tests.support.rack import until

FLOWGRAPH = """
import sys
from gnuradio import gr, soapy, zeromq
source = soapy.source(sys.argv[1], "fc32", 1, "", "", [""], [""])
source.set_sample_rate(0, 5e5)
source.set_frequency(0, 915e6)
graph = gr.top_block()
graph.connect(source, zeromq.pub_sink(gr.sizeof_gr_complex, 1, sys.argv[2], 100, True))
graph.run()
"""


def test_an_overflow_is_a_gap_though_no_time_is_tagged(air, stand_in, monkeypatch, tmp_path):
    needs_gnuradio()
    monkeypatch.setenv("HOME", str(tmp_path))
    radio, url = stand_in("uhd", "flowgraph", air), f"tcp://127.0.0.1:{free_port_pair()}"

    with (
        subprocess.Popen([SYSTEM_PYTHON, "-c", FLOWGRAPH, radio.argument, url]) as flowgraph,
        zmq.Context() as context,
    ):
        feed = SampleFeed(context, Address.parse(url), 100 * PLAN.sample_rate_hz)  # never behind
        try:
            with closing(feed.socket):
                until(lambda: (samples := feed.take()) and not samples.after_gap, "samples")
                radio.play("overflow")
                until(lambda: (samples := feed.take()) and samples.after_gap, "a gap", 20)
        finally:
            flowgraph.kill()
