"""From a frame's spectra to soft bits: channel estimate, tracking and demapping.

Four things are tracked through a frame, from the pilots and from decisions on the data:

- Residual CFO and phase noise rotate all subcarriers together: the common *phase* error.
- A sampling clock offset (SFO) rotates them in proportion to their frequency: the *slope*.
- Flat fading scales them all: the *gain step*.
- Multipath fading changes each in its own way, so each symbol makes an LMS update of the estimate.

The first three have a Kalman filter each, for the value and its rate. The filters weigh a symbol by
its noise, so one tuning serves both one noisy channel and the whole band.
"""

import cmath
import math

import numpy as np

from guardband_agent.dsp.kernels import inline, kernel
from guardband_agent.modem.arrays import Doubles, Floats, Indices, Samples, SoftBits
from guardband_agent.modem.carriers import Carriers
from guardband_agent.modem.mapping import constellation

# A filter is a row of: its rate per symbol, the covariance of value and rate, the variance that
# each symbol adds to them, and that of a measurement. The value is kept in the channel estimate.
_RATE, _VALUE_VAR, _COVAR, _RATE_VAR, _VALUE_DRIFT, _RATE_DRIFT, _MEASURED_VAR = range(7)
# The rows of a frame's state, which has a column for each subcarrier. A complex number takes two.
_CHANNEL, _HEARD, _ERROR, _AXES, _OFFSET, _PILOT, _WEIGHT, _ROWS = 0, 2, 4, 6, 8, 9, 10, 11
# Tuned. `benchmarks.modem_loss` and `benchmarks.modem_schemes` would show better values.
_PHASE_NOISE_RAD = 0.02
_FREQUENCY_NOISE_RAD = 0.002
_GAIN_NOISE = 0.001
_CLOCK_OFFSET = 50e-6
_MAX_GAIN_STEP = 0.1  # in a symbol; more is a burst, or the end of a frame that was cut short
_MAX_SNR = 1e6
_LMS_STEP = 0.35  # of an estimate's error, in a symbol
_SOFT_PER_STEP, _SOFT_LIMIT = np.float32(16), np.float32(63)


class Equalizer:
    """Follows one frame, from the spectra of its training on. Powers are per subcarrier."""

    def __init__(self, carriers: Carriers, training: Samples) -> None:
        self._carriers = carriers
        self._symbol = len(training)
        self._state = np.zeros((_ROWS, len(carriers.offsets)), np.float32)
        self._filters = np.zeros((3, _MEASURED_VAR + 1))
        plan = carriers.layout.plan
        self._turns_per_symbol = plan.symbol_samples / plan.fft_size
        heard = np.empty_like(carriers.training)
        self._filters[0, _RATE], self.signal_power, self.noise_power = _estimate(
            training, carriers.runs, carriers.training, carriers.sides, heard, self._state
        )
        self.pilot_error = 0.0
        """In the symbols that were last demapped, as a share of the signal's power."""
        self._gain = 1 / math.sqrt(self.signal_power)
        self._noise = self.noise_power / self.signal_power
        clock_rad = math.tau * _CLOCK_OFFSET * self._turns_per_symbol
        _start(self._state, self._filters, carriers.offsets, self._gain, self._noise, clock_rad)

    @property
    def residual_offset(self) -> float:
        """The CFO that the spectra still have, in subcarriers."""
        return float(self._filters[0, _RATE]) / math.tau / self._turns_per_symbol

    @property
    def errors(self) -> Floats:
        """The error vector of each subcarrier in the latest symbol, relative to the signal. It is
        valid for constant-modulus points, as in a header."""
        return self._state[_ERROR : _ERROR + 2]

    @property
    def weights(self) -> Floats:
        """How far to trust each subcarrier, from 0 to 1. The caller may change them."""
        weights: Floats = self._state[_WEIGHT]
        return weights

    def demap(self, spectra: Samples, bits_per_cell: int) -> SoftBits:
        """The deinterleaved soft bits of the frame's next symbols."""
        carriers = self._carriers
        slots = carriers.slots(bits_per_cell)
        step, highest_i, highest_q, _ = constellation(bits_per_cell)
        soft = np.empty((len(spectra), len(slots)), np.int8)
        # The more decisions are wrong, the less the estimate may learn from them.
        confidence = 1 / (1 + (2 * self._noise / step**2) ** 2)
        self.pilot_error = _demap(
            spectra,
            carriers.runs,
            carriers.sides,
            carriers.pilot_places,
            carriers.layout.pilots[self._symbol :],
            self._gain,
            step,
            highest_i,
            highest_q,
            confidence,
            self._state,
            self._filters,
            np.empty((bits_per_cell, len(carriers.offsets)), np.int8),
            slots,
            soft,
        )
        self._symbol += len(spectra)
        return soft.reshape(-1)


