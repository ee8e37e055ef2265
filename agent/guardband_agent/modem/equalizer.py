"""From a frame's spectra to soft bits: channel estimate, tracking and demapping.

What is left of the frequency offset turns all subcarriers together (the *phase*); a clock offset
turns them in proportion to their frequency (the *slope*). A Kalman filter for each follows its
value and its rate, from the pilots and from decisions on the data. The filters weigh a symbol by
its noise, so one tuning serves both one noisy channel and the whole band.
"""

import cmath
import math

import numpy as np

from guardband_agent.kernels import inline, kernel
from guardband_agent.modem.arrays import Doubles, Floats, Indices, Samples, SoftBits
from guardband_agent.modem.layout import Layout
from guardband_agent.modem.mapping import LEVELS

# A filter is a row of: its rate per symbol, the covariance of value and rate, and the variance
# that each symbol adds to them. The value itself is kept in the channel estimate.
_RATE, _VALUE_VAR, _COVAR, _RATE_VAR, _VALUE_DRIFT, _RATE_DRIFT = range(6)
_PHASE_NOISE_RAD = 0.02
_FREQUENCY_NOISE_RAD = 0.002
_CLOCK_OFFSET = 50e-6
_MAX_SNR = 1e6
_SOFT_SCALE, _SOFT_LIMIT = np.float32(64), np.float32(255)


def neighbours_of(layout: Layout) -> Indices:
    """For each subcarrier, the ones below and above it; at a fragment's edge, itself twice."""
    place = {subcarrier: n for n, subcarrier in enumerate(layout.subcarriers.tolist())}
    pairs = [
        (place[k - 1], place[k + 1]) if k - 1 in place and k + 1 in place else (n, n)
        for k, n in place.items()
    ]
    return np.array(pairs, np.uint32)


class Equalizer:
    """Follows one frame, from the spectra of its training on. Powers are per subcarrier."""

    def __init__(self, layout: Layout, neighbours: Indices, training: Samples) -> None:
        self._layout = layout
        self._symbol = len(training)
        count = len(layout.bins)
        self._channel = np.empty((2, count), np.float32)
        self._scratch = np.empty((6, count), np.float32)
        heard = np.empty((3, count), np.complex64)
        rate_rad, self.signal_power, self.noise_power = _estimate(
            training, layout.bins, layout.training, neighbours, heard, self._channel
        )
        self._gain = 1 / math.sqrt(self.signal_power)
        noise = self.noise_power / self.signal_power

        self._offsets = layout.subcarriers.astype(np.float32)
        energy, spread = _normalise(self._channel, self._gain, self._offsets)
        # Decisions are sometimes wrong, which about doubles the variance of a measurement.
        phase_var = noise / energy
        self._variances = phase_var, noise / spread
        clock_rad = math.tau * _CLOCK_OFFSET * layout.plan.symbol_samples / layout.plan.fft_size
        self._filters = np.array(
            [
                (rate_rad, 0, 0, phase_var / 4, _PHASE_NOISE_RAD**2, _FREQUENCY_NOISE_RAD**2),
                (0, 0, 0, clock_rad**2, 0, 0),
            ]
        )
        # The estimate is that of the middle training symbol. Move its uncertainty to the last.
        self._filters[:, _VALUE_VAR] = self._filters[:, _COVAR] = self._filters[:, _RATE_VAR]

    @property
    def residual_offset(self) -> float:
        """The frequency offset that the spectra still have, in subcarriers."""
        plan = self._layout.plan
        return float(self._filters[0, _RATE]) / math.tau * plan.fft_size / plan.symbol_samples

    def demap(self, spectra: Samples, bits_per_cell: int) -> SoftBits:
        """The deinterleaved soft bits of the frame's next symbols."""
        layout = self._layout
        slots = layout.interleavers[bits_per_cell]
        soft = np.empty((len(spectra), len(slots)), np.int16)
        _demap(
            spectra,
            layout.bins,
            layout.pilots[self._symbol :],
            self._offsets,
            self._gain,
            *LEVELS[bits_per_cell],
            *self._variances,
            self._channel,
            self._filters,
            self._scratch,
            np.empty(4 * layout.shape.cells, np.int16),
            slots,
            soft,
        )
        self._symbol += len(spectra)
        return soft.reshape(-1)


