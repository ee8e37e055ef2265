"""Band-limited noise with a given spectrum."""

import math
from collections.abc import Container, Sequence
from functools import lru_cache, partial

import numpy as np
import scipy.fft

from guardband.sim.levels import noise_per_channel
from guardband.sim.scenario import Stretch
from guardband.sim.timebase import Step
from guardband_agent.dsp.samples import Iq
from guardband_protocol.plan import BandPlan

WINDOWS_KEPT = 48  # a megabyte each; enough for a scan of 26 MHz

_LOOP_FFTS, _LONGEST_LOOP = 128, 1 << 20
_EDGE_SHARE = 1 / 16  # of a channel, left empty at each end of a run, as real signals do


class ShapedNoise:
    """Each window gets a signal of its own with the same spectrum, so a wide one costs no more."""

    def __init__(self, stretches: Sequence[Stretch], rng: np.random.Generator) -> None:
        self.edges_hz = (stretches[0].low_hz, stretches[-1].high_hz) if stretches else (0.0, 0.0)
        self.loop_for = lru_cache(WINDOWS_KEPT)(partial(_make_loop, stretches, rng))

    def rewind(self) -> None:
        """It has no beginning."""

    def advance(self, step: Step, windows: Container[BandPlan]) -> None:
        """Nothing of it changes."""

    def heard_in(self, window: BandPlan, step: Step) -> Iq | None:
        (low_hz, high_hz), reach_hz = self.edges_hz, window.sample_rate_hz / 2
        is_near = low_hz - reach_hz < window.center_hz < high_hz + reach_hz
        if not is_near or (loop := self.loop_for(window)) is None:
            return None
        samples = step.samples(window.sample_rate_hz)
        return loop.take(np.arange(samples.start, samples.stop) % len(loop))


def loop_samples(plan: BandPlan) -> int:
    return min(_LOOP_FFTS, _LONGEST_LOOP // plan.fft_size) * plan.fft_size


def _make_loop(stretches: Sequence[Stretch], rng: np.random.Generator, plan: BandPlan) -> Iq | None:
    """A stretch of the signal that repeats without a seam, as it is built from its spectrum."""
    size = loop_samples(plan)
    spectrum, bin_hz = np.zeros(size, np.complex64), plan.sample_rate_hz / size
    edge = round(_EDGE_SHARE * plan.subcarriers_per_channel * size / plan.fft_size)
    for each in stretches:
        low, high = (round((hz - plan.center_hz) / bin_hz) for hz in (each.low_hz, each.high_hz))
        margin = min(edge, (high - low) // 4)
        low, high = low + margin * each.is_lowest, max(low + 1, high - margin * each.is_highest)
        if bins := range(max(low, -size // 2), min(high, size // 2)):
            channels = (each.high_hz - each.low_hz) / plan.channel_hz
            power = noise_per_channel(plan) * round(channels, 6) * 10 ** (each.snr_db / 10)
            phases = np.exp(2j * np.pi * rng.random(len(bins)))
            spectrum[np.arange(bins.start, bins.stop)] = math.sqrt(power / (high - low)) * phases
    loop: Iq | None = scipy.fft.ifft(spectrum, norm="forward") if spectrum.any() else None
    return loop
