"""One frame of `guardband status --watch`, cut to fit the terminal however large the testbed."""

import math
import time
from collections.abc import Sequence
from itertools import count

from rich.console import Console, Group, RenderableType
from rich.segment import Segment, SegmentLines
from rich.table import Table
from rich.text import Text

from guardband.cli.band import GUARD, RESERVED, band_cells, cell_style, link_letter, most_notable
from guardband.cli.output import printable
from guardband.cli.views import (
    air_line,
    bands_view,
    decision_line,
    headline,
    incumbent_lines,
    leader_line,
    nodes_view,
    owner_of,
    place_heading,
    place_of,
    reason_lines,
    snr_of,
    state_of,
    stop_banner,
)
from guardband.live.bands import bands_of, has_bands
from guardband.live.channels import channels_by_state
from guardband.live.follower import Snapshot
from guardband_protocol.masks import BUSY, FREE, UNKNOWN
from guardband_protocol.operator_messages import Link, Status
from guardband_protocol.sharing import Reservation
from guardband_protocol.times import format_duration
from guardband_protocol.units import format_quantity

Lines = list[list[Segment]]

_TICK = 10
_BARS, _ASCII_BARS = " ▁▂▃▄▅▆▇█", " __..oo||"
_DB_PER_BAR = 4
_LINES_PER_BAND_ROW = 11  # a row takes three, which leaves most of the screen to the rest
_NODE_LINES, _WINDOW_LINES = 4, 3
_LEAST_DECISION_LINES = 4
_STOP_LINES = _INCUMBENT_LINES = 2
_COLUMNS = (
    "",
    "link",
    "owner",
    "nodes",
    "state",
    "channels",
    "prio",
    "left",
    "goodput",
    "loss",
    "SNR",
)
_GAP: Lines = [[]]


