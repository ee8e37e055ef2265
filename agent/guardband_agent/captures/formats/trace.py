"""A spectrum analyser's trace: any header, then a frequency and one or more levels on each line."""

import re
from collections.abc import Iterator

import numpy as np

from guardband_agent.captures import workbench
from guardband_agent.captures.points import BinLayouts, Columns, find_columns, read_runs
from guardband_agent.captures.source import Clue, Source
from guardband_agent.dsp.spectra import MAX_BINS, MAX_HZ, Floats, Spectra

NAME = "analyser's trace"

_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_UNIT = r"(?<![a-z/])([kmg]?hz)(?![a-z])"
_STATED_UNIT = re.compile(rf"(?:freq\w*\W+(?:unit|range)|x\W*(?:axis\W*)?unit)s?\W+{_UNIT}", re.I)
_START = re.compile(rf"start\D*(\d{{1,13}}(?:[.,]\d+)?)\W*{_UNIT}", re.I)
# Three decades, so that just one unit puts a trace's top among them.
_USUAL_HZ = (10e6, 10e9)
_HIGHEST_HZ = 110e9
_MOST_CHANNELS = 65_536
_UNEVEN_STEPS = 1.0


def clue(source: Source) -> Clue:
    return Clue.CONTENT if workbench.is_scan(source) or find_columns(source) else Clue.NONE


def read(source: Source) -> Iterator[Spectra]:
    layouts = BinLayouts(centered=False)
    for run, unit in _runs(source):
        frequency_hz, levels = run[:, 0] * _UNITS[unit], _evenly_spaced(*run.T)
        if not np.abs(frequency_hz).max() < MAX_HZ:
            raise source.error("the frequencies are too high for their unit; mend the header")
        layout = layouts.of(len(levels), float(frequency_hz[-1] - frequency_hz[0]))
        yield Spectra(layout, frequency_hz[:1], levels[None], averages=1)


def _runs(source: Source) -> Iterator[tuple[Floats, str]]:
    """The runs of points, each with the unit of its frequencies."""
    if workbench.is_scan(source):
        source.job.note("frequency_unit", "kHz", "header")
        yield from ((run, "kHz") for run in workbench.read_scans(source))
        return
    columns, unit = find_columns(source), ""
    if not columns or not columns.is_ordered:
        raise source.error(
            "the first column does not rise or fall like a frequency; sort the rows by frequency, "
            "and give that column a title such as 'Frequency (MHz)'"
        )
    for run in read_runs(source, columns):
        unit = unit or _unit(source, columns, run[:, 0])
        yield run, unit


def _unit(source: Source, columns: Columns, frequencies: Floats) -> str:
    if stated := _stated_unit(columns, frequencies):
        unit = next(name for name in _UNITS if name.lower() == stated.lower())
        source.job.note("frequency_unit", unit, "header")
        return unit

    low, high = frequencies[[0, -1]].tolist()
    fitting = [name for name, hertz in _UNITS.items() if _fits(source, low * hertz, high * hertz)]
    usual = (name for name in fitting or _UNITS if high * _UNITS[name] > _USUAL_HZ[0])
    unit = next(usual, (fitting or ["Hz"])[-1])
    if high * _UNITS[unit] > _USUAL_HZ[1] and fitting:
        unit = fitting[0]
    if len(fitting) > 1 and high < _USUAL_HZ[0]:
        source.warn(
            f"took the frequencies for {unit}; if they are not, give --band, or title their column "
            "like 'Frequency (MHz)'"
        )
    source.job.note("frequency_unit", unit, "guess")
    return unit


def _stated_unit(columns: Columns, frequencies: Floats) -> str | None:
    if titled := re.search(_UNIT, columns.title, re.IGNORECASE):
        return titled[1]
    for line in reversed(columns.header):
        if stated := _STATED_UNIT.search(line):
            return stated[1]
        start = _START.search(line)
        if start and 0 < float(start[1].replace(",", ".")) == frequencies[0]:
            return start[2]
    return None


def _fits(source: Source, low_hz: float, high_hz: float) -> bool:
    """Whether the user's channels would make sense for a trace that lay there."""
    given = source.job.given
    if high_hz > _HIGHEST_HZ or high_hz - low_hz < given.channel_width_hz / 2:
        return False
    if given.band_hz:
        return low_hz < given.band_hz[1] and high_hz > given.band_hz[0]
    return high_hz - low_hz <= _MOST_CHANNELS * given.channel_width_hz


def _evenly_spaced(frequencies: Floats, levels: Floats) -> Floats:
    """Scans that were merged, or swept logarithmically, get the finest of their steps."""
    first, last = frequencies[[0, -1]]
    even, step = np.linspace(first, last, len(levels), retstep=True)
    if np.abs(frequencies - even).max() <= _UNEVEN_STEPS * step:
        return levels
    rises = np.diff(frequencies)
    step = max(np.quantile(rises[rises > 0], 0.1), (last - first) / min(16 * len(levels), MAX_BINS))
    even, step = np.linspace(first, last, max(2, round((last - first) / step) + 1), retstep=True)
    spaced = levels[np.searchsorted((frequencies[1:] + frequencies[:-1]) / 2, even)]
    with np.errstate(all="ignore"):
        np.maximum.at(spaced, np.rint((frequencies - first) / step).astype(np.intp), levels)
    return spaced