@kernel("(c8[:, ::1], u4[:, ::1], c8[:, ::1], f4[:, ::1], c8[:, ::1], f4[:, ::1])")
def _estimate(
    spectra: Samples, runs: Indices, training: Samples, sides: Floats, heard: Samples, state: Floats
) -> tuple[float, float, float]:
    """Fills in the channel. Returns the phase turned in a symbol, and signal and noise power."""
    count = state.shape[1]
    for symbol in range(3):
        for run in range(len(runs)):
            bins, place = spectra[symbol, runs[run, 0] : runs[run, 1]], runs[run, 2]
            known, out = training[symbol, place:], heard[symbol, place:]
            for n in range(len(bins)):
                out[n] = bins[n] * known[n].conjugate()
    real, imag = np.float32(0), np.float32(0)
    for n in range(count):
        turned = heard[2, n] * heard[0, n].conjugate()
        real += turned.real
        imag += turned.imag
    rate_rad = math.atan2(imag, real) / 2
    turn = np.complex64(cmath.rect(1.0, rate_rad))

    total, bends = np.float32(0), np.float32(0)
    for n in range(count):
        ends, middle = heard[0, n] * turn + heard[2, n] * turn.conjugate(), heard[1, n]
        # A second difference holds noise alone: a clock offset's steady drift cancels in it.
        bend, summed = ends - middle - middle, (ends + middle) * turn
        bends += bend.real * bend.real + bend.imag * bend.imag
        total += summed.real * summed.real + summed.imag * summed.imag
        state[_HEARD, n], state[_HEARD + 1, n] = summed.real, summed.imag
    power = total / (9 * count) + 1e-30
    noise = max(bends / (6 * count), power / _MAX_SNR)

    # A subcarrier at a fragment's edge is not smoothed, as one neighbour would bias its phase.
    for part in range(2):
        sums, channel = state[_HEARD + part], state[_CHANNEL + part]
        channel[0], channel[count - 1] = sums[0] / 3, sums[count - 1] / 3
        for n in range(count - 2):
            inside = sides[0, n + 1] * sides[1, n + 1]
            bend = sums[n] + sums[n + 2] - np.float32(2) * sums[n + 1]
            channel[n + 1] = (sums[n + 1] + inside * bend * np.float32(1 / 3)) * np.float32(1 / 3)
    return rate_rad, float(max(power - noise / 3, power / 100)), float(noise)


@kernel("(f4[:, ::1], f8[:, ::1], f4[::1], f4, f8, f8)")
def _start(
    state: Floats, filters: Doubles, offsets: Floats, gain: float, noise: float, clock_rad: float
) -> None:
    """Scales the channel, centres the offsets on its power so that phase and slope decouple, and
    sets the filters going."""
    energy, first_moment, second_moment = 1e-9, 0.0, 0.0
    for n in range(len(offsets)):
        state[_CHANNEL, n] *= gain
        state[_CHANNEL + 1, n] *= gain
        power = float(state[_CHANNEL, n]) ** 2 + float(state[_CHANNEL + 1, n]) ** 2
        energy += power
        first_moment += power * offsets[n]
        second_moment += power * offsets[n] * offsets[n]
    centre = first_moment / energy
    for n in range(len(offsets)):
        state[_OFFSET, n], state[_WEIGHT, n] = offsets[n] - centre, 1
    # Decisions are sometimes wrong, which about doubles the variance of a measurement.
    filters[0, _MEASURED_VAR] = filters[2, _MEASURED_VAR] = noise / energy
    filters[2, _RATE_DRIFT] = _GAIN_NOISE**2
    filters[1, _MEASURED_VAR] = noise / max(second_moment - centre * first_moment, 1e-9)
    filters[0, _VALUE_DRIFT], filters[0, _RATE_DRIFT] = _PHASE_NOISE_RAD**2, _FREQUENCY_NOISE_RAD**2
    # The estimate is that of the middle training symbol. Move its uncertainty to the last.
    for column in range(_VALUE_VAR, _RATE_VAR + 1):
        filters[0, column], filters[1, column] = noise / energy / 4, clock_rad**2


