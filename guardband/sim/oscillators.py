"""What a node's crystal drives: the synthesisers that make its carrier, and its sample clock."""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from guardband_agent.kernels import kernel, warm_up
from guardband_agent.samples import Iq

_TAPS, _PHASES = 32, 512
_ROW = 256  # the air's blocks are whole multiples of this
_LOOP_BANDWIDTH_HZ = 50e3
_JITTER_SAMPLES = 1 << 16


class Synthesiser:
    """A carrier's error against the plan's centre, with a phase that runs on between blocks."""

    def __init__(self, jitter_deg: float, rate_hz: float, rng: np.random.Generator) -> None:
        self._rate_hz = rate_hz
        self._jitter = _jitter(jitter_deg, rate_hz, rng) if jitter_deg else None
        self._turns = 0.0
        self._samples = 0

    def mix(self, block: Iq, offset_hz: float) -> None:
        """Shifts `block` up by `offset_hz`, in place."""
        step = offset_hz / self._rate_hz
        if step or self._turns:
            rows = block.reshape(-1, _ROW)
            rows *= _phasors(step * np.arange(_ROW))
            rows *= _phasors(self._turns + step * _ROW * np.arange(len(rows)))[:, None]
        done = 0
        while self._jitter is not None and done < len(block):
            part = self._jitter[(self._samples + done) % _JITTER_SAMPLES :][: len(block) - done]
            block[done : done + len(part)] *= part
            done += len(part)
        self.idle(len(block), offset_hz)

    def idle(self, count: int, offset_hz: float) -> None:
        self._turns = (self._turns + count * offset_hz / self._rate_hz) % 1
        self._samples += count


def _phasors(turns: NDArray[np.floating]) -> Iq:
    return np.exp(2j * np.pi * turns).astype(np.complex64)


def _jitter(rms_deg: float, rate_hz: float, rng: np.random.Generator) -> Iq:
    """A phase-locked loop's noise: flat within its bandwidth, then falling by 20 dB a decade.

    It is built from its spectrum, so it repeats without a seam.
    """
    offsets_hz = scipy.fft.rfftfreq(_JITTER_SAMPLES, 1 / rate_hz)
    spectrum = _phasors(rng.random(len(offsets_hz))) / np.hypot(1, offsets_hz / _LOOP_BANDWIDTH_HZ)
    spectrum[0] = 0
    phase = scipy.fft.irfft(spectrum)
    return _phasors(phase / phase.std() * rms_deg / 360)


class Resampler:
    """Reads a stream at `step` input samples for each output sample."""

    def __init__(self, step: float) -> None:
        warm_up()
        self.step = step
        self._position = 0.0
        self._buffer = np.zeros(_TAPS, np.complex64)

    def needed(self, outputs: int) -> int:
        """How many more input samples make `outputs`."""
        return int(self._position + (outputs - 1) * self.step) + _TAPS - len(self._buffer)

    def push(self, iq: Iq, outputs: int | None = None) -> Iq:
        """That many output samples, or else all that can be made."""
        buffer = np.concatenate([self._buffer, iq])
        if outputs is None:
            outputs = max(0, math.ceil((len(buffer) - _TAPS - self._position) / self.step))
        out = np.zeros(outputs, np.complex64)
        if buffer.any():
            real, imag = buffer.real.copy(), buffer.imag.copy()
            _interpolate(real, imag, _FILTERS, self._position, self.step, out)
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
