"""Bands wider than a radio: how soon a link is back, how long a scan takes, and the air's cost.

The first two run real processes with default settings, on flawed radios of 2 MS/s in 26 MHz, and go
by the wall clock. The air's cost is processor time for each second of air, in this process.
"""

import argparse
import statistics
import sys
import time
from contextlib import closing

import numpy as np

from guardband.sim.medium import Medium
from guardband.sim.scenario import Scenario
from tests.support.cue import cue
from tests.support.flow import Flow
from tests.support.rack import scratch_rack, until

ISM = {"bands": {"ism": {"range": "902M:928M"}}}
NODES = {"a": {"profile": "pluto"}, "b": {"profile": "b210"}}
TARGET_RETURN_S, TARGET_SCAN_S, TARGET_RATIO = 1, 2, 1.25


def scan_s(rack):
    """From the radio's first sample to a whole map, and the oldest part of any later map."""
    rack.start_controller(**ISM)
    until(lambda: rack.client.status().granting)
    rack.start_air(controller=ISM, nodes=NODES, incumbents=[{"range": "905M:913M"}])
    rack.start_agent("a")
    until(lambda: "a is on the air" in rack.air.log)
    started = time.monotonic()
    until(lambda: "?" not in rack.client.status().map)
    first_s, oldest_s = time.monotonic() - started, 0
    for _ in range(60):
        time.sleep(0.05)
        oldest_s = max(oldest_s, *rack.client.status().bands[0].age_s)
    return first_s, oldest_s


def return_s(rack):
    """From an incumbent that takes all of its window to a datagram that comes through another."""
    incumbents = [{"range": "904M:914M"}, {"range": "902M:904M", "start_s": 0.01}]
    rack.start_air("--wait-for-cue", controller=ISM, nodes=NODES, incumbents=incumbents)
    rack.start_controller(**ISM)
    with closing(Flow()) as flow:
        for name in NODES:
            rack.start_agent(name, *flow.flags[name])
        rack.await_nodes(*NODES)
        rack.client.request("a", "b", 10)
        flow.start()
        flow.await_more(100)
        cue(rack.air_url)
        started = time.monotonic()
        rack.await_link("a-b", lambda link: (link.low_hz or 0) > 914e6)
        flow.await_more(1)
        return time.monotonic() - started


def air_cost(high_mhz, pairs, blocks=200):
    """Pairs in windows of their own, one end sending, under an incumbent as wide as the band."""
    frequencies = f"470M:{high_mhz}M"
    scenario = Scenario(
        controller={"bands": {"band": {"range": frequencies}}},
        incumbents=[{"range": frequencies, "snr_db": 0}],
    )
    medium, grid = Medium(scenario), scenario.grid("band")
    for pair in range(pairs):
        for end in "ab":
            medium.attach(f"{end}{pair}", grid.window(pair * grid.channels // pairs).plan)
    sent = {f"a{pair}": np.full(medium.block_samples, 0.1, np.complex64) for pair in range(pairs)}
    list(medium.mix(0, 0, sent))
    started = time.process_time()
    for block in range(1, blocks + 1):
        list(medium.mix(block, block * medium.block_s, sent))
    return (time.process_time() - started) / (blocks * medium.block_s)


def trials(measure, count):
    for _ in range(count):
        with scratch_rack() as rack:
            yield measure(rack)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=10)
    count = parser.parse_args().trials
    firsts, oldest = zip(*trials(scan_s, count), strict=True)
    returns = list(trials(return_s, count))
    for what, times_s in (("First scan", firsts), ("Oldest part", oldest), ("Link back", returns)):
        print(f"{what}: median {statistics.median(times_s):.2f} s, worst {max(times_s):.2f} s")
    ratios = []
    for pairs in (1, 2, 4):
        narrow, wide = (min(air_cost(mhz, pairs) for _ in range(3)) for mhz in (480, 870))
        ratios.append(wide / narrow)
        print(f"{2 * pairs} radios: {narrow:.3f} cores in 10 MHz, and {wide:.3f} in 400 MHz")
    met = max(firsts) < TARGET_SCAN_S and max(returns) <= TARGET_RETURN_S
    return not (met and max(ratios) < TARGET_RATIO)


if __name__ == "__main__":
    sys.exit(main())
