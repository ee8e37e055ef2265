"""Whether a scenario fits in this machine's memory, before anything is started."""

import math
import os
import resource
from contextlib import suppress
from itertools import permutations
from pathlib import Path

from guardband.sim.scenario import Scenario, Stretch
from guardband.sim.synthetic import WINDOWS_KEPT, loop_samples
from guardband.sim.timebase import Timebase, true_rate_hz
from guardband_protocol.bands import BandGrid
from guardband_protocol.errors import BadInput

_SAMPLE_BYTES = 8
_PROCESS_BYTES = 200e6  # an agent's, by benchmarks/modem_memory.py; the air begins with less
_BLOCKS_OF_A_RADIO = 16  # in its queues and its stages
_BYTES_OF_A_FILE = 8e6
_MAPPED_BYTES = 800e6


def check_memory(scenario: Scenario, *, with_agents: bool) -> None:
    parts = _needs(scenario)
    air = _PROCESS_BYTES + sum(parts.values())
    if with_agents:
        parts["nodes' agents"] = _PROCESS_BYTES * len(scenario.nodes)
    total = _PROCESS_BYTES + sum(parts.values())
    for needed, limit in ((total, _for_all_bytes()), (air, _for_one_process_bytes())):
        if needed > limit:
            largest = max(parts, key=parts.__getitem__)
            raise BadInput(
                f"The scenario needs about {needed / 1e9:.1f} GB of memory, most of it for its "
                f"{largest}, and there are {limit / 1e9:.1f}; take fewer, or a lower sample rate "
                "or fft_size."
            )


def _needs(scenario: Scenario) -> dict[str, float]:
    """The air's, in bytes."""
    grids = scenario.controller.grids.values()
    fastest_hz = max(grid.plan.sample_rate_hz for grid in grids)
    rates_hz = dict.fromkeys(scenario.nodes, fastest_hz)
    rates_hz |= {name: p.sample_rate_hz or fastest_hz for name, p in scenario.programs.items()}
    block_s = Timebase(true_rate_hz(fastest_hz)).block_s
    loops = 0.0
    for spec in scenario.incumbents:
        loops += _BYTES_OF_A_FILE * bool(spec.file)
        windows = len(scenario.programs)
        for grid in grids:
            windows += _windows_over(spec.stretches(scenario.grid(spec.band)), grid)
        longest = max(loop_samples(grid.plan) for grid in grids)
        loops += _SAMPLE_BYTES * longest * min(windows, WINDOWS_KEPT)
    echoes = 0.0
    for source, listener in permutations(rates_hz, 2):
        path = scenario.path(source, listener)
        if delay_s := path.delay_s + max((echo.delay_s for echo in path.echoes), default=0):
            echoes += _SAMPLE_BYTES * (delay_s + block_s) * rates_hz[listener]
    radios = _SAMPLE_BYTES * _BLOCKS_OF_A_RADIO * block_s * sum(rates_hz.values())
    return {"incumbents": loops, "radios": radios, "paths with delays": echoes}


def _windows_over(stretches: list[Stretch], grid: BandGrid) -> int:
    """How many of a band's windows come to hear an incumbent, as scans step by half of one."""
    if not grid.tunes:
        return 1
    low_hz = max(grid.low_hz, stretches[0].low_hz) if stretches else grid.low_hz
    high_hz = min(grid.high_hz, stretches[-1].high_hz) if stretches else grid.high_hz
    return max(0, math.ceil(2 + 2 * (high_hz - low_hz) / grid.plan.sample_rate_hz))


def _for_all_bytes() -> float:
    """The machine's, or its container's."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # which "max" is
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def _for_one_process_bytes() -> float:
    """Under ulimit, what is mapped counts: libraries and threads take much that they never use."""
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if limit == resource.RLIM_INFINITY else max(0, limit - _MAPPED_BYTES)
