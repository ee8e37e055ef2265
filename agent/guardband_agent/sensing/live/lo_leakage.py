"""Finds and notches LO leakage: narrow *lines* near the centre of the band.

A transmitter's LO leaks through its link's pauses too, so it cannot be fitted as a ghost, but it is
narrow. Only the controller knows whether a source has its LO there. So the channels are graded both
with the lines and without, and the controller chooses.
"""

import math
from collections import deque
from itertools import chain
from typing import NamedTuple

import numpy as np

from guardband_agent.dsp.kernels import kernel
from guardband_agent.sensing.live.spectrogram import Flags, Powers, Stft, channel_powers, dips_of
from guardband_protocol.node_messages import MAX_LINES
from guardband_protocol.plan import BandPlan

# Tuned. `benchmarks.detection ghosts` and `benchmarks.flawed_radios` would show better values.
_LO_ERROR_PPM = 120  # the worst receiver's crystal against the worst transmitter's
_FEWEST_BINS = 16  # in a channel; among fewer, a line is not narrow
_REPORTS_REMEMBERED = 3
_LOBE_BINS = 2  # on each side of a line, in a Hann window
_SIDE_BINS = 12  # that a line must stand above, beyond each end of its lobe
# A lower line may be chance, and alone is too weak to be heard. It is cut, but not reported.
_CERTAIN = 24.0
_QUIET = 3.0  # slots within this factor of a channel's weakest show what lies under a link
_CLICK = 0.25  # of a line's power may spread over its channel in a slot in which it switches


class Notched(NamedTuple):
    lines_hz: tuple[float, ...]
    powers: Powers
    """As from `channel_powers`, without the lines."""
    clicks: Powers
    """The splatter that may be left of lines that switch on or off."""


class _Tone(NamedTuple):
    bin: int
    height: float
    """Over the bins around it."""
    power: float


