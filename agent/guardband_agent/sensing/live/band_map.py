"""What a node last sensed of each channel of a band, by a scan, a sweep, or a stay in a window."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from guardband_agent.control.core import Scanned
from guardband_protocol.bands import BandGrid
from guardband_protocol.node_messages import NOT_SENSED

_FINEST_S = 0.25  # of the ages that are told apart


class BandMap:
    def __init__(self, grid: BandGrid) -> None:
        self._name = grid.name
        self.evidence = np.full(grid.channels, ord(NOT_SENSED), np.uint8)
        self.levels = np.zeros(grid.channels, np.uint8)
        self._started_at, self._stale_at = np.full((2, grid.channels), -np.inf)

    def date(self, channels: range, started_at: float, stale_at: float) -> None:
        self._started_at[channels.start : channels.stop] = started_at
        self._stale_at[channels.start : channels.stop] = stale_at

    def write(self, first: int, evidence: str, levels: bytes) -> None:
        self.evidence[first : first + len(evidence)] = np.frombuffer(evidence.encode(), np.uint8)
        self.levels[first : first + len(levels)] = np.frombuffer(levels, np.uint8)

    def parts(self, now: float, most: int) -> Iterator[Scanned]:
        """What is not stale, in runs of about one age."""
        is_fresh = now < self._stale_at
        if not is_fresh.any():
            return
        ages_s, grain_s = np.where(is_fresh, now - self._started_at, -1), _FINEST_S
        while len(cuts := np.flatnonzero(np.diff(ages_s // grain_s)) + 1) >= most:
            grain_s *= 2
            if grain_s > ages_s.max():
                cuts = cuts[:0]
                break
        grades = np.where(is_fresh, self.evidence, ord(NOT_SENSED))
        evidence = grades.astype(np.uint8).tobytes().decode()
        levels = (self.levels * is_fresh).tobytes()
        for start, stop in pairwise([0, *cuts.tolist(), len(ages_s)]):
            if (age_s := float(ages_s[start:stop].max())) >= 0:
                yield Scanned(
                    self._name, start, evidence[start:stop], levels[start:stop], now - age_s
                )
