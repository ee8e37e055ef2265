"""The band as text: one character a channel, under a ruler. Colour only repeats the characters."""

from collections.abc import Iterable, Mapping

from rich.text import Text

from guardband_protocol.masks import BUSY, FREE, UNKNOWN

GUARD = "-"
NEW_GUARD = "+"
LINK_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

_MEANINGS = {BUSY: "busy", UNKNOWN: "unknown", GUARD: "guard", NEW_GUARD: "new guard", FREE: "idle"}
_STYLES = {BUSY: "red", UNKNOWN: "magenta", GUARD: "yellow", NEW_GUARD: "bold yellow", FREE: "dim"}
_DATA_STYLE = "bold green"
_TICK = 10


def link_letter(index: int) -> str:
    return LINK_LETTERS[index % len(LINK_LETTERS)]


def paint(band_map: str, guard: int, layers: Iterable[tuple[str, Iterable[int]]] = ()) -> str:
    """`band_map` with its guards shown, and each (character, channels) layer drawn over it."""
    cells = list(band_map)
    for channel, state in enumerate(band_map):
        if state != FREE:
            for near in range(max(0, channel - guard), min(len(cells), channel + guard + 1)):
                if cells[near] == FREE:
                    cells[near] = GUARD
    for character, channels in layers:
        for channel in channels:
            cells[channel] = character
    return "".join(cells)


def draw(cells: str, legend: Mapping[str, str] | None = None, width: int = 80) -> Text:
    """Painted cells in ruled rows, and a legend. `legend` explains the letters of links."""
    row_length = max(_TICK, width // _TICK * _TICK)
    text = Text()
    for start in range(0, len(cells), row_length):
        row = cells[start : start + row_length]
        ticks = range(start, start + len(row), _TICK)
        text.append("".join(f"{tick:<{_TICK}}" for tick in ticks).rstrip() + "\n", "dim")
        for cell in row:
            text.append(cell, _STYLES.get(cell, _DATA_STYLE))
        text.append("\n")
    meanings = {cell: meaning for cell, meaning in _MEANINGS.items() if cell in cells}
    for cell, meaning in {**(legend or {}), **meanings}.items():
        text.append(cell, _STYLES.get(cell, _DATA_STYLE)).append(f" {meaning}   ", "dim")
    text.rstrip()
    return text
