"""A phase-continuous frequency shift (an NCO and a mixer), for CFO correction."""

import cmath
import math

import numpy as np

from guardband_agent.dsp.kernels import kernel
from guardband_agent.dsp.samples import Iq
from guardband_protocol.plan import BandPlan

# Slow enough for the modem to follow within a frame, and ten times as fast as a crystal drifts.
_GLIDE_SUBCARRIERS_PER_S = 0.2
_CHUNK = 256


class Mixer:
    def __init__(self, plan: BandPlan) -> None:
        self._rate_hz = plan.sample_rate_hz
        self._glide_hz_per_sample = _GLIDE_SUBCARRIERS_PER_S / plan.fft_size
        self._phase_rad = 0.0
        self._target_hz = 0.0
        self.shift_hz = 0.0

    def glide_to(self, shift_hz: float) -> None:
        self._target_hz = shift_hz

    def jump_to(self, shift_hz: float) -> None:
        """Changes the shift at once, which costs the frames that are under way."""
        self._target_hz = self.shift_hz = shift_hz

    def shift(self, iq: Iq) -> Iq:
        if not (len(iq) and (self.shift_hz or self._target_hz or self._phase_rad)):
            return iq
        most_hz = self._glide_hz_per_sample * len(iq)
        end_hz = min(max(self._target_hz, self.shift_hz - most_hz), self.shift_hz + most_hz)
        step_rad = math.tau * self.shift_hz / self._rate_hz
        end_step_rad = math.tau * end_hz / self._rate_hz
        shifted = np.empty(len(iq), np.complex64)
        source = np.ascontiguousarray(iq, np.complex64)
        _rotate(source, self._phase_rad, step_rad, end_step_rad, shifted)
        self._phase_rad = (self._phase_rad + len(iq) * (step_rad + end_step_rad) / 2) % math.tau
        self.shift_hz = end_hz
        return shifted


@kernel("(Array(c8, 1, 'C', readonly=True), f8, f8, f8, c8[::1])")
def _rotate(iq: Iq, phase_rad: float, step_rad: float, end_step_rad: float, out: Iq) -> None:
    # Each chunk starts at its exact phase, and all share one table of phasors, which vectorises.
    turns = np.empty(_CHUNK, np.complex64)
    turn, step = 1 + 0j, cmath.rect(1.0, (step_rad + end_step_rad) / 2)
    for n in range(_CHUNK):
        turns[n] = turn
        turn *= step
    bend_rad = (end_step_rad - step_rad) / (2 * len(iq))
    for start in range(0, len(iq), _CHUNK):
        phasor = np.complex64(cmath.rect(1.0, phase_rad + start * (step_rad + start * bend_rad)))
        chunk, shifted = iq[start : start + _CHUNK], out[start:]
        for n in range(len(chunk)):
            shifted[n] = chunk[n] * (turns[n] * phasor)
