"""A testbed's state as text that fits 80 columns and reads without colour."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from guardband.cli.band import GUARD, RESERVED, cell_style, draw, link_letter, paint
from guardband.cli.holdings import frequencies, rate_of
from guardband.cli.output import printable
from guardband.live.ages import ago
from guardband_protocol.masks import FREE, format_channels
from guardband_protocol.operator_messages import Decision, Link, Node, RadioPath, Sounding, Status
from guardband_protocol.sharing import Incumbent, Reservation
from guardband_protocol.times import format_moment
from guardband_protocol.units import format_quantity
from guardband_protocol.waveform import AUTO_MCS

_STATE_STYLES = {"active": "green", "pending": "yellow", "suspended": "red"}


def status_view(status: Status, width: int) -> Group:
    parts: list[RenderableType] = [headline(status), *leader_line(status), *stop_banner(status), ""]
    parts += [band_view(status, width), *incumbent_lines(status.incumbents), ""]
    parts += [links_view(status.links), ""]
    if status.reservations:
        parts += [reservations_view(status.reservations), ""]
    return Group(*parts, nodes_view(status.nodes))


def leader_line(status: Status) -> list[Text]:
    if status.leader is None:
        return []
    standbys = "no standby" if not status.standbys else "standby " + ", ".join(status.standbys)
    return [
        Text(printable(f"leader {status.leader}, {standbys}"), "" if status.standbys else "yellow")
    ]


def stop_banner(status: Status) -> list[Text]:
    if (stop := status.stopped) is None:
        return []
    who, why = f" by {stop.by}" * bool(stop.by), f": {stop.reason}" * bool(stop.reason)
    return [
        Text(printable(f"STOPPED{who} since {format_moment(stop.at)}{why}"), "bold reverse red"),
        Text("Nothing is granted until an admin runs 'guardband resume'.", "red"),
    ]


def incumbent_lines(incumbents: list[Incumbent], most: int = 8) -> list[Text]:
    """One for each set of listeners. The smallest come first, as a bad sensor is alone."""
    heard: dict[str, list[int]] = {}
    for each in sorted(incumbents, key=lambda each: len(each.heard_by)):
        heard.setdefault(_some(each.heard_by, 8) or "nobody now", []).extend(each.channels)
    lines = [f"incumbents heard by {who}: {format_channels(where)}" for who, where in heard.items()]
    if len(lines) > most:
        lines[most - 1 :] = ["and more incumbents; 'guardband status --json' lists them"]
    return [Text(line, "dim") for line in lines]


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
    held: list[Link | Reservation] = [*status.links, *status.reservations]
    guards = [(GUARD, [c for c in each.guards if status.map[c] == FREE]) for each in held]
    data = [(link_letter(index), link.channels) for index, link in enumerate(status.links)]
    data += [(RESERVED, each.channels) for each in status.reservations]
    return paint(status.map, status.plan.guard, [*guards, *data])


def links_view(links: list[Link]) -> RenderableType:
    if not links:
        return Text("no links", "dim")
    table = _table()
    for heading in ("", "link", "owner", "nodes", "state", "channels"):
        table.add_column(heading, overflow="fold")
    for heading in ("goodput", "sent", "received", "SNR"):
        table.add_column(f" {heading}", justify="right", no_wrap=True)
    for index, link in enumerate(links):
        table.add_row(
            Text(link_letter(index), "bold green"),
            f"{link.name} ",
            owner_of(link) + Text(" "),
            f"{link.source} > {link.destination} ",
            state_of(link) + Text(" "),
            format_channels(link.channels),
            " " + format_quantity(link.goodput_bps, "bit/s", digits=3),
            f" {link.packets_sent}",
            f" {link.packets_received}",
            f" {snr_of(link)}",
        )
    notes = reason_lines(links)
    notes += [
        f"{link.name}: {link.packets_dropped} packets dropped from full queues"
        for link in links
        if link.packets_dropped
    ]
    adapting = [Text(f"{link.name}: {rate_of(link)}") for link in links if link.mcs == AUTO_MCS]
    warnings = [Text(printable(note), "yellow") for note in notes]
    return Group(table, *adapting, *_terms(links), *warnings)


def reservations_view(reservations: list[Reservation]) -> Group:
    table = _table()
    for heading in ("", "reservation ", "owner", "state", "channels ", "frequencies", "held by"):
        table.add_column(heading, overflow="fold")
    for held in reservations:
        table.add_row(
            Text(RESERVED, cell_style(RESERVED)),
            f"{held.name} ",
            owner_of(held) + Text(" "),
            state_of(held) + Text(" "),
            format_channels(held.channels),
            f"{frequencies(held)} " if held.channels else "",
            "run" if held.enforced else "reserve",
        )
    notes = reason_lines(reservations)
    return Group(table, *_terms(reservations), *(Text(printable(note), "yellow") for note in notes))


def reason_lines(holdings: Sequence[Link | Reservation]) -> list[str]:
    """Warnings, and then reasons. Each comes once, as a stop gives all the same."""
    warnings = [(held.warning, held.name) for held in holdings if isinstance(held, Link)]
    names: dict[str, list[str]] = {}
    for text, name in (*warnings, *((held.reason, held.name) for held in holdings)):
        if text:
            names.setdefault(text, []).append(name)
    return [f"{_some(each, 8)}: {text}" for text, each in names.items()]


def state_of(held: Link | Reservation) -> Text:
    if isinstance(held, Link) and held.warning:
        return Text(f"{held.state}!", "bold yellow")
    return Text(held.state, _STATE_STYLES[held.state])


def snr_of(link: Link) -> str:
    return "" if link.snr_db is None else f"{link.snr_db:.0f} dB{ago(link.measured_age_s)}"


def owner_of(held: Link | Reservation) -> Text:
    return Text(printable(held.owner or "-"))


def nodes_view(nodes: list[Node], most_names: int = 24) -> Text:
    if not nodes:
        return Text("no nodes; start one with 'guardband agent'", "dim")
    groups = {
        "online": [node.name for node in nodes if node.online],
        "offline": [node.name for node in nodes if not node.online],
        "ignored": [node.name for node in nodes if node.ignored],
        "not sensing": [n.name for n in nodes if n.online and not (n.sensing or n.ignored)],
    }
    lines = [f"{label}: {_some(names, most_names)}" for label, names in groups.items() if names]
    faults = [f"radio of {node.name} failed: {node.fault}" for node in nodes if node.fault]
    lines += (faults + _warnings(nodes))[:most_names]
    if any(node.frequency_error_hz for node in nodes):
        errors = [f"{node.name} {_error(node)}" for node in nodes if node.online]
        lines.append(f"frequency errors: {_some(errors, most_names)}")
    return Text("\n".join(map(printable, lines)))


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
    zone = format_moment(decision.time).rpartition(" ")[2]
    reason = decision.reason + f" (ordered by {decision.by})" * bool(decision.by)
    return event_line(f"{when} {zone}", decision.subject, decision.kind, reason)


def event_line(when: str, subject: str, kind: str, reason: str) -> Text:
    style = "bold yellow" if kind == "warned" else "bold"
    return Text.assemble(
        (f"{when}  ", "dim"), (printable(f"{subject} {kind}"), style), printable(f": {reason}")
    )


def _terms(holdings: Iterable[Link | Reservation]) -> Iterator[Text]:
    """Under the table, as 80 columns have no room in it for a time with its zone."""
    for held in holdings:
        terms = [f"priority {held.priority}"] if held.priority else []
        terms += [f"until {format_moment(held.ends_at)}"] if held.ends_at else []
        if terms:
            yield Text(f"{held.name}: {', '.join(terms)}")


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
