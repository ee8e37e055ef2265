"""Synthetic incumbents: band-limited noise that comes and goes."""

import math

import numpy as np
import scipy.fft

from guardband.sim.scenario import IncumbentSpec
from guardband_agent.dsp.samples import Iq
from guardband_protocol.masks import fragments_of
from guardband_protocol.plan import BandPlan

_LOOP_FFTS = 128
_EDGE_SHARE = 1 / 16  # of a channel, left empty at each end of a run, as real signals do


class Incumbent:
    def __init__(
        self, spec: IncumbentSpec, plan: BandPlan, noise_power: float, rng: np.random.Generator
    ) -> None:
        self.spec = spec
        self._rate_hz = plan.sample_rate_hz
        # Switching over four cycles of a channel's width keeps the splatter inside the channel.
        self._ramp_s = 4 / (plan.subcarriers_per_channel * plan.spacing_hz)
        self._loop = _loop(spec.levels_db(plan.channels), plan, noise_power, rng)

    def block(self, first_sample: int, count: int, start_s: float) -> Iq | None:
        """Its samples from `start_s` on the scenario's clock, which is negative before the run."""
        spec = self.spec
        begins_s, ends_s = spec.start_s or -math.inf, spec.stop_s or math.inf
        stop_s = start_s + count / self._rate_hz
        if stop_s <= begins_s or start_s >= ends_s:
            return None
        block = self._loop.take(np.arange(first_sample, first_sample + count), mode="wrap")
        inside_s = min(start_s - begins_s, ends_s - stop_s)
        if spec.burst_s is None and inside_s >= self._ramp_s:
            return block
        times_s = start_s + np.arange(count) / self._rate_hz
        depth_s = np.minimum(times_s - begins_s, ends_s - times_s)
        ramp_s = self._ramp_s
        if spec.burst_s and spec.period_s:
            phase_s = (times_s - spec.start_s) % spec.period_s
            depth_s = np.minimum(depth_s, np.minimum(phase_s, spec.burst_s - phase_s))
            ramp_s = min(ramp_s, spec.burst_s / 2)
        block *= np.sin(np.pi / 2 * np.clip(depth_s / ramp_s, 0, 1), dtype=np.float32) ** 2
        return block


def _loop(
    levels_db: dict[int, float], plan: BandPlan, noise_power: float, rng: np.random.Generator
) -> Iq:
    """A stretch of the signal that repeats without a seam, since it is built from its spectrum."""
    spectrum = np.zeros(_LOOP_FFTS * plan.fft_size, np.complex64)
    edge = round(_EDGE_SHARE * plan.subcarriers_per_channel * _LOOP_FFTS)
    for run in fragments_of(levels_db):
        for channel in run:
            span = plan.span(channel)
            low, high = (_LOOP_FFTS * each - _LOOP_FFTS // 2 for each in (span.start, span.stop))
            bins = np.arange(low + edge * (channel == run[0]), high - edge * (channel == run[-1]))
            amplitude = math.sqrt(noise_power * 10 ** (levels_db[channel] / 10) / len(bins))
            spectrum[bins] = amplitude * np.exp(2j * np.pi * rng.random(len(bins)))
    loop: Iq = scipy.fft.ifft(spectrum, norm="forward")
    return loop
