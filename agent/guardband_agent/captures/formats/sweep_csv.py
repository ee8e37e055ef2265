"""The CSV of rtl_power, rx_power, hackrf_sweep and soapy_power.

A row is `date, time, low, high, step, samples, level, level, ...`. The tools disagree on where the
bins lie. We tell them apart by the numbers alone, since a spreadsheet respells those.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
from guardband_protocol.errors import quoted

NAME = "sweep CSV"

_HACKRF_SPAN_HZ = 5e6
_STEP_ROUNDING_HZ = 0.0051
_MOST_EXTRA_LEVELS = 3  # rtl_power repeats its last level, and cropping can add two more.
_TOTAL_POWER_SAMPLES = 8192  # What rtl_power sums for each level when it runs no FFT.


class Dialect(NamedTuple):
    delimiter: str
    low_column: int


def clue(source: Source) -> Clue:
    """Text of no known kind is read as this too, so that the error names a line."""
    for line in source.first_lines:
        try:
            parse_row(line)
        except Unreadable as problem:
            if not problem.begins_well or ":" not in line:
                continue
        return Clue.CONTENT
    return Clue.GUESS if source.first_lines else Clue.NONE


def read(source: Source) -> Iterator[Spectra]:
    non_rows = NonRows(source)
    dialect: Dialect | None = None

    def read(first_number: int, lines: list[str], terminated: bool) -> Iterator[Spectra]:
        """Parses lines that are alike at once, for speed. It bisects to find an odd one."""
        nonlocal dialect
        if len(lines) > 1:
            if dialect and not source.job.wants_times and (batches := _parse_alike(lines, dialect)):
                non_rows.saw_row()
                yield from batches
            else:
                half = len(lines) // 2
                yield from read(first_number, lines[:half], terminated)
                yield from read(first_number + half, lines[half:], terminated)
        elif lines and lines[0].strip(BLANK):
            try:
                rows, dialect = parse_row(lines[0], terminated)
            except Unreadable as problem:
                alien = Unreadable(f"{quoted(lines[0].strip())} is no row of a sweep or a trace")
                is_sweep = dialect or problem.begins_well
                non_rows.saw_stray(first_number, lines[0], problem if is_sweep else alien)
            else:
                non_rows.saw_row()
                yield replace(rows, times_s=times_of(lines)) if source.job.wants_times else rows

    for block in blocks_of(source):
        yield from read(*block)
    non_rows.finish()


def parse_row(line: str, terminated: bool = True) -> tuple[Spectra, Dialect]:
    """One row in any dialect. Without its line ending, it must show that it is whole."""
    delimiter = next((mark for mark in ";\t|" if line.count(mark) >= 4), ",")
    fields = with_commas(line, delimiter).rstrip(BLANK).split(",")
    column = next((at for at in (2, 1, 0, 3, 4) if _is_hop(fields[at : at + 4])), None)
    if column is None:
        raise Unreadable(
            f"{quoted(line.strip())} does not begin with date, time, low, high, step and samples"
        )
    levels = fields[column + 4 :]
    if not terminated and last_level_is_cut(levels):
        raise Unreadable("the last level is cut short", begins_well=True, ends_early=True)
    numbers = np.concatenate([levels_of(fields[column : column + 4]), levels_of(levels)])
    return _rows(numbers[None]), Dialect(delimiter, column)


def _parse_alike(lines: list[str], dialect: Dialect) -> list[Spectra] | None:
    by_commas: dict[int, list[str]] = defaultdict(list)
    for line in with_commas("\n".join(lines), dialect.delimiter).split("\n"):
        if row := line.rstrip(BLANK):
            by_commas[row.count(",")].append(row)
    if any(commas < dialect.low_column + 4 for commas in by_commas):
        return None
    batches = []
    try:
        for commas, alike in by_commas.items():
            columns = range(dialect.low_column, commas + 1)
            table = np.loadtxt(alike, delimiter=",", comments=None, usecols=columns, ndmin=2)
            if not _are_hops(*table.T[:4]).all():
                return None
            # Edges are rounded to whole hertz, so equal spans can differ by one or two.
            kinds = table[:, 2] + 1j * np.round((table[:, 1] - table[:, 0]) / table[:, 2])
            batches += [_rows(table[kinds == kind]) for kind in np.unique(kinds)]
    except (ValueError, Unreadable):
        return None
    return batches


def _is_hop(fields: list[str]) -> bool:
    numbers = [float(field) for field in fields if is_number(field)]
    return len(numbers) == 4 and bool(_are_hops(*np.array(numbers)))


def _are_hops(low: Floats, high: Floats, step: Floats, samples: Floats) -> NDArray[np.bool_]:
    with np.errstate(all="ignore"):
        bins = (high - low) / step
        is_count: NDArray[np.bool_] = (samples >= 0) & (samples % 1 == 0)
    plausible = (np.abs(low) < MAX_HZ) & (high > 1000) & (high < MAX_HZ) & (step > 0)
    return plausible & (bins > 0.5) & (bins < MAX_BINS) & is_count


def _rows(table: Floats) -> Spectra:
    """Rows of `low, high, step, samples, level, ...` that share a span and a step."""
    low, high, step, _ = table[0, :4].tolist()
    step = float(f"{step:.8g}")  # soapy_power's last digits vary from hop to hop.
    span, samples, levels = high - low, float(table[:, 3].min()), table[:, 4:]
    count, nominal = levels.shape[1], round(span / step)
    repeats_last = count > 1 and np.array_equal(levels[:, -1], levels[:, -2], equal_nan=True)
    # A fine step, printed to a hundredth of a hertz, is too rough to count the bins by.
    for bins in (count - 1, count) if repeats_last else (count, count - 1):
        if (
            step * step < span * _STEP_ROUNDING_HZ * 4
            and bins > 0
            and abs(span / bins - step) <= _STEP_ROUNDING_HZ
        ):
            nominal, step = bins, span / bins
            break
    if not nominal <= count <= nominal + _MOST_EXTRA_LEVELS:
        raise Unreadable(
            f"the row has {count} levels, but its frequencies and step call for {nominal}",
            begins_well=True,
            ends_early=count < nominal,
        )

    if count == nominal and span == _HACKRF_SPAN_HZ and samples == 4 * count:
        return Spectra(
            BinLayout(count, step, step / 2, centered=False), table[:, 0], levels, 1, "dB"
        )
    if nominal == 1:
        layout = BinLayout(1, step, step / 2, centered=False)
        return Spectra(layout, table[:, 0], levels[:, :1], max(samples, 1) * _TOTAL_POWER_SAMPLES)
    if count > nominal:
        bins = count - 1
        # Cropping rounds the edges and the levels separately, but keeps both about one centre.
        first_bin_hz = 0.0 if bins == nominal else round((nominal - bins) * step / 2)
        return Spectra(
            BinLayout(bins, step, first_bin_hz), table[:, 0], levels[:, :-1], samples, "dB"
        )
    # soapy_power counts samples here and a fork of rtl_power counts FFTs, so assume the fewer.
    return Spectra(BinLayout(count, step), table[:, 0], levels, samples / count)
