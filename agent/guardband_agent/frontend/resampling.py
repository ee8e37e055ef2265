"""Between the plan's rate and a whole multiple of it, at which a device runs.

One low-pass filter serves both ways. It is flat across the plan's channels, and stops whatever
would fold onto them or be an image of them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import inline, kernel, warm_up
from guardband_agent.dsp.samples import Iq
from guardband_protocol.plan import BandPlan

Rails = NDArray[np.float32]

_STOP_DB = 75.0
_FULLEST = 0.95  # of the rate; a plan that fills more has its outermost channels on the slope
_CHUNK = 1024  # floats, so that the sums stay in the L1 cache


class Interpolator:
    def __init__(self, plan: BandPlan, multiple: int) -> None:
        self._phases = np.ascontiguousarray(_low_pass(plan, multiple)[:, ::-1] * multiple)
        self.held = self._phases.shape[1] - 1
        """How many more samples it takes until the last one has come out in full."""
        self.restart()
        warm_up()

    def restart(self) -> None:
        self._history: Iq = np.zeros(self.held, np.complex64)

    def push(self, iq: Iq) -> Iq:
        joined = np.concatenate((self._history, iq), dtype=np.complex64)
        self._history = joined[len(iq) :]
        out = np.empty(len(iq) * len(self._phases), np.complex64)
        _interpolate(joined.view(np.float32), self._phases, out.view(np.float32))
        return out


class Decimator:
    """It gives nothing until its filter is full, as a signal's sudden start would splatter."""

    def __init__(self, plan: BandPlan, multiple: int) -> None:
        self._phases = _low_pass(plan, multiple)
        self.restart()
        warm_up()

    def restart(self) -> None:
        self._history: Iq = np.empty(0, np.complex64)

    def push(self, iq: Iq) -> Iq:
        multiple, taps = self._phases.shape
        joined = np.concatenate((self._history, iq), dtype=np.complex64)
        out = np.zeros(max(0, len(joined) // multiple - taps + 1), np.complex64)
        self._history = joined[len(out) * multiple :]
        _decimate(joined.view(np.float32), self._phases, out.view(np.float32))
        return out


def _low_pass(plan: BandPlan, multiple: int) -> Rails:
    """Kaiser's design, with a row for each phase. Importing scipy.signal would take a second."""
    filled = min(plan.channels * plan.subcarriers_per_channel / plan.fft_size, _FULLEST)
    taps = math.ceil((_STOP_DB - 7.95) / (2.285 * 2 * math.pi * (1 - filled))) + 1
    times = np.arange(taps * multiple) - (taps * multiple - 1) / 2
    response = np.sinc(times / multiple) * np.kaiser(len(times), 0.1102 * (_STOP_DB - 8.7))
    return np.ascontiguousarray((response / response.sum()).reshape(taps, multiple).T, np.float32)


@inline
def _add_filtered(rails: Rails, taps: Rails, sums: Rails) -> None:
    for k in range(len(taps)):
        tap, shifted = taps[k], rails[2 * k :]
        for n in range(len(sums)):
            sums[n] += tap * shifted[n]


@kernel("void(f4[::1], f4[:, ::1], f4[::1])")
def _interpolate(rails: Rails, phases: Rails, out: Rails) -> None:
    multiple = len(phases)
    count, scratch = len(out) // multiple, np.empty(_CHUNK, np.float32)
    for first in range(0, count, _CHUNK):
        sums = scratch[: min(_CHUNK, count - first)]
        for phase in range(multiple):
            sums[:] = 0
            _add_filtered(rails[first:], phases[phase], sums)
            spread = out[first * multiple + 2 * phase :]
            for n in range(len(sums) // 2):
                spread[2 * n * multiple] = sums[2 * n]
                spread[2 * n * multiple + 1] = sums[2 * n + 1]


@kernel("void(f4[::1], f4[:, ::1], f4[::1])")
def _decimate(rails: Rails, phases: Rails, out: Rails) -> None:
    multiple, taps = phases.shape
    picked = np.empty(_CHUNK + 2 * taps, np.float32)
    for first in range(0, len(out), _CHUNK):
        sums = out[first : first + _CHUNK]
        for phase in range(multiple):
            spread = rails[first * multiple + 2 * phase :]
            for n in range(len(sums) // 2 + taps - 1):
                picked[2 * n] = spread[2 * n * multiple]
                picked[2 * n + 1] = spread[2 * n * multiple + 1]
            _add_filtered(picked, phases[phase], sums)
