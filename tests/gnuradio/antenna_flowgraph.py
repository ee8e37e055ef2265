"""Counters → Mapper → a sink that plays in real time, as a radio does, and logs what it plays.

It runs under the system's Python. Arguments: the log file, and the Mapper's as JSON. Input n counts
1, 2, 3, … with n in the imaginary part, and the input for the peer `idle` ends at once. Commands
on standard input are `stall`, `resume` and `relock`.
"""

import json
import sys
import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr
from guardband_blocks import Mapper
from guardband_session import clock

log = open(sys.argv[1], "w", buffering=1)  # noqa: PTH123, SIM115
settings = json.loads(sys.argv[2])
symbol_s = (settings["fft_size"] + settings["prefix_samples"]) / settings["sample_rate_hz"]
playing = threading.Event()
playing.set()


def note(**fields):
    log.write(json.dumps(fields) + "\n")


class Antenna(gr.sync_block):
    def __init__(self):
        super().__init__("antenna", [(np.complex64, settings["fft_size"])], [])
        self.message_port_register_in(pmt.intern("masks"))
        self.set_msg_handler(pmt.intern("masks"), self.hear)

    def hear(self, masks):
        note(masks=json.loads(json.dumps(pmt.to_python(masks), default=np.ndarray.tolist)))

    def work(self, inputs, outputs):
        playing.wait()
        spectra = inputs[0][:4]
        time.sleep(len(spectra) * symbol_s)
        for row, spectrum in enumerate(spectra):
            (bins,) = spectrum.nonzero()
            tags = self.get_tags_in_window(0, row, row + 1, pmt.intern("subcarriers"))
            note(
                at=clock(),
                subcarriers=(bins - len(spectrum) // 2).tolist(),
                counts=spectrum[bins].real.tolist(),
                inputs=spectrum[bins].imag.tolist(),
                tag=list(pmt.s32vector_elements(tags[0].value)) if tags else None,
            )
        return len(spectra)


graph, mapper, antenna = gr.top_block(), Mapper(**settings), Antenna()
for port, peer in enumerate(settings.get("peers") or [None]):
    counts = np.arange(1, 2 if peer == "idle" else 100_000) + 1j * port
    graph.connect(blocks.vector_source_c(counts.tolist()), (mapper, port))
graph.connect(mapper, antenna)
graph.msg_connect(mapper, "masks", antenna, "masks")
graph.start()
for command in map(str.strip, sys.stdin):
    if command == "relock":
        graph.lock()
        graph.unlock()
    else:
        {"stall": playing.clear, "resume": playing.set}[command]()
    note(done=command)
