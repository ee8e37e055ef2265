"""The fewest new guards when some idle channels may not carry data, or some masks will not do.

A block that such channels cut no longer has guards at its ends for nothing, so the subset sum of
`exact` does not apply. A table holds the least that the rest of a link can cost after each
channel. With it, a best-first search yields the masks in order of cost, until one is accepted.

Given the past, it is also `quietest`: among equal guards, the fewest arrivals of incumbents on a
link's channels and guards.
"""

import heapq
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_controller.assign.past import Past
from guardband_controller.assign.problem import Problem
from guardband_controller.assign.steps import UNLIMITED, Allowance
from guardband_protocol.masks import channels_of, guards_of, mask_of

MAX_TABLE_CELLS = 8_000_000

_NEVER = 1 << 60
_HAZARD_STEPS = 1 << 16  # into which all arrivals in reach are divided
_STAY_S = 60.0  # a hit that is certain weighs as much as one arrival in this time

Accepts = Callable[[int], bool]
"""If it rejects a mask, it must reject all that hold that one."""
Costs = NDArray[np.int64]


class Found(NamedTuple):
    mask: int
    """0 if none was accepted."""
    proved: bool


class _Start(NamedTuple):
    """The lowest channels of a mask."""

    mask: int
    last: int
    """The place of its highest channel among the usable ones."""
    missing: int
    fragments_left: int
    cost: int


def table_cells(problem: Problem) -> int:
    return sum(map(len, problem.blocks)) * problem.demand * _layers(problem)


