"""Air time from an incumbent's first sample to a link's last sample on that channel.

The controller and four agents are real processes with default settings. The air runs in here, so
that it can be tapped. Links are 25 dB above the noise, and carry the test pattern. A fifth node
is flawless, so that the testbed's channels lie at their true frequencies, but it does not sense.

The air of the wide plan runs slower than real time, which would flatter the control plane. So there
the real time of a round trip to the controller, under that load, is added to each trial.
"""

import argparse
import random
import statistics
import sys
import threading
import time

import numpy as np
import zmq

from benchmarks.modem_link import PLAN, WIDE_PLAN
from guardband.sim.air import Air
from guardband.sim.medium import Medium
from guardband.sim.profiles import PROFILES
from guardband.sim.scenario import IncumbentSpec, Scenario
from tests.support.flawed import rack_of
from tests.support.rack import scratch_rack, until

REFERENCE = "reference"
CASES = {
    "10 dB, under the link": (10, 0, None),
    "30 dB, under the link": (30, 0, None),
    "10 dB, in its guard": (10, 1, None),
    "10 dB, under the link, heard by its destination alone": (10, 0, ["b"]),
}
TARGET_MEDIAN_S = {PLAN: 0.07, WIDE_PLAN: 0.02}
TARGET_WORST_S = 0.5


class TappedMedium(Medium):
    def __init__(self, scenario):
        super().__init__(scenario, tap=self._watch)
        self.band_plan = scenario.controller.plan
        self.now_s = 0.0
        self.last_used_s = np.zeros(self.band_plan.channels)
        """For each channel, when node a last radiated there, to the length of an FFT."""
        self._middles = [
            self.band_plan.span(channel)[3:13] for channel in range(self.band_plan.channels)
        ]
        self._full_power = 0.0
        self._window = np.hanning(self.band_plan.fft_size)

    def _watch(self, start_s, sent):
        self.now_s = start_s + self.block_s
        if "a" in sent:
            spectra = np.fft.fft(sent["a"][1].reshape(-1, self.band_plan.fft_size) * self._window)
            # Neither a leaking carrier nor the skirt in a guard, at -30 dB, must count as use.
            power = np.median(abs(spectra[:, self._middles]) ** 2, axis=2)
            self._full_power = max(self._full_power, power.max())
            used = power > 0.01 * self._full_power
            ends_s = self.now_s - used[::-1].argmax(axis=0) / self.band_plan.spacing_hz
            np.copyto(self.last_used_s, ends_s, where=used.any(axis=0))

    def wait(self, seconds):
        end_s = self.now_s + seconds
        until(lambda: self.now_s >= end_s)


def trial(rack, medium, rng, snr_db, offset, heard_by):
    link, other = rack.await_link("a-b", lambda link: link.state == "active"), rack.link("c-d")
    pairs = [
        (ours, theirs)
        for ours in link.channels
        for theirs in {ours - offset, ours + offset}
        if theirs in (link.guards if offset else link.channels) and theirs not in other.guards
    ]
    ours, theirs = rng.choice(pairs)
    is_slow = medium.band_plan == WIDE_PLAN
    start_s = medium.now_s + rng.uniform(0.1, 0.2) + (0 if is_slow else 0.2)
    spec = IncumbentSpec(
        channels=[theirs],
        snr_db=snr_db,
        start_s=start_s,
        stop_s=start_s + (0.25 if is_slow else 0.6),
        heard_by=heard_by,
    )
    medium.add_incumbent(spec)
    rack.await_link("a-b", lambda moved: moved.state == "active" and ours not in moved.channels)
    asked_at = time.monotonic()
    rack.client.paths()
    round_trip_s = time.monotonic() - asked_at
    medium.wait(spec.stop_s - medium.now_s)
    return medium.last_used_s[ours] - start_s + round_trip_s * is_slow


def measure(rack, medium, scenario, trials):
    rack.start_controller(plan=medium.band_plan.model_dump())
    for name, node in scenario.nodes.items():
        rack.start_agent(
            name,
            tolerance_ppm=node.declared_tolerance_ppm(),
            radios={"sim": {"duplex": scenario.flaws(name).duplex or "full"}},
            sensing={"enabled": name != REFERENCE},
        )
    rack.await_nodes(*scenario.nodes)
    other = rack.client.request("c", "d", 6)
    rack.client.request("a", "b", 6)
    rng, met, target_s = random.Random(0), True, TARGET_MEDIAN_S[medium.band_plan]
    print(f"| Incumbent ({trials} trials each) | Median | Worst |\n|---|--:|--:|")
    for title, case in CASES.items():
        times_s = [trial(rack, medium, rng, *case) for _ in range(trials)]
        median_s, worst_s = statistics.median(times_s), max(times_s)
        met &= median_s <= target_s and worst_s <= TARGET_WORST_S
        print(f"| {title} | {1000 * median_s:.0f} ms | {1000 * worst_s:.0f} ms |", flush=True)
    print(f"| Target | {1000 * target_s:.0f} ms | {1000 * TARGET_WORST_S:.0f} ms |")

    stayed = rack.link("c-d").channels == other.channels
    rack.client.block("0-49")  # so that the counts come to rest
    medium.wait(0.3)
    time.sleep(1.2)  # for each end's next heartbeat
    other, moves = rack.link("c-d"), rack.client.status().totals.moves
    lost = other.packets_sent - other.packets_received
    for each in (each for each in rack.client.history() if each.kind == "suspended"):
        print(f"{each.subject} was suspended: {each.reason}")
    print(f"\nThe other link lost {lost} of {other.packets_sent:,} packets. Moves: {moves}.")
    return met and stayed and not lost


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", choices=PROFILES, default="b210")
    parser.add_argument("--trials", type=int, default=50, help="of each case")
    parser.add_argument("--wide", action="store_true", help="on the wide plan")
    options = parser.parse_args()
    nodes = rack_of(options.profile, 915e6)[0] | {REFERENCE: {}}
    scenario = Scenario(nodes=nodes, controller={"plan": WIDE_PLAN if options.wide else PLAN})
    medium, done = TappedMedium(scenario), threading.Event()
    with zmq.Context.instance().socket(zmq.ROUTER) as router, scratch_rack() as rack:
        router.linger, router.router_mandatory = 0, True
        rack.air_url = f"127.0.0.1:{router.bind_to_random_port('tcp://127.0.0.1')}"
        air = Air(router, medium, cued_block=0)

        def run_air():
            while not done.is_set():
                air.step()

        thread = threading.Thread(target=run_air)
        thread.start()
        try:
            sys.exit(not measure(rack, medium, scenario, options.trials))
        finally:
            done.set()
            thread.join()


if __name__ == "__main__":
    main()
