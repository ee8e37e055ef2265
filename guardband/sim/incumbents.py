"""Synthetic incumbents: band-limited noise that comes and goes."""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from guardband.sim.levels import noise_per_channel
from guardband.sim.scenario import IncumbentSpec
from guardband_agent.dsp.samples import Iq
from guardband_protocol.bands import BandGrid
from guardband_protocol.plan import BandPlan

_LOOP_FFTS = 128
_WINDOWS_KEPT = 48  # a megabyte each; enough for a scan of 26 MHz
_EDGE_SHARE = 1 / 16  # of a channel, left empty at each end of a run, as real signals do


class Incumbent:
    """Each window gets a signal of its own with the same spectrum, so a wide one costs no more."""

    def __init__(self, spec: IncumbentSpec, grid: BandGrid, rng: np.random.Generator) -> None:
        self.spec = spec
        self._rng = rng
        self._stretches = spec.stretches(grid)
        self._low_hz, self._high_hz = self._stretches[0].low_hz, self._stretches[-1].high_hz
        self._loop = lru_cache(_WINDOWS_KEPT)(self._make_loop)
        if not grid.tunes:
            self._loop(grid.plan)  # now, while no radio waits

    def block(self, plan: BandPlan, first_sample: int, count: int, start_s: float) -> Iq | None:
        """Its samples from `start_s` on the scenario's clock, which is negative before the run."""
        spec = self.spec
        begins_s, ends_s = spec.start_s or -math.inf, spec.stop_s or math.inf
        stop_s, reach_hz = start_s + count / plan.sample_rate_hz, plan.sample_rate_hz / 2
        is_near = self._low_hz - reach_hz < plan.center_hz < self._high_hz + reach_hz
        is_on = begins_s < stop_s and start_s < ends_s
        if not (is_on and is_near) or (loop := self._loop(plan)) is None:
            return None
        block = loop.take(np.arange(first_sample, first_sample + count) % len(loop))
        # Switching over four cycles of a channel's width keeps the splatter inside the channel.
        ramp_s = 4 / plan.channel_hz
        inside_s = min(start_s - begins_s, ends_s - stop_s)
        if spec.burst_s is None and inside_s >= ramp_s:
            return block
        times_s = start_s + np.arange(count) / plan.sample_rate_hz
        depth_s = np.minimum(times_s - begins_s, ends_s - times_s)
        if spec.burst_s and spec.period_s:
            phase_s = (times_s - spec.start_s) % spec.period_s
            depth_s = np.minimum(depth_s, np.minimum(phase_s, spec.burst_s - phase_s))
            ramp_s = min(ramp_s, spec.burst_s / 2)
        block *= np.sin(np.pi / 2 * np.clip(depth_s / ramp_s, 0, 1), dtype=np.float32) ** 2
        return block

    def _make_loop(self, plan: BandPlan) -> Iq | None:
        """A stretch of the signal that repeats without a seam, as it is built from its spectrum."""
        size = _LOOP_FFTS * plan.fft_size
        spectrum, bin_hz = np.zeros(size, np.complex64), plan.sample_rate_hz / size
        edge = round(_EDGE_SHARE * plan.subcarriers_per_channel * _LOOP_FFTS)
        for each in self._stretches:
            low, high = (
                round((hz - plan.center_hz) / bin_hz) for hz in (each.low_hz, each.high_hz)
            )
            margin = min(edge, (high - low) // 4)
            low, high = low + margin * each.is_lowest, max(low + 1, high - margin * each.is_highest)
            if len(bins := np.arange(max(low, -size // 2), min(high, size // 2))):
                channels = (each.high_hz - each.low_hz) / plan.channel_hz
                power = noise_per_channel(plan) * round(channels, 6) * 10 ** (each.snr_db / 10)
                phases = np.exp(2j * np.pi * self._rng.random(len(bins)))
                spectrum[bins] = math.sqrt(power / (high - low)) * phases
        loop: Iq | None = scipy.fft.ifft(spectrum, norm="forward") if spectrum.any() else None
        return loop
