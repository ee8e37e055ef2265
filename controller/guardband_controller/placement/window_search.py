"""The search for a window: one that holds some links with the fewest new guards."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import NamedTuple

from guardband_controller.assign.problem import spacing
from guardband_controller.assign.questions import Question
from guardband_controller.assign.spans import roomiest_starts
from guardband_controller.assign.steps import UNLIMITED, Allowance
from guardband_controller.placement.availability import overlap
from guardband_controller.placement.searches import AsAsked
from guardband_protocol.errors import Infeasible
from guardband_protocol.masks import FREE

_WINDOWS_TRIED = 8  # for several links; the roomiest


class WindowFound(NamedTuple):
    first: int
    masks: tuple[int, ...]


@dataclass(frozen=True)
class WindowSearch(AsAsked):
    """Windows go by their first channels. Nothing is granted on its answer: nodes listen first."""

    question: Question
    """The `window` of each need is all that it may use of the band."""
    width: int
    only: int | None = None
    """The window to try, if there is no choice."""
    preferred: tuple[int, ...] = ()
    in_use: tuple[int, ...] = ()
    """By other nodes."""

    def solve(self, allowance: Allowance = UNLIMITED) -> WindowFound | None:
        if self.only is not None:
            return self._within(self.only, allowance)
        needs = self.question.needs
        if masks := self._as_one(allowance):
            first = self._around(masks[0])
            if not needs[1:]:
                return WindowFound(first, masks)
            if found := self._within(first, allowance):
                return found
        if needs[1:]:
            problem = self.question.pose(needs[:1], allowance)[0]
            problem.demand = sum(need.demand for need in needs)
            for number in roomiest_starts(problem, self.width)[:_WINDOWS_TRIED]:
                if found := self._within(problem.blocks[number].start, allowance):
                    return found._replace(first=self._around(reduce(or_, found.masks)))
        return None

    def _within(self, first: int, allowance: Allowance) -> WindowFound | None:
        window = range(first, first + self.width)
        needs = (
            n._replace(window=overlap(n.window or range(0), window)) for n in self.question.needs
        )
        question = replace(self.question, needs=tuple(needs))
        try:
            return WindowFound(first, question.solve(allowance).masks)
        except Infeasible:
            return None

    def _as_one(self, allowance: Allowance) -> tuple[int, ...]:
        """The best place for all the links laid end to end, with their guards between them."""
        question, (first, *others) = self.question, self.question.needs
        gap = spacing(question.guard, question.reuse)
        demand = first.demand + sum(need.demand + gap for need in others)
        is_limited = others and any(need.max_fragments for need in question.needs)
        limit = 1 if is_limited else first.max_fragments
        need = first._replace(demand=demand, max_fragments=limit, max_span=self.width)
        with suppress(Infeasible):
            if demand <= self.width:
                return replace(question, needs=(need,)).solve(allowance).masks
        return ()

    def _around(self, channels: int) -> int:
        """A window that holds them. It is shared whole or not at all, if that can be.

        One that must overlap another in part is centred on its links. Their IQ image and LO
        leakage then fall on themselves, and not where the other's nodes would hear them alone.
        """
        band_map, width, guard = self.question.needs[0].band_map, self.width, self.question.guard
        low, stop = (channels & -channels).bit_length() - 1, channels.bit_length()
        least, most = max(0, stop - width), min(low, len(band_map) - width)
        for first in (*self.preferred, *self.in_use):
            if least <= first <= most:
                return first
        beside = (other + side for other in self.in_use for side in (-width, width))
        firsts = {
            min(max(each, least), most) for each in (low - guard, stop + guard - width, *beside)
        }
        apart = [f for f in sorted(firsts) if all(abs(f - other) >= width for other in self.in_use)]

        def merit(first: int) -> tuple[int, int]:
            guards_watched = min(low - first, guard) + min(first + width - stop, guard)
            return guards_watched, band_map.count(FREE, first, first + width)

        return max(apart, key=merit, default=min(max((low + stop - width) // 2, least), most))
