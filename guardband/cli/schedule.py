"""`guardband schedule`: the calendar, with a whole entry on each line, so that grep works on it."""

from collections.abc import Iterator, Sequence
from typing import Annotated

import typer
from rich.cells import cell_len

from guardband.cli.holdings import megahertz
from guardband.cli.options import ControllerUrl, Insecure, Keys
from guardband.cli.output import AsJson, print_json, printable
from guardband.client import Client
from guardband_protocol.bands import PLAN_BAND
from guardband_protocol.masks import format_channels
from guardband_protocol.sharing import Entry, Schedule
from guardband_protocol.times import format_duration, format_moment

_SHOWN = 30
_WIDEST_COLUMN = 26  # a longer cell shifts its own line, not all the others
_HEADINGS = ("name", "owner", "what", "prio", "channels")


def schedule(
    everything: Annotated[
        bool, typer.Option("--all", help=f"Every booking, as --json has, not the first {_SHOWN}.")
    ] = False,
    controller: ControllerUrl = None,
    keys: Keys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Show who holds what until when, and what is booked.

    \b
    Example:
      guardband schedule
      guardband schedule --all | grep student
    """
    most = None if everything or as_json else _SHOWN
    with Client(controller, keys=keys, insecure=insecure) as testbed:
        calendar = testbed.schedule(first=most and most + 1)
    if as_json:
        print_json(calendar.model_dump())
    else:
        print(schedule_text(calendar, most))  # rich takes seconds over thousands of lines


def schedule_text(calendar: Schedule, most: int | None = None) -> str:
    held = [(*_cells(each), each.state, _until(each)) for each in calendar.current]
    booked = [
        (*_cells(each), format_moment(each.starts_at or 0), _length(each))
        for each in calendar.bookings[:most]
    ]
    parts = [
        "\n".join(_aligned([(*_HEADINGS, *headings), *rows]))
        for headings, rows in ((("state", "until"), held), (("booked from", "for"), booked))
        if rows
    ]
    if len(booked) < len(calendar.bookings):
        parts.append("more are booked after these; --all lists them")
    return "\n\n".join(parts) or "nothing is held or booked"


def _cells(entry: Entry) -> tuple[str, ...]:
    what = f"link {entry.source} > {entry.destination}" if entry.kind == "link" else entry.kind
    channels = format_channels(entry.channels)
    if entry.band != PLAN_BAND:
        channels = f"{entry.band} {megahertz(entry)}{' MHz' * bool(entry.channels)}"
    if entry.uplink_center_hz:
        what = f"pair, up at {entry.uplink_center_hz / 1e6:.10g} MHz"
    return entry.name, printable(entry.owner or "-"), what, str(entry.priority), channels


def _until(entry: Entry) -> str:
    return format_moment(entry.ends_at) if entry.ends_at else "released"


def _length(entry: Entry) -> str:
    return format_duration(entry.ends_at - (entry.starts_at or 0)) if entry.ends_at else "ever"


def _aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [
        max(width for width in map(cell_len, column) if width <= _WIDEST_COLUMN)
        for column in zip(*rows, strict=True)
    ]
    for row in rows:
        cells = zip(row, widths, strict=True)
        yield "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in cells).rstrip()
