"""`guardband.assign` beside OR-Tools and HiGHS, from map to result, on the same instances.

Then the bounded search for several links, and `guardband evaluate`.
Needs the `bench` extra. Exits with 1 if a target is missed, or if a solver disagrees on guards.
"""

import argparse
import math
import multiprocessing
import random
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import guardband
from guardband.evaluation.paper import P_BUSY, random_map
from guardband_controller.assign.problem import pose
from guardband_controller.assign.results import assignment_of
from guardband_protocol.masks import BUSY

SIZES = ((50, 10, 200), (4096, 800, 20), (65_536, 12_000, 3))  # channels, demand, instances
# channels, p_busy, links, instances
BATCHES = ((50, 0.1, 3, 200), (100, 0.1, 5, 200), (1024, 0.02, 16, 30), (4096, 0.01, 64, 30))
# p_busy, demand, span
SPANS = ((0.02, 40, 50), (0.1, 30, 50), (0.25, 10, 50), (0.25, 25, 50), (0.1, 800, 2048))
SPAN_TARGET = 5
ROUNDS = 5
SLOW_S = 1  # A peer this slow is timed only once.
MEMORY_TARGET_MB = 100
EVALUATE_TARGET_S = 60

SubsetSum = Callable[[list[int], int], Iterable[int]]
"""From block sizes and a demand, the indices of blocks with the largest sum within the demand."""


def cp_sat(sizes: list[int], demand: int) -> Iterable[int]:
    from ortools.sat.python import cp_model

    model = cp_model.CpModel()
    taken = [model.new_bool_var("") for _ in sizes]
    total = cp_model.LinearExpr.weighted_sum(taken, sizes)
    model.add(total <= demand)
    model.maximize(total)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers = 1
    solver.solve(model)
    return [index for index, value in enumerate(solver.response_proto.solution) if value]


def knapsack(kind: str) -> SubsetSum:
    def solve(sizes: list[int], demand: int) -> Iterable[int]:
        from ortools.algorithms.python import knapsack_solver

        solver = knapsack_solver.KnapsackSolver(getattr(knapsack_solver.SolverType, kind), "")
        solver.init(sizes, [sizes], [demand])
        solver.solve()
        return filter(solver.best_solution_contains, range(len(sizes)))

    return solve


def highs(sizes: list[int], demand: int) -> Iterable[int]:
    import highspy
    import numpy as np

    solver = highspy.Highs()
    for option, value in (
        ("output_flag", False),
        ("threads", 1),
        ("mip_rel_gap", 0.0),
    ):
        solver.setOptionValue(option, value)
    count = len(sizes)
    columns, weights = np.arange(count, dtype=np.int32), np.array(sizes, dtype=float)
    solver.addVars(count, np.zeros(count), np.ones(count))
    solver.changeColsCost(count, columns, -weights)
    solver.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))
    solver.addRow(0, demand, count, columns, weights)
    solver.run()
    return [index for index, value in enumerate(solver.getSolution().col_value) if value > 0.5]


# Each peer, with how many times faster than it guardband must be at each size.
PEERS: dict[str, tuple[SubsetSum, tuple[int | None, ...]]] = {
    "CP-SAT": (cp_sat, (20, 20, 20)),
    "HiGHS": (highs, (20, 20, 20)),
    "knapsack, branch and bound": (
        knapsack("KNAPSACK_MULTIDIMENSION_BRANCH_AND_BOUND_SOLVER"),
        (None, 1, 1),
    ),
    "knapsack, divide and conquer": (knapsack("KNAPSACK_DIVIDE_AND_CONQUER_SOLVER"), (None, 1, 1)),
}


class Timing(NamedTuple):
    """Processor seconds for one instance."""

    ours_s: float
    peer_s: float
    solver_alone_s: float


def assign_with(solve: SubsetSum, band_map: str, demand: int) -> guardband.Assignment:
    """A peer's subset sum between our own map reader and result, so only the solver differs."""
    blocks = pose(band_map, demand, 1, None, True).blocks
    fragments = [blocks[index] for index in solve(list(map(len, blocks)), demand)]
    if rest := demand - sum(map(len, fragments)):
        fragments.append(max(set(blocks).difference(fragments), key=len)[:rest])
    return assignment_of(fragments, band_map, 1)


def instances(band_size: int, demand: int, count: int) -> list[str]:
    draws = random.Random(band_size)
    maps: list[str] = []
    while len(maps) < count:
        band_map = random_map(draws, P_BUSY, band_size)
        if sum(map(len, pose(band_map, demand, 1, None, True).blocks)) >= demand:
            maps.append(band_map)
    return maps


def seconds(call: Callable[[], object]) -> float:
    """With warm caches, over enough calls to hide the cost of reading the clock."""
    timer = timeit.Timer(call, timer=time.process_time)
    if (cold_s := timer.timeit(1)) > SLOW_S:
        return cold_s
    calls = math.ceil(0.0005 / max(cold_s, 1e-6))
    return timer.timeit(calls) / calls


def race(peer: str, band_map: str, demand: int) -> Timing:
    solve = PEERS[peer][0]
    ours, theirs = guardband.assign(band_map, demand), assign_with(solve, band_map, demand)
    if len(ours.new_guards) != len(theirs.new_guards) or ours.fragments > theirs.fragments:
        raise SystemExit(f"{peer} disagrees with guardband at M = {len(band_map)}.")
    sizes = list(map(len, pose(band_map, demand, 1, None, True).blocks))
    calls = (
        lambda: guardband.assign(band_map, demand),
        lambda: assign_with(solve, band_map, demand),
        lambda: list(solve(sizes, demand)),
    )
    # They take turns, so that a busy spell of the machine slows both sides alike.
    rounds = [Timing(*map(seconds, calls))]
    while len(rounds) < ROUNDS and rounds[0].peer_s < SLOW_S:
        rounds.append(Timing(*map(seconds, calls)))
    return Timing(*map(min, zip(*rounds, strict=True)))


