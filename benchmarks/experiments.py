"""Simulated time: how fast it is, whether it agrees with real processes, and what `quietest` gains.

`python -m benchmarks.experiments [speed|gym|agreement|policies|bound]...`, or
`sweep FILE LO:HI SECONDS` for `quietest` on a sweep of your own.
"""

import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import tomli_w
from scipy import stats

from guardband import simulate
from guardband.experiments.simulation import checked_scenario
from guardband.gym.environment import ON_OFF
from guardband.gym.world import World
from guardband_controller.assign.past import Past
from guardband_controller.assign.questions import Need, Question
from guardband_protocol.units import parse_band
from tests.support.commands import guardband_json
from tests.support.experiments import BUSY_LAB

SEEDS = 30
HOLDS_S = 30, 60, 120


def interval(values):
    return np.mean(values), stats.sem(values) * stats.t.ppf(0.975, len(values) - 1)


def cell(values, sign=""):
    return "{:{}.1f} ± {:.1f}".format(interval(values)[0], sign, interval(values)[1])


def summary_of(scenario, options, seed):
    return simulate(scenario, seed=seed, **options).summary


def over_seeds(scenario, seeds, **options):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(summary_of, scenario, options), range(seeds)))


def as_processes(scenario, seed):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.toml")).write_text(tomli_w.dumps(scenario | {"seed": seed}))
        outcome = guardband_json("sim", path)
    count = Counter(event["kind"] for event in outcome["events"])
    blocking = count["refused"] / max(count["granted"] + count["refused"], 1)
    return {"blocking": blocking, "moves": count["moved"] + count["suspended"]}


def times_real_time(run, seconds):
    started = time.monotonic()
    run()
    return seconds / (time.monotonic() - started)


def speed():
    short = ON_OFF | {"seconds": 40}
    for air in ("levels", "samples"):
        simulate(ON_OFF | {"seconds": 1}, air=air)
    levels = np.median([times_real_time(partial(simulate, ON_OFF, seed=n), 3600) for n in range(3)])
    samples = times_real_time(partial(simulate, short, air="samples"), 40)
    processes = times_real_time(partial(as_processes, short, 0), 40)
    print(f"Times real time: levels {levels:.0f}, samples {samples:.2f}, processes {processes:.2f}")
    return levels >= 100 and samples >= processes


def agreement(seeds=8):
    runs = {air: over_seeds(BUSY_LAB, seeds, air=air) for air in ("levels", "samples")}
    runs["processes"] = [as_processes(BUSY_LAB, seed) for seed in range(seeds)]
    met = True
    for key, scale in ("blocking", 100), ("moves", 1):
        values = [np.array([run[key] * scale for run in each]) for each in runs.values()]
        changes = (cell(each - values[0], "+") for each in values[1:])
        print(f"| {key} | {' | '.join(map(cell, values))} | {' | '.join(changes)} |", flush=True)
        met &= all(
            abs(np.mean(one) - np.mean(other)) <= interval(one)[1]
            for one in values
            for other in values
        )
    return met


def compare(title, scenario, seeds=SEEDS):
    """Returns each figure's change from `exact` to `quietest`, seed by seed."""
    runs = [over_seeds(scenario, seeds, algorithm=name) for name in ("exact", "quietest")]
    figures = {
        "moves": lambda run: run["moves"],
        "guards": lambda run: run["new_guards"],
        "each": lambda run: 100 * run["new_guards"] / max(run["placements"], 1),
        "blocking": lambda run: 100 * run["blocking"],
    }
    changes, cells = {}, []
    for name, figure in figures.items():
        exact, quietest = (np.array([*map(figure, each)], float) for each in runs)
        is_count = name in ("moves", "guards")
        changes[name] = (quietest - exact) * (100 / max(exact.mean(), 1e-9) if is_count else 1)
        cells.append(f"{exact.mean():.1f}, {cell(changes[name], '+')}{'%' * is_count}")
    print(f"| {title} | {' | '.join(cells)} |", flush=True)
    return {name: interval(each) for name, each in changes.items()}


