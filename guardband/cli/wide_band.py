"""A band of hundreds of channels as text: a ruler in MHz, and several channels to a column."""

import math
from collections.abc import Iterator, Sequence
from itertools import count, pairwise

from rich.text import Text

from guardband.cli.band import band_cells, cell_style, most_notable
from guardband.live.bands import grid_of, windows_of
from guardband_protocol.operator_messages import Band, Status
from guardband_protocol.units import format_quantity, format_range

_LABEL, _TICK = len("age, s "), 10
_ROUND = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
_WINDOW = "^"


def band_headline(band: Band) -> Text:
    width = format_quantity(band.channel_width_hz, "Hz", digits=5)
    facts = f": {format_range(band.low_hz, band.high_hz)}, {len(band.map):,} channels of {width}"
    efficiency = "" if band.efficiency is None else f", efficiency {band.efficiency:.0%}"
    return Text.assemble((band.name, "bold"), facts, efficiency)


def band_lines(status: Status, band: Band, width: int, most_rows: int = 1) -> Iterator[Text]:
    """For each row the ruler, the map, how old the map is, and where nodes are tuned."""
    row_length = max(_TICK, (width - _LABEL) // _TICK * _TICK)
    cells, grid = band_cells(status, band), grid_of(band)
    needed_hz = max((band.high_hz - band.low_hz) / (row_length * most_rows), band.channel_width_hz)
    steps_hz = (step * 10**power for power in count() for step in _ROUND)
    step_hz = next(step_hz for step_hz in steps_hz if step_hz >= needed_hz * (1 - 1e-9))
    # A channel counts in the column of its middle, so that it is in just one.
    edges = [
        min(round(column * step_hz / band.channel_width_hz), grid.channels)
        for column in range(math.ceil(grid.channels * band.channel_width_hz / step_hz - 1e-9) + 1)
    ]
    columns = [
        slice(start, max(stop, start + 1))
        for start, stop in pairwise(edges)
        if start < grid.channels
    ]
    windows = windows_of(status, band)
    for first in range(0, len(columns), row_length):
        row = columns[first : first + row_length]
        ticks = (band.low_hz + step_hz * column for column in range(first, first + len(row), _TICK))
        yield _line("MHz", "".join(f"{f'{hz / 1e6:.8g}':<{_TICK}}" for hz in ticks))
        shown = [most_notable(cells[column]) for column in row]
        yield Text.assemble(" " * _LABEL, *((cell, cell_style(cell)) for cell in shown))
        yield _line("age, s", "".join(_age(band.age_s[column]) for column in row))
        tuned = (any(w.start < c.stop and c.start < w.stop for w in windows) for c in row)
        if marks := "".join(_WINDOW if is_tuned else " " for is_tuned in tuned).rstrip():
            yield _line("tuned", marks)


def tuning_lines(status: Status, band: Band) -> Iterator[tuple[str, list[str]]]:
    """What nodes do in it, and who does."""
    for window, names in windows_of(status, band).items():
        yield f"tuned to {format_range(*band.plan.edges_hz(window))}", names
    if scanning := [node.name for node in status.nodes if node.scanning and node.band == band.name]:
        yield "scanning", scanning


def _line(label: str, text: str) -> Text:
    return Text(f"{label:<{_LABEL}}{text}".rstrip(), "dim")


def _age(ages_s: Sequence[float | None]) -> str:
    """The oldest, in whole seconds. From ten on it is a plus."""
    oldest_s = max((age_s for age_s in ages_s if age_s is not None), default=None)
    return " " if oldest_s is None else "+" if oldest_s >= 10 else str(int(oldest_s))