def race_all(peer: str, maps: list[str], demand: int) -> list[Timing]:
    return [race(peer, band_map, demand) for band_map in maps]


def peak_megabytes(band_map: str, demand: int) -> float:
    tracemalloc.start()
    guardband.assign(band_map, demand)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 1e6


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def against_solvers() -> bool:
    met = True
    print(
        "| M | d | peer | guardband, ms | peer, ms | its solver alone, ms "
        "| ratio of medians | target | ratio of means |\n" + "|---" * 9 + "|"
    )
    # A process for each peer: OR-Tools and highspy each bundle a HiGHS, and the two can clash.
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for column, (band_size, demand, count) in enumerate(SIZES):
            maps = instances(band_size, demand, count)
            for peer, (_, targets) in PEERS.items():
                samples = list(
                    zip(*pool.submit(race_all, peer, maps, demand).result(), strict=True)
                )
                median = Timing(*map(statistics.median, samples))
                mean = Timing(*map(statistics.fmean, samples))
                ratio, target = median.peer_s / median.ours_s, targets[column]
                met &= ratio > (target or 0)
                times = " | ".join(f"{each * 1e3:.3f}" for each in median)
                goal = f"{target}, {verdict(ratio > target)}" if target else "none"
                print(
                    f"| {band_size:,} | {demand:,} | {peer} | {times} | {ratio:.1f} | {goal} "
                    f"| {mean.peer_s / mean.ours_s:.1f} |",
                    flush=True,
                )
    return met


def one_by_one(band_map: str, demands: list[int]) -> int:
    """The new guards in all, when each link is assigned without a thought for the next."""
    cells, new_guards = list(band_map), 0
    for demand in demands:
        link = guardband.assign("".join(cells), demand)
        new_guards += len(link.new_guards)
        for channel in link.channels:
            cells[channel] = BUSY
    return new_guards


def several_links() -> None:
    print(
        "| M | p_busy | links | new guards, one by one | jointly | proved optimal "
        "| median, ms | slowest, ms |\n" + "|---" * 8 + "|"
    )
    for band_size, p_busy, links, count in BATCHES:
        draws, rows = random.Random(band_size), []
        while len(rows) < count:
            band_map = random_map(draws, p_busy, band_size)
            demands = [draws.randint(1, band_size // links) for _ in range(links)]
            try:
                separately = one_by_one(band_map, demands)
            except guardband.Infeasible:
                continue
            started = time.process_time()
            batch = guardband.assign_batch(band_map, demands)
            spent_ms = (time.process_time() - started) * 1e3
            rows.append((separately, len(batch.new_guards), batch.optimal, spent_ms))
        *figures, times_ms = zip(*rows, strict=True)
        apart, jointly, proved = map(statistics.fmean, figures)
        print(
            f"| {band_size:,} | {p_busy} | {links} | {apart:.2f} | {jointly:.2f} | {proved:.0%} "
            f"| {statistics.median(times_ms):.2f} | {max(times_ms):.2f} |"
        )


def within_a_span() -> bool:
    """Each row is the median of its maps, and gives the worst of them too."""
    print("| p_busy | demand | span | options | without, µs | with, µs | ratio | worst |")
    print("|---" * 8 + "|")
    worst = 0.0
    for p_busy, demand, span in SPANS:
        for options in ({}, {"guard": 2}, {"max_fragments": 3}, {"reuse": False}):
            draws, rows = random.Random(demand), []
            for _ in range(20):
                place = partial(
                    guardband.assign, random_map(draws, p_busy, 4096), demand, **options
                )
                with suppress(guardband.Infeasible):
                    calls = place, partial(place, max_span=span)
                    rows.append(
                        [min(timeit.repeat(each, number=3, repeat=5)) / 3 for each in calls]
                    )
            if rows:
                without_s, with_s = map(statistics.median, zip(*rows, strict=True))
                ratios = [limited / free for free, limited in rows]
                worst = max(worst, *ratios)
                named = ", ".join(f"{key}={value}" for key, value in options.items())
                print(
                    f"| {p_busy} | {demand} | {span:,} | {named} | {without_s * 1e6:.0f} "
                    f"| {with_s * 1e6:.0f} | {statistics.median(ratios):.1f} | {max(ratios):.1f} |"
                )
    print(f"At most {SPAN_TARGET} times as long: {verdict(worst <= SPAN_TARGET)}")
    return worst <= SPAN_TARGET


def memory_and_evaluation() -> bool:
    band_size, demand, count = SIZES[-1]
    peak_mb = max(peak_megabytes(each, demand) for each in instances(band_size, demand, count))
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "guardband", "evaluate", "--runs", "1000", "--out", folder]
        started = time.monotonic()
        subprocess.run(command, check=True, capture_output=True)
        elapsed_s = time.monotonic() - started
    rows = (
        (f"Working memory at M = {band_size:,}", peak_mb, MEMORY_TARGET_MB, "MB"),
        ("`guardband evaluate --runs 1000`, by the clock", elapsed_s, EVALUATE_TARGET_S, "s"),
    )
    print("| what | measured | target |\n|---|---|---|")
    for what, value, target, unit in rows:
        print(f"| {what} | {value:.1f} {unit} | under {target} {unit}, {verdict(value < target)} |")
    return all(value < target for _, value, target, _ in rows)


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    met = against_solvers()
    print()
    met &= memory_and_evaluation()
    print()
    met &= within_a_span()
    print()
    several_links()
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
