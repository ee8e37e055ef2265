"""Quiet periods: a link of this node is known to be off the air, so any signal is another's."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers
from guardband_agent.sensing.tuning.verdicts import FAINTEST_LINK, QUIET_PERIOD_REPORTS
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS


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
        """For each slot and channel, whether it lies in a quiet period."""
        covered, known = np.zeros((len(starts), self._channels), dtype=bool), starts.tolist()
        for channels, start, stop in self._known:
            first = bisect_left(known, max(start, self._trusted_from))
            if first < (end := bisect_right(known, stop - length)):
                covered[first:end, list(channels)] = True
        return covered


def without_restarts(in_quiet: Flags, whole: Powers, floor: Levels) -> Flags:
    """A source that breaks a frame off may send again by the time that frame was to end. Then all
    of the link's channels are at their usual power, or rise to it from silence."""
    rows, channels = np.nonzero(in_quiet)
    is_faint = whole[rows, channels] <= FAINTEST_LINK * floor[channels]
    if is_faint.all() or not (rows := np.setdiff1d(rows, rows[is_faint])).size:
        return in_quiet
    changes, in_quiet = whole / np.quantile(whole, 3 / 4, axis=0), in_quiet.copy()
    is_usual = (changes > 1 / 2) & (changes < 2)
    was_silent = whole[np.maximum(rows - 2, 0)] < FAINTEST_LINK * floor
    is_link = is_usual[rows] | (was_silent & is_usual[np.minimum(rows + 1, len(whole) - 1)])
    in_quiet[rows[(is_link | ~in_quiet[rows]).all(axis=1)]] = False
    return in_quiet


class QuietPeriodDetector:
    def __init__(self) -> None:
        self._hits: deque[Flags] = deque(maxlen=QUIET_PERIOD_REPORTS)

    def among(self, hits: Flags) -> Flags:
        """Takes the channels with a signal in a quiet period. Returns those with a recent one
        before it too, as once may be chance."""
        self._hits.append(hits)
        return hits & (np.sum(self._hits, axis=0) >= 2) if hits.any() else hits
