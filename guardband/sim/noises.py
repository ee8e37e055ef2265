"""What a real receiver has besides white noise: clicks, spurs, and a gain that will not keep still.

Each keeps time by counting the samples that it is given.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from guardband.sim import levels
from guardband.sim.profiles import Flaws
from guardband.sim.stages import add_noise, leak
from guardband_agent.dsp.samples import Iq
from guardband_protocol.plan import BandPlan

_DRIFT_PERIOD_S = 30.0
# Where a scenario does not say.
_CLICK_S, _CLICK_DB, _SPUR_DB, _STEPS_PER_MIN = 20e-6, 35.0, 10.0, 6.0


class _Events:
    def __init__(self, per_sample: float, draw_gap: Callable[[], float]) -> None:
        """The gaps that are drawn have a mean of 1."""
        self._per_sample, self._draw_gap = per_sample, draw_gap
        self._next = self._gap() if per_sample else math.inf

    def within(self, count: int) -> Iterator[int]:
        """The events among the next `count` samples."""
        while self._next < count:
            yield int(self._next)
            self._next += self._gap()
        self._next -= count

    def _gap(self) -> float:
        return self._draw_gap() / self._per_sample


class Clicks:
    """Short bursts of white noise, as from a switch or a power supply."""

    def __init__(self, flaws: Flaws, plan: BandPlan, rng: np.random.Generator) -> None:
        self._rng = rng
        self._starts = _Events((flaws.clicks_per_s or 0) / plan.sample_rate_hz, rng.exponential)
        self._samples = max(1, round((flaws.click_s or _CLICK_S) * plan.sample_rate_hz))
        level_db = _CLICK_DB if flaws.click_db is None else flaws.click_db
        self._rail_rms = math.sqrt(levels.noise_per_sample(plan) * 10 ** (level_db / 10) / 2)
        self._owed = 0

    def add(self, block: Iq) -> None:
        stretches = [(0, self._owed)] if self._owed > 0 else []
        stretches += [(at, at + self._samples) for at in self._starts.within(len(block))]
        for start, stop in stretches:
            add_noise(block[start:stop], self._rail_rms, self._rng)
        self._owed = stretches[-1][1] - len(block) if stretches else 0


class Spurs:
    """Steady tones, which keep their distance from the radio's own carrier."""

    def __init__(self, flaws: Flaws, plan: BandPlan, rng: np.random.Generator) -> None:
        count, noise = flaws.spurs or 0, levels.noise_per_channel(plan)
        half_hz = plan.channels * plan.channel_hz / 2
        self.offsets_hz = rng.uniform(-half_hz, half_hz, count)
        self._turns = self.offsets_hz / plan.sample_rate_hz
        level_db = _SPUR_DB if flaws.spur_db is None else flaws.spur_db
        self._phasors = np.array([leak(level_db, noise, rng) for _ in range(count)], complex)
        self._tones = np.empty((count, 0), np.complex64)

    def add(self, block: Iq) -> None:
        if not self._turns.size:
            return
        if self._tones.shape[1] < len(block):
            turns = np.outer(self._turns, np.arange(len(block) + 8))  # a slipping clock adds a few
            self._tones = np.exp(2j * np.pi * turns).astype(np.complex64)
        block += self._phasors.astype(np.complex64) @ self._tones[:, : len(block)]
        self._phasors *= np.exp(2j * np.pi * self._turns * len(block))


class Gain:
    """It jumps between two settings, as an AGC makes it, and wanders, as with temperature."""

    def __init__(self, flaws: Flaws, plan: BandPlan, rng: np.random.Generator) -> None:
        per_s = (flaws.gain_steps_per_min or _STEPS_PER_MIN) / 60 * bool(flaws.gain_step_db)
        self._steps = _Events(per_s / plan.sample_rate_hz, lambda: rng.uniform(0.2, 1.8))
        self._step, self._is_stepped = 10 ** ((flaws.gain_step_db or 0) / 20), False
        self._drift_db, self._phase = flaws.gain_drift_db or 0, rng.uniform(0, math.tau)
        self._radians_per_sample = math.tau / _DRIFT_PERIOD_S / plan.sample_rate_hz

    def apply(self, block: Iq) -> None:
        if self._is_stepped:
            block *= self._step
        for at in self._steps.within(len(block)):
            self._is_stepped = not self._is_stepped
            block[at:] *= self._step if self._is_stepped else 1 / self._step
        if self._drift_db:
            block *= 10 ** (self._drift_db * math.sin(self._phase) / 20)
            self._phase += self._radians_per_sample * len(block)
