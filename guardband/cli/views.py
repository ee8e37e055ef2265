"""A testbed's state as text that fits 80 columns and reads without colour."""

from datetime import datetime

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from guardband.cli.band import GUARD, draw, link_letter, paint
from guardband.cli.output import printable
from guardband_protocol.masks import FREE, format_channels
from guardband_protocol.operator_messages import Decision, Link, Node, RadioPath, Sounding, Status
from guardband_protocol.sharing import Schedule
from guardband_protocol.times import format_moment
from guardband_protocol.units import format_quantity

STATE_STYLES = {"active": "green", "pending": "yellow", "suspended": "red"}


def status_view(status: Status, width: int) -> Group:
    parts: list[RenderableType] = [headline(status), "", band_view(status, width), ""]
    return Group(*parts, links_view(status.links), "", nodes_view(status.nodes))


def headline(status: Status) -> Text:
    plan = status.plan
    width = format_quantity(plan.channel_hz, "Hz", digits=4)
    text = Text(f"{plan.channels} channels of {width} at {format_quantity(plan.center_hz, 'Hz')}")
    if status.efficiency is not None:
        text.append(f", efficiency {status.efficiency:.0%}")
    if status.blocked:
        text.append(f", blocked {format_channels(status.blocked)}")
    if not status.granting:
        text.append(", just started", "yellow")
    return text


def band_view(status: Status, width: int) -> Text:
    return draw(band_cells(status), width=width)


def band_cells(status: Status) -> str:
    guards = [(GUARD, [c for c in link.guards if status.map[c] == FREE]) for link in status.links]
    data = [(link_letter(index), link.channels) for index, link in enumerate(status.links)]
    return paint(status.map, status.plan.guard, [*guards, *data])


def links_view(links: list[Link]) -> RenderableType:
    if not links:
        return Text("no links", "dim")
    table = _table()
    for heading in ("", "link", "nodes", "state", "channels"):
        table.add_column(heading, overflow="fold")
    for heading in ("goodput", "sent", "received", "SNR"):
        table.add_column(f" {heading}", justify="right", no_wrap=True)
    for index, link in enumerate(links):
        table.add_row(
            Text(link_letter(index), "bold green"),
            f"{link.name} ",
            f"{link.source} > {link.destination} ",
            Text(f"{link.state} ", STATE_STYLES[link.state]),
            format_channels(link.channels),
            " " + format_quantity(link.goodput_bps, "bit/s", digits=3),
            f" {link.packets_sent}",
            f" {link.packets_received}",
            "" if link.snr_db is None else f" {link.snr_db:.0f} dB",
        )
    notes = [f"{link.name}: {link.reason}" for link in links if link.reason]
    notes += [
        f"{link.name}: {link.packets_dropped} packets dropped from full queues"
        for link in links
        if link.packets_dropped
    ]
    return Group(table, *(Text(printable(note), "yellow") for note in notes))


def nodes_view(nodes: list[Node], most_names: int = 24) -> Text:
    if not nodes:
        return Text("no nodes; start one with 'guardband agent'", "dim")
    groups = {
        "online": [node.name for node in nodes if node.online],
        "offline": [node.name for node in nodes if not node.online],
        "not sensing": [node.name for node in nodes if node.online and not node.sensing],
    }
    lines = [f"{label}: {_some(names, most_names)}" for label, names in groups.items() if names]
    faults = [f"radio of {node.name} failed: {node.fault}" for node in nodes if node.fault]
    lines += (faults + _warnings(nodes))[:most_names]
    if any(node.frequency_error_hz for node in nodes):
        errors = [f"{node.name} {_error(node)}" for node in nodes if node.online]
        lines.append(f"frequency errors: {_some(errors, most_names)}")
    return Text("\n".join(map(printable, lines)))


def schedule_view(schedule: Schedule) -> RenderableType:
    if not (schedule.current or schedule.bookings):
        return Text("nothing is held or booked", "dim")
    table = _table()
    for heading in ("name", "owner", "state", "channels", "from", "until"):
        table.add_column(f"{heading} ", overflow="fold")
    for entry in (*schedule.current, *schedule.bookings):
        times = (format_moment(at) if at else "-" for at in (entry.starts_at, entry.ends_at))
        cells = (
            entry.name,
            printable(entry.owner or "-"),
            entry.state,
            format_channels(entry.channels),
        )
        table.add_row(*(f"{cell} " for cell in (*cells, *times)))
    return table


def paths_view(paths: list[RadioPath]) -> RenderableType:
    if not paths:
        return Text("no paths yet; measure them with 'guardband calibrate'", "dim")
    table = _table()
    table.add_column("path", overflow="fold")
    for heading in ("SNR", "measured"):
        table.add_column(f" {heading}", justify="right", no_wrap=True)
    for path in paths:
        route = f"{path.source} > {path.destination}"
        table.add_row(route, f" {path.snr_db:.0f} dB", f" {path.age_s:,.0f} s ago")
    return table


def calibration_view(soundings: list[Sounding], nodes: list[Node], paths: list[RadioPath]) -> Group:
    snr_db = {(path.source, path.destination): path.snr_db for path in paths}
    heard_by = {
        sounding.source: [
            f"{name} {snr_db[sounding.source, name]:.0f} dB"
            for name in sounding.heard_by
            if (sounding.source, name) in snr_db
        ]
        or ["nobody"]
        for sounding in soundings
    }
    table = _table()
    table.add_column("node", overflow="fold")
    table.add_column(" frequency error", justify="right", no_wrap=True)
    table.add_column(" heard by", overflow="fold")
    for node in filter(lambda node: node.online, nodes):
        table.add_row(node.name, _error(node), " " + _some(heard_by.get(node.name, []), 8))
    return Group(table, *(Text(printable(warning), "yellow") for warning in _warnings(nodes)))


def decision_line(decision: Decision, clock_format: str) -> Text:
    when = datetime.fromtimestamp(decision.time).strftime(clock_format)
    return event_line(when, decision.subject, decision.kind, decision.reason)


def event_line(when: str, subject: str, kind: str, reason: str) -> Text:
    return Text.assemble(
        (f"{when}  ", "dim"), (printable(f"{subject} {kind}"), "bold"), printable(f": {reason}")
    )


def _table() -> Table:
    return Table(
        box=None, pad_edge=False, padding=(0, 1), header_style="dim", collapse_padding=True
    )


def _error(node: Node) -> str:
    if (error_hz := node.frequency_error_hz) is None:
        return "unknown"
    return "+" * (error_hz > 0) + format_quantity(error_hz, "Hz", digits=3)


def _warnings(nodes: list[Node]) -> list[str]:
    return [f"{node.name}: {warning}" for node in nodes for warning in node.warnings]


def _some(names: list[str], most: int) -> str:
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")
