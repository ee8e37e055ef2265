"""What a path does to a stream: loss, delay, echoes and fading."""

import cmath
import math

import numpy as np

from guardband.sim.scenario import PathSpec
from guardband_agent.dsp.kernels import kernel
from guardband_agent.dsp.samples import Iq

_SCATTERERS = 16


class _Fading:
    """A gain whose level in dB, and phase, wander as sums of sines with a Doppler spectrum."""

    def __init__(self, path: PathSpec, rng: np.random.Generator) -> None:
        self._nepers = path.fading_db * math.log(10) / 20 * math.sqrt(2 / _SCATTERERS)
        angles = (np.arange(_SCATTERERS) + rng.uniform(0.1, 0.4)) / _SCATTERERS * np.pi
        self._shifts_hz = path.fading_hz * np.cos(angles)
        self._turns = rng.random(_SCATTERERS)

    def gain(self, at_s: float) -> complex:
        waves = np.exp(2j * np.pi * (self._turns + self._shifts_hz * at_s))
        return cmath.exp(self._nepers * waves.sum())


class Rays:
    """One direction of a path. Delays are rounded to whole samples. Each ray fades by itself."""

    def __init__(self, path: PathSpec, rate_hz: float, rng: np.random.Generator) -> None:
        direct = 10 ** (-(path.loss_db or 0) / 20)
        self._path, self._rate_hz = path, rate_hz
        self._rays = [(round(path.delay_s * rate_hz), complex(direct))]
        for echo in path.echoes:
            gain = cmath.rect(direct * 10 ** (-echo.loss_db / 20), math.radians(echo.phase_deg))
            self._rays.append((round((path.delay_s + echo.delay_s) * rate_hz), gain))
        self._fadings = [_Fading(path, rng) for _ in self._rays] if path.fading_db else []
        self._memory = np.zeros(max(delay for delay, _ in self._rays), np.complex64)

    def add(self, sent: Iq | None, into: Iq, first_sample: int, at_s: float = 0) -> None:
        """Adds what arrives while `sent` (None for silence) leaves, from `at_s` of the scenario."""
        if sent is None:
            if not self._memory.any():
                return
            sent = np.zeros_like(into)
        longest = len(self._memory)
        stream = np.concatenate([self._memory, sent]) if longest else sent
        ends_s = first_sample / self._rate_hz, (first_sample + len(into)) / self._rate_hz
        for index, (delay, gain) in enumerate(self._rays):
            ray = stream[longest - delay : len(stream) - delay]
            if self._fadings or self._path.changes:
                first, last = (
                    gain
                    * (self._fadings[index].gain(end_s) if self._fadings else 1)
                    * self._change(at_s + end_s - ends_s[0])
                    for end_s in ends_s
                )
                _add_sliding(ray, first, (last - first) / max(1, len(into)), into)
            else:
                into += np.complex64(gain) * ray
        self._memory = stream[len(sent) :]

    def _change(self, at_s: float) -> float:
        return math.pow(10, ((self._path.loss_db or 0) - self._path.loss_db_at(at_s)) / 20)


@kernel("void(complex64[::1], complex64, complex64, complex64[::1])")
def _add_sliding(ray: Iq, gain: complex, slope: complex, into: Iq) -> None:
    for index in range(len(into)):
        into[index] += (gain + slope * np.float32(index)) * ray[index]
