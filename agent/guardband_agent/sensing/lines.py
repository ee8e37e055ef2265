"""Steady narrow lines in a well-averaged spectrum, as a receiver's spurs make them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.sensing.threshold import cfar_factor
from guardband_agent.sensing.tuning.radios import LINE_STRETCH_BINS
from guardband_agent.sensing.tuning.spectra import HANN_CORRELATION, HANN_LOBE_BINS


class Line(NamedTuple):
    start: int
    stop: int
    """Its bins."""
    power: float
    """Over the noise in them."""
    noise: float
    """In one of them."""


def find_lines(spectrum: NDArray[np.floating], averages: float) -> list[Line]:
    """`averages` is the number of independent FFTs behind each bin."""
    if (count := len(spectrum) // LINE_STRETCH_BINS) < 1:
        return []
    stretches = np.sort(spectrum[: count * LINE_STRETCH_BINS].reshape(count, -1), axis=1)
    middles = np.pad(stretches[:, LINE_STRETCH_BINS // 2 - 1], 1, mode="edge")
    # Beside a wider signal the noise is taken to be that signal, so its edge is no line.
    around = np.maximum(middles[1:-1], np.minimum(middles[:-2], middles[2:]))
    places = np.minimum(np.arange(len(spectrum)) // LINE_STRETCH_BINS, count - 1)
    noise = around[places]
    stands_out = spectrum > noise * max(cfar_factor(averages * HANN_CORRELATION), 2)
    wide = np.convolve(stands_out, np.ones(2 * HANN_LOBE_BINS + 1), "same") > 0
    lines = []
    for start, stop in np.flatnonzero(np.diff(np.r_[0, wide, 0])).reshape(-1, 2).tolist():
        level = float(noise[start:stop].min())
        ends = (
            spectrum[max(start - HANN_LOBE_BINS, 0) : start],
            spectrum[stop : stop + HANN_LOBE_BINS],
        )
        is_alone = all(end.sum() < 4 * level * len(end) or not len(end) for end in ends)
        if is_alone and stop - start <= LINE_STRETCH_BINS:
            power = float(spectrum[start:stop].sum()) - level * (stop - start)
            lines.append(Line(start, stop, power, level))
    return lines
