"""Between spectra and samples, with a raised-cosine window in both directions.

A symbol is its FFT period, extended cyclically on both sides. With prefix P and window W:

    0      W     P/2                          P/2 + N    N + P    N + P + W
    | ramp |      |------ one FFT period -------|          | ramp |

The ramps of consecutive symbols overlap. The receiver takes N + W samples from P/2 on and folds
their tapered ends together, which leaves P/2 - W samples each way for multipath and timing error.
"""

import cmath
import functools
import math

import numpy as np

from guardband_agent.dsp.fft import fft, ifft
from guardband_agent.dsp.kernels import kernel
from guardband_agent.modem.arrays import Floats, Samples
from guardband_protocol.plan import BandPlan

# With every channel on, a sample would reach full scale once in exp(32) = 8e13.
_FULL_BAND_POWER = 1 / 32
_PEAK = 0.999


def channel_power(plan: BandPlan) -> float:
    """The mean sample power of one channel while a frame is on the air."""
    crossfade_loss = plan.window_samples / plan.symbol_samples / 4
    return _FULL_BAND_POWER / plan.channels * (1 - crossfade_loss)


def snr_gain(plan: BandPlan) -> float:
    """A subcarrier's SNR in a spectrum, over the SNR of the samples in the link's channels."""
    taper_loss = plan.window_samples / plan.fft_size / 4
    return _FULL_BAND_POWER / plan.channels / channel_power(plan) / (1 - taper_loss)


@functools.cache
def ramp(sample_count: int) -> Floats:
    """A raised cosine from 0 to 1. It and its mirror image add up to 1."""
    angles = np.pi / 2 * (np.arange(sample_count) + 0.5) / sample_count
    return (np.sin(angles) ** 2).astype(np.float32)


def to_samples(spectra: Samples, plan: BandPlan, after: Samples | None = None) -> Samples:
    """The windowed symbols whose subcarriers are the rows of `spectra`, which is used up.

    They follow a copy of `after`, the samples of earlier symbols.
    """
    if after is None:
        after = np.zeros(plan.window_samples, np.complex64)
    periods = ifft(spectra)
    samples = np.empty(len(after) + len(periods) * plan.symbol_samples, np.complex64)
    samples[: len(after)] = after
    rise = ramp(plan.window_samples)
    gain = math.sqrt(_FULL_BAND_POWER / (plan.channels * plan.subcarriers_per_channel))
    _extend(periods, gain, rise, plan.prefix_samples // 2, samples[len(after) - len(rise) :])
    return samples


class Analyser:
    """Takes spectra of a stream, after removing a CFO (in subcarriers)."""

    def __init__(self, plan: BandPlan, offset: float = 0.0) -> None:
        self._size = plan.fft_size
        self._step_rad = -2 * math.pi * offset / plan.fft_size
        self._taper = np.empty(plan.fft_size + plan.window_samples, np.complex64)
        _make_taper(ramp(plan.window_samples), self._step_rad, self._taper)

    def spectra(self, samples: Samples, first: int, hop: int, count: int) -> Samples:
        """`count` spectra, `hop` apart from `first` on. Phases refer to `samples[0]`."""
        if first + (count - 1) * hop + len(self._taper) > len(samples):
            raise IndexError("the last window reaches past the samples")
        folded = np.empty((count, self._size), np.complex64)
        _fold(samples, first, hop, self._taper, self._step_rad, folded)
        return fft(folded)


@kernel("(c8[:, ::1], f8, f4[::1], i8, c8[::1])")
def _extend(periods: Samples, gain: float, rise: Floats, margin: int, samples: Samples) -> None:
    # Real and imaginary parts are treated alike, so every length here counts floats.
    size, margin, window = 2 * periods.shape[1], 2 * margin, 2 * len(rise)
    floats = samples.view(np.float32)
    limit = np.float32((_PEAK / gain) ** 2)
    for symbol in range(len(periods)):
        period = periods[symbol].view(np.float32)
        excess = np.float32(0)
        for n in range(size // 2):
            power = period[2 * n] * period[2 * n] + period[2 * n + 1] * period[2 * n + 1]
            excess += max(power - limit, np.float32(0))
        # A payload can be crafted to peak. Clipping would fill the guards; turning down does not.
        scale = np.float32(_PEAK / math.sqrt(limit + excess))

        out = floats[symbol * (size + 2 * margin) :]
        end, body, suffix = period[size - margin :], out[margin:], out[margin + size :]
        for n in range(window):
            out[n] += scale * end[n] * rise[n >> 1]
        for n in range(window, margin):
            out[n] = scale * end[n]
        for n in range(size):
            body[n] = scale * period[n]
        for n in range(margin):
            suffix[n] = scale * period[n]
        source, fall = period[margin:], suffix[margin:]
        for n in range(window):
            fall[n] = scale * source[n] * (np.float32(1) - rise[n >> 1])


@kernel("(f4[::1], f8, c8[::1])")
def _make_taper(rise: Floats, step_rad: float, taper: Samples) -> None:
    # Each round doubles the finished part. That takes only a dozen sines, and vectorises.
    taper[0], done = 1, 1
    while done < len(taper):
        phasor, rest = np.complex64(cmath.rect(1.0, step_rad * done)), taper[done : 2 * done]
        for n in range(len(rest)):
            rest[n] = taper[n] * phasor
        done *= 2
    for n in range(len(rise)):
        taper[n] *= rise[n]
        taper[len(taper) - 1 - n] *= rise[n]


@kernel("(c8[::1], i8, i8, c8[::1], f8, c8[:, ::1])")
def _fold(
    samples: Samples, first: int, hop: int, taper: Samples, step_rad: float, folded: Samples
) -> None:
    size, ramps = folded.shape[1], len(taper) - folded.shape[1]
    for row in range(len(folded)):
        start = first + row * hop
        phasor = np.complex64(cmath.rect(1.0, step_rad * start))
        head, out = samples[start:], folded[row]
        for n in range(size if step_rad else ramps):
            out[n] = head[n] * taper[n] * phasor
        if not step_rad:  # a fast path for the frame search, which runs all the time
            flat, copy = head[ramps:size].view(np.uint64), out[ramps:].view(np.uint64)
            for n in range(len(flat)):
                copy[n] = flat[n]
        tail, fall = head[size:], taper[size:]
        for n in range(len(fall)):
            out[n] += tail[n] * fall[n] * phasor
