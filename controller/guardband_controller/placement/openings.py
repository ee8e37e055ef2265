"""When there would be room, for a refusal to say."""

import heapq
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, floor, inf
from typing import NamedTuple

from guardband_controller.assign.questions import Need, Question
from guardband_controller.assign.steps import UNLIMITED, Allowance
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.searches import AsAsked
from guardband_controller.specs import Spec
from guardband_protocol.masks import map_of

_MOST_STARTS = 100


class Openings(NamedTuple):
    until: float | None = None
    """The latest end with which it would fit."""
    since: float | None = None
    """The earliest start."""


@dataclass(frozen=True)
class OpeningSearch(AsAsked):
    question: Question
    start: float
    end: float
    outside: int
    spans: list[tuple[float, float, int]]
    """The start, the end and the channels of all that is promised, earliest first."""

    @classmethod
    def of(cls, availability: Availability, specs: Sequence[Spec]) -> "OpeningSearch":
        first, held = specs[0], availability.ledger.allocations.values()
        start = max(first.start, availability.testbed.time_of_day)
        spans = [(-inf, each.spec.end, each.channels or each.claim) for each in held]
        booked = availability.calendar.during(start, inf)
        spans += [(spec.start, spec.end, mask) for spec, mask in booked if spec.name != first.name]
        outside = availability.busy_or_blocked
        grid, band_map = availability.ledger.grid, availability.map_of(outside)
        span = grid.plan.channels if grid.tunes and first.pair else None
        # Links may retune by then, and a carrier is taken to stay at its centre.
        windows = [None if span else availability.usable(spec) for spec in specs]
        needs = [
            Need(band_map, spec.demand, spec.max_fragments, (), window, span)
            for spec, window in zip(specs, windows, strict=True)
        ]
        return cls(availability.pose(needs, "exact"), start, first.end, outside, spans)

    def solve(self, allowance: Allowance = UNLIMITED) -> Openings:
        start, length_s, needs = self.start, self.end - self.start, self.question.needs

        def fits(since: float, until: float) -> bool:
            allowance.spend(len(self.spans) // 4)
            unavailable = self.outside
            for begins, ends, channels in self.spans:
                if begins < until and ends > since:
                    unavailable |= channels
            band_map = map_of(unavailable, 0, len(needs[0].band_map))
            then = tuple(need._replace(band_map=band_map) for need in needs)
            return replace(self.question, needs=then).fits(allowance)

        allowance.spend(len(self.spans))
        starts = [begins for begins, _, _ in self.spans if start + 1 < begins < self.end]
        ends = {ceil(end) for _, end, _ in self.spans if start < end < inf}
        if not (starts or ends) or fits(start, self.end):
            return Openings()
        count = bisect_left(starts, True, key=lambda until: not fits(start, until))
        later = *heapq.nsmallest(_MOST_STARTS // len(needs), ends), *heapq.nlargest(1, ends)
        since = next((each for each in later if fits(each, each + length_s)), None)
        return Openings(floor(starts[count - 1]) if count else None, since)
