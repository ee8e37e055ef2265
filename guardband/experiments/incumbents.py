"""A scenario's incumbents as a power in each channel, which changes at certain times."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband.sim.incumbents import capture_of
from guardband.sim.scenario import IncumbentSpec, Scenario, Stretch
from guardband.sim.switching import Span, spans_of
from guardband_agent.sensing.tuning.busy_share import BURST_ALLOWANCE_S
from guardband_protocol.bands import BandGrid
from guardband_protocol.masks import mask_of

Levels = NDArray[np.float64]

_SHORTEST_PLAYED_PERIOD_S = 1.0  # bursts that come more often are taken for a share of the time
_SLIVER = 1 / 16  # of a channel, which a signal's edge leaves empty


class Footprint(NamedTuple):
    """Of one incumbent in one band."""

    power: Levels
    """Over the noise."""
    mask: int
    """Where that is 1 or more."""


Footprints = Mapping[str, Footprint]
"""By band. An incumbent that is off has none."""


class Change(NamedTuple):
    at_s: float
    number: int
    footprints: Footprints


def changes_of(scenario: Scenario) -> Iterator[Change]:
    """In the order of their times. They may never end. An IQ recording has none."""
    each_ones = (_changes_of(scenario, number) for number in range(len(scenario.incumbents)))
    return heapq.merge(*each_ones, key=lambda change: change.at_s)


def duty_of(spec: IncumbentSpec) -> float:
    """The share of the time for which it is on, between two changes."""
    if spec.burst_s and spec.period_s and spec.period_s < _SHORTEST_PLAYED_PERIOD_S:
        return spec.burst_s / spec.period_s
    return 1.0


def least_tolerate(spec: IncumbentSpec) -> float:
    """With which a node lives with it: for its share of the time, and for one burst's length."""
    if not (spec.burst_s and spec.period_s):
        return 1.0
    return max(spec.burst_s / spec.period_s, spec.burst_s / (BURST_ALLOWANCE_S + spec.burst_s))


def _changes_of(scenario: Scenario, number: int) -> Iterator[Change]:
    spec, grids = scenario.incumbents[number], list(scenario.controller.grids.values())
    shapes: Iterator[tuple[float, list[Stretch]]] = iter(())
    if not spec.file:
        shapes = iter([(-math.inf, spec.stretches(scenario.grid(spec.band)))])
    elif (capture := capture_of(spec, scenario)).is_a_sweep():
        from guardband.sim.playback.sweeps import SweepLevels

        shapes = SweepLevels(spec, capture, grids).changes()
    coming, shape = next(shapes, None), dict[str, Footprint]()
    for begins_s, ends_s in _bursts(spec, spans_of(spec, scenario, number)):
        while coming and coming[0] <= begins_s:
            shape, coming = _footprints(coming[1], grids), next(shapes, None)
        yield Change(begins_s, number, shape)
        while coming and coming[0] < ends_s:
            yield Change(coming[0], number, shape := _footprints(coming[1], grids))
            coming = next(shapes, None)
        if ends_s < math.inf:
            yield Change(ends_s, number, {})


def _bursts(spec: IncumbentSpec, spans: Iterator[Span]) -> Iterator[Span]:
    if not (spec.burst_s and spec.period_s) or spec.period_s < _SHORTEST_PLAYED_PERIOD_S:
        yield from spans
        return
    for begins_s, ends_s in spans:
        for number in count(math.floor(max(0, begins_s - spec.start_s) / spec.period_s)):
            if (at_s := spec.start_s + number * spec.period_s) >= ends_s:
                break
            if at_s + spec.burst_s > begins_s:
                yield max(at_s, begins_s), min(at_s + spec.burst_s, ends_s)


def _footprints(stretches: list[Stretch], grids: Iterable[BandGrid]) -> dict[str, Footprint]:
    footprints = {}
    for grid in grids:
        power, width_hz = np.zeros(grid.channels), grid.plan.channel_hz
        for each in stretches:
            low, high = ((hz - grid.low_hz) / width_hz for hz in (each.low_hz, each.high_hz))
            margin = min(_SLIVER, (high - low) / 4)
            inner = low + margin * each.is_lowest, high - margin * each.is_highest
            there = np.arange(max(0, math.floor(low)), min(math.ceil(high), grid.channels))
            held = (np.minimum(there + 1, inner[1]) - np.maximum(there, inner[0])).clip(0)
            power[there] += 10 ** (each.snr_db / 10) * held * (high - low) / (inner[1] - inner[0])
        if power.any():
            footprints[grid.name] = Footprint(power, mask_of(np.flatnonzero(power >= 1).tolist()))
    return footprints