@kernel("(c8[:, ::1], u4[::1], c8[:, ::1], u4[:, ::1], c8[:, ::1], f4[:, ::1])")
def _estimate(
    spectra: Samples,
    bins: Indices,
    training: Samples,
    neighbours: Indices,
    heard: Samples,
    channel: Floats,
) -> tuple[float, float, float]:
    """Fills `channel`. Returns the phase turned in a symbol, and signal and noise power."""
    count = len(bins)
    for symbol in range(3):
        for n in range(count):
            heard[symbol, n] = spectra[symbol, bins[n]] * training[symbol, n].conjugate()
    turned = np.complex64(0)
    for n in range(count):
        turned += heard[2, n] * heard[0, n].conjugate()
    rate_rad = math.atan2(turned.imag, turned.real) / 2
    turn = np.complex64(cmath.rect(1.0, rate_rad))

    total, bends = np.float32(0), np.float32(0)
    for n in range(count):
        ends, middle = heard[0, n] * turn + heard[2, n] * turn.conjugate(), heard[1, n]
        # A second difference holds noise alone: a clock offset's steady drift cancels in it.
        bend, summed = ends - middle - middle, ends + middle
        bends += (bend * bend.conjugate()).real
        total += (summed * summed.conjugate()).real
        heard[0, n] = summed
    power = total / (9 * count) + 1e-30
    noise = max(bends / (6 * count), power / _MAX_SNR)

    to_last = turn * np.float32(1 / 9)
    for n in range(count):
        mean = (heard[0, neighbours[n, 0]] + heard[0, n] + heard[0, neighbours[n, 1]]) * to_last
        channel[0, n], channel[1, n] = mean.real, mean.imag
    return rate_rad, float(max(power - noise / 3, power / 100)), float(noise)


@kernel("(f4[:, ::1], f8, f4[::1])")
def _normalise(channel: Floats, gain: float, offsets: Floats) -> tuple[float, float]:
    """Scales `channel`, and centres `offsets` on its power so that phase and slope decouple.

    Returns the channel's energy and its second moment about that centre.
    """
    energy, first_moment, second_moment = 1e-9, 0.0, 0.0
    for n in range(len(offsets)):
        channel[0, n] *= gain
        channel[1, n] *= gain
        power = float(channel[0, n]) ** 2 + float(channel[1, n]) ** 2
        energy += power
        first_moment += power * offsets[n]
        second_moment += power * offsets[n] * offsets[n]
    centre = first_moment / energy
    for n in range(len(offsets)):
        offsets[n] -= centre
    return energy, max(second_moment - centre * first_moment, 1e-9)


@kernel("(f8[:, ::1], i8, f8, f8)")
def _correct(filters: Doubles, row: int, error: float, variance: float) -> float:
    """Advances a filter by a symbol, given how far off its prediction was. Returns the fix."""
    state = filters[row]
    value_var = state[_VALUE_VAR] + 2 * state[_COVAR] + state[_RATE_VAR] + state[_VALUE_DRIFT]
    covar = state[_COVAR] + state[_RATE_VAR]
    value_gain, rate_gain = value_var / (value_var + variance), covar / (value_var + variance)
    state[_RATE] += rate_gain * error
    state[_VALUE_VAR] = (1 - value_gain) * value_var
    state[_COVAR] = (1 - value_gain) * covar
    state[_RATE_VAR] += state[_RATE_DRIFT] - rate_gain * covar
    return float(value_gain * error)