def screen(snapshot: Snapshot | None, trouble: str | None, console: Console) -> RenderableType:
    def lines(renderable: RenderableType) -> Lines:
        return console.render_lines(renderable, pad=False)

    if snapshot is None:
        return Text(printable(trouble or ""), "yellow")
    status = snapshot.status
    top = lines(Group(headline(status), *map(_unwrapped, leader_line(status) + air_line(status))))
    top += lines(Group(*stop_banner(status)))[:_STOP_LINES]
    if trouble:
        notice = f"STALE for {snapshot.age_s:.0f} s. {printable(trouble)}"
        top += lines(Text(notice, "bold reverse yellow"))
    if has_bands(status):
        rows = max(1, console.height // (2 * _LINES_PER_BAND_ROW * len(status.bands)))
        bands = (line for line in bands_view(status, console.width, rows, _WINDOW_LINES) if line)
        top += lines(Group(*map(_unwrapped, bands)))[: 2 * console.height // 3] + _GAP
    else:
        incumbents = map(_unwrapped, incumbent_lines(status.incumbents, _INCUMBENT_LINES))
        top += _GAP + lines(Group(_band(status, console), *incumbents)) + _GAP
    groups = nodes_view(status.nodes, most_names=8).split()[:_NODE_LINES]
    nodes = _GAP + lines(Group(*map(_unwrapped, groups))) + _GAP
    room = console.height - len(top) - len(nodes)
    links = lines(_links(snapshot, max(3, room - _LEAST_DECISION_LINES)))

    decisions: Lines = []
    room -= len(links)
    for decision in reversed(snapshot.decisions):
        more = lines(_hanging(decision_line(decision, "%H:%M:%S")))
        if decisions and len(decisions) + len(more) > room:
            break
        decisions = more + decisions
    return SegmentLines(_ended((top + links + nodes + decisions)[: console.height]))


def _ended(lines: Lines) -> Lines:
    return [[*line, Segment.line()] for line in lines]


def _unwrapped(line: Text) -> Text:
    line.no_wrap, line.overflow = True, "ellipsis"
    return line


def _hanging(line: Text) -> Table:
    """Wraps a decision beside its time."""
    grid, clock_width = Table.grid(), line.plain.index("  ") + 2
    grid.add_column(width=clock_width)
    grid.add_column(overflow="fold")
    grid.add_row(*line.divide([clock_width]))
    return grid


def _band(status: Status, console: Console) -> Text:
    """Rows of a ruler, the sensed power and the channels, with several to a column if need be."""
    row_length = max(_TICK, console.width // _TICK * _TICK)
    room = row_length * max(1, console.height // _LINES_PER_BAND_ROW)
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    step = next(step for step in steps if step * room >= status.plan.channels)
    cells = band_cells(status, bands_of(status)[0])
    bars = _ASCII_BARS if console.options.ascii_only else _BARS
    columns = [slice(first, first + step) for first in range(0, len(cells), step)]

    text = Text()
    for start in range(0, len(columns), row_length):
        row = columns[start : start + row_length]
        shown = [most_notable(cells[column]) for column in row]
        power = [_bar(status.above_floor_db[column], bars) for column in row]
        text.append("".join(f"{tick.start:<{_TICK}}" for tick in row[::_TICK]).rstrip(), "dim")
        for characters in (power, shown):
            text.append("\n")
            for character, cell in zip(characters, shown, strict=True):
                text.append(character, cell_style(cell))
        text.append("\n")
    return text + _legend(status, step)


def _bar(levels_db: Sequence[float | None], bars: str) -> str:
    sensed = [level for level in levels_db if level is not None]
    return bars[min(1 + math.floor(max(sensed) / _DB_PER_BAR), len(bars) - 1) if sensed else 0]


def _legend(status: Status, step: int) -> Text:
    by_state = channels_by_state(status, bands_of(status)[0])
    counts = {state: len(channels) for state, channels in by_state.items()}
    legend = Text()
    for cell, meaning, number in (
        (link_letter(0), "data", counts["data"]),
        (RESERVED, "reserved", counts["reserved"]),
        (BUSY, "busy", counts["busy"] + counts["blocked"]),
        (UNKNOWN, "unknown", counts["unknown"]),
        (GUARD, "guard", counts["guard"]),
        (FREE, "idle", counts["idle"]),
    ):
        if number:
            legend.append(cell, cell_style(cell)).append(f" {meaning} {number}   ", "dim")
    legend.append(f"({step} channels a column)" * (step > 1), "dim")
    legend.rstrip()
    return legend


def _links(snapshot: Snapshot, most_lines: int) -> RenderableType:
    """A line for each link and reservation, and one for its trouble. Those with any come first."""
    status = snapshot.status
    marked: list[tuple[str, Link | Reservation]] = [
        *((link_letter(index), link) for index, link in enumerate(status.links)),
        *((RESERVED, held) for held in status.reservations),
    ]
    if not marked:
        return Text("no links", "dim")
    notes = [Text(printable(line)) for line in reason_lines([held for _, held in marked])]
    notes = notes[: max(most_lines - 1 - len(marked), (most_lines - 1) // 3)]
    if len(marked) > (room := most_lines - 1 - len(notes)):
        marked.sort(key=lambda pair: _is_well(pair[1]))
        more = len(marked) - room + 1
        notes.append(Text(f"and {more} more links; see 'guardband status'", "dim"))
        del marked[room - 1 :]

    rows = [_row(mark, held, snapshot.loss.get(held.name)) for mark, held in marked]
    headings = [each for each in _COLUMNS if any(each in row for row in rows)]
    place = place_heading([held for _, held in marked])
    crowded = "prio" in headings or "left" in headings
    table = Table(box=None, pad_edge=False, header_style="dim", collapse_padding=crowded)
    for heading in headings:
        # Rich narrows the columns that may wrap, the widest first. Their cells are cut instead.
        right = _COLUMNS.index(heading) > _COLUMNS.index("channels")
        table.add_column(
            _unwrapped(Text(place if heading == "channels" else heading)),
            justify="right" if right else "left",
            no_wrap=right or heading in ("", "state"),
        )
    for row in rows:
        table.add_row(*(_unwrapped(Text.assemble(row.get(each, ""))) for each in headings))
    return Group(table, *map(_unwrapped, notes))


def _is_well(held: Link | Reservation) -> bool:
    return held.state == "active" and not (held.reason or (isinstance(held, Link) and held.warning))


def _row(mark: str, held: Link | Reservation, loss: float | None) -> dict[str, str | Text]:
    row: dict[str, str | Text] = {
        "": Text(mark, cell_style(mark)),
        "link": held.name,
        "state": state_of(held),
        "channels": place_of(held),
    }
    if held.owner:
        row["owner"] = owner_of(held)
    if held.priority:
        row["prio"] = str(held.priority)
    if held.ends_at:
        row["left"] = _time_left(held.ends_at - time.time())
    if isinstance(held, Reservation):
        return row | {"nodes": "run" if held.enforced else "reserve"}
    return row | {
        "nodes": f"{held.source} > {held.destination}",
        "goodput": format_quantity(held.goodput_bps, "bit/s", digits=3),
        "loss": "-" if loss is None else f"{loss:.0%}",
        "SNR": snr_of(held) or "-",
    }


def _time_left(seconds: float) -> str:
    """In two units at most."""
    step_s = 1 if seconds < 3600 else 60 if seconds < 86_400 else 3600
    return format_duration(max(0, seconds // step_s * step_s))
