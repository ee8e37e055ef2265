"""The air's processor time for four programs, beside a GNU Radio broker that does the same.

Each is a process of its own on the ZeroMQ radio wire, and this process plays the four programs.
"""

import argparse
import json
import os
import statistics
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import zmq

from tests.support.flowgraphs import environment, flowgraph
from tests.support.programs import program, wire_end
from tests.support.rack import scratch_rack

SCENES = {
    "One centre, 1.92 MS/s": [(915e6, 1.92e6)] * 4,
    "Four centres, 1.92 MS/s": [(915e6 + 271e3 * each, 1.92e6) for each in range(4)],
    "Four centres, 0.96 to 3.84 MS/s": [
        (915e6, 3.84e6),
        (915.27e6, 1.92e6),
        (914.8e6, 1.92e6),
        (915.1e6, 0.96e6),
    ],
}
WARM_S, SECONDS = 1, 5
REPLY_S = 0.001  # a subframe, as a cellular stack writes
ASKED = (1 << 16).to_bytes(4, sys.byteorder)


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def cores(pid, programs):
    """Processor seconds for each second that all four have heard."""
    poller, replies, rates, heard_s = zmq.Poller(), {}, {}, {}
    with ExitStack() as ends:
        for each in programs.values():
            tx = ends.enter_context(wire_end(zmq.REP, each["tx"]))
            rx = ends.enter_context(wire_end(zmq.REQ, each["rx"]))
            count = round(REPLY_S * each["sample_rate_hz"])
            replies[tx] = np.random.default_rng(0).normal(0, 0.05, 2 * count).astype("f4").tobytes()
            rates[rx], heard_s[rx] = each["sample_rate_hz"], 0
            rx.send(ASKED)
            poller.register(tx, zmq.POLLIN)
            poller.register(rx, zmq.POLLIN)

        def run_until(seconds):
            while min(heard_s.values()) < seconds:
                for end, _ in poller.poll(60_000) or sys.exit("Nothing has come for a minute."):
                    size = len(end.recv(copy=False))
                    if end in rates:
                        heard_s[end] += size / 8 / rates[end]
                    end.send(replies.get(end, ASKED))
            return cpu_s(pid)

        began_s = run_until(WARM_S)
        return (run_until(WARM_S + SECONDS) - began_s) / SECONDS


def ours(programs):
    with scratch_rack() as rack:
        rack.start_air(programs=programs)
        return cores(rack.air.process.pid, programs)


def theirs(programs):
    script = Path(__file__).with_name("air_broker.py")
    with (
        scratch_rack() as rack,
        flowgraph(script, json.dumps(programs), env=environment(rack.folder)) as broker,
    ):
        return cores(broker.pid, programs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    trials, worst = parser.parse_args().trials, 0
    print("| Four radios | The air | GNU Radio | Ratio |\n|---|--:|--:|--:|")
    for name, tunings in SCENES.items():
        programs = {f"p{number}": program(*each) for number, each in enumerate(tunings)}
        pairs = [(ours(programs), theirs(programs)) for _ in range(trials)]
        air, broker = map(statistics.median, zip(*pairs, strict=True))
        worst = max(worst, air / broker)
        print(f"| {name} | {air:.2f} | {broker:.2f} | {air / broker:.2f} |", flush=True)
    return worst > 1


if __name__ == "__main__":
    sys.exit(main())
