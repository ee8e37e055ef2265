"""A scenario's links and incumbents with no controller: all is sensed and done at once.

It draws the same world from a seed as `simulate` does, and tests hold the two together.
"""

import heapq
import math
from collections.abc import Generator
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from guardband.experiments.incumbents import changes_of
from guardband.sim.scenario import Scenario
from guardband.sim.script import draws_of
from guardband_controller.assign.problem import Problem
from guardband_controller.occupancy.activity import Activity
from guardband_protocol.masks import guards_of, runs_of, widen

Placing = Generator[Problem, int, None]
"""Yields each problem, and is sent the mask that was chosen, or 0."""


@dataclass(eq=False)
class _Link:
    demand: int
    max_fragments: int | None
    ends_s: float
    channels: int = 0


class World:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._config = scenario, scenario.controller
        self._grid = scenario.grid(None)
        self._size, self._guard = self._grid.channels, self._grid.plan.guard
        self._blocked, self._activity = self._config.blocked_mask(self._grid), Activity(self._size)
        self._band, self._nothing = self._grid.mask, np.zeros(self._size)
        self._links: list[_Link] = []
        self._on: dict[int, int] = {}
        self._held: list[tuple[float, int]] = []
        """The hold-offs, each with its end. The oldest is first."""
        self._busy, self.now = 0, 0.0
        self.counts = dict.fromkeys(("requests", "refused", "moves", "new_guards"), 0)

    def play(self) -> Placing:
        scenario, band = self._scenario, self._grid.name
        changes = changes_of(scenario)
        draws = heapq.merge(*(self._draws(number) for number in range(len(scenario.arrivals))))
        change, draw = next(changes, None), next(draws, None)
        while True:
            times_s = [link.ends_s for link in self._links]
            times_s += [each[0] for each in (change, draw, *self._held[:1]) if each]
            self.now = now = max(0.0, min(times_s, default=math.inf))
            if now >= scenario.seconds:
                return
            # One that goes off can be taken at once, as its hold-off keeps the channels busy.
            while change and (change.at_s <= now or not change.footprints):
                mask = change.footprints[band].mask if change.footprints else 0
                if left := self._on.pop(change.number, 0) & ~mask:
                    self._held.append((change.at_s + self._config.hold_off_s, left))
                if mask:
                    self._on[change.number] = mask
                change = next(changes, None)
            self._links = [link for link in self._links if link.ends_s > now]
            self._sense()
            for link in self._links:
                if not link.channels:
                    yield from self._place(link)
            if draw and draw[0] <= now:
                yield from self._admit(draw[2])
                draw = next(draws, None)

    def _draws(self, number: int) -> Generator[tuple[float, int, _Link], None, None]:
        limit = self._scenario.arrivals[number].max_fragments
        for at_s, hold_s, _, demand in draws_of(self._scenario, number):
            yield at_s, number, _Link(demand, limit, at_s + hold_s)

    def _sense(self) -> None:
        self._held = [each for each in self._held if each[0] > self.now]
        before, self._busy = self._busy, reduce(or_, self._on.values(), 0)
        for _, mask in self._held:
            self._busy |= mask
        self._activity.note(self._busy, self._band, self.now)
        if arrived := self._busy & ~before:
            near = widen(arrived, self._guard, self._size)
            for link in self._links:
                if link.channels & near:
                    link.channels = 0
                    self.counts["moves"] += 1

    def _admit(self, link: _Link) -> Placing:
        self.counts["requests"] += 1
        yield from self._place(link)
        if link.channels:
            self._links.append(link)
        else:
            self.counts["refused"] += 1

    def _place(self, link: _Link) -> Placing:
        size, guard, taken = self._size, self._guard, self._busy | self._blocked
        for other in self._links:
            taken |= other.channels
        near, reuse = widen(taken, guard, size), self._config.reuse
        usable = self._band & ~(near if reuse else widen(near, guard, size))
        if usable.bit_count() < link.demand:
            return
        problem = Problem(
            tuple(runs_of(usable)), link.demand, size, guard, link.max_fragments, reuse
        )
        problem._past = self._activity.past(self.now, self.now, self._nothing, self._nothing)
        link.channels = yield problem
        new_guards = guards_of(link.channels, guard, size) & ~near
        self.counts["new_guards"] += new_guards.bit_count()
