"""Scanning a band that is wider than the radio: a short look at one window after another.

A steady signal that is wider than a window looks like that window's noise. So each window's floor
is compared with the others', as a sweep's are.
"""

import math
from typing import NamedTuple

import numpy as np

from guardband_agent.config import SensingConfig
from guardband_agent.dsp.samples import Iq
from guardband_agent.sensing.live.grading import neighbours
from guardband_agent.sensing.live.look import Look, Seen
from guardband_agent.sensing.live.spectrogram import Flags, Levels
from guardband_agent.sensing.live.spurs import OwnTones, Tone, tones_of
from guardband_agent.sensing.noise_floor import noise_floor_db
from guardband_agent.sensing.plateau import Kind, find_plateau, under
from guardband_agent.sensing.threshold import BusyRule, decibels
from guardband_agent.sensing.tuning.radios import DYNAMIC_RANGE_DB
from guardband_agent.sensing.tuning.verdicts import (
    NEIGHBOUR_LEAK_IN_MEAN,
    SCAN_FIRST_LOOKS,
    SCAN_MOST_TRIES,
    SCAN_SAME_FLOOR_DB,
)
from guardband_protocol.bands import BandGrid, Window
from guardband_protocol.spurs import Baseline


class Verdict(NamedTuple):
    """For each channel of the band. Where it has not been measured, the level is NaN."""

    heard: Flags
    signal: Flags
    """More than its neighbours' skirts, so that it counts in a guard too."""
    above_floor_db: Levels


class _Jump(NamedTuple):
    """Of a window's floor."""

    first: int
    level_db: float
    jump_db: float
    tries: int


class Scanner:
    def __init__(self, grid: BandGrid, config: SensingConfig) -> None:
        self._grid = grid
        self._rule = BusyRule(config.margin_db, config.threshold_db)
        self._look = Look(grid.plan, config)
        self._peak_db = 10 * math.log10(self._look.cfar)
        self.baseline: Baseline | None = None
        self.own_tones = OwnTones()
        self.tones: dict[int, list[Tone]] = {}
        """The lines in each window's latest look, by its first channel."""
        # Of each channel in dB: its mean, its inner half's, and its peak.
        self._mean, self._inner, self._peak = np.full((3, grid.channels), np.nan)
        # The floor that its window showed there, and that floor's median.
        self._floor, self._level = np.full((2, grid.channels), np.nan)
        top, width = grid.channels - grid.plan.channels, grid.plan.channels
        # Every other pass lies half a window off, so no channel is always at DC or on an image.
        self._passes = [sorted({0, *range(start, top, width), top}) for start in (0, width // 2)]
        self._ahead: list[int] = []
        self._begin()

    @property
    def window(self) -> Window:
        """Where it looks now."""
        return self._grid.window(self._ahead[0])

    @property
    def knows_the_noise(self) -> bool:
        return not self._to_compare

    def tolerate(self, share: float) -> None:
        self._look.tolerate = share

    def interrupt(self) -> None:
        self._look.begin()

    def push(self, iq: Iq, dc_hz: float, *, after_gap: bool) -> Window | None:
        """Samples of `window`. Returns it once it has seen enough, and goes on to the next."""
        window = self.window
        spurs = (*self.own_tones.found, *tones_of(self.baseline, window.plan.center_hz))
        if not (seen := self._look.push(iq, dc_hz, spurs, after_gap=after_gap)):
            return None
        del self._ahead[0]
        self.tones[window.first] = seen.tones
        if self.own_tones.note(window.first, seen.tones):
            self._begin()  # what it has measured holds them
            return None
        level_db = float(np.median(noise_floor_db(seen.mean_db)))
        if not self._follows_gain(window, level_db):
            return None
        self._measure(window, seen)
        if not self._ahead:
            self._passes.reverse()
            self._ahead = self._passes[0].copy()
        self._to_compare.discard(window.first)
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
        return float(np.median(self._noise_curve()[there])) + 2 * SCAN_SAME_FLOOR_DB * is_guess

    def verdict(self) -> Verdict:
        curve = self._noise_curve()
        floor_db = np.where(self._level > curve + SCAN_SAME_FLOOR_DB, curve, self._floor)
        busy_db = self._rule.busy_above_db(floor_db)
        heard = self._mean > busy_db
        heard |= self._peak > self._rule.busy_above_db(floor_db, self._peak_db)
        skirts = NEIGHBOUR_LEAK_IN_MEAN * neighbours(
            np.nan_to_num(10 ** (self._mean / 10)).astype("f4")
        )
        signal = heard & (self._inner > decibels(10 ** (busy_db / 10) + skirts))
        return Verdict(heard, signal, self._mean - floor_db)

    def _begin(self) -> None:
        for column in (self._mean, self._inner, self._peak, self._floor, self._level):
            column[:] = np.nan
        count = len(self._passes[0])
        spread = np.linspace(0, count - 1, min(count, SCAN_FIRST_LOOKS)).round().astype(int)
        first_looks = [self._passes[0][at] for at in spread]
        self._ahead = first_looks + [each for each in self._passes[0] if each not in first_looks]
        self._to_compare = set(first_looks)
        self._level_at: dict[int, float] = {}
        """The floor that each window had at its latest look."""
        self._waiting: _Jump | None = None

    def _follows_gain(self, window: Window, level_db: float) -> bool:
        """False if the floor has jumped, and this look has to wait for one at a window far away.

        A new window is compared with the nearest that is known. If the floor has jumped far away as
        well, it is the gain, and all that is known moves with it.
        """
        known, waiting = self._level_at, self._waiting
        by_distance = sorted(known, key=lambda first: abs(first - window.first))
        jump_db = level_db - known[by_distance[0]] if known else 0
        has_jumped = abs(jump_db) > SCAN_SAME_FLOOR_DB
        if waiting and waiting.first != window.first:
            if has_jumped and (waiting.first not in known or jump_db * waiting.jump_db > 0):
                for column in (self._mean, self._inner, self._peak, self._floor, self._level):
                    column += jump_db
                self._level_at = {first: db + jump_db for first, db in known.items()}
        elif waiting and abs(level_db - waiting.level_db) < SCAN_SAME_FLOOR_DB:
            self._waiting = None
        elif has_jumped and abs(by_distance[-1] - window.first) >= len(window.channels):
            tries = waiting.tries + 1 if waiting else 1
            if tries <= SCAN_MOST_TRIES:
                self._waiting = _Jump(window.first, level_db, jump_db, tries)
                self._ahead[:0] = by_distance[-1], window.first
                return False
            self._waiting = None
        else:
            self._waiting = None
        self._level_at[window.first] = level_db
        return True

    def _measure(self, window: Window, seen: Seen) -> None:
        mean_db, inner_db, peak_db = seen.mean_db, seen.inner_db, seen.peak_db
        floor_db = noise_floor_db(mean_db)
        # The live sensor would take the receiver's IQ image out, but that takes longer than a look.
        is_image = (mean_db[::-1] > mean_db + DYNAMIC_RANGE_DB) & (
            mean_db > floor_db + SCAN_SAME_FLOOR_DB
        )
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
