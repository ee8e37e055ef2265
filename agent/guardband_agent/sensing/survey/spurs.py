"""The steady lines of a capture that was taken in quiet, and taking them out of another."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from guardband_agent.sensing.lines import find_lines
from guardband_agent.sensing.survey.spectrum import Spectrum
from guardband_agent.sensing.tuning.radios import SPUR_HEADROOM


class SpurLine(NamedTuple):
    low_hz: float
    high_hz: float
    noise_hz: float
    """Its power, as the width of the noise that has as much."""


def lines_in(spectra: Iterable[Spectrum]) -> list[SpurLine]:
    found = []
    for each in spectra:
        averages = min(each.averages * float(np.median(each.periodograms)), 1e6)
        for start, stop, power, noise in find_lines(each.mean / each.floor, averages):
            low_hz, high_hz = (
                each.centers_hz[[start, stop - 1]] + np.array([-0.5, 0.5]) * each.step_hz
            )
            found.append(SpurLine(low_hz, high_hz, power / noise * each.step_hz))
    return found


def without(spectrum: Spectrum, lines: Sequence[SpurLine]) -> Spectrum:
    """Each is excused up to its level, and leaves at least the floor."""
    if not lines:
        return spectrum
    mean, peak = spectrum.mean.copy(), spectrum.peak.copy()
    for low_hz, high_hz, noise_hz in lines:
        bins = slice(*np.searchsorted(spectrum.centers_hz, [low_hz, high_hz]))
        for power, floor in ((mean, spectrum.floor), (peak, spectrum.peak_floor)):
            if (excess := (power[bins] - floor[bins]).clip(0)).any():
                most = SPUR_HEADROOM * noise_hz / spectrum.step_hz * floor[bins].mean()
                power[bins] -= excess * min(most / excess.sum(), 1)
    return replace(spectrum, mean=mean, peak=peak)
