"""Text with a frequency and its levels on each line, as runs of rising frequency."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from guardband_agent.captures.lines import (
    BLANK,
    COMMA_OR_SPACE,
    EVERY_OTHER_COMMA,
    Block,
    NonRows,
    Unreadable,
    blocks_of,
    is_number,
    last_level_is_cut,
    with_commas,
)
from guardband_agent.captures.source import Source
from guardband_agent.dsp.spectra import MAX_BINS, MAX_HZ, BinLayout, Floats
from guardband_protocol.errors import quoted

_DELIMITERS = (";", "\t", "|", ", ", " ", ",")  # A comma may also be the decimal point.
_TINYSA_ROW = re.compile(r"[\d.]+, ?-?\d+\.\d+(?: -?\d+\.\d+)+\s*")
_ROW_OF_COMMAS = re.compile(r"(\d{1,5}),(\d{3}),-?\d{1,3},\d{1,2}\s*")
_MOST_COLUMNS = 32
# QtTinySA saves its waterfall as a frequency in hertz, and a column for each sweep.
_WATERFALL_ROW = re.compile(r"\d{5,11}(?:\.\d+)?(?:,(?:-?\d{1,3}\.\d+|nan))+\s*")
_LONGEST_LINE = 1000
_JUMP = 8  # Steps, beyond which nothing was measured in between.
_NOT_LEVELS = re.compile(r"%|phase|deg|freq|hz\W*$|limit|time|date|index|imag", re.IGNORECASE)
# Comments, and the settings and marks that analysers put between their traces.
_NOTE = re.compile(r'[\s"]*(?:[#!]|(?:BEGIN|END)\b|[a-z][^;]*;|(?:trace|scan) ?\d)', re.IGNORECASE)
# Sennheiser's WSM ends with tables of its markers and of its scale.
_APPENDIX = re.compile(r'[\s"]*Marker\W+\d+\W*$')
_BREAK = np.full((1, 2), np.nan)


class Columns(NamedTuple):
    delimiter: str
    frequency: int
    levels: tuple[int, ...]
    header: list[str]
    """The lines above the first row."""
    title: str
    """The frequency column's title, or else any line of words right above the rows."""
    falls: bool
    is_ordered: bool


def find_columns(source: Source) -> Columns | None:
    """How the head of the file holds a table of frequencies and levels, if it does."""
    lines = [
        line if _WATERFALL_ROW.fullmatch(line) else line[:_LONGEST_LINE]
        for line in source.first_lines
    ]
    tables = {each: [_fields(line, each) for line in lines] for each in _delimiters(lines)}
    # Settings can be numbers too, so rows are the lines that have theirs in the usual places.
    places = {each: list(map(_number_places, table)) for each, table in tables.items()}
    usual = {each: _most_common(places[each]) for each in tables}
    delimiter = max(tables, key=lambda each: places[each].count(usual[each]) * bool(usual[each]))
    table, filled = tables[delimiter], usual[delimiter]
    numbered = [number for number, each in enumerate(places[delimiter]) if each == filled]
    if not filled or len(numbered) < 2:
        return None
    values = np.full((len(numbered), filled[-1] + 1), np.nan)
    values[:, filled] = [[float(table[number][at]) for at in filled] for number in numbered]
    first = numbered[0]
    with np.errstate(all="ignore"):
        while first and _is_a_damaged_row(table[first - 1], values[0]):
            first -= 1
        header = lines[:first]
        titles = _titles(header, delimiter, len(table[numbered[0]]))
        frequency = _frequency_column(values, filled, titles)
        rises = np.diff(values[:, frequency])
        levels = _level_columns(values, frequency, titles)
    up, down = int(np.sum(rises > 0)), int(np.sum(rises < 0))
    is_ordered = max(up, down) > 3 * min(up, down)
    if not levels:
        return None
    above = next((line for line in reversed(header) if line.strip(BLANK)), "")
    title = titles[frequency] or ("" if re.search(r"\d", above) else above)
    return Columns(delimiter, frequency, levels, header, title, down > up, is_ordered)


