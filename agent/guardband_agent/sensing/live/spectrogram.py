"""A short-time Fourier transform. A *slot* is one FFT, and overlaps the next by half."""

import math

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.fft import fft
from guardband_agent.dsp.kernels import kernel
from guardband_agent.dsp.samples import Iq
from guardband_protocol.plan import BandPlan

Powers = NDArray[np.float32]
"""A row for each slot, and a column for each channel or bin."""
Levels = NDArray[np.float64]
"""A power for each channel."""
Flags = NDArray[np.bool_]

BINS_PER_SUBCARRIER = 4
HANN_CORRELATION = 1.94  # bins for each independent one, under a Hann window

_CACHED_SAMPLES = 16_384  # are transformed at once, so that they stay in the cache
_DC_BINS = 2  # on each side
_DIP = 0.5  # of a report's mean
_SIGMAS = 6.5  # noise passes this in fewer than one slot in 10^10


class Stft:
    def __init__(self, plan: BandPlan) -> None:
        self.size = BINS_PER_SUBCARRIER * plan.fft_size
        self.hop = self.size // 2
        self.bins_per_channel = BINS_PER_SUBCARRIER * plan.subcarriers_per_channel
        self.bin_hz = plan.sample_rate_hz / self.size
        self.first_bin = BINS_PER_SUBCARRIER * plan.span(0).start - BINS_PER_SUBCARRIER // 2
        """The lowest bin of channel 0, counted from the centre."""
        window = np.hanning(self.size + 1)[:-1]
        self._window = np.repeat(window / np.sqrt(self.size * np.sum(window**2)), 2).astype("f4")
        self._bins = plan.channels * self.bins_per_channel
        self._rest = np.empty(0, np.complex64)
        self._slots = np.empty((max(1, _CACHED_SAMPLES // self.size), self.size), np.complex64)

    def starts(self, count: int) -> NDArray[np.int64]:
        """Where the latest slots began, counted from the end of the latest samples."""
        return np.arange(-count, 0) * self.hop - len(self._rest)

    def channels_near(self, offset_hz: float) -> Flags:
        """The channels that a tone at `offset_hz` can spill into."""
        at = (offset_hz / self.bin_hz - self.first_bin) / self.bins_per_channel
        return np.asarray(np.abs(np.arange(self._bins // self.bins_per_channel) + 0.5 - at) < 1)

    def push(self, iq: Iq, after_gap: bool, dc_hz: float) -> tuple[Powers, Powers]:
        """For the slots that `iq` completes, the power in the channels' bins, and that of DC."""
        rest, iq = self._rest[:0] if after_gap else self._rest, np.require(iq, "c8", ("C", "A"))
        count = max(0, (len(rest) + len(iq)) // self.hop - 1)
        power = np.empty((count, self._bins), np.float32)
        dc = np.zeros((count, 1), np.float32)
        rest_rails, rails = rest.view(np.float32), iq.view(np.float32)
        for first in range(0, count, len(self._slots)):
            slots = self._slots[: count - first]
            _taper(rest_rails, rails, first, self._window, slots.view(np.float32))
            _square(fft(slots).view(np.float32), self.first_bin, power[first : first + len(slots)])
        used = count * self.hop
        self._rest = np.concatenate([rest[used:], iq[max(0, used - len(rest)) :]])
        if count:
            _hide_dc(power, round(dc_hz / self.bin_hz) - self.first_bin, dc)
        return power, dc


def channel_powers(bins: Powers, bins_per_channel: int) -> Powers:
    """Two layers: the power in each whole channel, and twice that in its inner half."""
    powers = np.empty((2, len(bins), bins.shape[1] // bins_per_channel), np.float32)
    _sum_channels(bins, bins_per_channel // 4, powers)
    return powers


def dips_of(whole: Powers) -> Flags:
    """The deepest slots of each pause. The slots beside them still hold part of a frame."""
    beside = np.zeros_like(whole)
    np.minimum(whole[:-2], whole[2:], out=beside[1:-1])
    return np.asarray((whole < _DIP * whole.mean(axis=0)) & (whole < 1.5 * beside))


def cfar_factor(bins: float) -> float:
    """The CFAR threshold over the mean, for a sum of this many bins of noise. It is the
    Wilson-Hilferty approximation of the chi-squared quantile."""
    variance = HANN_CORRELATION / (9 * bins)
    return (1 - variance + _SIGMAS * math.sqrt(variance)) ** 3


@kernel("(f4[::1], Array(f4, 1, 'C', readonly=True), i8, f4[::1], f4[:, ::1])")
def _taper(rest: Powers, rails: Powers, first: int, window: Powers, slots: Powers) -> None:
    """Windows the slots from `first` on. The stream is `rest` and then `rails`, as I, Q, I, Q."""
    for slot in range(len(slots)):
        start = (first + slot) * (len(window) // 2)
        old, out = rest[start : start + len(window)], slots[slot]
        for n in range(len(old)):
            out[n] = old[n] * window[n]
        new, shape, out = rails[max(0, start - len(rest)) :], window[len(old) :], out[len(old) :]
        for n in range(len(out)):
            out[n] = new[n] * shape[n]


@kernel("(f4[:, ::1], i8, f4[:, ::1])")
def _square(rails: Powers, first_bin: int, power: Powers) -> None:
    for slot in range(len(power)):
        source, out = rails[slot, rails.shape[1] + 2 * first_bin :], power[slot]
        for n in range(-first_bin):
            out[n] = source[2 * n] * source[2 * n] + source[2 * n + 1] * source[2 * n + 1]
        source, out = rails[slot], power[slot, -first_bin:]
        for n in range(len(out)):
            out[n] = source[2 * n] * source[2 * n] + source[2 * n + 1] * source[2 * n + 1]


@kernel("(f4[:, ::1], i8, f4[:, :, ::1])")
def _sum_channels(bins: Powers, quarter: int, powers: Powers) -> None:
    for slot in range(len(bins)):
        for channel in range(powers.shape[2]):
            cells = bins[slot, 4 * quarter * channel :]
            outer = inner = np.float32(0)
            second, third, fourth = cells[quarter:], cells[2 * quarter :], cells[3 * quarter :]
            for n in range(quarter):
                outer += cells[n] + fourth[n]
                inner += second[n] + third[n]
            powers[0, slot, channel] = outer + inner
            powers[1, slot, channel] = 2 * inner


@kernel("(f4[:, ::1], i8, f4[:, ::1])")
def _hide_dc(power: Powers, dc: int, hidden: Powers) -> None:
    """The DC spike is the receiver's own. Its bins are lowered to those just outside."""
    for at in range(max(0, dc - _DC_BINS), min(power.shape[1], dc + _DC_BINS + 1)):
        outside = at + (_DC_BINS + 1) * (-1 if at < dc else 1)
        for slot in range(len(power)):
            kept = min(power[slot, at], power[slot, outside % power.shape[1]])
            hidden[slot, 0] += power[slot, at] - kept
            power[slot, at] = kept
