"""The fewest new guards among the placements that one radio's window holds.

A placement's *span* runs from its lowest channel to its highest. Moving channels from its upper end
to its lower one widens no span and adds no guard. So some best placement takes its lowest block
whole, and only the windows that start at a block need a look.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import accumulate, chain
from math import inf
from operator import attrgetter

from guardband_controller.assign.algorithms import (
    Algorithm,
    covers_without_reuse,
    exact,
    fewest_blocks,
    steps_of,
)
from guardband_controller.assign.problem import Problem, counted, describe_idle, within
from guardband_protocol.errors import Infeasible

_START = attrgetter("start")
# Once the guards are settled, further windows can only save fragments. So many steps go into that,
# which is enough for a dozen windows of a few blocks.
_STEPS_FOR_FRAGMENTS = 500


def span_of(fragments: list[range]) -> int:
    return max(each.stop for each in fragments) - min(each.start for each in fragments)


def in_span(solve: Algorithm, span: int, problem: Problem) -> list[range]:
    """`exact` picks the window. Any other algorithm is then asked within that."""
    best = _exact_in_span(problem, span)
    if solve is exact:
        return best
    start = max(0, min(*map(_START, best), problem.band_size - span))
    return solve(within(problem, range(start, start + span)))


def no_room_in_span(problem: Problem, span: int) -> Infeasible:
    limit = f" and {counted(problem.max_fragments, 'fragment')}" if problem.max_fragments else ""
    return Infeasible(
        f"No room for {counted(problem.demand, 'channel')} within a span of {span}{limit}: "
        f"{describe_idle(problem)}, but too far apart; ask for fewer, or free some."
    )


def roomiest_starts(problem: Problem, span: int) -> list[int]:
    """Of the windows that start at a block and hold enough channels, by the block's number."""
    starts, stops = list(map(_START, problem.blocks)), [each.stop for each in problem.blocks]
    below = list(accumulate(map(len, problem.blocks), initial=0))
    ends = [bisect_left(starts, start + span, first) for first, start in enumerate(starts)]
    rooms = [
        below[end] - before - (over if (over := stops[end - 1] - start - span) > 0 else 0)
        for start, before, end in zip(starts, below, ends, strict=False)
    ]
    enough = [number for number, room in enumerate(rooms) if room >= problem.demand]
    return sorted(enough, key=rooms.__getitem__, reverse=True)


def _exact_in_span(problem: Problem, span: int) -> list[range]:
    if span_of(anywhere := exact(problem)) <= span:
        return anywhere
    search = _Search(problem, span, anywhere)
    if not problem.reuse:
        search.try_the_edges()
    for number in roomiest_starts(problem, span):
        if search.is_over:
            break
        search.try_window(number)
    if not search.best:
        raise no_room_in_span(problem, span)
    return search.best


def _shifted(runs: Iterable[range], by: int) -> list[range]:
    return [range(each.start + by, each.stop + by) for each in runs] if by else list(runs)


class _Search:
    def __init__(self, problem: Problem, span: int, anywhere: list[range]) -> None:
        self._problem, self._span = problem, span
        self._starts = list(map(_START, problem.blocks))
        self._sizes = list(map(len, problem.blocks))
        self._least = self._cost(anywhere)
        self._steps = _STEPS_FOR_FRAGMENTS
        self.best: list[range] = []
        self._guards = self._fragments = inf
        self._count_above(0)

    @property
    def is_over(self) -> bool:
        guards, fragments = self._least
        return self._guards == guards and (self._fragments == fragments or self._steps <= 0)

    def try_window(self, number: int) -> None:
        """The one that starts at that block."""
        problem, stop = self._problem, self._starts[number] + self._span
        end = bisect_left(self._starts, stop)
        most = problem.max_fragments
        if not problem.reuse and self.best:  # only fewer fragments can save a guard
            most = min(most or problem.demand, int(self._guards) // (2 * problem.guard))
            most -= self._steps <= 0 and 2 * problem.guard * most == self._guards
            if most <= 0:
                return
        if most and most * self._small + self._excess[end] - self._excess[number] < problem.demand:
            return
        sizes, cut_off = self._sizes[number:end], max(0, problem.blocks[end - 1].stop - stop)
        sizes[-1] -= cut_off
        if most and sum(largest := sorted(sizes)[-most:]) < problem.demand:
            if not self._small:
                self._count_above(largest[0])
            return
        if problem.reuse and self._steps <= 0 and not self._may_save_a_guard(sizes, cut_off):
            return
        *whole, last = problem.blocks[number:end]
        window = replace(problem, blocks=(*whole, last[: sizes[-1]]))
        self._steps -= steps_of(exact, window)
        self._consider(self._from_below(fewest_blocks(window), window))
        if problem.reuse and cut_off < problem.guard:
            self._consider(self._from_below(exact(window), window))
        if problem.reuse and cut_off and self._holds(sizes[:-1]):
            self._consider(exact(replace(problem, blocks=tuple(whole))))

    def try_the_edges(self) -> None:
        """Without reuse, a fragment near an edge of the band saves guards by going there."""
        problem, top = self._problem, self._problem.band_size - self._span
        near = range(min(problem.guard, top + 1))
        for start in chain(near, (top - each for each in near)):
            for fragments in self._at_the_ends(range(start, start + self._span)):
                self._consider(fragments)

    def _at_the_ends(self, window: range) -> Iterator[list[range]]:
        """As if the window were the band, so that fragments are pushed to its ends."""
        blocks = _shifted(within(self._problem, window).blocks, -window.start)
        as_band = replace(self._problem, blocks=tuple(blocks), band_size=len(window))
        return (_shifted(cover, window.start) for cover in covers_without_reuse(as_band))

    def _count_above(self, small: int) -> None:
        """Any n blocks hold at most n × `small`, and all that blocks have above it."""
        above = (size - small if size > small else 0 for size in self._sizes)
        self._small = small
        self._excess = list(accumulate(above if small else self._sizes, initial=0))

    def _holds(self, sizes: list[int]) -> bool:
        return sum(sorted(sizes)[-(self._problem.max_fragments or 0) :]) >= self._problem.demand

    def _may_save_a_guard(self, sizes: list[int], cut_off: int) -> bool:
        """Whether some blocks come nearer to the demand. It is quick, as it counts none."""
        if not self.best:
            return True
        sums = 1
        for size in sizes if cut_off < self._guards else sizes[:-1]:
            sums |= sums << size
        return bool(sums >> self._problem.demand & (1 << int(self._guards)) - 1)

    def _from_below(self, fragments: list[range], window: Problem) -> list[range]:
        """The same blocks, of which only the highest is cut: the window may have cut it anyway."""
        starts, rest, laid = list(map(_START, window.blocks)), window.demand, []
        for start in sorted(map(_START, fragments)):
            if block := window.blocks[bisect_right(starts, start) - 1][:rest]:
                laid.append(block)
                rest -= len(block)
        return laid

    def _consider(self, fragments: list[range]) -> None:
        if (cost := self._cost(fragments)) < (self._guards, self._fragments):
            self.best, (self._guards, self._fragments) = fragments, cost

    def _cost(self, fragments: list[range]) -> tuple[int, int]:
        """Its new guards and its fragments, each of which is in a block of its own."""
        problem, guard, guards = self._problem, self._problem.guard, 0
        idle = range(problem.band_size)
        for each in fragments:
            if problem.reuse:
                idle = problem.blocks[bisect_right(self._starts, each.start) - 1]
            below, above = each.start - idle.start, idle.stop - each.stop
            guards += (below if below < guard else guard) + (above if above < guard else guard)
        return guards, len(fragments)