@kernel("(f4[:, ::1], f4[::1], f8, f8)")
def _turn(channel: Floats, offsets: Floats, phase_rad: float, slope_rad: float) -> None:
    common, slope = np.complex64(cmath.rect(1.0, phase_rad)), np.float32(slope_rad)
    for n in range(len(offsets)):
        # (1 + jx/2) / (1 - jx/2) has unit size, and for small x it is exp(jx).
        angle = slope * offsets[n]
        scale = np.float32(1) / (np.float32(4) + angle * angle)
        cos, sin = (np.float32(4) - angle * angle) * scale, np.float32(4) * angle * scale
        cos, sin = cos * common.real - sin * common.imag, cos * common.imag + sin * common.real
        real, imag = channel[0, n], channel[1, n]
        channel[0, n], channel[1, n] = real * cos - imag * sin, real * sin + imag * cos


@inline
def _matched(heard: Floats, channel: Floats, n: int) -> tuple[np.float32, np.float32, np.float32]:
    """I and Q of subcarrier `n` after the matched filter, and the channel's power there."""
    real, imag = channel[0, n], channel[1, n]
    i, q = heard[0, n] * real + heard[1, n] * imag, heard[1, n] * real - heard[0, n] * imag
    return i, q, real * real + imag * imag


@inline
def _quantised(value: np.float32) -> np.int16:
    # Rounding down keeps the sign of the faintest values, which is all that uncoded bits have.
    return np.int16(np.floor(min(max(value * _SOFT_SCALE, -_SOFT_LIMIT), _SOFT_LIMIT)))


@kernel(
    "(c8[:, ::1], u4[::1], f4[:, ::1], f4[::1], f4, f4, f4, f4, f8, f8,"
    " f4[:, ::1], f8[:, ::1], f4[:, ::1], i2[::1], u4[::1], i2[:, ::1])"
)
def _demap(
    spectra: Samples,
    bins: Indices,
    pilots: Floats,
    offsets: Floats,
    gain: float,
    inner: float,
    outer: float,
    quadrature: float,
    phase_var: float,
    slope_var: float,
    channel: Floats,
    filters: Doubles,
    heard: Floats,
    slotted: SoftBits,
    slots: Indices,
    soft: SoftBits,
) -> None:
    cells = len(bins) - pilots.shape[1]
    boundary = (inner + outer) * np.float32(0.5)
    bit0, bit1, bit2, bit3 = slotted, slotted[cells:], slotted[2 * cells :], slotted[3 * cells :]
    for symbol in range(len(spectra)):
        for n in range(len(bins)):
            value = spectra[symbol, bins[n]]
            heard[0, n], heard[1, n] = value.real * gain, value.imag * gain
        _turn(channel, offsets, filters[0, _RATE], filters[1, _RATE])

        along, across, tilt, spread = np.float32(0), np.float32(0), np.float32(0), np.float32(1e-9)
        for n in range(cells):
            i, q, power = _matched(heard, channel, n)
            sent_i = np.copysign(outer if abs(i) > boundary * power else inner, i)
            sent_q = np.copysign(outer if abs(q) > boundary * power else inner, q) * quadrature
            error = q * sent_i - i * sent_q
            along += i * sent_i + q * sent_q
            across += error
            tilt += error * offsets[n]
            spread += power * offsets[n] * offsets[n]
        for n in range(cells, len(bins)):
            i, q, power = _matched(heard, channel, n)
            sent_i = pilots[symbol, n - cells]
            along += i * sent_i
            across += q * sent_i
            tilt += q * sent_i * offsets[n]
            spread += power * offsets[n] * offsets[n]
        phase_rad = _correct(filters, 0, math.atan2(across, along), phase_var)
        slope_rad = _correct(filters, 1, float(tilt / spread), slope_var)
        _turn(channel, offsets, phase_rad, slope_rad)

        for n in range(cells):
            i, q, power = _matched(heard, channel, n)
            bit0[n], bit1[n] = _quantised(i), _quantised(q)
            bit2[n] = _quantised(abs(i) - boundary * power)
            bit3[n] = _quantised(abs(q) - boundary * power)
        for n in range(len(slots)):
            soft[symbol, n] = slotted[slots[n]]
