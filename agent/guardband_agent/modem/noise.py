"""Estimates the noise on a link's subcarriers, and so its SNR, over the last few frames.

The training repeats, so its differences show plain noise at any SNR. But they miss whatever repeats
with it, such as distortion and an IQ image. That shows in the error vector magnitude (EVM) of the
header and the pilots, which in turn reads too low once decisions are wrong. So the larger counts.

A spur, such as LO leakage, spoils a few subcarriers. They are trusted less, and the code bridges
them, so they count less in the SNR too.
"""

import math
from typing import NamedTuple

import numpy as np

from guardband_agent.dsp.kernels import kernel
from guardband_agent.modem.arrays import Floats
from guardband_agent.modem.carriers import Carriers
from guardband_agent.modem.equalizer import Equalizer
from guardband_agent.modem.symbols import snr_gain

_SMOOTHING = 0.125
_HIT = 3.0  # times the error at the start of a frame
_SPUR = np.float32(2.5)  # times the mean error, above which a subcarrier is trusted less


class HeaderEvm(NamedTuple):
    """The error power of a frame's header, and each subcarrier's share of it."""

    error: float
    shares: Floats


class NoiseEstimator:
    def __init__(self, carriers: Carriers) -> None:
        self._gain = snr_gain(carriers.layout.plan)
        # A point is measured against an estimate that has a ninth of the noise, or at a
        # fragment's edge a third, and that has been turned towards it.
        inside = float(np.mean(carriers.sides.prod(axis=0)))
        self._excess = (1 + inside / 9 + (1 - inside) / 3) * (1 - 0.5 / len(carriers.offsets))
        self._shape = carriers.layout.shape
        self._frames = 0
        self._signal_power = self._training_power = self._error_power = 0.0
        self._shares = np.ones(len(carriers.offsets), np.float32)
        """Each subcarrier's error, over the mean."""

    @property
    def snr_db(self) -> float | None:
        if not self._frames:
            return None
        return self._decibels(self._signal_power, max(self._training_power, self._error_power))

    def weigh(self, equalizer: Equalizer) -> HeaderEvm:
        """Lowers the equalizer's weights where this header and earlier ones had large errors."""
        shares, weight = np.empty_like(self._shares), max(_SMOOTHING, 1 / (self._frames + 2))
        error = _weigh(equalizer.errors, self._shares, weight, shares, equalizer.weights)
        return HeaderEvm(error, shares)

    def note(self, evm: HeaderEvm, equalizer: Equalizer, payload_symbols: int) -> float:
        """Learns from a frame that was no false alarm, once its payload has been demapped.

        Returns the SNR of that frame alone.
        """
        signal_power, shape = equalizer.signal_power, self._shape
        # The end of a frame that was cut short or hit says nothing of the path.
        usual = max(evm.error, equalizer.noise_power / signal_power)
        pilot_error = min(_HIT * usual, equalizer.pilot_error)
        pilots = payload_symbols * shape.pilots
        error = evm.error + (pilot_error - evm.error) * pilots / (pilots + shape.subcarriers)
        self._shares = evm.shares
        self._frames += 1
        weight = max(_SMOOTHING, 1 / self._frames)
        self._signal_power += weight * (signal_power - self._signal_power)
        self._training_power += weight * (equalizer.noise_power - self._training_power)
        error_power = error * signal_power / self._excess
        self._error_power += weight * (error_power - self._error_power)
        return self._decibels(signal_power, max(equalizer.noise_power, error_power))

    def _decibels(self, signal_power: float, noise_power: float) -> float:
        return 10 * math.log10(signal_power / noise_power / self._gain)


@kernel("(f4[:, ::1], f4[::1], f4, f4[::1], f4[::1])")
def _weigh(errors: Floats, before: Floats, weight: float, shares: Floats, weights: Floats) -> float:
    """Returns the mean power of the errors, as far as they are trusted."""
    total = trusted = np.float32(1e-20)
    for n in range(len(shares)):
        shares[n] = errors[0, n] * errors[0, n] + errors[1, n] * errors[1, n]
        total += shares[n]
    mean = total / np.float32(len(shares))
    for n in range(len(shares)):
        share = before[n] + weight * (shares[n] / mean - before[n])
        weights[n] = _SPUR / share if share > _SPUR else np.float32(1)
        trusted += weights[n] * shares[n]
        shares[n] = share
    return float(trusted) / len(shares)
