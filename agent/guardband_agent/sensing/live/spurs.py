"""A receiver's own spurs: finding the lines that may be, and taking out those that are.

A line is *excused* only up to the level at which it was recorded, and only in its own few bins. So
an incumbent on a spur is still heard. Levels are over the noise, so they hold at any gain.

A *hump* is wider, as 1/f noise at the centre is, or a supply's harmonic. It raises the thresholds
of its channels, and of those beside them, as it may wander.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.sensing.lines import find_lines
from guardband_agent.sensing.live.common_mode import common_levels
from guardband_agent.sensing.live.spectrogram import (
    Levels,
    Powers,
    Stft,
    channel_powers,
)
from guardband_agent.sensing.noise_floor import noise_floor_db
from guardband_agent.sensing.threshold import cfar_factor, decibels
from guardband_agent.sensing.tuning import ratio
from guardband_agent.sensing.tuning.false_alarms import SPUR_BEAT_SIGMAS
from guardband_agent.sensing.tuning.radios import (
    BEATING_LINE_VARIANCE,
    BURSTY_VARIANCE,
    FAINTEST_SPUR,
    HIGHEST_HUMP,
    NOISE_LIKE_VARIANCE,
    SPUR_HEADROOM,
    SPUR_TUNINGS_COMPARED,
    WIDEST_HUMP,
)
from guardband_agent.sensing.tuning.spectra import HANN_CORRELATION
from guardband_protocol.spurs import Baseline, Spur


class Tone(NamedTuple):
    """A line, by its offsets from the radio's own carrier."""

    low_hz: float
    high_hz: float
    level: float
    """Over the noise in a channel."""
    is_hump: bool = False

    def overlaps(self, other: "Tone") -> bool:
        return self.low_hz < other.high_hz and other.low_hz < self.high_hz

    def at(self, center_hz: float) -> Spur:
        low_hz, high_hz = (round(center_hz + hz) for hz in self[:2])
        db = round(10 * float(np.log10(self.level)), 1)
        return Spur(low_hz=low_hz, high_hz=high_hz, db=db, is_hump=self.is_hump)


def tones_in(sums: Powers, slots: int, stft: Stft, correction_hz: float) -> list[Tone]:
    """Takes the sums of that many slots' bins, and of their squares. The strongest come first."""
    spectrum, squares = sums
    width, rest, found = stft.bins_per_channel, spectrum.copy(), []
    for start, stop, power, noise in find_lines(spectrum, slots):
        # Two lines in one bin beat, and reach twice their mean. Noise alone makes a line vary less.
        top = start + int(spectrum[start:stop].argmax())
        variance = squares[top] * slots / spectrum[top] ** 2 - 1
        if variance > NOISE_LIKE_VARIANCE:
            continue
        beats = variance > BEATING_LINE_VARIANCE + 4 * noise / spectrum[top]
        found.append((start, stop, power / noise / width * (1 + beats), False))
        rest[start:stop] = noise
    channels_db = decibels(rest.reshape(-1, width).mean(axis=1))
    excess = 10 ** ((channels_db - noise_floor_db(channels_db)) / 10) - 1
    runs = np.flatnonzero(np.diff(np.r_[0, excess > 1 / 2, 0])).reshape(-1, 2)
    for start, stop in runs.tolist():
        # It may lie across two channels now, and in one later.
        level = float(np.convolve(excess[start:stop], [1, 1]).max())
        bins = slice(start * width, stop * width)
        # By power, as bursts may fill only a part of these bins.
        variances = squares[bins] * slots / spectrum[bins] ** 2 - 1
        is_steady = np.average(variances, weights=rest[bins]) < BURSTY_VARIANCE
        if stop - start <= WIDEST_HUMP and level < HIGHEST_HUMP and is_steady:
            found.append((start * width, stop * width, level, True))
    offset_hz = (stft.first_bin - 0.5) * stft.bin_hz - correction_hz
    return [
        Tone(offset_hz + start * stft.bin_hz, offset_hz + stop * stft.bin_hz, level, is_hump)
        for start, stop, level, is_hump in sorted(found, key=lambda each: -each[2])
        if level > FAINTEST_SPUR
    ]


