"""Each channel's busy share in a capture: the share of its time in which a signal is there.

The threshold is known only at the end. So the time is summed by level, for each *piece*: what one
tuning, or one hop of a sweep, has of a channel. A channel's share is its busiest piece's.
"""

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.samples import Iq
from guardband_agent.dsp.spectra import Floats, Spectra
from guardband_agent.sensing.on_time import on_times
from guardband_agent.sensing.survey.channels import Channels
from guardband_agent.sensing.threshold import decibels
from guardband_agent.sensing.tuning.busy_share import ALL_TIMED_VALUES, THEN_TIMED_ONE_IN
from guardband_agent.sensing.tuning.false_alarms import SWEEP_SHARE_ERROR
from guardband_agent.sensing.tuning.files import FREQUENCY_ROUNDING, OVERFLOW_POWER

Indices = NDArray[np.int64]

_LEVELS, _LOWEST_DB, _STEP_DB = 1600, -400, 0.5
_MOST_PIECES, _MOST_PENDING = 1 << 18, 1 << 20


class _TimeByLevel:
    """A sparse histogram."""

    def __init__(self) -> None:
        self._keys, self._times = [np.empty(0, np.int64)], [np.empty(0)]
        self._pending = 0

    def add(self, pieces: Indices, level_db: Floats, time: Floats) -> None:
        steps = np.nan_to_num((level_db - _LOWEST_DB) / _STEP_DB).clip(0, _LEVELS - 1)
        self._keys.append((pieces * _LEVELS + steps.astype(np.int64)).ravel())
        self._times.append(time.ravel())
        self._pending += time.size
        if self._pending > _MOST_PENDING:
            self._merge()

    def above(self, threshold_db: Floats) -> Floats:
        """For each piece."""
        self._merge()
        pieces, steps = np.divmod(self._keys[0], _LEVELS)
        counts = _LOWEST_DB + (steps + 0.5) * _STEP_DB > threshold_db[pieces]
        return np.bincount(pieces, self._times[0] * counts, len(threshold_db)).astype(float)

    def _merge(self) -> None:
        keys, places = np.unique(np.concatenate(self._keys), return_inverse=True)
        times = np.bincount(places, np.concatenate(self._times)).astype(float)
        self._keys, self._times, self._pending = [keys], [times], 0


class BusyTimes:
    def __init__(self, width_hz: float, low_hz: float | None) -> None:
        """Without `low_hz`, channels count from the first hop's lower edge."""
        self._width_hz, self._low_hz = width_hz, low_hz
        self._pieces: dict[tuple[float, float, int], tuple[Indices, Indices, Indices]] = {}
        """For a hop, its pieces' numbers, their first bins, and how many they have."""
        self._channels: list[Indices] = []
        self._averages: list[Floats] = []
        self._count = 0
        self._watched = np.zeros(0)
        self._absolute, self._over_noise = _TimeByLevel(), _TimeByLevel()
        self._values, self._random = 0, np.random.default_rng(0)

    def chosen(self, rows: int, length: int) -> Indices:
        """Which of these rows to time. Of a long capture, a random sample."""
        self._values += rows * length
        chance = max(ALL_TIMED_VALUES / self._values, 1 / THEN_TIMED_ONE_IN)
        return np.flatnonzero(self._random.random(rows) < chance)

    def add_sweeps(self, rows: Spectra, power: Floats) -> None:
        chosen, layout = self.chosen(*power.shape), rows.layout
        for low_hz in np.unique(rows.low_hz[chosen]).tolist():
            first_hz = low_hz + layout.first_bin_hz
            self._low_hz = low_hz if self._low_hz is None else self._low_hz
            pieces, starts, bins = self._of(first_hz, layout.step_hz, layout.bins, rows.averages)
            if pieces.size:
                hop = np.fmin(power[chosen[rows.low_hz[chosen] == low_hz]], OVERFLOW_POWER)
                level_db = decibels(np.add.reduceat(hop, starts, axis=1) / bins)
                self._absolute.add(pieces, level_db, np.ones_like(level_db))
                self._watched[pieces] += len(hop)

    def add_ffts(self, spectra: Iq, low_hz: float, step_hz: float, noise: Floats) -> None:
        """Takes half-overlapped FFTs by rising frequency, and the noise in each. Their bins' mean
        power is on the capture's scale."""
        self._low_hz = low_hz if self._low_hz is None else self._low_hz
        pieces, starts, bins = self._of(low_hz, step_hz, spectra.shape[1], np.inf)
        width = max(int(self._width_hz / step_hz), 1)
        pieces, starts = pieces[bins >= width], starts[bins >= width]
        if pieces.size:
            channels = spectra.take(starts[:, None] + np.arange(width), axis=1)
            on, level = on_times(channels)
            whole = np.square(channels.view(np.float32)).sum(axis=-1)
            level_db = decibels(np.minimum(level, whole) / width)
            self._absolute.add(pieces, level_db, on.astype(float))
            self._over_noise.add(pieces, level_db - decibels(noise)[:, None], on.astype(float))
            self._watched[pieces] += len(spectra)

    def shares(
        self, channels: Channels, floor_db: Floats, threshold_db: Floats, *, gain_moves: bool
    ) -> Floats:
        """NaN where it cannot be told."""
        from scipy.special import gammainccinv

        shares = np.full(channels.count, np.nan)
        shift = ((self._low_hz or 0) - channels.low_hz) / channels.width_hz
        if not self._count or abs(shift - round(shift)) > FREQUENCY_ROUNDING:
            return shares
        channel = np.concatenate(self._channels) + round(shift)
        counts = (channel >= 0) & (channel < channels.count) & (self._watched[: self._count] > 0)
        channel, averages = channel * counts, np.concatenate(self._averages).clip(1, 1e6)
        # One sweep is averaged less than all of them are.
        cfar_db = decibels(gammainccinv(averages, SWEEP_SHARE_ERROR) / averages)
        least_db = np.maximum(threshold_db[channel], floor_db[channel] + cfar_db)
        if gain_moves:
            busy = self._over_noise.above(least_db - np.nanmedian(floor_db))
        else:
            busy = self._absolute.above(least_db)
        np.fmax.at(shares, channel[counts], busy[counts] / self._watched[: self._count][counts])
        return shares

    def _of(
        self, first_hz: float, step_hz: float, count: int, averages: float
    ) -> tuple[Indices, Indices, Indices]:
        if (key := (first_hz, step_hz, count)) not in self._pieces:
            if self._count > _MOST_PIECES:
                return (np.empty(0, np.int64),) * 3
            slack_hz = FREQUENCY_ROUNDING * min(step_hz, self._width_hz)
            offsets_hz = first_hz + step_hz * np.arange(count) - (self._low_hz or 0) + slack_hz
            channel = (offsets_hz // self._width_hz).astype(np.int64)
            starts = np.flatnonzero(np.diff(channel, prepend=channel[0] - 1))
            bins = np.diff(starts, append=count)
            self._pieces[key] = self._count + np.arange(len(starts)), starts, bins
            self._channels.append(channel[starts])
            self._averages.append(averages * np.maximum(bins / 2, 1))
            self._count += len(starts)
            if self._count > len(self._watched):
                self._watched = np.r_[self._watched, np.zeros(self._count)]
        return self._pieces[key]
