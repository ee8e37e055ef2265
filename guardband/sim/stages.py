"""The stages of a direct-conversion radio that bend a signal. Each works in place."""

import cmath
import math

import numpy as np
from numpy.typing import NDArray

from guardband_agent.kernels import kernel
from guardband_agent.samples import Iq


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
            _unbalance(block, self._image, self._offset)


class Amplifier:
    """x (1 - |x|²/intercept), held at its peak where that would turn back."""

    def __init__(self, intercept_power: float) -> None:
        self._cubic = 1 / intercept_power

    def apply(self, block: Iq) -> None:
        _compress(block, self._cubic)


def convert(block: Iq, bits: int, gain: float = 1) -> None:
    """Rounds each rail to a two's complement number, with full scale at 1."""
    _quantise(block.view(np.float32), gain, 2 ** (bits - 1))


@kernel("void(complex64[::1], complex64, complex64)")
def _unbalance(block: Iq, image: complex, offset: complex) -> None:
    for index in range(len(block)):
        block[index] += image * block[index].conjugate() + offset


@kernel("void(complex64[::1], float32)")
def _compress(block: Iq, cubic: float) -> None:
    for index in range(len(block)):
        re, im = block[index].real, block[index].imag
        drive = cubic * (re * re + im * im)
        gain = np.float32(1) - drive
        if drive > np.float32(1 / 3):
            gain = np.sqrt(np.float32(4 / 27) / drive)
        block[index] = complex(re * gain, im * gain)


@kernel("void(float32[::1], float32, float32)")
def _quantise(rails: NDArray[np.float32], gain: float, steps: float) -> None:
    scale, top, step = gain * steps, steps - np.float32(1), np.float32(1) / steps
    for index in range(len(rails)):
        rails[index] = min(max(np.rint(rails[index] * scale), -steps), top) * step
