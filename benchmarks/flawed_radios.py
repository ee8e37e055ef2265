"""Three loaded links on an empty band, on each profile's flaws, with every setting at its default.

`python -m benchmarks.flawed_radios [profiles] [worse] [drift] [requests]`; without any, all four.
"""

import statistics
import sys
import time

from guardband.sim.scenario import Scenario
from guardband.sim.testbed import start_testbed
from tests.support.flawed import judge, three_links

PROFILES = ("b210", "pluto", "lime", "bladerf", "hackrf", "rtlsdr", "mixed")
SEEDS = (1, 2, 3)
WORSE_SECONDS = 5
MOST_ERROR_SUBCARRIERS = 0.1
MOST_FIRST_REQUEST_S = 1.0


def show(title, verdicts):
    print(
        f"{title:34} refused {sum(each.refusals for each in verdicts)}"
        f"  moved {sum(each.moves for each in verdicts)}"
        f"  ghost channels {sum(len(each.ghosts) for each in verdicts)}"
        f"  fouls {sum(len(each.fouls) for each in verdicts)}"
        f"  delivered {min(each.delivered for each in verdicts):.2%}"
        f"  error {max(each.worst_error_subcarriers for each in verdicts):.3f} subcarriers",
        flush=True,
    )
    for warning in sorted({warning for each in verdicts for warning in each.warnings})[:2]:
        print(f"    {warning}")


def is_in_tune(verdict):
    return verdict.is_clean and verdict.worst_error_subcarriers < MOST_ERROR_SUBCARRIERS


def profiles():
    met = True
    for profile in PROFILES:
        for center_hz in (915e6,) if profile == "rtlsdr" else (915e6, 2.4e9):
            verdicts = [judge(three_links(profile, center_hz, seed)) for seed in SEEDS]
            show(f"{profile} at {center_hz / 1e6:.0f} MHz", verdicts)
            met &= all(map(is_in_tune, verdicts))
    return met


def worse():
    """Each flaw by itself, on all nodes at once. A warning that names it will do."""
    met = True
    for profile in ("b210", "pluto", "hackrf"):
        for flaw in three_links(profile).flaws("a").worse(6):

            def worsen(name, flaws, flaw=flaw):
                return {key: figure for key, figure in flaws.worse(6).items() if key == flaw}

            verdict = judge(three_links(profile, 2.4e9, 1, WORSE_SECONDS, worsen))
            show(f"{profile}, {flaw}", [verdict])
            met &= verdict.is_clean or bool(verdict.warnings)
    return met


def drift():
    """One crystal drifts by 1 ppm in a minute, under loaded links and under idle ones."""
    met = True
    for pattern in (True, False):

        def drifting(name, flaws, pattern=pattern):
            return {"drift_ppm_per_min": float(name == "a"), "pattern": pattern}

        verdict = judge(three_links("pluto", 2.4e9, 1, 60, drifting))
        print(
            f"drift, links {'loaded' if pattern else 'idle'}: moved {verdict.moves}, "
            f"error {verdict.worst_error_subcarriers:.3f} subcarriers"
        )
        met &= verdict.worst_error_subcarriers < MOST_ERROR_SUBCARRIERS and not verdict.moves
    return met


def requests():
    """The peer is the same rack with `sounding = false`."""
    medians_s = {}
    for sounding in (True, False):
        first_s, later_s = [], []
        for seed in SEEDS:
            nodes = {name: {"profile": "pluto"} for name in "abcd"}
            scenario = Scenario(seed=seed, nodes=nodes, controller={"sounding": sounding})
            with start_testbed(scenario) as testbed:
                testbed.cue(float("inf"))
                for times_s in (first_s, *[later_s] * 20):
                    started = time.perf_counter()
                    link = testbed.client.request("a", "b", 10)
                    times_s.append(time.perf_counter() - started)
                    testbed.client.release(link)
        medians_s[sounding] = max(first_s), statistics.median(later_s)
        print(
            f"sounding = {sounding}: slowest first request {1e3 * max(first_s):.0f} ms, "
            f"later ones {1e3 * statistics.median(later_s):.1f} ms in the median"
        )
    return medians_s[True][0] - medians_s[False][0] <= MOST_FIRST_REQUEST_S


if __name__ == "__main__":
    parts = {part.__name__: part for part in (profiles, worse, drift, requests)}
    missed = [name for name in sys.argv[1:] or parts if not parts[name]()]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
