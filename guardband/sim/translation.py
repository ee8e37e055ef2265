"""From one radio's samples to another's, where the two differ in their centres or their rates."""

import math
from collections.abc import Container
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from guardband.sim.levels import noise_per_sample
from guardband.sim.oscillators import phasors
from guardband.sim.timebase import ROW, Step, true_rate_hz
from guardband_agent.dsp.samples import Iq
from guardband_protocol.plan import BandPlan

_FRAME = 1024  # samples of the slower radio, at least
_ROLL_OFF = 0.04  # of the slower rate. A plan's channels end 0.11 of it before its edge.


class Passband(NamedTuple):
    """The frequencies that a stream of samples stands for."""

    center_hz: float
    sample_rate_hz: float
    is_real: bool = False
    """Real samples stand for the upper half alone."""

    @classmethod
    def of(cls, plan: BandPlan) -> Self:
        return cls(plan.center_hz, plan.sample_rate_hz)

    @property
    def edges_hz(self) -> tuple[float, float]:
        half_hz = self.sample_rate_hz / 2
        return self.center_hz - half_hz * (not self.is_real), self.center_hz + half_hz

    def overlap_hz(self, low_hz: float, high_hz: float) -> tuple[float, float] | None:
        low_hz, high_hz = max(low_hz, self.edges_hz[0]), min(high_hz, self.edges_hz[1])
        return (low_hz, high_hz) if low_hz < high_hz else None


class Emission:
    """One stream of samples, as each window hears it.

    Levels are stated against the noise, so a signal keeps its height over that at any rate.
    `noise_power` is what a radio on `passband` would have in each sample.
    """

    def __init__(self, passband: Passband, noise_power: float) -> None:
        self.passband = passband
        self._noise_density = noise_power / passband.sample_rate_hz
        self._translators: dict[BandPlan, Translator] = {}

    def heard_in(self, window: BandPlan, block: Iq | None, step: Step) -> Iq | None:
        """`block` is what is sent during `step`. None is silence, in and out."""
        listener, translator = Passband.of(window), self._translators.get(window)
        if block is None and (translator is None or translator.is_silent):
            self._translators.pop(window, None)
            return None
        if translator is None:
            gain = math.sqrt(noise_per_sample(window) / window.sample_rate_hz / self._noise_density)
            if block is not None and listener == self.passband:
                return block if gain == 1 else block * np.float32(gain)
            if not self.passband.overlap_hz(*listener.edges_hz):
                return None
            translator = self._translators[window] = Translator(self.passband, listener, gain)
        if block is None:
            block = np.zeros(len(step.samples(self.passband.sample_rate_hz)), np.complex64)
        return translator.push(block, len(step.samples(window.sample_rate_hz)))

    def keep_only(self, windows: Container[BandPlan]) -> None:
        self._translators = {key: each for key, each in self._translators.items() if key in windows}


class Translator:
    """Filters, shifts and resamples a stream in one step, by overlap-save.

    Of each frame's spectrum, the bins that both radios sample are moved to their place in the
    listener's. A mixer makes up what is left of the shift, which is less than a bin.
    """

    def __init__(self, source: Passband, listener: Passband, gain: float = 1) -> None:
        ratio = Fraction(true_rate_hz(listener.sample_rate_hz), true_rate_hz(source.sample_rate_hz))
        up, down = ratio.as_integer_ratio()
        eighth = 2 ** max(0, math.ceil(math.log2(_FRAME / 8 / min(up, down))))
        self._in, self._out = 8 * eighth * down, 8 * eighth * up
        bin_hz, shift_hz = source.sample_rate_hz / self._in, source.center_hz - listener.center_hz
        low_hz, high_hz = source.overlap_hz(*listener.edges_hz) or (0, 0)
        bins = np.arange(-self._in // 2, self._in // 2)
        inside_hz = np.minimum(
            source.center_hz + bins * bin_hz - low_hz, high_hz - source.center_hz - bins * bin_hz
        )
        roll_off_hz = _ROLL_OFF * min(source.sample_rate_hz, listener.sample_rate_hz)
        slope = np.clip(inside_hz / roll_off_hz, 0, 1)
        # Smoother than a raised cosine, so that its response ends within the frames' overlap.
        response = gain * (slope - np.sin(2 * np.pi * slope) / (2 * np.pi))
        self._moves = self._runs(bins[slope > 0], round(shift_hz / bin_hz), response[slope > 0])
        self._whole_turns = round(shift_hz / bin_hz) * 3 / 4  # from frame to frame
        self._rest_turns = (shift_hz / bin_hz - round(shift_hz / bin_hz)) / self._out  # a sample
        self._mixer = phasors(self._rest_turns * np.arange(self._out * 3 // 4))
        self._turns = 0.0
        self._waiting = np.zeros(self._in // 4, np.complex64)
        # Enough that a block is always there, though the two ends cut theirs at other samples.
        slack = ROW * (1 + math.ceil(up / down)) * (up != down)
        self._ready = np.zeros(self._out + slack, np.complex64)

    @property
    def is_silent(self) -> bool:
        return not (self._waiting.any() or self._ready.any())

    def push(self, iq: Iq, count: int) -> Iq:
        """Takes a block, and gives `count` samples of the listener's."""
        stream, hop = np.concatenate([self._waiting, iq]), self._in * 3 // 4
        frames = max(0, (len(stream) - self._in) // hop + 1)
        self._waiting = stream[frames * hop :]
        if frames:
            windows = np.lib.stride_tricks.sliding_window_view(stream, self._in)[::hop]
            self._ready = np.concatenate([self._ready, self._translate(windows)])
        block, self._ready = self._ready[:count], self._ready[count:]
        return block if len(block) == count else np.pad(block, (0, count - len(block)))

    def _translate(self, windows: Iq) -> Iq:
        spectra = np.zeros((len(windows), self._out), np.complex64)
        theirs = scipy.fft.fft(windows, norm="forward")
        for source, target, response in self._moves:
            np.multiply(theirs[:, source], response, out=spectra[:, target])
        frames = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)
        mixed: Iq = frames[:, self._out // 8 : -self._out // 8] * self._mixer
        step = self._whole_turns + self._rest_turns * len(self._mixer)
        mixed *= phasors(self._turns + step * np.arange(len(mixed)))[:, None]
        self._turns = (self._turns + step * len(mixed)) % 1
        return mixed.ravel()

    def _runs(
        self, bins: NDArray[np.int64], shift: int, response: NDArray[np.float64]
    ) -> list[tuple[slice, slice, Iq]]:
        """From where to where the bins move, in runs that wrap in neither spectrum."""
        sources, targets = bins % self._in, (bins + shift) % self._out
        cuts = sorted({0, len(bins), *np.flatnonzero((sources == 0) | (targets == 0))})
        return [
            (
                slice(sources[low], sources[high - 1] + 1),
                slice(targets[low], targets[high - 1] + 1),
                response[low:high].astype(np.complex64),
            )
            for low, high in pairwise(cuts)
        ]
