"""RF Explorer's file of many sweeps: title lines, a row of frequencies in MHz, and a row a sweep.

Early releases have no row of frequencies, and no date or time in a sweep's row.
"""

import re
from collections.abc import Iterator

import numpy as np

from guardband_agent.captures.lines import (
    BLANK,
    NonRows,
    Unreadable,
    blocks_of,
    is_number,
    last_level_is_cut,
    levels_of,
    times_of,
    with_commas,
)
from guardband_agent.captures.source import Clue, Source
from guardband_agent.dsp.spectra import MAX_BINS, MAX_HZ, BinLayout, Floats, Spectra

NAME = "RF Explorer sweeps"

_COLUMNS = re.compile(r'\W*Sweep"?(\W)\W*Date\W+Time\W+Milliseconds', re.IGNORECASE)
_TITLE = re.compile(
    r"\W*(RF Explorer CSV|Start Freq|Step Freq|Total data|Steps per|Data points per)[^:]*:\s*"
    r"(\d{1,9}(?:[.,]\d+)?)?"
)
# The client keeps a decimal comma even when commas part the fields. A sign begins each level.
_SPLIT_FREQUENCY = re.compile(r"(,\d{4}),(\d{3})\b")
_SPLIT_LEVEL = re.compile(r"(,-\d+),(\d+)")


def clue(source: Source) -> Clue:
    is_ours = (_COLUMNS.match(line) or "RF Explorer CSV" in line for line in source.first_lines)
    return Clue.CONTENT if any(is_ours) else Clue.NONE


def read(source: Source) -> Iterator[Spectra]:
    source.job.note("frequency_unit", "MHz", "header")
    non_rows, sweep = NonRows(source), _Sweep()
    for block in blocks_of(source):
        batch: list[tuple[str, Floats]] = []
        for number, line in enumerate(block.lines, block.first_number):
            try:
                if _TITLE.match(line) or _COLUMNS.match(line):
                    yield from sweep.rows(batch)
                    sweep.describe(line)
                    batch = []
                elif line.strip(BLANK):
                    batch.append((line, sweep.levels(line, block.terminated)))
                    non_rows.saw_row()
            except Unreadable as problem:
                non_rows.saw_stray(number, line, problem)
        yield from sweep.rows(batch)
    non_rows.finish()


class _Sweep:
    """What the lines so far have said of the sweeps that follow."""

    def __init__(self) -> None:
        self._first_hz = self._step_hz = 0.0
        self._points, self._leading = 0, 1
        self._delimiter: str | None = None
        self._splits_numbers = False

    def describe(self, line: str) -> None:
        if columns := _COLUMNS.match(line):
            self._delimiter, self._leading = columns[1], 4
            self._splits_numbers = bool(_SPLIT_FREQUENCY.search(line))
            line = _SPLIT_FREQUENCY.sub(r"\1.\2", line)
            frequencies = levels_of(self._fields(line)[self._leading :])
            if frequencies.size > 1 and (np.abs(frequencies) < MAX_HZ).all():
                self._points, self._first_hz = frequencies.size, 1e6 * frequencies[0]
                self._step_hz = 1e6 * (frequencies[-1] - frequencies[0]) / (self._points - 1)
        elif (title := _TITLE.match(line)) and title[2]:
            value = float(title[2].replace(",", "."))
            if title[1] == "Start Freq":
                self._first_hz = 1e6 * value
            elif title[1] == "Step Freq":
                self._step_hz = 1e3 * value
            elif title[1] != "Total data":
                self._points = int(value)

    def levels(self, line: str, terminated: bool) -> Floats:
        fields = self._fields(_SPLIT_LEVEL.sub(r"\1.\2", line) if self._splits_numbers else line)
        if not is_number(fields[0]):
            raise Unreadable("the row does not begin with the number of a sweep")
        if not (
            0 < self._points <= MAX_BINS
            and 1e-3 < self._step_hz < MAX_HZ / self._points
            and abs(self._first_hz) < MAX_HZ
        ):
            raise Unreadable("no frequencies are stated above the sweeps", begins_well=True)
        count = len(fields) - self._leading
        # A date may hold the delimiter, so the levels are counted from the end.
        if not self._points <= count <= self._points + (self._leading > 1):
            raise Unreadable(
                f"the row has {max(count, 0)} levels, but there are {self._points} frequencies",
                begins_well=True,
                ends_early=count < self._points,
            )
        if not terminated and last_level_is_cut(fields[-self._points :]):
            raise Unreadable("the last level is cut short", begins_well=True, ends_early=True)
        return levels_of(fields[-self._points :])

    def rows(self, batch: list[tuple[str, Floats]]) -> Iterator[Spectra]:
        if batch:
            layout = BinLayout(self._points, self._step_hz, centered=False)
            lines, levels = zip(*batch, strict=True)
            low_hz = np.full(len(batch), self._first_hz)
            yield Spectra(layout, low_hz, np.array(levels), 1, "dB", times_of(lines))

    def _fields(self, line: str) -> list[str]:
        delimiter = self._delimiter or next((mark for mark in ";\t|" if mark in line), ",")
        return with_commas(line.rstrip(BLANK), delimiter).split(",")
