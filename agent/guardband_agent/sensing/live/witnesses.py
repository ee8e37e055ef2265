"""Tells a step of the receiver's gain from a wide signal, by all else that the receiver hears.

A gain multiplies links, incumbents, spurs and DC along with the noise. A signal leaves them as they
were, and so it does the noise beside the channels, if it ends before that.
"""

from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, mean_of
from guardband_agent.sensing.tuning.rises import RISE_SLACK


class Cause(Enum):
    GAIN = auto()
    SIGNAL = auto()
    UNDECIDED = auto()


class Witnesses(NamedTuple):
    """The levels in some slots."""

    peaks: Powers
    """Of each channel, so that a link's pauses do not matter."""
    rims: Powers
    dc: float

    @classmethod
    def of(cls, whole: Powers, rims: Powers, dc: Powers) -> Self:
        return cls(whole.max(axis=0), mean_of(rims), float(dc[len(dc) // 2, 0]))

    def cause_of(self, change: float, later: Self, noise: Levels) -> Cause | None:
        """Why the noise has changed by this factor since these, if they can tell."""
        strong = self.peaks > 4 * max(change, 1) * noise  # a signal adds little to those
        changes = later.peaks[strong] / self.peaks[strong]
        moved, stayed = _has_moved(changes, change).sum(), _is_within(changes, 1, 1).sum()
        if moved != stayed:
            return Cause.GAIN if moved > stayed else Cause.SIGNAL
        # A DC that stays proves nothing, as it may come from the converter.
        if self.dc > noise.mean() and _has_moved(later.dc / self.dc, change):
            return Cause.GAIN
        return Cause.SIGNAL if change > 1 and not self.is_white(change, later, noise) else None

    def is_white(self, rise: float, later: Self, noise: Levels) -> bool:
        """Whether it goes on beside the channels, as far as that can be seen."""
        # Deep in a filter's stopband, a rim holds only the converter's noise.
        is_passed = self.rims > noise.mean() / 4
        return not (is_passed & (later.rims < rise**0.5 * self.rims)).any()

    def have_followed(self, change: float, later: Self) -> bool:
        """Whether most channels have moved with the noise, and not just a hole in a wide signal."""
        return bool(np.log(np.median(later.peaks / self.peaks)) / np.log(change) > 1 / 2)


def _has_moved(changes: Powers | float, with_noise: float) -> Flags:
    """A witness may move further than the noise, of which the converter adds its share."""
    return _is_within(changes, *sorted((with_noise, with_noise**1.5)))


def _is_within(changes: Powers | float, low: float, high: float) -> Flags:
    return np.asarray((low / RISE_SLACK < changes) & (changes < high * RISE_SLACK))