def tones_of(baseline: Baseline | None, center_hz: float) -> list[Tone]:
    """Where a baseline puts lines in a radio that is tuned there."""
    if baseline is None:
        return []
    centers_hz = {center_hz, baseline.center_hz or center_hz}
    return [
        Tone(spur.low_hz - hz, spur.high_hz - hz, ratio(spur.db), spur.is_hump)
        for hz in centers_hz
        for spur in baseline.spurs
    ]


class OwnTones:
    """The lines that keep their place through retunes. No signal on the air does that."""

    def __init__(self) -> None:
        self.found: tuple[Tone, ...] = ()
        self._latest: dict[int, list[Tone]] = {}

    def note(self, tuning: int, tones: list[Tone]) -> bool:
        """Says whether it has found a new one that is strong enough to close a channel."""
        self._latest.pop(tuning, None)
        self._latest[tuning] = tones = [tone for tone in tones if not tone.is_hump]
        looks = list(self._latest.values())[-SPUR_TUNINGS_COMPARED:]
        self._latest = dict(list(self._latest.items())[-SPUR_TUNINGS_COMPARED:])
        if len(looks) < 2:
            return False
        before, found = self.found, []
        # One look may miss a line under a signal.
        for tone in (*before, *(each for each in tones if not any(map(each.overlaps, before)))):
            levels = [max((o.level for o in look if o.overlaps(tone)), default=0) for look in looks]
            level = sorted(levels)[1 if len(looks) > 3 else 0]
            if level or (tone in before and any(levels)):
                found.append(tone._replace(level=level or tone.level))
        self.found = tuple(found)
        return any(tone.level > 1 / 4 and not any(map(tone.overlaps, before)) for tone in found)


