"""The stages of a direct-conversion radio that bend a signal. Each works in place."""

import cmath
import math

import numpy as np
import scipy.special
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.dsp.samples import Iq

Rails = NDArray[np.float32]

_QUANTILES = scipy.special.ndtri((np.arange(1 << 16) + 0.5) / (1 << 16)).astype(np.float32)


def leak(level_db: float | None, reference_power: float, rng: np.random.Generator) -> complex:
    """An amplitude `level_db` over a power, at a phase of chance."""
    phase = rng.uniform(0, math.tau)
    if level_db is None:
        return 0j
    return cmath.rect(math.sqrt(reference_power * 10 ** (level_db / 10)), phase)


class Quadrature:
    """I and Q that are not quite alike make a mirror, and their offsets a line at 0 Hz."""

    def __init__(self, image: complex, offset: complex) -> None:
        self._image, self._offset = image, offset

    def apply(self, block: Iq) -> None:
        if self._image or self._offset:
            _unbalance(block.view(np.float32), self._image, self._offset)


class Amplifier:
    """x (1 - |x|²/intercept), held at its peak where that would turn back."""

    def __init__(self, intercept_power: float) -> None:
        self._cubic = 1 / intercept_power

    def apply(self, block: Iq) -> None:
        _compress(block.view(np.float32), self._cubic)


def add_noise(block: Iq, rail_rms: float, rng: np.random.Generator) -> None:
    """Gaussian up to 4.3 standard deviations, and several times as fast as numpy's."""
    draws = rng.bit_generator.random_raw(len(block) // 2 + 1).view(np.uint16)
    _add_drawn(block.view(np.float32), draws, _QUANTILES, rail_rms)


def add_exact_noise(block: Iq, rail_rms: float, rng: np.random.Generator) -> None:
    noise = rng.standard_normal(2 * len(block), dtype=np.float32)
    noise *= rail_rms
    block += noise.view(np.complex64)


def convert(block: Iq, bits: int, gain: float = 1) -> None:
    """Rounds each rail to a two's complement number, with full scale at 1."""
    _quantise(block.view(np.float32), gain, 2 ** (bits - 1))


@kernel("void(float32[::1], complex64, complex64)")
def _unbalance(rails: Rails, image: complex, offset: complex) -> None:
    for i in range(len(rails) // 2):
        re, im = rails[2 * i], rails[2 * i + 1]
        rails[2 * i] = re + image.real * re + image.imag * im + offset.real
        rails[2 * i + 1] = im + image.imag * re - image.real * im + offset.imag


@kernel("void(float32[::1], float32)")
def _compress(rails: Rails, cubic: float) -> None:
    for i in range(len(rails) // 2):
        re, im = rails[2 * i], rails[2 * i + 1]
        drive = cubic * (re * re + im * im)
        gain = np.float32(1) - drive
        if drive > np.float32(1 / 3):
            gain = np.sqrt(np.float32(4 / 27) / drive)
        rails[2 * i], rails[2 * i + 1] = re * gain, im * gain


@kernel("void(float32[::1], float32, float32)")
def _quantise(rails: Rails, gain: float, steps: float) -> None:
    scale, top, step = gain * steps, steps - np.float32(1), np.float32(1) / steps
    for i in range(len(rails)):
        rails[i] = min(max(np.rint(rails[i] * scale), -steps), top) * step


@kernel("void(float32[::1], uint16[::1], float32[::1], float32)")
def _add_drawn(rails: Rails, draws: NDArray[np.uint16], values: Rails, scale: float) -> None:
    for i in range(len(rails)):
        rails[i] += scale * values[draws[i]]
