"""Pulses: what lasts tens of microseconds, and is therefore wide.

One alone is a *click*, from a switch or a power supply, or the edge of a hard-keyed burst. Those
that keep a beat are a radar's, which `pulse_trains` finds.

The finder is a CFAR detector along time, on short FFTs. Each bin is compared with the greater of
its own means just before and just after, so links, steady signals and steps do not count.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.samples import Iq
from guardband_agent.sensing.tuning.false_alarms import LIT_BIN, LIVE_SIGMAS
from guardband_agent.sensing.tuning.pulses import (
    CLICK_RIPPLE,
    PULSE_NOISE_PEAK,
    PULSE_SCORE_CAP,
    PULSE_SCORE_MEAN,
    PULSE_SCORE_SPREAD,
    PULSE_SEGMENT_S,
)
from guardband_agent.sensing.tuning.radios import DYNAMIC_RANGE

Powers = NDArray[np.float32]

# In half-overlapped segments, on each side of a pulse's peak. `_training_means` sums exactly four.
_GUARD, _TRAINING = 2, 4
_CACHED_SAMPLES = 1 << 14


class Pulse(NamedTuple):
    at: int
    """The number of the sample at its peak."""
    energy: Powers
    """An upper bound for each bin, by rising frequency, in power times samples."""
    white_energy: Powers
    """The part of that which it has in most bins alike."""
    lit: NDArray[np.bool_]
    """The bins in which it stands out, by more than a strong signal could cause."""
    strength: float
    """Its peak power in a typical one of those, or 0."""


class PulseFinder:
    """In plain numpy, so that `guardband sense` has nothing to compile."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.size = 1 << min(max(int(math.log2(PULSE_SEGMENT_S * sample_rate_hz)), 4), 12)
        self.hop = self.size // 2
        self.margin = (_GUARD + _TRAINING + 2) * self.hop
        """The samples at each end of a stretch in which no pulse is found."""
        self.dead_time = _GUARD * self.hop
        """Two pulses within this many samples are found as one."""
        window = np.hanning(self.size + 1)[:-1]
        # The alternating sign puts the bins in the order of their frequencies.
        window *= np.resize([1, -1], self.size) / np.sqrt(self.size * window @ window)
        self._window = np.repeat(window, 2).astype(np.float32)
        self._threshold = PULSE_SCORE_MEAN + LIVE_SIGMAS * PULSE_SCORE_SPREAD / math.sqrt(self.size)

    def find(self, iq: Iq, first: int = 0) -> list[Pulse]:
        """`first` is the number of the first sample."""
        pulses: list[Pulse] = []
        for start in range(0, len(iq) - 2 * self.margin + self.size, _CACHED_SAMPLES):
            part = iq[start : start + _CACHED_SAMPLES + 2 * self.margin]
            with np.errstate(all="ignore"):
                found = self._find(part, first + start)
            pulses += [each for each in found if not pulses or each.at > pulses[-1].at + self.hop]
        return pulses

    def _find(self, iq: Iq, first: int) -> list[Pulse]:
        from scipy import fft

        reach, halves = (
            _GUARD + _TRAINING,
            iq[: len(iq) // self.hop * self.hop].reshape(-1, self.hop),
        )
        if len(halves) < 2 * reach + 2:
            return []
        segments = np.concatenate([halves[:-1], halves[1:]], axis=1, dtype=np.complex64)
        segments.view(np.float32)[:] *= self._window
        squares = np.square(fft.fft(segments, overwrite_x=True).view(np.float32))
        power = squares[:, ::2] + squares[:, 1::2]
        means = _training_means(power)
        background = np.maximum(means[: -reach - _GUARD - 1], means[reach + _GUARD + 1 :])
        scores = np.minimum(power[reach:-reach] / background, PULSE_SCORE_CAP).mean(axis=1)
        peaks = np.flatnonzero(scores > self._threshold)
        near = np.clip(peaks[:, None] + np.arange(-_GUARD, _GUARD + 1), 0, len(scores) - 1)
        if not (peaks := peaks[scores[peaks] == scores[near].max(axis=1)]).size:
            return []
        around = power[peaks + np.arange(2 * reach + 1)[:, None]]
        times = first + (peaks + reach + 1) * self.hop
        return list(map(Pulse, times.tolist(), *self._measure(around, background[peaks])))

    def _measure(self, power: Powers, background: Powers) -> tuple[Any, ...]:
        """The other fields of each pulse, from the segments around it, by segment, pulse and bin.

        Its training segments count too, as they may hold its tail, or a weaker pulse.
        """
        peak = power[_TRAINING:-_TRAINING].max(axis=0)
        calm = np.minimum(power[:_TRAINING].sum(axis=0), power[-_TRAINING:].sum(axis=0)) / _TRAINING
        total = np.maximum(power - calm, 0).sum(axis=0)
        # Where a signal is, that may be the signal's own swing. So the pulse is taken to be no
        # stronger there than it usually is elsewhere.
        is_clear = background <= LIT_BIN * np.sort(background)[:, self.size // 4, None]
        clear = np.maximum(is_clear.sum(axis=1, keepdims=True), 1)
        usual = (total * is_clear).sum(axis=1, keepdims=True) / clear
        total = np.where(is_clear, total, np.minimum(total, LIT_BIN * usual))
        wrapped = np.concatenate([total[:, -1:], total, total[:, :1]], axis=1)
        energy = np.maximum(total, np.maximum(wrapped[:, :-2], wrapped[:, 2:])) * self.hop

        heights = np.sort(np.where(is_clear, peak / background, np.inf))
        height = np.maximum(np.take_along_axis(heights, clear // 4, axis=1) - PULSE_NOISE_PEAK, 0)
        white = np.fmin(energy, CLICK_RIPPLE * self.hop * height * background)
        lit = (peak > LIT_BIN * background) & (
            peak * DYNAMIC_RANGE > background.max(axis=1)[:, None]
        )
        strength = (peak * lit).sum(axis=1) / np.maximum(lit.sum(axis=1), 1)
        return energy, white, lit, strength.tolist()


def _training_means(power: Powers) -> Powers:
    """Over three bins, and over the `_TRAINING` segments from each on."""
    pairs = power[:-1] + power[1:]
    fours = pairs[:-2] + pairs[2:]
    means, flat = fours.copy(), fours.ravel()
    means.ravel()[1:-1] += flat[:-2] + flat[2:]  # the two ends of the spectrum are neighbours too
    means *= 1 / (3 * _TRAINING)
    return means