def cheapest(
    problem: Problem,
    idle: int,
    accepts: Accepts | None = None,
    tries: int = 0,
    allowance: Allowance = UNLIMITED,
) -> Found:
    """The fewest new guards among `idle`, then the fewest fragments.

    It asks `accepts` at most `tries` times.
    """
    if sum(map(len, problem.blocks)) < problem.demand:
        return Found(0, proved=True)
    allowance.spend(100 + (problem.blocks[-1].stop - problem.blocks[0].start) // 3)
    prices = _Prices(problem, idle)
    if accepts is None:
        return Found(next(_Table(prices, allowance).masks(lambda start: True, _NEVER), 0), True)

    def judge(mask: int) -> bool:
        nonlocal tries
        tries -= 1
        return tries >= 0 and accepts(mask)

    # Single fragments first: they are few, and the search may not get as far as them.
    runs = itertools.islice(prices.runs(), (tries + 1) // 2)
    cost, best = next((run for run in runs if judge(run[1])), (_NEVER, 0))
    if table_cells(problem) > MAX_TABLE_CELLS:
        return Found(best, proved=False)
    better = next(_Table(prices, allowance).masks(judge, cost, lambda: tries >= 0), 0)
    return Found(better or best, proved=tries >= 0)


def quietest(problem: Problem, idle: int, past: Past, allowance: Allowance = UNLIMITED) -> int:
    """The fewest new guards, then the least chance of a hit. The problem must have room."""
    table = _Table(_Prices(problem, idle, past), allowance)
    return next(table.masks(lambda start: True, _NEVER))


def new_guards(mask: int, problem: Problem, idle: int) -> int:
    return (guards_of(mask, problem.guard, problem.band_size) & idle).bit_count()


def _layers(problem: Problem) -> int:
    limit = problem.max_fragments
    return limit if limit and limit < problem.demand else 1


def _least_beyond(costs: Costs) -> Costs:
    """For each place but the last, the least of those after it."""
    return np.minimum.accumulate(costs[:, :0:-1], axis=1)[:, ::-1]


def _hazards(past: Past, channels: range) -> Costs:
    """For each channel, the arrivals that begin on it, and those that reach it from below."""
    there = slice(channels.start, channels.stop)
    own = past.lower_edges_per_s[there]
    rates = np.array([own, (past.arrivals_per_s[there] - own).clip(0)])
    rates[0] += past.taken_already()[there] / _STAY_S
    return np.asarray(np.rint(rates * _HAZARD_STEPS / (rates.sum() or 1)), np.int64)


class _Prices:
    """A fragment costs 1, a step of hazard more than all fragments, and a new guard more than all
    else together."""

    def __init__(self, problem: Problem, idle: int, past: Past | None = None) -> None:
        self.problem = problem
        self.channels = at = np.array([c for block in problem.blocks for c in block], np.int64)
        # Only the stretch that guards can reach: the blocks may be one window of a wide band.
        low, guard = problem.blocks[0].start - problem.guard, problem.guard
        stretch = range(max(low, 0), problem.blocks[-1].stop + guard)
        hazards, at = np.zeros((2, stretch.stop - low), np.int64), at - low
        if past:
            sensed = range(stretch.start, min(stretch.stop, problem.band_size))
            hazards[:, sensed.start - low : sensed.stop - low] = _hazards(past, sensed)
        own, from_below = hazards * (problem.demand + 1)
        as_guard = own.copy()
        new_guard = problem.demand * (int(own.sum()) + int(from_below.max()) + 1) + 1
        as_guard[np.array(channels_of(idle & mask_of(stretch)), int) - low] += new_guard
        below = np.concatenate([[0], np.cumsum(as_guard)])
        self.as_data = own[at]
        self.before, self.after = below[at], below[at + 1]
        self.opening = self.before - below[at - guard] + from_below[at - guard] + 1
        self.closing = below[at + 1 + guard] - self.after
        self.joins = np.append(np.diff(at) == 1, False)

    def runs(self) -> Iterator[tuple[int, int]]:
        """Each mask of one fragment, after its cost; cheapest first."""
        at, demand = self.channels, self.problem.demand
        first = np.arange(max(0, len(at) - demand + 1))
        first = first[at[first + demand - 1] - at[first] == demand - 1]
        costs = self.opening[first] + self.closing[first + demand - 1]
        for place in np.argsort(costs, kind="stable"):
            yield int(costs[place]), (1 << demand) - 1 << int(at[first[place]])

    def leaps(self, last: int) -> Costs:
        """From one channel to a new fragment at each later one. Guards that meet are shared."""
        later = slice(last + 1, None)
        apart = self.closing[last] + self.opening[later]
        return np.asarray(np.minimum(apart, self.before[later] - self.after[last] + 1))


class _Table:
    def __init__(self, prices: _Prices, allowance: Allowance) -> None:
        self._prices, self._allowance, problem = prices, allowance, prices.problem
        allowance.spend(25 * problem.demand + table_cells(problem) // 25)
        self._spends = spends = int(problem.demand > (problem.max_fragments or problem.demand))
        layers, count = _layers(problem), len(prices.channels)
        # By the channels missing, the fragments that may follow its own, and a channel of the mask.
        self._rest = rest = np.full((problem.demand, layers, count), _NEVER, np.int64)
        rest[0] = prices.closing
        for after_it, this in itertools.pairwise(rest):
            fewer = after_it + prices.as_data
            near = _least_beyond(fewer + prices.before) - prices.after[:-1] + 1
            far = _least_beyond(fewer + prices.opening) + prices.closing[:-1]
            this[spends:, :-1] = np.minimum(near, far)[: layers - spends]
            np.minimum(this[:, :-1], fewer[:, 1:], out=this[:, :-1], where=prices.joins[:-1])

    def masks(
        self, accepts: Accepts, below: int, goes_on: Callable[[], bool] = lambda: True
    ) -> Iterator[int]:
        """The accepted ones that cost less than `below`, cheapest first."""
        heap: list[tuple[int, int, int, _Start, Iterator[tuple[int, _Start]]]] = []
        order = itertools.count()

        def offer(siblings: Iterator[tuple[int, _Start]]) -> None:
            bound, start = next(siblings, (_NEVER, None))
            if start and bound < min(below, _NEVER // 2):
                heapq.heappush(heap, (bound, start.missing, next(order), start, siblings))

        demand, layers, _ = self._rest.shape
        offer(self._extensions(_Start(0, -1, demand, layers - 1 + self._spends, 0)))
        while heap and goes_on():
            *_, start, siblings = heapq.heappop(heap)
            offer(siblings)
            if not accepts(start.mask):
                continue
            if start.missing:
                offer(self._extensions(start))
            else:
                yield start.mask

    def _extensions(self, start: _Start) -> Iterator[tuple[int, _Start]]:
        """Each mask that is one channel longer, after a lower bound on its cost."""
        prices, first, missing = self._prices, start.last + 1, start.missing - 1
        self._allowance.spend(40 + len(prices.channels) // 16)
        steps = prices.leaps(start.last) if start.mask else prices.opening.copy()
        left = np.full(len(steps), start.fragments_left - self._spends)
        if start.mask and prices.joins[start.last]:
            steps[0], left[0] = 0, start.fragments_left
        steps += prices.as_data[first:]
        places = np.arange(first, first + len(steps))
        bounds = np.where(left < 0, _NEVER, start.cost + steps + self._rest[missing, left, places])
        for each in np.argsort(bounds, kind="stable").tolist():
            mask, cost = start.mask | 1 << int(prices.channels[first + each]), int(steps[each])
            extended = _Start(mask, first + each, missing, int(left[each]), start.cost + cost)
            yield int(bounds[each]), extended