@kernel("(f8[:, ::1], i8, f8)")
def _correct(filters: Doubles, row: int, error: float) -> float:
    """Advances a filter by a symbol, given how far off its prediction was. Returns the fix."""
    state = filters[row]
    value_var = state[_VALUE_VAR] + 2 * state[_COVAR] + state[_RATE_VAR] + state[_VALUE_DRIFT]
    covar, total_var = state[_COVAR] + state[_RATE_VAR], value_var + state[_MEASURED_VAR]
    value_gain, rate_gain = value_var / total_var, covar / total_var
    state[_RATE] += rate_gain * error
    state[_VALUE_VAR] = (1 - value_gain) * value_var
    state[_COVAR] = (1 - value_gain) * covar
    state[_RATE_VAR] += state[_RATE_DRIFT] - rate_gain * covar
    return float(value_gain * error)


@kernel("(f4[:, ::1], f8, f8, f8)")
def _turn(state: Floats, phase_rad: float, slope_rad: float, gain_step: float) -> None:
    common, slope = np.complex64(cmath.rect(1 + gain_step, phase_rad)), np.float32(slope_rad)
    for n in range(state.shape[1]):
        # (1 + jx/2) / (1 - jx/2) has unit size, and for small x it is exp(jx).
        angle = slope * state[_OFFSET, n]
        scale = np.float32(1) / (np.float32(4) + angle * angle)
        cos, sin = (np.float32(4) - angle * angle) * scale, np.float32(4) * angle * scale
        cos, sin = cos * common.real - sin * common.imag, cos * common.imag + sin * common.real
        real, imag = state[_CHANNEL, n], state[_CHANNEL + 1, n]
        state[_CHANNEL, n] = real * cos - imag * sin
        state[_CHANNEL + 1, n] = real * sin + imag * cos


@inline
def _nearest(steps: np.float32, highest: float) -> np.float32:
    level = np.float32(2) * np.floor(steps * np.float32(0.5)) + np.float32(1)
    level = level if level < highest else np.float32(highest)
    return level if level > -highest else np.float32(-highest)


@inline
def _decide(
    state: Floats, n: int, step: float, highest_i: float, highest_q: float
) -> tuple[np.float32, np.float32, np.float32, np.float32, np.float32]:
    """I and Q after the matched filter, the channel's power, and the I and Q that were sent."""
    real, imag = state[_CHANNEL, n], state[_CHANNEL + 1, n]
    i = state[_HEARD, n] * real + state[_HEARD + 1, n] * imag
    q = state[_HEARD + 1, n] * real - state[_HEARD, n] * imag
    power, pilot = real * real + imag * imag, state[_PILOT, n]
    to_steps = np.float32(1) / (power * step + np.float32(1e-20))
    size = np.float32(0) if pilot else step
    sent_i = size * _nearest(i * to_steps, highest_i) + pilot
    return i, q, power, sent_i, size * _nearest(q * to_steps, highest_q)


@kernel("(f4[:, ::1], f4, f4, f4)")
def _measure(
    state: Floats, step: float, highest_i: float, highest_q: float
) -> tuple[float, float, float]:
    """The phase, slope and gain by which the received symbol differs from the estimate."""
    along = across = tilt = np.float32(0)
    spread = expected = np.float32(1e-9)
    for n in range(state.shape[1]):
        i, q, power, sent_i, sent_q = _decide(state, n, step, highest_i, highest_q)
        weight, offset = state[_WEIGHT, n], state[_OFFSET, n]
        error = weight * (q * sent_i - i * sent_q)
        along += weight * (i * sent_i + q * sent_q)
        across += error
        tilt += error * offset
        spread += weight * power * offset * offset
        expected += weight * power * (sent_i * sent_i + sent_q * sent_q)
    gain_step = min(max(float(along / expected) - 1, -_MAX_GAIN_STEP), _MAX_GAIN_STEP)
    return math.atan2(across, along), float(tilt / spread), gain_step


