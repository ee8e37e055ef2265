"""Which lower links must go for a higher one: the lowest that will do, and the fewest channels."""

import heapq
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

from guardband_controller.assign.questions import Question
from guardband_controller.assign.steps import UNLIMITED, Allowance, TooLong
from guardband_protocol.errors import GuardbandError
from guardband_protocol.masks import BUSY, FREE, map_of

_MOST_TRIES = 600  # enough for every subset of nine
_CHECK_STEPS = 20_000  # for an answer that comes back to a band that has changed
_TO_BITS = str.maketrans(BUSY + FREE, "10")


class Victim(NamedTuple):
    name: str
    priority: int
    channels: int
    reach: int
    """Its channels, and the distance beyond a guard that the newcomers must keep from them."""


Victims = frozenset[int]
"""Places in the list of candidates."""


@dataclass(frozen=True)
class PreemptionSearch:
    question: Question
    """On the band as it would be without any of the candidates."""
    candidates: tuple[Victim, ...]
    """Oldest first."""

    def solve(self, allowance: Allowance = UNLIMITED) -> tuple[Victim, ...] | None:
        """None if there is no room even without all of them."""

        def suffices(victims: Victims) -> bool:
            return self._without(victims, allowance).fits(allowance)

        levels = [-inf, *sorted({each.priority for each in self.candidates})]
        level = bisect_left(levels, True, key=lambda level: suffices(self._up_to(level)))
        if level == len(levels):
            return None
        among = sorted(self._up_to(levels[level]), key=lambda at: -self._width(at))
        victims = _spare(frozenset(among), among, suffices)
        if len(self.question.needs) == 1:  # a batch is too slow to try so often
            runs = _runs(sorted(among, key=lambda at: self.candidates[at].channels), suffices)
            victims = self._fewest(among, min((victims, *runs), key=self._cost), suffices)
        return tuple(self.candidates[at] for at in sorted(victims))

    def stands(
        self, outcome: tuple[Victim, ...] | GuardbandError | None, asked: "PreemptionSearch"
    ) -> bool:
        if self == asked or not isinstance(outcome, tuple):
            return self == asked
        going = frozenset(at for at, each in enumerate(self.candidates) if each in outcome)
        question = self._without(going, UNLIMITED)
        with suppress(TooLong):
            return question.fits(Allowance(_CHECK_STEPS))
        return False

    def _fewest(
        self, among: list[int], best: Victims, suffices: Callable[[Victims], bool]
    ) -> Victims:
        """Every subset once, cheapest first: each grows by the next link, or swaps its last."""
        ranked = sorted(among, key=self._width)
        frontier: list[tuple[tuple[int, int], tuple[int, ...]]] = [((0, 0), ())]
        for _ in range(_MOST_TRIES):
            if not frontier or frontier[0][0] >= self._cost(best):
                break
            chosen = heapq.heappop(frontier)[1]
            if suffices(victims := frozenset(ranked[index] for index in chosen)):
                return victims
            if (following := chosen[-1] + 1 if chosen else 0) < len(ranked):
                for each in {(*chosen, following), (*chosen[:-1], following)}:
                    heapq.heappush(frontier, (self._cost(frozenset(ranked[i] for i in each)), each))
        return best

    def _without(self, victims: Victims, allowance: Allowance) -> Question:
        maps = {need.band_map for need in self.question.needs}
        allowance.spend(len(self.candidates) // 4 + sum(20 + len(each) // 40 for each in maps))
        staying = 0
        for at, each in enumerate(self.candidates):
            if at not in victims:
                staying |= each.reach
        fuller = {m: map_of(int(m[::-1].translate(_TO_BITS), 2) | staying, 0, len(m)) for m in maps}
        needs = (need._replace(band_map=fuller[need.band_map]) for need in self.question.needs)
        return replace(self.question, needs=tuple(needs))

    def _up_to(self, priority: float) -> Victims:
        return frozenset(at for at, each in enumerate(self.candidates) if each.priority <= priority)

    def _width(self, at: int) -> int:
        return self.candidates[at].channels.bit_count()

    def _cost(self, victims: Victims) -> tuple[int, int]:
        return sum(map(self._width, victims)), len(victims)


def _spare(victims: Victims, group: Sequence[int], suffices: Callable[[Victims], bool]) -> Victims:
    """Spares all of `group` that it can, the first ones first. Halving makes that few tries."""
    if not group or suffices(victims - {*group}):
        return victims - {*group}
    if len(group) == 1:
        return victims
    half = len(group) // 2
    return _spare(_spare(victims, group[:half], suffices), group[half:], suffices)


def _runs(rising: list[int], suffices: Callable[[Victims], bool]) -> list[Victims]:
    """The shortest runs of adjacent links that will do, which is what one fragment needs."""
    runs, first = [], 0
    for last in range(len(rising) + 1):
        while first <= last and suffices(run := frozenset(rising[first:last])):
            runs.append(run)
            first += 1
    return runs