def read_runs(source: Source, columns: Columns) -> Iterator[Floats]:
    """Pairs of a frequency and the highest of its levels. A comment or a jump ends a run."""
    non_rows, unfinished = NonRows(source), np.empty((0, 2))
    direction = -1 if columns.falls else 1
    latest: list[str] = []
    for block in blocks_of(source):
        pairs = np.concatenate([unfinished, *_pairs(block, columns, non_rows, latest)])
        latest = [*latest, *block.lines[-20:]][-20:]
        *runs, unfinished = split_at_jumps(pairs, direction)
        yield from (run[::direction] for run in runs if has_width(run))
        if len(unfinished) > MAX_BINS:
            raise source.error(f"a sweep has over {MAX_BINS:,} points; record with a wider step")
    non_rows.finish()
    if has_width(unfinished):
        yield unfinished[::direction]


def split_at_jumps(pairs: Floats, direction: int = 1) -> list[Floats]:
    rise = direction * np.diff(pairs[:, 0])
    usual = np.median(rise[rise > 0]) if (rise > 0).any() else 0
    nearby = np.fmax(np.fmax(np.r_[rise[1:], 0], np.r_[0, rise[:-1]]), usual)[: rise.size]
    return np.split(pairs, 1 + np.flatnonzero(~((rise >= 0) & (rise <= _JUMP * nearby))))


def has_width(run: Floats) -> bool:
    return len(run) > 1 and abs(run[-1, 0] - run[0, 0]) > 1e-9


class BinLayouts:
    """Frequencies are printed with few digits, so steps that nearly agree are the same."""

    def __init__(self, *, centered: bool) -> None:
        self._centered = centered
        self._by_length: dict[int, BinLayout] = {}

    def of(self, bins: int, span_hz: float) -> BinLayout:
        """`span_hz` is from the first bin's centre to the last one's."""
        known = self._by_length.get(bins)
        if not known or abs(span_hz / known.step_hz - (bins - 1)) > 0.5:
            known = self._by_length[bins] = BinLayout(bins, span_hz / (bins - 1), 0, self._centered)
        return known


def _delimiters(lines: list[str]) -> tuple[str, ...]:
    if any(map(_TINYSA_ROW.fullmatch, lines)):
        return (COMMA_OR_SPACE,)
    halves = [tuple(map(int, row.groups())) for row in map(_ROW_OF_COMMAS.fullmatch, lines) if row]
    # If both halves always rise, they are rather a row's number and its frequency.
    if len(halves) > len(lines) / 2 and (np.diff(halves, axis=0) <= 0).any():
        return (EVERY_OTHER_COMMA,)
    return _DELIMITERS


def _fields(line: str, delimiter: str) -> list[str]:
    return [field.strip() for field in with_commas(line, delimiter).rstrip(BLANK).split(",")]


def _number_places(fields: list[str]) -> tuple[int, ...]:
    """Which fields are numbers. Empty if the line cannot be a row."""
    is_too_wide = len(fields) > _MOST_COLUMNS and not _WATERFALL_ROW.fullmatch(",".join(fields))
    if is_too_wide or fields[0].startswith(("#", "!")):
        return ()
    places = tuple(at for at, field in enumerate(fields) if is_number(field))
    return places if len(places) >= 2 else ()


def _most_common(places: list[tuple[int, ...]]) -> tuple[int, ...]:
    counts = Counter(filter(None, places))
    return max(counts, key=counts.__getitem__, default=())


def _is_a_damaged_row(fields: list[str], first_row: Floats) -> bool:
    """A line above the table that has a number much like the one beneath it."""
    pairs = zip(fields, first_row, strict=False)
    alike = (is_number(field) and abs(float(field) / below - 1) < 0.1 for field, below in pairs)
    return (
        not re.match(r"[#!]|[A-Za-z]{4}", fields[0])
        and len(fields) >= len(first_row)
        and any(alike)
    )