def held_for(seconds):
    return ON_OFF | {"arrivals": [ON_OFF["arrivals"][0] | {"mean_hold_s": seconds}]}


def policies():
    def alike(**keys):
        return ON_OFF | {"incumbents": [each | keys for each in ON_OFF["incumbents"]]}

    gains = [compare(f"Links hold for {each} s", held_for(each)) for each in HOLDS_S]
    compare("For 60 s, in the first five minutes", ON_OFF | {"seconds": 300})
    change, margin = compare("For 60 s, and all are idle for 200 s", alike(mean_off_s=200))["moves"]
    return change <= margin and all(
        each["moves"][0] <= -30 and each["guards"][0] <= 0 and abs(each["blocking"][0]) <= 0.5
        for each in gains
    )


def moves_without_controller(scenario, seed, algorithm, past=None):
    world = World(checked_scenario(scenario | {"seed": seed}, "levels"))
    placing, mask = world.play(), None
    with suppress(StopIteration):
        while problem := placing.send(mask):
            # Each block lies between guards, as it would between busy channels.
            usable = {channel for block in problem.blocks for channel in block}
            band_map = "".join(
                "." if usable & {channel - 1, channel, channel + 1} else "#"
                for channel in range(problem.band_size)
            )
            needs = (Need(band_map, problem.demand, None),)
            mask = Question(algorithm, needs, 1, True, 0.2, past or problem._past).solve().masks[0]
    return world.counts["moves"]


def bound():
    """What `quietest` would gain if it were told the true rates, and did not have to learn them."""
    arrivals, lower_edges = np.zeros((2, 50))
    for each in ON_OFF["incumbents"]:
        first, last = map(int, each["channels"].split("-"))
        arrivals[first : last + 1] = lower_edges[first] = 1 / each["mean_off_s"]
    told = Past.of_nothing(50)._replace(arrivals_per_s=arrivals, lower_edges_per_s=lower_edges)
    for hold_s in HOLDS_S:
        exact, *others = (
            np.array([moves_without_controller(held_for(hold_s), n, *how) for n in range(SEEDS)])
            for how in (["exact"], ["quietest"], ["quietest", told])
        )
        changes = (cell(100 * (each - exact) / exact.mean(), "+") for each in others)
        print(f"| Links hold for {hold_s} s | {'% | '.join(changes)}% |", flush=True)
    return True


def sweep(file, band, seconds):
    low_hz, high_hz = parse_band(band)
    plan = {"center_hz": (low_hz + high_hz) / 2, "sample_rate_hz": (high_hz - low_hz) * 64 / 50}
    arrivals = [ON_OFF["arrivals"][0] | {"channels": [1, 3]}]
    changes = {"incumbents": [{"file": file, "loop": True}], "controller": {"plan": plan}}
    compare(
        Path(file).name, ON_OFF | changes | {"seconds": float(seconds), "arrivals": arrivals}, 10
    )


def gym():
    (env := gymnasium.make("guardband/Assignment-v0")).reset()
    steps, started = 0, time.process_time()
    for seed in range(50):
        (_, info), is_over = env.reset(seed=seed), False
        while not is_over:
            *_, is_over, info = env.step(info["action_mask"].argmax())
            steps += 1
    print(f"{(per_s := steps / (time.process_time() - started)):,.0f} steps a second")
    return per_s >= 5000


if __name__ == "__main__":
    if sys.argv[1:2] == ["sweep"]:
        sys.exit(sweep(*sys.argv[2:]))
    parts = {part.__name__: part for part in (speed, gym, agreement, policies, bound)}
    missed = [name for name in sys.argv[1:] or parts if not parts[name]()]
    sys.exit(f"Missed: {', '.join(missed)}" if missed else 0)
