"""One frame of `guardband status --watch`, cut to fit the terminal however large the testbed."""

import math
from collections.abc import Sequence
from itertools import count

from rich.console import Console, Group, RenderableType
from rich.segment import Segment, SegmentLines
from rich.table import Table
from rich.text import Text

from guardband.cli.band import GUARD, cell_style, link_letter
from guardband.cli.output import printable
from guardband.cli.views import STATE_STYLES, band_cells, decision_line, headline, nodes_view
from guardband.live.channels import channels_by_state
from guardband.live.follower import Snapshot
from guardband_protocol.masks import BUSY, FREE, UNKNOWN, format_channels
from guardband_protocol.operator_messages import Status
from guardband_protocol.units import format_quantity

Lines = list[list[Segment]]

_TICK = 10
_BARS, _ASCII_BARS = " ▁▂▃▄▅▆▇█", " __..oo||"
_DB_PER_BAR = 4
_NOTABLE_LAST = FREE + GUARD + UNKNOWN + BUSY
_LINES_PER_BAND_ROW = 11  # a row takes three, which leaves most of the screen to the rest
_NODE_LINES = 4
_LEAST_DECISION_LINES = 4
_CLOCK_WIDTH = len("12:00:00  ")
_GAP: Lines = [[]]


def screen(snapshot: Snapshot | None, trouble: str | None, console: Console) -> RenderableType:
    def lines(renderable: RenderableType) -> Lines:
        return console.render_lines(renderable, pad=False)

    if snapshot is None:
        return Text(printable(trouble or ""), "yellow")
    status = snapshot.status
    top = lines(headline(status))
    if trouble:
        notice = f"STALE for {snapshot.age_s:.0f} s. {printable(trouble)}"
        top += lines(Text(notice, "bold reverse yellow"))
    top += _GAP + lines(_band(status, console)) + _GAP
    groups = nodes_view(status.nodes, most_names=8).split()[:_NODE_LINES]
    nodes = _GAP + lines(Group(*map(_unwrapped, groups))) + _GAP
    room = console.height - len(top) - len(nodes)
    links = lines(_links(snapshot, max(3, room - _LEAST_DECISION_LINES), console.width))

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
    grid = Table.grid()
    grid.add_column(width=_CLOCK_WIDTH)
    grid.add_column(overflow="fold")
    grid.add_row(*line.divide([_CLOCK_WIDTH]))
    return grid


def _band(status: Status, console: Console) -> Text:
    """Rows of a ruler, the sensed power and the channels, with several to a column if need be."""
    row_length = max(_TICK, console.width // _TICK * _TICK)
    room = row_length * max(1, console.height // _LINES_PER_BAND_ROW)
    steps = (digit * 10**power for power in count() for digit in (1, 2, 5))
    step = next(step for step in steps if step * room >= status.plan.channels)
    cells, bars = band_cells(status), _ASCII_BARS if console.options.ascii_only else _BARS
    columns = [slice(first, first + step) for first in range(0, len(cells), step)]

    text = Text()
    for start in range(0, len(columns), row_length):
        row = columns[start : start + row_length]
        shown = [_most_notable(cells[column]) for column in row]
        power = [_bar(status.above_floor_db[column], bars) for column in row]
        text.append("".join(f"{tick.start:<{_TICK}}" for tick in row[::_TICK]).rstrip(), "dim")
        for characters in (power, shown):
            text.append("\n")
            for character, cell in zip(characters, shown, strict=True):
                text.append(character, cell_style(cell))
        text.append("\n")
    return text + _legend(status, step)


def _most_notable(cells: str) -> str:
    """A link's letter, or else the state that matters most."""
    return max(cells, key=lambda cell: (cell.isalpha(), _NOTABLE_LAST.find(cell)))


def _bar(levels_db: Sequence[float | None], bars: str) -> str:
    sensed = [level for level in levels_db if level is not None]
    return bars[min(1 + math.floor(max(sensed) / _DB_PER_BAR), len(bars) - 1) if sensed else 0]


def _legend(status: Status, step: int) -> Text:
    counts = {state: len(channels) for state, channels in channels_by_state(status).items()}
    legend = Text()
    for cell, meaning, number in (
        (link_letter(0), "data", counts["data"]),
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


def _links(snapshot: Snapshot, most_lines: int, width: int) -> RenderableType:
    """A line for each link, and one for why it is not active. Those come first if room is short."""
    links = list(enumerate(snapshot.status.links))
    if not links:
        return Text("no links", "dim")
    notes = [Text(printable(f"{link.name}: {link.reason}")) for _, link in links if link.reason]
    notes = notes[: max(most_lines - 1 - len(links), (most_lines - 1) // 3)]
    if len(links) > (room := most_lines - 1 - len(notes)):
        links.sort(key=lambda numbered: numbered[1].state == "active")
        notes.append(Text(f"and {len(links) - room + 1} more links; see 'guardband status'", "dim"))
        del links[room - 1 :]

    table = Table(box=None, pad_edge=False, header_style="dim")
    name_width = max(4, (width - 47) // 3)  # what the other columns leave
    for heading in ("", "link", "nodes", "state", "channels"):
        table.add_column(heading, no_wrap=True, max_width=max(name_width, len("suspended")))
    for heading in ("goodput", "loss", "SNR"):
        table.add_column(heading, justify="right", no_wrap=True)
    for index, link in links:
        loss = snapshot.loss.get(link.name)
        table.add_row(
            Text(link_letter(index), cell_style(link_letter(index))),
            link.name,
            f"{link.source} > {link.destination}",
            Text(link.state, STATE_STYLES[link.state]),
            format_channels(link.channels),
            format_quantity(link.goodput_bps, "bit/s", digits=3),
            "-" if loss is None else f"{loss:.0%}",
            "-" if link.snr_db is None else f"{link.snr_db:.0f} dB",
        )
    return Group(table, *map(_unwrapped, notes))
