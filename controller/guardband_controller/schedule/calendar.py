"""The bookings, and the time of day. Each booking has its channels, as its record's claim.

No two bookings share a channel at any time, so each channel's bookings form one sorted lane, and
what is booked in a span is found without a look at the rest.
"""

from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Iterator
from math import inf

from guardband_controller.effects import Effects, LinkRecord
from guardband_protocol.masks import channels_of


class Calendar:
    def __init__(self, effects: Effects) -> None:
        self._effects = effects
        self.now = 0.0
        """Seconds since 1970. It may jump either way, so it decides when, and never who is safe."""
        self.named: dict[str, LinkRecord] = {}
        self.in_order: list[LinkRecord] = []
        self.priorities: Counter[int] = Counter()
        self._nodes: Counter[str] = Counter()
        self._lanes: dict[int, list[LinkRecord]] = {}

    def add(self, booking: LinkRecord) -> None:
        self.restore(booking)
        self._effects.change.links[booking.name] = booking

    def restore(self, booking: LinkRecord) -> None:
        self.named[booking.name] = booking
        self.priorities[booking.priority] += 1
        self._nodes.update((booking.source, booking.destination))
        for lane in (
            self.in_order,
            *(self._lanes.setdefault(c, []) for c in channels_of(booking.claim)),
        ):
            insort(lane, booking, key=_place)

    def remove(self, booking: LinkRecord) -> None:
        del self.named[booking.name]
        self._effects.change.links[booking.name] = None
        self.priorities -= Counter([booking.priority])
        self._nodes.subtract((booking.source, booking.destination))
        for lane in (self.in_order, *(self._lanes[c] for c in channels_of(booking.claim))):
            del lane[bisect_left(lane, _place(booking), key=_place)]

    def needs(self, node: str) -> bool:
        return self._nodes[node] > 0

    def after(self, place: tuple[float, str] | None, limit: int) -> list[LinkRecord]:
        first = bisect_right(self.in_order, place, key=_place) if place else 0
        return self.in_order[first : first + limit]

    def booked(
        self, start: float, end: float, *, least_priority: float = -inf, but: str | None = None
    ) -> int:
        """The mask of the channels that are booked at any time of this span."""
        mask = 0
        for channel in self._lanes:
            if not mask >> channel & 1:
                for booking in self.during(channel, start, end):
                    if booking.priority >= least_priority and booking.name != but:
                        mask |= booking.claim
                        break
        return mask

    def during(self, channel: int, start: float, end: float) -> Iterator[LinkRecord]:
        lane = self._lanes.get(channel, [])
        for index in range(bisect_right(lane, start, key=_end), len(lane)):
            if lane[index].start >= end:
                return
            yield lane[index]


def _place(booking: LinkRecord) -> tuple[float, str]:
    return booking.start, booking.name


def _end(booking: LinkRecord) -> float:
    return booking.end
