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
from guardband_agent.sensing.live.splatter import splatter_of
from guardband_agent.sensing.tuning.false_alarms import LO_LINE_BAR
from guardband_agent.sensing.tuning.radios import (
    LO_CERTAIN_HEIGHT,
    LO_FEWEST_BINS,
    LO_QUIET_SLOT,
    LO_REPORTS_REMEMBERED,
    LO_SEARCH_PPM,
    LO_SIDE_BINS,
)
from guardband_agent.sensing.tuning.spectra import HANN_LOBE_BINS
from guardband_protocol.node_messages import MAX_LINES
from guardband_protocol.plan import BandPlan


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
        search = LO_SEARCH_PPM * 1e-6 * plan.center_hz / stft.bin_hz + 1.5 * width  # with a margin
        first = max(0, math.floor((-search - stft.first_bin) / width))
        stop = min(plan.channels, math.ceil((search - stft.first_bin) / width))
        self._channels = slice(first, stop if width >= LO_FEWEST_BINS else first)
        self.bins = slice(width * first, width * self._channels.stop)
        """The bins that `cut` needs."""
        self._recent: deque[list[_Tone]] = deque(maxlen=LO_REPORTS_REMEMBERED)

    def cut(self, bins: Powers, powers: Powers) -> Notched | None:
        """One report's slots without their lines, or None if there are none. Overwrites `bins`."""
        width = self._stft.bins_per_channel
        whole = np.ascontiguousarray(powers[0, :, self._channels])
        found = np.zeros((2, bins.shape[1]), np.float32)
        quiet = (whole <= LO_QUIET_SLOT * whole.min(axis=0)) | dips_of(whole)
        _find(bins, whole, quiet, width, HANN_LOBE_BINS, LO_SIDE_BINS, LO_LINE_BAR, found)
        peaks = np.flatnonzero(found[0])
        self._recent.append([*map(_Tone, peaks.tolist(), *found[:, peaks].tolist())])
        lines = self._strongest()
        if not lines:
            return None

        notched = np.zeros(bins.shape[1], dtype=bool)
        line_power = np.zeros(whole.shape[1], np.float32)
        for line in lines:
            # Sidelobes fall with the sixth power of the distance.
            half = min(max(HANN_LOBE_BINS, round(0.7 * line.height ** (1 / 6))), width // 8)
            low, high = max(0, line.bin - half), min(len(notched) - 1, line.bin + half)
            start = line.bin // width * width
            if notched[start : start + width].sum() + 2 * half + 1 > width // 2:
                continue  # what takes half a channel is no line
            notched[low : high + 1] = True
            near = slice(max(0, low - LO_SIDE_BINS) // width, (high + LO_SIDE_BINS) // width + 1)
            line_power[near] += line.power
        _fill(bins, notched, width)
        without, clicks = powers.copy(), np.zeros_like(powers[0])
        without[:, :, self._channels] = channel_powers(bins, width)
        removed = whole - without[0, :, self._channels]
        clicks[:, self._channels] = splatter_of(np.minimum(removed, line_power))
        first = self._stft.first_bin + self.bins.start
        told = sorted(first + line.bin for line in lines if line.height > LO_CERTAIN_HEIGHT)
        return Notched(tuple(float(round(at * self._stft.bin_hz)) for at in told), without, clicks)

    def _strongest(self) -> list[_Tone]:
        """Under a link a weak line does not show in every pause, so the last few reports count."""
        kept: list[_Tone] = []
        for line in sorted(chain(*self._recent), key=lambda line: -line.height):
            if len(kept) < MAX_LINES and all(abs(line.bin - other.bin) > 1 for other in kept):
                kept.append(line)
        return kept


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


@kernel("(f4[:, ::1], f4[:, ::1], b1[:, ::1], i8, i8, i8, UniTuple(f8, 2), f4[:, ::1])")
def _find(
    bins: Powers,
    whole: Powers,
    quiet: Flags,
    width: int,
    lobe_bins: int,
    side_bins: int,
    bar_terms: tuple[float, float],
    found: Powers,
) -> None:
    """Writes the height and the power of each line at its bin.

    It looks at the slots in which the channel is quiet, which show a line under a link, and at
    those in which either neighbour is, which show one beside it. The channel need not be quiet in
    those, as carriers that beat make it loud. The mean of all shows a line that has just come on.
    """
    margin = lobe_bins + side_bins
    spectrum = np.zeros(width + 2 * margin, np.float32)
    for channel in range(1, quiet.shape[1] - 1):
        first = width * channel - margin
        for pausing in range(channel - 1, channel + 3):
            takes_all, count = pausing == channel + 2, 0
            for slot in range(len(bins)):
                count += takes_all or quiet[slot, pausing]
            if not count or (count == len(bins) and not takes_all):
                continue
            spectrum[:] = 0
            total = squares = 0.0
            for slot in range(len(bins)):
                if takes_all or quiet[slot, pausing]:
                    total += whole[slot, channel]
                    squares += float(whole[slot, channel]) ** 2
                    row = bins[slot, first:]
                    for n in range(len(spectrum)):
                        spectrum[n] += row[n]
            averaged = total**2 / squares  # a few strong slots outweigh the rest
            bar = 1 + bar_terms[0] / math.sqrt(averaged) + bar_terms[1] / averaged
            usual = _quantile(spectrum[margin:-margin], 1 / 2)
            for n in range(margin, margin + width):
                peak = spectrum[n]
                if peak <= bar * usual or peak < spectrum[n - 1] or peak <= spectrum[n + 1]:
                    continue
                # The edge of a signal is high all along one side. Other lines are not.
                below = _quantile(spectrum[n - margin : n - lobe_bins], 1 / 4)
                above = _quantile(spectrum[n + lobe_bins + 1 : n + margin + 1], 1 / 4)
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
