"""A short-time Fourier transform. A *slot* is one FFT, and overlaps the next by half."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.fft import fft
from guardband_agent.dsp.kernels import kernel
from guardband_agent.dsp.samples import Iq
from guardband_agent.sensing.tuning.ghosts import PAUSE_DIP
from guardband_agent.sensing.tuning.rises import RIM_CHANNELS
from guardband_agent.sensing.tuning.spectra import (
    BINS_PER_SUBCARRIER,
    HANN_LOBE_BINS,
)
from guardband_protocol.plan import BandPlan

Powers = NDArray[np.float32]
"""A row for each slot, and a column for each channel or bin."""
Levels = NDArray[np.float64]
"""A power for each channel."""
Flags = NDArray[np.bool_]


_CACHED_SAMPLES = 16_384  # are transformed at once, so that they stay in the cache


class Slots(NamedTuple):
    """Each has a row for each slot."""

    bins: Powers
    """Those of the channels, without DC."""
    dc: Powers
    rims: Powers
    """Just below and just above the channels, as a channel's power. 0 if that is not sampled."""
    starts: NDArray[np.int64]
    """A column with the number of each slot's first sample."""


class Stft:
    def __init__(self, plan: BandPlan, lookahead: int = 0) -> None:
        """A slot is given only once that many samples have followed it."""
        self.position = 0
        """The number of the next sample."""
        self.lookahead = lookahead
        self.size = BINS_PER_SUBCARRIER * plan.fft_size
        self.hop = self.size // 2
        self.bins_per_channel = BINS_PER_SUBCARRIER * plan.subcarriers_per_channel
        self.bin_hz = plan.sample_rate_hz / self.size
        self.first_bin = BINS_PER_SUBCARRIER * plan.span(0).start - BINS_PER_SUBCARRIER // 2
        """The lowest bin of channel 0, counted from the centre."""
        window = np.hanning(self.size + 1)[:-1]
        self._window = np.repeat(window / np.sqrt(self.size * np.sum(window**2)), 2).astype("f4")
        self._bins = plan.channels * self.bins_per_channel
        # A rim lies one channel further out, beyond the skirt of a link at the edge.
        spare = self.size // 2 + self.first_bin - self.bins_per_channel
        self._rim = min(max(spare, 0), RIM_CHANNELS * self.bins_per_channel)
        self._rim_starts = (
            self.size + self.first_bin - self.bins_per_channel - self._rim,
            self.first_bin + self._bins + self.bins_per_channel,
        )
        self._rest = np.empty(0, np.complex64)
        self._slots = np.empty((max(1, _CACHED_SAMPLES // self.size), self.size), np.complex64)

    def transform(self, slots: Iq) -> Iq:
        """The spectra of slots that are laid out as rows, in the FFT's order. In place."""
        slots.view(np.float32)[:] *= self._window
        return fft(slots)

    def channel_edges(self) -> Levels:
        """From -0.5 to 0.5 of the sample rate."""
        bins = np.arange(0, self._bins + 1, self.bins_per_channel)
        return (self.first_bin - 0.5 + bins) / self.size

    def dc_bins(self, dc_hz: float) -> NDArray[np.int64]:
        """Counted from the lowest of channel 0."""
        return (
            round(dc_hz / self.bin_hz)
            - self.first_bin
            + np.arange(-HANN_LOBE_BINS, HANN_LOBE_BINS + 1)
        )

    def channels_near(self, offset_hz: float) -> Flags:
        """The channels that a tone at `offset_hz` can spill into."""
        at = (offset_hz / self.bin_hz - self.first_bin) / self.bins_per_channel
        return np.asarray(np.abs(np.arange(self._bins // self.bins_per_channel) + 0.5 - at) < 1)

    def push(self, iq: Iq, after_gap: bool, dc_hz: float) -> Slots:
        """The slots that `iq` completes."""
        rest, iq = self._rest[:0] if after_gap else self._rest, np.require(iq, "c8", ("C", "A"))
        count = max(0, (len(rest) + len(iq) - self.lookahead) // self.hop - 1)
        starts = self.position - len(rest) + self.hop * np.arange(count)[:, None]
        self.position += len(iq)
        power = np.empty((count, self._bins), np.float32)
        dc, rims = np.zeros((count, 1), np.float32), np.zeros((count, 2), np.float32)
        rest_rails, rails = rest.view(np.float32), iq.view(np.float32)
        for first in range(0, count, len(self._slots)):
            slots = self._slots[: count - first]
            _taper(rest_rails, rails, first, self._window, slots.view(np.float32))
            spectra, rows = fft(slots).view(np.float32), slice(first, first + len(slots))
            _square(spectra, self.first_bin, power[rows])
            _sum_rims(spectra, *self._rim_starts, self._rim, rims[rows])
        used = count * self.hop
        self._rest = np.concatenate([rest[used:], iq[max(0, used - len(rest)) :]])
        if count:
            _hide_dc(power, round(dc_hz / self.bin_hz) - self.first_bin, HANN_LOBE_BINS, dc)
        return Slots(power, dc, rims * (self.bins_per_channel / max(self._rim, 1)), starts)


def channel_powers(bins: Powers, bins_per_channel: int) -> Powers:
    """Two layers: the power in each whole channel, and twice that in its inner half."""
    powers = np.empty((2, len(bins), bins.shape[1] // bins_per_channel), np.float32)
    _sum_channels(bins, bins_per_channel // 4, powers)
    return powers


def flags_of(mask: int, channels: int) -> Flags:
    data = (mask & ((1 << channels) - 1)).to_bytes(-(-channels // 8), "little")
    return np.unpackbits(np.frombuffer(data, np.uint8), count=channels, bitorder="little") > 0


def dips_of(whole: Powers) -> Flags:
    """The deepest slots of each pause. The slots beside them still hold part of a frame."""
    dips = np.zeros(whole.shape, bool)
    _find_dips(whole, np.float32(PAUSE_DIP) * mean_of(whole), dips)
    return dips


def mean_of(slots: Powers) -> Powers:
    """For each column. It is far quicker than numpy's `mean`."""
    mean: Powers = np.einsum("tc->c", slots) / np.float32(len(slots))
    return mean


@kernel("(f4[:, ::1], f4[::1], b1[:, ::1])")
def _find_dips(whole: Powers, most: Powers, dips: Flags) -> None:
    for slot in range(1, len(whole) - 1):
        for n in range(len(most)):
            beside = min(whole[slot - 1, n], whole[slot + 1, n])
            dips[slot, n] = whole[slot, n] < min(most[n], np.float32(1.5) * beside)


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


@kernel("(f4[:, ::1], i8, i8, i8, f4[:, ::1])")
def _sum_rims(rails: Powers, lower: int, upper: int, bins: int, rims: Powers) -> None:
    for slot in range(len(rims)):
        for side, first in enumerate((lower, upper)):
            source, total = rails[slot, 2 * first :], np.float32(0)
            for n in range(2 * bins):
                total += source[n] * source[n]
            rims[slot, side] = total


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


@kernel("(f4[:, ::1], i8, i8, f4[:, ::1])")
def _hide_dc(power: Powers, dc: int, lobe_bins: int, hidden: Powers) -> None:
    """The DC spike is the receiver's own. Its bins are lowered to those just outside."""
    for at in range(max(0, dc - lobe_bins), min(power.shape[1], dc + lobe_bins + 1)):
        outside = at + (lobe_bins + 1) * (-1 if at < dc else 1)
        for slot in range(len(power)):
            kept = min(power[slot, at], power[slot, outside % power.shape[1]])
            hidden[slot, 0] += power[slot, at] - kept
            power[slot, at] = kept
