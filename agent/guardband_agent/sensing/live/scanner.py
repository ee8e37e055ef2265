"""Scanning a band that is wider than the radio: a short look at one window after another.

A steady signal that is wider than a window looks like that window's noise. So each window's floor
is compared with the others', as a sweep's are.
"""

import math
from typing import NamedTuple

import numpy as np

from guardband_agent.config import SensingConfig
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.dsp.samples import Iq
from guardband_agent.sensing.live.grading import SKIRT_MEAN, neighbours
from guardband_agent.sensing.live.spectrogram import (
    Flags,
    Levels,
    Powers,
    Stft,
    cfar_factor,
    channel_powers,
)
from guardband_agent.sensing.noise_floor import noise_floor_db
from guardband_agent.sensing.plateau import Kind, find_plateau, under
from guardband_agent.sensing.threshold import BusyRule, decibels
from guardband_protocol.bands import BandGrid, Window

_LOOK_S, _FEWEST_SLOTS = 0.04, 32  # a whole frame of the modem; a mean that is good to 0.15 dB
_FIRST_LOOKS = 16  # spread over the band, to find its noise before any verdict is given
_MIRROR_DB = 25.0  # a receiver's own IQ image may be as strong as this, below its cause
_SAME_FLOOR_DB = 1.5  # half of the default margin


class Verdict(NamedTuple):
    """For each channel of the band. Where it has not been measured, the level is NaN."""

    heard: Flags
    signal: Flags
    """More than its neighbours' skirts, so that it counts in a guard too."""
    above_floor_db: Levels


class Scanner:
    def __init__(self, grid: BandGrid, config: SensingConfig) -> None:
        self._grid = grid
        self._rule = BusyRule(config.margin_db, config.threshold_db)
        self._stft = Stft(grid.plan)
        self._slots = max(_FEWEST_SLOTS, round(_LOOK_S * grid.plan.sample_rate_hz / self._stft.hop))
        self._peak_db = 10 * math.log10(cfar_factor(self._stft.bins_per_channel))
        self._pending: list[Powers] = []
        # Of each channel in dB: its mean, its inner half's, and its peak.
        self._mean, self._inner, self._peak = np.full((3, grid.channels), np.nan)
        # The floor that its window showed there, and that floor's median.
        self._floor, self._level = np.full((2, grid.channels), np.nan)
        top, width = grid.channels - grid.plan.channels, grid.plan.channels
        # Every other pass lies half a window off, so no channel is always at DC or on an image.
        self._passes = [sorted({0, *range(start, top, width), top}) for start in (0, width // 2)]
        count = len(self._passes[0])
        spread = np.linspace(0, count - 1, min(count, _FIRST_LOOKS)).round().astype(int)
        self._ahead = [*dict.fromkeys([*(self._passes[0][at] for at in spread), *self._passes[0]])]
        self._looks_to_compare = len(spread)

    @property
    def window(self) -> Window:
        """Where it looks now."""
        return self._grid.window(self._ahead[0])

    @property
    def knows_the_noise(self) -> bool:
        return self._looks_to_compare <= 0

    def interrupt(self) -> None:
        self._pending = []

    def push(self, iq: Iq, dc_hz: float, *, after_gap: bool) -> Window | None:
        """Samples of `window`. Returns it once it has seen enough, and goes on to the next."""
        warm_up()
        bins, _ = self._stft.push(iq, after_gap or not self._pending, dc_hz)
        powers = channel_powers(bins, self._stft.bins_per_channel).swapaxes(0, 1)
        # A receiver that gives zeros or NaNs hears nothing, which is not the same as quiet.
        self._pending.append(powers[((powers > 0) & (powers < np.inf)).all(axis=(1, 2))])
        if sum(map(len, self._pending)) < self._slots:
            self._pending = self._pending[-4 * self._slots :]
            return None
        window, slots, self._pending = self.window, np.concatenate(self._pending), []
        mean_db, inner_db = decibels(slots.mean(axis=0))
        self._measure(window, mean_db, inner_db, decibels(slots[:, 0].max(axis=0)))
        del self._ahead[0]
        if not self._ahead:
            self._passes.reverse()
            self._ahead = self._passes[0].copy()
        self._looks_to_compare -= 1
        return window

    def note_floor(self, window: Window, floor: Levels) -> None:
        """What the live sensor has found there, which serves if it has not been scanned."""
        level = self._level[window.first : window.channels.stop]
        level[np.isnan(level)] = np.median(decibels(floor))

    def noise_db(self, window: Window) -> float | None:
        """The most that its noise is expected to be, if anything is known of the band's."""
        if np.isnan(self._level).all():
            return None
        there = slice(window.first, window.channels.stop)
        is_guess = bool(np.isnan(self._level[there]).all())
        return float(np.median(self._noise_curve()[there])) + 2 * _SAME_FLOOR_DB * is_guess

    def verdict(self) -> Verdict:
        curve = self._noise_curve()
        floor_db = np.where(self._level > curve + _SAME_FLOOR_DB, curve, self._floor)
        busy_db = self._rule.busy_above_db(floor_db)
        heard = self._mean > busy_db
        heard |= self._peak > self._rule.busy_above_db(floor_db, self._peak_db)
        skirts = SKIRT_MEAN * neighbours(np.nan_to_num(10 ** (self._mean / 10)).astype("f4"))
        signal = heard & (self._inner > decibels(10 ** (busy_db / 10) + skirts))
        return Verdict(heard, signal, self._mean - floor_db)

    def _measure(self, window: Window, mean_db: Levels, inner_db: Levels, peak_db: Levels) -> None:
        floor_db = noise_floor_db(mean_db)
        # The live sensor would take the receiver's IQ image out, but that takes longer than a look.
        is_image = (mean_db[::-1] > mean_db + _MIRROR_DB) & (mean_db > floor_db + _SAME_FLOOR_DB)
        channels = window.first + np.flatnonzero(~is_image)
        columns = self._mean, self._inner, self._peak, self._floor
        for column, new in zip(columns, (mean_db, inner_db, peak_db, floor_db), strict=True):
            column[channels] = new[~is_image]
        self._level[channels] = np.median(floor_db)

    def _noise_curve(self) -> Levels:
        curve = noise_floor_db(self._level)
        plateau = find_plateau(self._level, curve, filtered=False)
        curve = under(plateau, curve) if plateau and plateau.kind is Kind.SIGNAL else curve
        # A tilt that suits a few floors may end beneath them all, where noise would seem a signal.
        return np.asarray(np.fmax(curve, np.fmin.reduce(self._level)))
