"""The band as text: one character a channel, under a ruler. Colour only repeats the characters."""

from collections.abc import Iterable, Mapping
from itertools import groupby

from rich.text import Text

from guardband.live.bands import reserved_in
from guardband_protocol.masks import BUSY, FREE, UNKNOWN, channels_of, guards_of, mask_of
from guardband_protocol.operator_messages import Band, Status

GUARD = "-"
NEW_GUARD = "+"
RESERVED = "="
LINK_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

_MEANINGS = {
    RESERVED: "reserved",
    BUSY: "busy",
    UNKNOWN: "unknown",
    GUARD: "guard",
    NEW_GUARD: "new guard",
    FREE: "idle",
}
_STYLES = {
    RESERVED: "bold cyan",
    BUSY: "red",
    UNKNOWN: "magenta",
    GUARD: "yellow",
    NEW_GUARD: "bold yellow",
    FREE: "dim",
}
_DATA_STYLE = "bold green"
_TICK = 10
_NOTABLE_LAST = FREE + GUARD + UNKNOWN + BUSY + RESERVED


def link_letter(index: int) -> str:
    return LINK_LETTERS[index % len(LINK_LETTERS)]


def cell_style(cell: str) -> str:
    return _STYLES.get(cell, _DATA_STYLE)


def paint(band_map: str, guard: int, layers: Iterable[tuple[str, Iterable[int]]] = ()) -> str:
    """`band_map` with its guards shown, and each (character, channels) layer drawn over it."""
    cells = list(band_map)
    taken = mask_of(channel for channel, state in enumerate(band_map) if state != FREE)
    guards = channels_of(guards_of(taken, guard, len(band_map)))
    for character, channels in [(GUARD, guards), *layers]:
        for channel in channels:
            cells[channel] = character
    return "".join(cells)


def band_cells(status: Status, band: Band) -> str:
    links = enumerate(status.links)
    data = [(link_letter(index), link.channels) for index, link in links if link.band == band.name]
    data += [(RESERVED, reserved_in(band, each)) for each in status.reservations]
    held = mask_of(channel for _, channels in data for channel in channels)
    near = channels_of(guards_of(held, band.plan.guard, len(band.map)))
    return paint(
        band.map, band.plan.guard, [(GUARD, [c for c in near if band.map[c] == FREE]), *data]
    )


def most_notable(cells: str) -> str:
    """A link's letter, or else the state that matters most."""
    return max(set(cells), key=lambda cell: (cell.isalpha(), _NOTABLE_LAST.find(cell), -ord(cell)))


def legend_of(cells: str, legend: Mapping[str, str] | None = None) -> Text:
    """`legend` explains links, or renames a state."""
    text, meanings = Text(), {**_MEANINGS, **(legend or {})}
    links = [cell for cell in meanings if cell not in _MEANINGS]
    for cell in [*links, *(state for state in _MEANINGS if state in cells)]:
        text.append(cell, cell_style(cell)).append(f" {meanings[cell]}   ", "dim")
    text.rstrip()
    return text


def draw(cells: str, legend: Mapping[str, str] | None = None, width: int = 80) -> Text:
    """Painted cells in ruled rows, and a legend."""
    row_length = max(_TICK, width // _TICK * _TICK)
    text = Text()
    for start in range(0, len(cells), row_length):
        row = cells[start : start + row_length]
        ticks = range(start, start + len(row), _TICK)
        text.append("".join(f"{tick:<{_TICK}}" for tick in ticks).rstrip() + "\n", "dim")
        for cell, run in groupby(row):
            text.append("".join(run), cell_style(cell))
        text.append("\n")
    return text + legend_of(cells, legend)
