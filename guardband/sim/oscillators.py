"""What a node's crystal drives: the synthesisers that make its carrier, and its sample clock."""

import cmath
import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from guardband.sim.stages import Rails
from guardband_agent.dsp.kernels import inline, kernel, warm_up
from guardband_agent.dsp.samples import Iq

_TAPS, _PHASES = 32, 512
_ROW = 256  # samples that are turned by one table of phasors
_LOOP_BANDWIDTH_HZ = 50e3
_JITTER_SAMPLES = 1 << 16


class Synthesiser:
    """A carrier's error against the plan's centre, with a phase that runs on between blocks."""

    def __init__(self, jitter_deg: float, rate_hz: float, rng: np.random.Generator) -> None:
        self._rate_hz = rate_hz
        self._jitters = jitter_deg > 0
        jitter = _jitter(jitter_deg, rate_hz, rng) if jitter_deg else np.ones(_ROW, np.complex64)
        self._jitter = np.concatenate([jitter, jitter[:_ROW]])  # so that no row wraps
        self._turns = 0.0
        self._samples = 0

    def mix(self, block: Iq, offset_hz: float) -> None:
        """Shifts `block` up by `offset_hz`, in place."""
        step = offset_hz / self._rate_hz
        if step or self._turns or self._jitters:
            rails, jitter = block.view(np.float32), self._jitter.view(np.float32)
            _rotate(rails, self._turns, step, jitter, self._samples)
        self.idle(len(block), offset_hz)

    def idle(self, count: int, offset_hz: float) -> None:
        self._turns = (self._turns + count * offset_hz / self._rate_hz) % 1
        self._samples += count


def phasors(turns: NDArray[np.floating]) -> Iq:
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def _jitter(rms_deg: float, rate_hz: float, rng: np.random.Generator) -> Iq:
    """A phase-locked loop's noise: flat within its bandwidth, then falling by 20 dB a decade.

    It is built from its spectrum, so it repeats without a seam.
    """
    offsets_hz = scipy.fft.rfftfreq(_JITTER_SAMPLES, 1 / rate_hz)
    spectrum = phasors(rng.random(len(offsets_hz))) / np.hypot(1, offsets_hz / _LOOP_BANDWIDTH_HZ)
    spectrum[0] = 0
    phase = scipy.fft.irfft(spectrum)
    return phasors(phase / phase.std() * rms_deg / 360)


class Resampler:
    """Reads a stream at `step` input samples for each output sample."""

    def __init__(self, step: float) -> None:
        warm_up()
        self.step = step
        self._position = 0.0
        self._buffer = np.zeros(_TAPS, np.complex64)

    def needed(self, outputs: int) -> int:
        """How many more input samples make `outputs`."""
        last = int(self._position + (outputs - 1) * self.step)
        return max(0, last + _TAPS + 1 - len(self._buffer)) if outputs else 0

    def push(self, iq: Iq, outputs: int | None = None) -> Iq:
        """That many output samples, or else all that can be made."""
        buffer = np.concatenate([self._buffer, iq])
        if outputs is None:
            outputs = max(0, math.ceil((len(buffer) - _TAPS - 1 - self._position) / self.step))
        out = np.zeros(outputs, np.complex64)
        if buffer[0] or buffer.any():
            # The samples in which the clock slips from one filter to the next.
            run = 16 * max(1, int(1 / _PHASES / max(abs(self.step - 1), 1e-5) / 16))
            rails = buffer.view(np.float32)
            _interpolate(rails, _FILTERS, self._position, self.step, run, out.view(np.float32))
        used, self._position = divmod(self._position + outputs * self.step, 1)
        self._buffer = buffer[int(used) :]
        return out


def _fractional_delays() -> NDArray[np.float32]:
    """Kaiser-windowed sincs, one for each fraction of a sample."""
    distance = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(8 * np.sqrt(np.maximum(0, 1 - (2 * distance / _TAPS) ** 2))) / np.i0(8)
    filters: NDArray[np.float32] = (np.sinc(distance) * window).astype(np.float32)
    return filters


_FILTERS = _fractional_delays()


@kernel("void(float32[::1], float32[:, ::1], float64, float64, int64, float32[::1])")
def _interpolate(
    rails: Rails, filters: Rails, position: float, step: float, run: int, out: Rails
) -> None:
    """One filter serves `run` samples in a row, eight taps at a time, so that they vectorise."""
    for start in range(0, len(out) // 2, run):
        part = out[2 * start : 2 * (start + run)]
        middle = (len(part) // 2 - 1) / 2
        at = max(0.0, position + start * step + middle * (step - 1))
        taps = filters[int((at - int(at)) * _PHASES + 0.5)]
        for tap in range(0, _TAPS, 8):
            x = rails[2 * (int(at) + tap) :]
            a, b, c, d = taps[tap], taps[tap + 1], taps[tap + 2], taps[tap + 3]
            e, f, g, h = taps[tap + 4], taps[tap + 5], taps[tap + 6], taps[tap + 7]
            for i in range(len(part)):
                early = a * x[i] + b * x[i + 2] + c * x[i + 4] + d * x[i + 6]
                part[i] += early + e * x[i + 8] + f * x[i + 10] + g * x[i + 12] + h * x[i + 14]


@kernel("void(float32[::1], float64, float64, float32[::1], int64)")
def _rotate(rails: Rails, turns: float, step: float, jitter: Rails, first_sample: int) -> None:
    row, period = np.empty(2 * _ROW, np.float32), len(jitter) - 2 * _ROW
    phasor, advance = 1 + 0j, cmath.exp(2j * math.pi * step)
    for i in range(_ROW):
        row[2 * i], row[2 * i + 1] = phasor.real, phasor.imag
        phasor *= advance
    start = cmath.exp(2j * math.pi * turns)
    for first in range(0, len(rails) // 2, _ROW):
        x, noise = rails[2 * first :], jitter[2 * (first_sample + first) % period :]
        cos, sin = np.float32(start.real), np.float32(start.imag)
        for i in range(min(_ROW, len(x) // 2)):
            re, im = _times(row[2 * i], row[2 * i + 1], cos, sin)
            re, im = _times(noise[2 * i], noise[2 * i + 1], re, im)
            x[2 * i], x[2 * i + 1] = _times(x[2 * i], x[2 * i + 1], re, im)
        start *= phasor


@inline
def _times(
    a: np.float32, b: np.float32, c: np.float32, d: np.float32
) -> tuple[np.float32, np.float32]:
    return a * c - b * d, a * d + b * c
