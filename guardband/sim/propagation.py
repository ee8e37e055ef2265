"""What the air does to a stream: loss, delay and echoes on a path; a node's own crystal."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from guardband.sim.scenario import PathSpec
from guardband_agent.kernels import kernel, warm_up
from guardband_agent.samples import Iq

_TAPS, _PHASES = 32, 512


class Rays:
    """One direction of a path. Delays are rounded to whole samples."""

    def __init__(self, path: PathSpec, rate_hz: float) -> None:
        direct = 10 ** (-(path.loss_db or 0) / 20)
        self._rays = [(round(path.delay_s * rate_hz), complex(direct))]
        for echo in path.echoes:
            gain = cmath.rect(direct * 10 ** (-echo.loss_db / 20), math.radians(echo.phase_deg))
            self._rays.append((round((path.delay_s + echo.delay_s) * rate_hz), gain))
        self._memory = np.zeros(max(delay for delay, _ in self._rays), np.complex64)

    def add(self, sent: Iq | None, into: Iq) -> None:
        """Adds what arrives while `sent` (None for silence) leaves."""
        if sent is None:
            if not self._memory.any():
                return
            sent = np.zeros_like(into)
        longest = len(self._memory)
        stream = np.concatenate([self._memory, sent]) if longest else sent
        for delay, gain in self._rays:
            into += np.complex64(gain) * stream[longest - delay : len(stream) - delay]
        self._memory = stream[len(sent) :]


class Mixer:
    """Shifts a stream in frequency, with a phase that follows the air's clock."""

    def __init__(self, offset_hz: float, rate_hz: float, block_samples: int) -> None:
        self._cycles_per_sample = offset_hz / rate_hz
        turns = self._cycles_per_sample * np.arange(block_samples)
        self._tone = np.exp(2j * np.pi * turns).astype(np.complex64)

    def shift(self, block: Iq, first_sample: int) -> Iq:
        if not self._cycles_per_sample:
            return block
        start = cmath.rect(1, 2 * math.pi * (self._cycles_per_sample * first_sample % 1))
        shifted: Iq = block * self._tone * np.complex64(start)
        return shifted


class Resampler:
    """Reads a stream at `step` input samples for each output sample."""

    def __init__(self, step: float) -> None:
        warm_up()
        self._step = step
        self._position = 0.0
        self._buffer = np.zeros(_TAPS, np.complex64)

    def needed(self, outputs: int) -> int:
        """How many more input samples make `outputs`."""
        return int(self._position + (outputs - 1) * self._step) + _TAPS - len(self._buffer)

    def push(self, iq: Iq, outputs: int | None = None) -> Iq:
        """That many output samples, or else all that can be made."""
        buffer = np.concatenate([self._buffer, iq])
        if outputs is None:
            outputs = max(0, math.ceil((len(buffer) - _TAPS - self._position) / self._step))
        out = np.zeros(outputs, np.complex64)
        if buffer.any():
            real, imag = buffer.real.copy(), buffer.imag.copy()
            _interpolate(real, imag, _FILTERS, self._position, self._step, out)
        used, self._position = divmod(self._position + outputs * self._step, 1)
        self._buffer = buffer[int(used) :]
        return out


def _fractional_delays() -> NDArray[np.float32]:
    """Kaiser-windowed sincs, one for each fraction of a sample."""
    distance = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    window = np.i0(8 * np.sqrt(np.maximum(0, 1 - (2 * distance / _TAPS) ** 2))) / np.i0(8)
    filters: NDArray[np.float32] = (np.sinc(distance) * window).astype(np.float32)
    return filters


_FILTERS = _fractional_delays()


@kernel("void(float32[::1], float32[::1], float32[:, ::1], float64, float64, complex64[::1])")
def _interpolate(
    real: NDArray[np.float32],
    imag: NDArray[np.float32],
    filters: NDArray[np.float32],
    position: float,
    step: float,
    out: Iq,
) -> None:
    for index in range(len(out)):
        at = position + index * step
        first = int(at)
        taps = filters[int((at - first) * _PHASES + 0.5)]
        reals, imags = real[first : first + _TAPS], imag[first : first + _TAPS]
        re = im = np.float32(0)
        for tap in range(_TAPS):
            re += taps[tap] * reals[tap]
            im += taps[tap] * imags[tap]
        out[index] = complex(re, im)