def _frequency_column(values: Floats, filled: tuple[int, ...], titles: list[str]) -> int:
    """Found by its title, or else the first column that is monotonic and is not a row number."""
    rises = np.diff(values, axis=0)
    titled = (at for at in filled if "freq" in titles[at].lower())
    ordered = (
        at
        for at in filled
        if abs(np.sign(rises[:, at]).mean()) > 0.8
        and values[:, at].min() >= 0
        and not (values[0, at] <= 1 and (rises[:, at] == 1).all())
    )
    return next(titled, next(ordered, filled[0]))


def _titles(header: list[str], delimiter: str, width: int) -> list[str]:
    for line in reversed(header[-5:]):
        titles = _fields(line, delimiter)
        # More titles than columns may be one title's words, which say nothing of their order.
        fits = len(titles) == width or (
            len(titles) > width and delimiter != " " and "freq" in titles[0].lower()
        )
        if fits and any("freq" in title.lower() for title in titles[:width]):
            return titles
    return [""] * width


def _level_columns(values: Floats, frequency: int, titles: list[str]) -> tuple[int, ...]:
    """Leaves out constant columns (traces that are off) and rising ones (other frequencies)."""
    filled = [
        at
        for at, column in enumerate(values.T)
        if at != frequency and not np.isnan(column).all() and not _NOT_LEVELS.search(titles[at])
    ]
    steps = {at: np.diff(values[:, at]) for at in filled}
    live = [at for at in filled if 0 < np.mean(steps[at] > 0) < 0.9]
    live = live or [at for at in filled if values[:, at].any()][:1]
    # Whatever lies far from the first trace is on some other scale.
    usual = {at: np.nanmedian(values[:, at]) for at in live}
    return tuple(at for at in live if not abs(usual[at] - usual[live[0]]) > 40)


def _pairs(
    block: Block, columns: Columns, non_rows: NonRows, latest: list[str]
) -> Iterator[Floats]:
    skipped = max(0, len(columns.header) + 1 - block.first_number)
    number = block.first_number + skipped
    for is_note, group in groupby(block.lines[skipped:], _is_note):
        lines = list(group)
        if is_note and any(map(_APPENDIX.match, lines)):
            non_rows.saw_appendix()
        yield from (
            [_BREAK]
            if is_note
            else _rows(Block(number, lines, block.terminated), columns, non_rows, latest)
        )
        number += len(lines)


def _rows(block: Block, columns: Columns, non_rows: NonRows, latest: list[str]) -> Iterator[Floats]:
    """Parses all lines at once, for speed. If that fails, it bisects to find the odd line."""
    number, lines, terminated = block
    pairs = _parse(lines, columns)
    if pairs is not None and (terminated or _is_whole(lines[0], latest, columns)):
        non_rows.saw_row()
        yield pairs
    elif half := len(lines) // 2:
        yield from _rows(Block(number, lines[:half]), columns, non_rows, latest)
        yield from _rows(Block(number + half, lines[half:]), columns, non_rows, latest)
    elif lines[0].strip(BLANK):
        problem = Unreadable(
            f"{quoted(lines[0])} is not a frequency and a level",
            ends_early=number == len(columns.header) + 1,
        )
        non_rows.saw_stray(number, lines[0], problem)


def _is_note(line: str) -> bool:
    return not line[:1].isdigit() and bool(_NOTE.match(line) or _APPENDIX.match(line))


def _is_whole(line: str, latest: list[str], columns: Columns) -> bool:
    """Without its line ending, a row must end as those before it do."""
    rows = filter(_number_places, (_fields(each, columns.delimiter) for each in [*latest, line]))
    return not last_level_is_cut([fields[_number_places(fields)[-1]] for fields in rows])


def _parse(lines: list[str], columns: Columns) -> Floats | None:
    text = with_commas("\n".join(lines), columns.delimiter)
    if not text.strip():
        return None
    wanted = (columns.frequency, *columns.levels)
    try:
        table = np.loadtxt(text.split("\n"), delimiter=",", comments=None, usecols=wanted, ndmin=2)
    except ValueError:
        return None
    if not (np.abs(table[:, 0]) < MAX_HZ).all():
        return None
    return np.column_stack([table[:, 0], table[:, 1:].max(axis=1)])