class SpurNotch:
    def __init__(self, stft: Stft, channels: int) -> None:
        self._stft, self._bins = stft, channels * stft.bins_per_channel
        self._tuned: tuple[tuple[Tone, ...], int] = ((), 0)
        self._spans, self._levels = np.empty((0, 2), np.int64), np.empty(0)
        self.bins: NDArray[np.int64] = np.empty(0, np.int64)
        """All that hold a line."""
        self.humps = np.zeros(channels)
        """In each channel, over its noise."""
        self.near_lines = np.zeros(channels)
        """The same for the lines within half a channel of it."""

    def tune(self, tones: Iterable[Tone], correction_hz: float) -> None:
        stft = self._stft
        if (tuned := (tuple(tones), round(correction_hz / stft.bin_hz))) == self._tuned:
            return
        self._tuned, spans, levels = tuned, list[list[int]](), list[float]()
        self.humps, width = np.zeros_like(self.humps), stft.bins_per_channel
        first, reached_hz = tuned[1] - stft.first_bin, -math.inf
        for low_hz, high_hz, level, is_hump in sorted(tuned[0]):
            start = max(first + round(low_hz / stft.bin_hz), 0)
            stop = min(first + round(high_hz / stft.bin_hz) + 1, self._bins)
            if is_hump and start < stop:
                near = self.humps[max(round(start / width) - 1, 0) : round(stop / width) + 1]
                np.maximum(near, SPUR_HEADROOM * level, out=near)
                continue
            if spans and start < spans[-1][1]:
                is_same = (low_hz + high_hz) / 2 < reached_hz  # one line, known in two ways
                levels[-1] = max(levels[-1], level) if is_same else levels[-1] + level
                spans[-1][1] = max(spans[-1][1], stop)
            elif start < stop:
                spans.append([start, stop])
                levels.append(level)
            reached_hz = max(reached_hz, high_hz)
        self._spans, self._levels = np.array(spans, np.int64).reshape(-1, 2), np.array(levels)
        self.bins = np.array([at for span in spans for at in range(*span)], np.int64)
        self.near_lines = np.zeros_like(self.humps)
        for (start, stop), level in zip(spans, levels, strict=True):
            self.near_lines[max(round(start / width) - 1, 0) : round(stop / width) + 1] += level

    def apply(self, bins: Powers, floor: Levels | None) -> None:
        """In place."""
        if not (len(bins) and len(self._levels)):
            return
        width = self._stft.bins_per_channel
        whole = channel_powers(bins, width)[0]
        if floor is None:
            floor = np.full(whole.shape[1], np.median(whole), dtype=float)
        # The gain may have stepped since the floor was found.
        with np.errstate(all="ignore"):
            rises = common_levels(whole, floor, cfar_factor(width))
        noise = floor[self._spans.mean(axis=1).astype(int) // width]
        beat = SPUR_BEAT_SIGMAS * np.sqrt(2 * HANN_CORRELATION * self._levels / width)
        _lower(
            bins, self._spans, noise * (SPUR_HEADROOM * self._levels + beat), noise / width, rises
        )


class SpurSurvey:
    """Averages the spectrum, and lists its lines once it has enough."""

    def __init__(self, stft: Stft, slots: int, stride: int = 1) -> None:
        """It takes one in `stride` of that many slots."""
        self._stft, self._wanted, self._stride = stft, max(slots // stride, 1), stride
        self._sum: Powers | None = None
        self._count = self._skip = 0

    def push(self, bins: Powers, correction_hz: float) -> list[Tone] | None:
        if self._sum is None:
            self._sum = np.zeros((2, bins.shape[1]), np.float32)
        width = self._stft.bins_per_channel
        spread = cfar_factor(width) ** 2  # from the lowest of noise to the highest
        self._count += _add_slots(bins, self._skip, self._stride, width, spread, self._sum)
        self._skip = (self._skip - len(bins)) % self._stride
        if self._count < self._wanted:
            return None
        sums, count, self._sum, self._count = self._sum, self._count, None, 0
        return tones_in(sums, count, self._stft, correction_hz)


@kernel("(f4[:, ::1], i8[:, ::1], f8[::1], f8[::1], f4[::1])")
def _lower(
    bins: Powers, spans: NDArray[np.int64], most: Levels, noise: Levels, rises: Powers
) -> None:
    """Takes up to `most` out of each span, and leaves it at least its noise."""
    for slot in range(len(bins)):
        for line in range(len(spans)):
            cells = bins[slot, spans[line, 0] : spans[line, 1]]
            total = cells.sum()
            least = min(total, len(cells) * noise[line] * rises[slot])
            # One channel that is low by chance makes a slot's level seem to fall.
            kept = max(least, total - most[line] * max(rises[slot], 1))
            for n in range(len(cells)):
                cells[n] *= kept / total


@kernel("(f4[:, ::1], i8, i8, i8, f4, f4[:, ::1])")
def _add_slots(
    bins: Powers, first: int, stride: int, width: int, spread: float, total: Powers
) -> int:
    """Sums the bins, and their squares. Each slot counts against its own noise, or one click would
    drown a whole survey. That is the mean of its weakest channels, which links do not move."""
    count, channels = 0, np.empty(bins.shape[1] // width, np.float32)
    for slot in range(first, len(bins), stride):
        row, lowest = bins[slot], np.float32(np.inf)
        for channel in range(len(channels)):
            cells, power = row[channel * width :], np.float32(0)
            for n in range(width):
                power += cells[n]
            channels[channel], lowest = power, min(lowest, power)
        noise, taken = np.float32(0), 0
        for power in channels:
            noise += power * (power <= spread * lowest)
            taken += power <= spread * lowest
        if 0 < noise < np.inf:
            weight = np.float32(taken * width / noise)
            for n in range(len(row)):
                total[0, n] += weight * row[n]
                total[1, n] += (weight * row[n]) ** 2
            count += 1
    return count
