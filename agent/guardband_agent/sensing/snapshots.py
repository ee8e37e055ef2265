"""The spectrum of a recording at its quietest, and at its loudest.

Noise is steady. So whatever pauses is a signal, however wide it is, and its pauses show the noise.
They may be far shorter than the FFT that resolves a channel, so this takes *snapshots* with a short
FFT. They are summed by level, which keeps the memory small and needs only one pass.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.threshold import decibels
from guardband_agent.sensing.tuning.radios import COMMON_GAIN_STEP_DB, DYNAMIC_RANGE_DB
from guardband_agent.sensing.tuning.spectra import HANN_LOBE_BINS
from guardband_agent.sensing.tuning.wide_signals import (
    FEWEST_SNAPSHOTS,
    LEAST_SNAPSHOT_SHARE,
    LOUD_SNAPSHOT_SPREAD_DB,
    QUIET_SNAPSHOT_SPREAD_DB,
    ROUGH_SNAPSHOTS,
    SHORTEST_BURST_SNAPSHOTS,
    SNAPSHOT_BINS,
    SNAPSHOT_EDGE_BINS,
    SNAPSHOTS_ALL_TAKEN,
    THEN_SNAPSHOTS_ONE_BLOCK_IN,
    UNEVEN_RISE_DB,
    WIDE_BURST_SHARE,
)

_WINDOW = np.hanning(SNAPSHOT_BINS + 1)[:-1].astype(np.float32)


class Contrast(NamedTuple):
    """By rising frequency."""

    quiet: Floats
    averages: int
    """How many snapshots `quiet` averages."""
    loud: Floats
    """0 wherever it is not well above `quiet`, or may be leakage from a stronger bin."""


class _LevelHistogram:
    """Spectra summed up by their level in whole decibels."""

    def __init__(self) -> None:
        self.count = 0
        self._sums: dict[int, Floats] = {}
        self._counts: dict[int, int] = {}

    def add(self, power: NDArray[Any], level_db: Floats) -> None:
        self.count += len(power)
        for level in np.unique(level_db).astype(int).tolist():
            alike = power[level_db == level]
            self._sums[level] = self._sums.get(level, 0) + alike.sum(axis=0, dtype=np.float64)
            self._counts[level] = self._counts.get(level, 0) + len(alike)

    def extremes(self) -> Contrast:
        levels = np.array(sorted(self._counts))
        counts = np.array([self._counts[level] for level in levels])
        needed = max(FEWEST_SNAPSHOTS, LEAST_SNAPSHOT_SHARE * self.count)
        lowest = levels[np.argmax(counts.cumsum() >= needed)]
        highest = levels[::-1][np.argmax(counts[::-1].cumsum() >= needed)]
        quiet, averages = self._mean(levels[levels <= lowest + QUIET_SNAPSHOT_SPREAD_DB])
        loud, _ = self._mean(levels[np.abs(levels - highest) <= LOUD_SNAPSHOT_SPREAD_DB])
        if averages < ROUGH_SNAPSHOTS:
            quiet, averages = _around(quiet, HANN_LOBE_BINS).mean(axis=0), 3 * averages
        return Contrast(quiet, averages, loud)

    def _mean(self, levels: NDArray[Any]) -> tuple[Floats, int]:
        count = sum(self._counts[level] for level in levels)
        total = np.sum([self._sums[level] for level in levels], axis=0)
        return np.fft.fftshift(total) / count, count


class Snapshots:
    def __init__(self, share: float) -> None:
        """Powers are given for a signal as wide as this share of the sample rate."""
        self._scale = share / float(_WINDOW @ _WINDOW)
        self._lasting, self._any = _LevelHistogram(), _LevelHistogram()
        self._blocks = 0
        self.swung_db = 0.0
        """By how much the receiver is known to have moved all of the band."""
        self.lowest_gain = 1.0
        """Over the usual one, at which the floor is given."""

    def add(self, samples: NDArray[Any]) -> None:
        from scipy import fft

        self._blocks += 1
        if self._any.count > SNAPSHOTS_ALL_TAKEN and self._blocks % THEN_SNAPSHOTS_ONE_BLOCK_IN:
            return
        snapshots = samples[: len(samples) // SNAPSHOT_BINS * SNAPSHOT_BINS].reshape(
            -1, SNAPSHOT_BINS
        )
        # Padding is quieter than any noise, and so is a snapshot that holds some of it.
        with np.errstate(all="ignore"):
            is_padding = (snapshots == snapshots[:, :1]).all(axis=1)
        is_padding[1:] |= is_padding[:-1].copy()
        is_padding[:-1] |= is_padding[1:].copy()
        if is_padding.all():
            return
        with np.errstate(all="ignore"):
            power = np.square(np.abs(fft.fft(snapshots[~is_padding] * _WINDOW)))
            # The mean of logarithms, which a strong and steady carrier hardly moves.
            level_db = np.rint(10 * np.log10(power).mean(axis=1))
        usable = np.isfinite(level_db)
        self._any.add(power[usable], level_db[usable])
        self._lasting.add(power[usable], _without_clicks(level_db[usable]))

    def swing_db(self) -> float:
        """How far most of the band rises and falls, for longer than a click."""
        if self._any.count < 2 * FEWEST_SNAPSHOTS:
            return 0.0
        quiet, _, loud = self._lasting.extremes()
        return float(np.median(decibels(loud) - decibels(quiet)))

    def contrast(self) -> Contrast | None:
        """The quiet and the loud spectrum, or None if the band as a whole is steady.

        A gain step or impulse noise lifts the band's edges too. Such a rise counts only if it
        lasts, and is larger than a gain drifts.
        """
        if self._any.count < 2 * FEWEST_SNAPSHOTS:
            return None
        wander_db = self.swung_db + COMMON_GAIN_STEP_DB
        for histogram, alike_db in ((self._any, np.inf), (self._lasting, wander_db)):
            quiet, averages, loud = histogram.extremes()
            rise_db = decibels(loud) - decibels(quiet)
            at_edge_db = min(
                rise_db[:SNAPSHOT_EDGE_BINS].mean(), rise_db[-SNAPSHOT_EDGE_BINS:].mean()
            )
            enough_db = min(alike_db, max(at_edge_db, 0) + UNEVEN_RISE_DB)
            if np.mean(rise_db > enough_db) >= WIDE_BURST_SHARE:
                least_db = _around(rise_db, HANN_LOBE_BINS).min(axis=0)
                least_db[least_db < max(enough_db, rise_db.max() - DYNAMIC_RANGE_DB)] = -np.inf
                own = quiet * 10 ** (_around(least_db, 1).max(axis=0) / 10)
                return Contrast(quiet * self._scale / self.lowest_gain, averages, own * self._scale)
        return None


def _around(spectrum: Floats, bins: int) -> Floats:
    return np.array([np.roll(spectrum, shift) for shift in range(-bins, bins + 1)])


def _without_clicks(level_db: Floats) -> Floats:
    """Lowers each peak that is shorter than a burst. Dips stay, however short."""
    if level_db.size < SHORTEST_BURST_SNAPSHOTS:
        return level_db
    lowest = sliding_window_view(level_db, SHORTEST_BURST_SNAPSHOTS).min(axis=1)
    padded = np.pad(lowest, SHORTEST_BURST_SNAPSHOTS - 1, mode="edge")
    return np.asarray(
        np.minimum(level_db, sliding_window_view(padded, SHORTEST_BURST_SNAPSHOTS).max(axis=1))
    )
