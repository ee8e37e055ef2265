"""The bookings, in order of their start.

They lie on pages that each know their span and their channels. So what is booked in a stretch of
time is found by a look at each page, and into the few that reach across its ends.
"""

from bisect import bisect_left, bisect_right, insort
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from math import inf
from typing import NamedTuple

from guardband_controller.specs import Booking

_PAGE = 128  # about the square root of the most bookings

Place = tuple[float, str]


class _Summary(NamedTuple):
    first_end: float
    last_end: float
    last_start: float
    channels: dict[int, int]
    """By priority."""


class _Page(list[Booking]):
    @cached_property
    def summary(self) -> _Summary:
        ends, channels = [each.spec.end for each in self], defaultdict[int, int](int)
        for spec, mask in self:
            channels[spec.priority] |= mask
        return _Summary(min(ends), max(ends), self[-1].spec.start, channels)

    def changed(self) -> None:
        vars(self).pop("summary", None)


class Calendar:
    def __init__(self) -> None:
        self.named: dict[str, Booking] = {}
        self.priorities: Counter[int] = Counter()
        self._nodes: Counter[str] = Counter()
        self._pages: list[_Page] = []

    def add(self, booking: Booking) -> None:
        self.named[booking.spec.name] = booking
        self.priorities[booking.spec.priority] += 1
        self._nodes.update(booking.spec.pair)
        self._pages = self._pages or [_Page()]
        page = self._pages[number := self._page_for(_place(booking))]
        insort(page, booking, key=_place)
        page.changed()
        if len(page) > _PAGE:
            self._pages[number : number + 1] = _Page(page[: _PAGE // 2]), _Page(page[_PAGE // 2 :])

    def remove(self, name: str) -> None:
        booking = self.named.pop(name)
        self.priorities[booking.spec.priority] -= 1
        if not self.priorities[booking.spec.priority]:
            del self.priorities[booking.spec.priority]
        self._nodes.subtract(booking.spec.pair)
        page = self._pages[number := self._page_for(_place(booking))]
        del page[bisect_left(page, _place(booking), key=_place)]
        page.changed()
        if not page:
            del self._pages[number]

    def needs(self, node: str) -> bool:
        return self._nodes[node] > 0

    def after(self, place: Place | None = None) -> Iterator[Booking]:
        later = chain.from_iterable(self._pages[self._page_for(place) if place else 0 :])
        return (each for each in later if place is None or _place(each) > place)

    def during(self, start: float, end: float) -> Iterator[Booking]:
        for page in self._pages_during(start, end):
            yield from (each for each in page if each.spec.start < end and each.spec.end > start)

    def booked(
        self, start: float, end: float, *, least_priority: float = -inf, but: str = ""
    ) -> int:
        """The mask of the channels that are booked at any time of this span."""
        mask, spared = 0, self.named.get(but)
        spared_page = self._pages[self._page_for(_place(spared))] if spared else None
        for page in self._pages_during(start, end):
            first_end, _, last_start, by_priority = page.summary
            channels = 0
            for priority, each in by_priority.items():
                channels |= each if priority >= least_priority else 0
            if first_end > start and last_start < end and page is not spared_page:
                mask |= channels
            elif channels & ~mask:
                for spec, channels in page:
                    meets = spec.start < end and spec.end > start
                    if meets and spec.priority >= least_priority and spec.name != but:
                        mask |= channels
        return mask

    def _pages_during(self, start: float, end: float) -> list[_Page]:
        begun = self._pages[: self._page_for((end, "")) + 1]
        return [page for page in begun if page.summary.last_end > start]

    def _page_for(self, place: Place) -> int:
        return bisect_right(self._pages, place, lo=1, key=lambda page: _place(page[0])) - 1


def _place(booking: Booking) -> Place:
    return booking.spec.start, booking.spec.name
