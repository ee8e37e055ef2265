"""How incumbents have come and gone on each channel, for the algorithms that learn from that."""

import math
from functools import lru_cache, reduce
from operator import or_

import numpy as np

from guardband_controller.assign.past import Past, PerChannel
from guardband_protocol.masks import runs_of

MEMORY_S = 6 * 3600.0
"""The time constant of forgetting. A band's users change between day and night."""
_PRIOR_S = 60.0  # a channel starts out like the whole band, with the weight of so long a watch
_SHOWS_WITHIN_S = 0.5  # all of an incumbent, though a part of it lies under a link
_FREE_S, _ARRIVALS, _LOWER_EDGES = range(3)


class Activity:
    """To forget, it gives the present an ever greater weight. So a change touches only its own
    channels."""

    def __init__(self, channel_count: int) -> None:
        self._busy = self._covered = self._ever_covered = 0
        self._origin = -math.inf
        """The time that has a weight of 1."""
        self._totals = np.zeros((3, channel_count))
        """The time for which it was seen free, its arrivals, and those that begin at it."""
        self._is_free = np.zeros(channel_count)
        """The time of these has yet to be closed, by adding the clock."""
        self._quiet_since = np.full(channel_count, math.inf)
        self._latest: list[tuple[float, int]] = []
        """Arrivals that may not have shown whole, each after its time."""

    def note(self, busy: int, covered: int, now: float) -> None:
        """Takes the masks of the map as it is from now on."""
        if busy == self._busy and covered == self._covered:
            return
        weight, totals = self._weight(now), self._totals
        was_free, is_free = self._covered & ~self._busy, covered & ~busy
        for there in _slices(is_free & ~was_free):
            self._is_free[there] = 1
            totals[_FREE_S, there] -= weight * MEMORY_S
        for there in _slices(was_free & ~is_free):
            self._is_free[there] = 0
            totals[_FREE_S, there] += weight * MEMORY_S
        # What is first heard when a node looks there may have come at any time.
        if arrived := busy & was_free:
            self._count(arrived, weight, now)
        for there in _slices(busy & ~self._busy):
            self._quiet_since[there] = math.inf
        for there in _slices(~busy & (self._busy | covered & ~self._ever_covered)):
            self._quiet_since[there] = now
        self._busy, self._covered, self._ever_covered = busy, covered, self._ever_covered | covered

    def past(self, now: float, time_s: float, level_db: PerChannel, busy_share: PerChannel) -> Past:
        weight = self._weight(now)
        totals = self._totals / weight
        totals[_FREE_S] += self._is_free * MEMORY_S
        in_band = totals.sum(axis=1, keepdims=True)
        totals += in_band * (_PRIOR_S / max(in_band.item(_FREE_S), _PRIOR_S))
        _, arrivals, lower_edges = totals / np.maximum(totals[_FREE_S], _PRIOR_S)
        quiet_s = np.maximum(now - self._quiet_since, 0)
        just_came = self._just_came(now)
        return Past(time_s, level_db, busy_share, quiet_s, arrivals, lower_edges, just_came)

    def _count(self, arrived: int, weight: float, now: float) -> None:
        """Parts that adjoin, and show one after the other, are one incumbent."""
        (_, arrivals, lower_edges), earlier = self._totals, self._just_came(now)
        for there in _slices(arrived):
            arrivals[there] += weight
            if not earlier << 1 >> there.start & 1:
                lower_edges[there.start] += weight
            if earlier >> there.stop & 1:
                lower_edges[there.stop] = max(lower_edges[there.stop] - weight, 0)
        self._latest.append((now, arrived))

    def _just_came(self, now: float) -> int:
        self._latest = [each for each in self._latest if each[0] > now - _SHOWS_WITHIN_S]
        return reduce(or_, (mask for _, mask in self._latest), 0) & self._busy

    def _weight(self, now: float) -> float:
        if now > self._origin + MEMORY_S:  # before it can overflow
            self._totals *= math.exp((self._origin - now) / MEMORY_S)
            self._origin = now
        return math.exp((now - self._origin) / MEMORY_S)


@lru_cache(maxsize=128)  # the same incumbents come and go
def _slices(mask: int) -> tuple[slice, ...]:
    return tuple(slice(run.start, run.stop) for run in runs_of(mask))
