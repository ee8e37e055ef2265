"""Sensing on real receivers' flaws. The real controller and agents run in the air's own time.

`python -m benchmarks.receivers [PART]... [SEEDS]`; without a part, all of them.
"""

import os
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import NamedTuple

import numpy as np

from guardband import GuardbandError
from guardband.sim.profiles import PROFILES
from tests.support.receivers import Pulses, Watched, radios
from tests.support.unforeseen_flaws import UNFORESEEN

LEAVE_S, RADAR_S = 0.25, 0.25
QUIET_S, LOADED_S = 1.5, 4.0
HOLD_OFF_S = 2.6

ROWS = {
    "Clicks": ("abcd", {"clicks_per_s": 1, "click_db": 35}),
    "Steps of gain": ("b", {"gain_step_db": 6, "gain_steps_per_min": 30}),
    "Transmit noise": ("ac", {"tx_noise_dbc": -45, "self_interference_db": 55}),
    "Spurs": ("abcd", {"spurs": 2, "spur_db": 15}),
}


class Outcome(NamedTuple):
    refusals: int
    moves: int
    false_channels: int
    left_s: float

    @property
    def is_clean(self):
        return not (self.refusals or self.moves or self.false_channels) and self.left_s < LEAVE_S


def trial(nodes, seed, tamper=None):
    """Two links on an empty band. Then an incumbent of 10 dB, on a spur if a link has one."""
    bench, spurred = Watched(nodes, seed, tamper), set()
    if any(node.get("spurs") for node in nodes.values()) or tamper:
        spurred = bench.busy
        bench.baseline()
        bench.run(HOLD_OFF_S)
        bench.ever_busy.clear()
    bench.run(QUIET_S)
    refusals = 0
    for pair in ("ab", "cd"):
        try:
            bench.request(pair, 10)
        except GuardbandError:
            refusals += 1
    bench.run(LOADED_S)
    moves, false_channels = len(bench.moves), len(bench.ever_busy)
    places = [(name, c) for name, link in bench.links().items() for c in link.channels]
    place = max(places, key=lambda each: each[1] in spurred, default=None)
    return Outcome(refusals, moves, false_channels, bench.time_to_leave(*place) if place else 9)