class LoLeakageNotch:
    def __init__(self, plan: BandPlan, stft: Stft) -> None:
        self._stft = stft
        width = stft.bins_per_channel
        search = _LO_ERROR_PPM * 1e-6 * plan.center_hz / stft.bin_hz + 1.5 * width  # with a margin
        first = max(0, math.floor((-search - stft.first_bin) / width))
        stop = min(plan.channels, math.ceil((search - stft.first_bin) / width))
        self._channels = slice(first, stop if width >= _FEWEST_BINS else first)
        self.bins = slice(width * first, width * self._channels.stop)
        """The bins that `cut` needs."""
        self._recent: deque[list[_Tone]] = deque(maxlen=_REPORTS_REMEMBERED)

    def cut(self, bins: Powers, powers: Powers) -> Notched | None:
        """One report's slots without their lines, or None if there are none. Overwrites `bins`."""
        width = self._stft.bins_per_channel
        whole = np.ascontiguousarray(powers[0, :, self._channels])
        found = np.zeros((2, bins.shape[1]), np.float32)
        _find(bins, whole, (whole <= _QUIET * whole.min(axis=0)) | dips_of(whole), width, found)
        peaks = np.flatnonzero(found[0])
        self._recent.append([*map(_Tone, peaks.tolist(), *found[:, peaks].tolist())])
        lines = self._strongest()
        if not lines:
            return None

        notched = np.zeros(bins.shape[1], dtype=bool)
        line_power = np.zeros(whole.shape[1], np.float32)
        for line in lines:
            # Sidelobes fall with the sixth power of the distance.
            half = min(max(_LOBE_BINS, round(0.7 * line.height ** (1 / 6))), width // 8)
            low, high = max(0, line.bin - half), min(len(notched) - 1, line.bin + half)
            start = line.bin // width * width
            if notched[start : start + width].sum() + 2 * half + 1 > width // 2:
                continue  # what takes half a channel is no line
            notched[low : high + 1] = True
            near = slice(max(0, low - _SIDE_BINS) // width, (high + _SIDE_BINS) // width + 1)
            line_power[near] += line.power
        _fill(bins, notched, width)
        without, clicks = powers.copy(), np.zeros_like(powers[0])
        without[:, :, self._channels] = channel_powers(bins, width)
        removed = whole - without[0, :, self._channels]
        clicks[:, self._channels] = clicks_of(np.minimum(removed, line_power))
        first = self._stft.first_bin + self.bins.start
        told = sorted(first + line.bin for line in lines if line.height > _CERTAIN)
        return Notched(tuple(float(round(at * self._stft.bin_hz)) for at in told), without, clicks)

    def _strongest(self) -> list[_Tone]:
        """Under a link a weak line does not show in every pause, so the last few reports count."""
        kept: list[_Tone] = []
        for line in sorted(chain(*self._recent), key=lambda line: -line.height):
            if len(kept) < MAX_LINES and all(abs(line.bin - other.bin) > 1 for other in kept):
                kept.append(line)
        return kept


def clicks_of(line_power: Powers) -> Powers:
    """The splatter of a line that starts or stops inside a slot, which makes it wide there."""
    padded = line_power[np.clip(np.arange(-2, len(line_power) + 2), 0, len(line_power) - 1)]
    return np.asarray(_CLICK * np.abs(padded[4:] - padded[:-4]))


@kernel("(f4[::1], f8)")
def _quantile(values: Powers, share: float) -> float:
    """Of up to 32 of the values, by counting: it vectorises, and compiles sooner than numpy's."""
    stride = 1 + (len(values) - 1) // 32
    found = np.float32(0)
    for i in range(0, len(values), stride):
        below = 0
        for n in range(len(values)):
            below += values[n] < values[i]
        if below <= share * len(values):
            found = max(found, values[i])
    return float(found)


@kernel("(f4[:, ::1], f4[:, ::1], b1[:, ::1], i8, f4[:, ::1])")
def _find(bins: Powers, whole: Powers, quiet: Flags, width: int, found: Powers) -> None:
    """Writes the height and the power of each line at its bin.

    It looks at the mean of all slots, which shows a line that has just come on, and at those in
    which the channel and either neighbour are quiet, which show one under or beside a link.
    """
    margin = _LOBE_BINS + _SIDE_BINS
    spectrum = np.zeros(width + 2 * margin, np.float32)
    for channel in range(1, quiet.shape[1] - 1):
        first = width * channel - margin
        for side in (-1, 1, 0):
            spectrum[:] = 0
            count, total, squares = 0, 0.0, 0.0
            for slot in range(len(bins)):
                if not side or (quiet[slot, channel] and quiet[slot, channel + side]):
                    count += 1
                    total += whole[slot, channel]
                    squares += float(whole[slot, channel]) ** 2
                    row = bins[slot, first:]
                    for n in range(len(spectrum)):
                        spectrum[n] += row[n]
            if not count or (side and count == len(bins)):
                continue
            averaged = total**2 / squares  # a few strong slots outweigh the rest
            bar = 1 + 6 / math.sqrt(averaged) + 8 / averaged  # noise passes it once in 10^5 bins
            usual = _quantile(spectrum[margin:-margin], 1 / 2)
            for n in range(margin, margin + width):
                peak = spectrum[n]
                if peak <= bar * usual or peak < spectrum[n - 1] or peak <= spectrum[n + 1]:
                    continue
                # The edge of a signal is high all along one side. Other lines are not.
                below = _quantile(spectrum[n - margin : n - _LOBE_BINS], 1 / 4)
                above = _quantile(spectrum[n + _LOBE_BINS + 1 : n + margin + 1], 1 / 4)
                height = peak / max(usual, below, above)
                if height > max(bar, found[0, first + n]):
                    found[0, first + n] = height
                    found[1, first + n] = (spectrum[n - 1] + peak + spectrum[n + 1]) / count


@kernel("(f4[:, ::1], b1[::1], i8)")
def _fill(bins: Powers, notched: Flags, width: int) -> None:
    """Lowers the notched bins to the mean of the others in their channel."""
    for first in range(0, len(notched), width):
        gone, count = notched[first : first + width], 0
        for n in range(width):
            count += gone[n]
        if not 0 < count < width:
            continue
        for slot in range(len(bins)):
            cells, rest = bins[slot, first:], np.float32(0)
            for n in range(width):
                rest += np.float32(0) if gone[n] else cells[n]
            for n in range(width):
                if gone[n]:
                    cells[n] = min(cells[n], rest / (width - count))