@kernel("(f4[:, ::1], f4, f4, f4)")
def _compare(state: Floats, step: float, highest_i: float, highest_q: float) -> None:
    """Fills in the estimate's errors, and I and Q in soft-bit units. The first row of the received
    symbol is overwritten with the size of a step, in those units."""
    scale = _SOFT_PER_STEP / step
    for n in range(state.shape[1]):
        i, q, power, sent_i, sent_q = _decide(state, n, step, highest_i, highest_q)
        real, imag, weight = state[_CHANNEL, n], state[_CHANNEL + 1, n], state[_WEIGHT, n]
        missed_i = state[_HEARD, n] - real * sent_i + imag * sent_q
        missed_q = state[_HEARD + 1, n] - real * sent_q - imag * sent_i
        state[_ERROR, n] = weight * (missed_i * sent_i + missed_q * sent_q)
        state[_ERROR + 1, n] = weight * (missed_q * sent_i - missed_i * sent_q)
        state[_AXES, n], state[_AXES + 1, n] = weight * scale * i, weight * scale * q
        state[_HEARD, n] = weight * _SOFT_PER_STEP * power


@kernel("(f4[:, ::1], f4[:, ::1], f4)")
def _update_channel(state: Floats, sides: Floats, share: np.float32) -> None:
    """An LMS step. Neighbours count half, as at full weight an alternating error would grow."""
    last, own, beside = state.shape[1] - 1, share * np.float32(0.5), share * np.float32(0.25)
    for part in range(2):
        errors, channel = state[_ERROR + part], state[_CHANNEL + part]
        channel[0] += own * errors[0] + beside * sides[1, 0] * errors[1]
        channel[last] += own * errors[last] + beside * sides[0, last] * errors[last - 1]
        for n in range(last - 1):
            around = sides[0, n + 1] * errors[n] + sides[1, n + 1] * errors[n + 2]
            channel[n + 1] += own * errors[n + 1] + beside * around


@kernel("(f4[:, ::1], i1[:, ::1])")
def _soften(state: Floats, planes: SoftBits) -> None:
    """Each bit is the distance from its boundary, about which the axis is then folded."""
    steps = state[_HEARD]
    for bit in range(len(planes)):
        axis, plane = state[_AXES + bit % 2], planes[bit]
        middle = np.float32(1 << (len(planes) - 1 - bit) // 2)
        for n in range(len(plane)):
            size = abs(axis[n])
            # Rounding up keeps the sign of the faintest values, all that uncoded bits have.
            rounded = np.ceil(size if size < _SOFT_LIMIT else _SOFT_LIMIT)
            plane[n] = np.int32(np.copysign(rounded, axis[n]))
            axis[n] = size - middle * steps[n]


@kernel(
    "(c8[:, ::1], u4[:, ::1], f4[:, ::1], u4[::1], f4[:, ::1], f4, f4, f4, f4, f4,"
    " f4[:, ::1], f8[:, ::1], i1[:, ::1], u4[::1], i1[:, ::1])"
)
def _demap(
    spectra: Samples,
    runs: Indices,
    sides: Floats,
    pilot_places: Indices,
    pilots: Floats,
    gain: float,
    step: float,
    highest_i: float,
    highest_q: float,
    confidence: float,
    state: Floats,
    filters: Doubles,
    planes: SoftBits,
    slots: Indices,
    soft: SoftBits,
) -> float:
    """Returns the mean power by which the pilots were missed, as far as they are trusted."""
    slotted, missed = planes.ravel(), 0.0
    for symbol in range(len(spectra)):
        for run in range(len(runs)):
            bins, place = spectra[symbol, runs[run, 0] : runs[run, 1]], runs[run, 2]
            i, q = state[_HEARD, place:], state[_HEARD + 1, place:]
            for n in range(len(bins)):
                i[n], q[n] = bins[n].real * gain, bins[n].imag * gain
        for n in range(len(pilot_places)):
            state[_PILOT, pilot_places[n]] = pilots[symbol, n]
        _turn(state, filters[0, _RATE], filters[1, _RATE], filters[2, _RATE])
        phase_rad, slope_rad, gain_step = _measure(state, step, highest_i, highest_q)
        phase_rad, slope_rad = _correct(filters, 0, phase_rad), _correct(filters, 1, slope_rad)
        _turn(state, phase_rad, slope_rad, _correct(filters, 2, confidence * gain_step))
        _compare(state, step, highest_i, highest_q)
        for place in pilot_places:
            real, imag = state[_ERROR, place], state[_ERROR + 1, place]
            missed += (real * real + imag * imag) / state[_WEIGHT, place]
        _update_channel(state, sides, np.float32(confidence * _LMS_STEP))
        _soften(state, planes)
        row = soft[symbol]
        for n in range(len(slots)):
            row[n] = slotted[slots[n]]
    return missed / (len(spectra) * len(pilot_places))
