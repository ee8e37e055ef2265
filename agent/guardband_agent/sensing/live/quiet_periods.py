"""Quiet periods: a link of this node is known to be off the air, so any signal is another's."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.sensing.live.spectrogram import Flags
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS

# Pauses are a small share of the time, so it takes this many reports to meet two bursts in them.
_REPORTS_REMEMBERED = 40


class QuietPeriod(NamedTuple):
    """Positions count from the end of the latest samples, and may lie on either side of it."""

    channels: tuple[int, ...]
    start: float
    stop: float


class QuietPeriods:
    def __init__(self, plan: BandPlan) -> None:
        self._channels = plan.channels
        self._burst_samples = BURST_SYMBOLS * plan.symbol_samples
        self._known: list[QuietPeriod] = []
        self._end = 0
        self._trusted_from = 0

    def advance(self, samples: int, after_gap: bool, quiet_periods: Iterable[QuietPeriod]) -> None:
        if after_gap:  # a frame that lost samples ends earlier than its header says
            self._trusted_from = self._end + self._burst_samples
        self._known = [each for each in self._known if each.stop > self._end and not after_gap]
        self._end += samples
        for channels, start, stop in quiet_periods:
            self._known.append(QuietPeriod(channels, self._end + start, self._end + stop))

    def cover(self, starts: NDArray[np.int64], length: int) -> Flags:
        """For each slot and channel, whether it lies in a quiet period. `starts` count from the end
        of the latest samples."""
        starts = self._end + starts
        covered = np.zeros((len(starts), self._channels), dtype=bool)
        for channels, start, stop in self._known:
            inside = (starts >= max(start, self._trusted_from)) & (starts + length <= stop)
            covered[np.ix_(np.flatnonzero(inside), np.array(channels, dtype=int))] = True
        return covered


class QuietPeriodDetector:
    def __init__(self) -> None:
        self._hits: deque[Flags] = deque(maxlen=_REPORTS_REMEMBERED)

    def among(self, hits: Flags) -> Flags:
        """Takes the channels with a signal in a quiet period. Returns those with a recent one
        before it too, as once may be chance."""
        self._hits.append(hits)
        return hits & (np.sum(self._hits, axis=0) >= 2) if hits.any() else hits
