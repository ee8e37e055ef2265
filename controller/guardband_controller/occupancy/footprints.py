"""Where the testbed's own links may be heard, now and in the recent past."""

from bisect import bisect_left
from operator import or_
from typing import NamedTuple

from guardband_controller.occupancy.isolation import Sharing
from guardband_controller.occupancy.other_windows import Emitter

_MEMORY_S = 120.0
_GRAIN_S = 0.02  # changes within it are kept as one, so a thousand of them cost a report little


class Footprint(NamedTuple):
    data: int = 0
    guards: int = 0
    opaque: int = 0
    """Data and guards of links with a PHY of the user's own, which cannot be told from others."""
    carriers_hz: frozenset[tuple[float, float]] = frozenset()
    """For each source, between what frequencies its carrier may leak."""
    sharings: frozenset[Sharing] = frozenset()
    emitters: frozenset[Emitter] = frozenset()
    """Only in a band that tunes."""

    @property
    def channels(self) -> int:
        return self.data | self.guards | self.opaque


class Footprints:
    def __init__(self) -> None:
        self.current = Footprint()
        self._past: list[Footprint] = []
        self._ended_at: list[float] = []
        self._unions = [self.current]
        """The current one with ever more of the past. They are kept, as every report asks."""

    def set(self, footprint: Footprint, now: float) -> None:
        if footprint != self.current:
            ended = self.current
            if self._past and now // _GRAIN_S == self._ended_at[-1] // _GRAIN_S:
                ended = Footprint._make(map(or_, ended, self._past.pop()))
                self._ended_at.pop()
            self._past.append(ended)
            self._ended_at.append(now)
            self.current, self._unions = footprint, [footprint]

    def since(self, start: float) -> Footprint:
        count = len(self._past) - bisect_left(self._ended_at, start)
        while len(self._unions) <= count:
            later, past = self._unions[-1], self._past[-len(self._unions)]
            self._unions.append(Footprint._make(map(or_, later, past)))
        return self._unions[count]

    def expire(self, now: float) -> None:
        forgotten = bisect_left(self._ended_at, now - _MEMORY_S)
        del self._past[:forgotten], self._ended_at[:forgotten]