def in_parallel(job, cases):
    with ProcessPoolExecutor(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        return dict(zip(cases, pool.map(job, *zip(*cases, strict=True)), strict=True))


def show(title, outcomes):
    clean, left_s = (
        sum(o.is_clean for o in outcomes.values()),
        [o.left_s for o in outcomes.values()],
    )
    print(
        f"| {title} | {clean} of {len(outcomes)} | {1e3 * np.median(left_s):.0f} ms "
        f"| {1e3 * max(left_s):.0f} ms |",
        flush=True,
    )
    for case, outcome in outcomes.items():
        if not outcome.is_clean:
            print(f"    {case}: {outcome}", flush=True)
    return clean == len(outcomes)


def one_row(row, profile, seed):
    names, flaws = ROWS[row]
    return trial(radios(profile, **dict.fromkeys(names, flaws)), seed)


def rows(seeds):
    """Each flaw by itself, on each profile."""
    cases = {row: list(product([row], PROFILES, range(seeds or 3))) for row in ROWS}
    met = [show(row, in_parallel(one_row, each)) for row, each in cases.items()]
    return all(met)


def draw_rack(seed):
    """Each node has a profile, and each flaw with a chance of a third."""
    rng, nodes = random.Random(seed), {}

    def spread(low, high):
        return low * (high / low) ** rng.random()

    for name in "abcd":
        flaws = [
            {
                "clicks_per_s": spread(0.5, 120),
                "click_db": rng.uniform(15, 40),
                "click_s": spread(2e-6, 60e-6),
            },
            {"gain_step_db": rng.uniform(1, 12), "gain_steps_per_min": 20},
            {"gain_drift_db": rng.uniform(0, 4)},
            {"spurs": rng.randint(1, 10), "spur_db": rng.uniform(0, 20)},
            {"tx_noise_dbc": rng.uniform(-55, -35), "self_interference_db": rng.uniform(30, 48)},
        ]
        profile = rng.choice([each for each in PROFILES if each != "rtlsdr" or name in "bd"])
        nodes[name] = radios(profile)[name]
        for flaw in flaws:
            nodes[name] |= flaw if rng.random() < 1 / 3 else {}
    return nodes


def one_draw(seed):
    return trial(draw_rack(seed), seed)


def drawn(seeds):
    """Racks with any mix of all flaws."""
    return show("Drawn racks", in_parallel(one_draw, [(seed,) for seed in range(seeds or 100)]))


def one_unforeseen(kind, seed):
    rng = np.random.default_rng(seed)
    profile = [*PROFILES][seed % len(PROFILES)]
    return trial(radios(profile), seed, {"abcd"[seed % 4]: UNFORESEEN[kind](rng)})


def unforeseen(seeds):
    """Flaws that were chosen without sight of the detector, at one node, after a baseline."""
    cases = {kind: [(kind, seed) for seed in range(seeds or 14)] for kind in UNFORESEEN}
    met = [show(kind, in_parallel(one_unforeseen, each)) for kind, each in cases.items()]
    return all(met)


def one_radar(width_us, per_s, level_db, is_chirp, has_link):
    pulses = Pulses(width_us / 1e6, per_s, level_db, chirp_hz=2e6 * is_chirp)
    bench = Watched(radios("b210", "ab"), width_us + per_s, {"b": pulses})
    if has_link:
        bench.request("ab", 20)
    bench.run(0.3 + random.Random(per_s * width_us).uniform(0, 0.1))
    pulses.is_on, ends_at = True, bench.now + 1
    return bench.run_until(lambda: bench.busy or bench.now > ends_at)


def radar(_):
    """One node hears it. The level is a pulse's, over the noise of the whole sample rate."""
    met = True
    for level_db in (35, 25, 20, 15, 10):
        cases = product((1, 3, 10, 50), (300, 1000, 3000), [level_db], (0, 1), (0, 1))
        times_s = np.array([*in_parallel(one_radar, list(cases)).values()])
        found = times_s < RADAR_S
        print(
            f"| {level_db} dB | {found.sum()} of {found.size} "
            f"| {1e3 * np.median(times_s):.0f} ms | {1e3 * times_s[found].max():.0f} ms |",
            flush=True,
        )
        met &= level_db < 25 or found.all()
    return met


SHARES = {3: 0.01, 9: 0.03, 15: 0.1, 20: 0.3, 31: 0.5, 36: 0.7, 41: 0.8, 46: 0.9}


def one_share(burst_s, profile):
    incumbents = [
        {"channels": [channel], "snr_db": 10, "burst_s": burst_s, "period_s": burst_s / share}
        for channel, share in SHARES.items()
    ]
    bench = Watched(radios(profile, "a"), incumbents=incumbents)
    bench.run(max(10, 500 * burst_s))
    measured = bench.controller.status().bands[0].busy_share
    return [measured[channel] for channel in SHARES]


def share(_):
    """Bursts of noise at 10 dB."""
    truth, met = np.array([*SHARES.values()]), True
    print(f"| Bursts | {' | '.join(f'{each:.0%}' for each in truth)} |")
    cases = list(product((0.001, 0.003, 0.01, 0.05), ("ideal", "pluto")))
    for (burst_s, profile), measured in in_parallel(one_share, cases).items():
        cells = " | ".join(f"{each:.1%}" for each in measured)
        print(f"| {1e3 * burst_s:g} ms, {profile} | {cells} |")
        met &= (abs(measured - truth) <= np.maximum(0.02, truth / 10)).all()
    return met


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rows, drawn, unforeseen, radar, share)}
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), None)
    if unknown := {word for word in sys.argv[1:] if not word.isdigit()} - parts.keys():
        sys.exit(f"There is no part {min(unknown)}; choose from {', '.join(parts)}.")
    chosen = [word for word in sys.argv[1:] if word in parts] or parts
    missed = [name for name in chosen if not parts[name](count)]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
