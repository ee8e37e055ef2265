"""A testbed's state as text that fits 80 columns and reads without colour."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from guardband.cli.band import (
    RESERVED,
    band_cells,
    cell_style,
    draw,
    legend_of,
    link_letter,
)
from guardband.cli.holdings import carrier_of, frequencies, megahertz, rate_of
from guardband.cli.output import printable
from guardband.cli.wide_band import band_headline, band_lines, tuning_lines
from guardband.live.ages import ago
from guardband.live.bands import bands_of, has_bands
from guardband_protocol.bands import PLAN_BAND
from guardband_protocol.masks import format_channels, fragments_of
from guardband_protocol.operator_messages import (
    Band,
    Decision,
    Link,
    Node,
    RadioPath,
    Sounding,
    Status,
)
from guardband_protocol.sharing import Incumbent, Reservation
from guardband_protocol.times import format_moment
from guardband_protocol.units import format_quantity, format_range
from guardband_protocol.waveform import AUTO_MCS

_CLOSE_ROWS = 6
_STATE_STYLES = {"active": "green", "pending": "yellow", "suspended": "red"}


def status_view(status: Status, width: int, *, closely: bool = False) -> Group:
    """`closely` gives each wide band several rows."""
    parts: list[RenderableType] = [headline(status), *leader_line(status), *air_line(status)]
    parts += [*stop_banner(status), ""]
    if has_bands(status):
        parts += [*bands_view(status, width, _CLOSE_ROWS if closely else 1), ""]
    else:
        parts += [band_view(status, width), *incumbent_lines(status.incumbents), ""]
    parts += [links_view(status.links), ""]
    if status.reservations:
        parts += [reservations_view(status.reservations), ""]
    return Group(*parts, nodes_view(status.nodes))


def air_line(status: Status) -> list[Text]:
    if (speed := status.air_speed) is None:
        return []
    return [
        Text(f"slow air: {speed:.0%} of real time, so traffic by the clock may be lost", "yellow")
    ]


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


def incumbent_lines(
    incumbents: list[Incumbent], most: int = 8, wide: Band | None = None
) -> list[Text]:
    """One for each set of listeners. The smallest come first, as a bad sensor is alone."""
    heard: dict[str, list[int]] = {}
    for each in sorted(incumbents, key=lambda each: len(each.heard_by)):
        heard.setdefault(_some(each.heard_by, 8) or "nobody now", []).extend(each.channels)
    places = {who: _in_mhz(wide, at) if wide else format_channels(at) for who, at in heard.items()}
    lines = [f"incumbents heard by {who}: {where}" for who, where in places.items()]
    if len(lines) > most:
        lines[most - 1 :] = ["and more incumbents; 'guardband status --json' lists them"]
    return [Text(line, "dim") for line in lines]


def headline(status: Status) -> Text:
    if has_bands(status):
        count, starting = len(status.bands), ", just started" * (not status.granting)
        bands = f"{count} bands" if count > 1 else f"the band {status.bands[0].name}"
        return Text.assemble(bands, (starting, "yellow"))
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
    return draw(band_cells(status, bands_of(status)[0]), width=width)


def bands_view(status: Status, width: int, most_rows: int = 1, most_notes: int = 8) -> list[Text]:
    lines: list[Text] = []
    for band in status.bands:
        notes = [f"{doing}: {_some(names, 8)}" for doing, names in tuning_lines(status, band)]
        if len(notes) > most_notes:
            notes[most_notes - 1 :] = [
                "and more windows; 'guardband status --json' has each node's"
            ]
        notes += [f"blocked: {_in_mhz(band, band.blocked)}"] if band.blocked else []
        lines += [band_headline(band), *band_lines(status, band, width, most_rows)]
        lines += [
            *map(Text, notes),
            *incumbent_lines(band.incumbents, most_notes // 2, band),
            Text(),
        ]
    return [*lines, legend_of("".join(band_cells(status, band) for band in status.bands))]


def links_view(links: list[Link]) -> RenderableType:
    if not links:
        return Text("no links", "dim")
    table = _table()
    for heading in ("", "link", "owner", "nodes", "state", place_heading(links)):
        table.add_column(heading, overflow="fold", no_wrap=heading == "MHz")
    for heading in ("goodput", "sent", "received", "SNR"):
        table.add_column(f" {heading}", justify="right", no_wrap=True)
    for index, link in enumerate(links):
        table.add_row(
            Text(link_letter(index), "bold green"),
            f"{link.name} ",
            owner_of(link) + Text(" "),
            f"{link.source} > {link.destination} ",
            state_of(link) + Text(" "),
            place_of(link),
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
    place = "channels " if place_heading(reservations) == "channels" else "band "
    for heading in ("", "reservation ", "owner", "state", place, "frequencies", "held by"):
        table.add_column(heading, overflow="fold")
    for held in reservations:
        table.add_row(
            Text(RESERVED, cell_style(RESERVED)),
            f"{held.name} ",
            owner_of(held) + Text(" "),
            state_of(held) + Text(" "),
            format_channels(held.channels) if held.band == PLAN_BAND else f"{held.band} ",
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


def place_heading(holdings: Sequence[Link | Reservation]) -> str:
    return "channels" if all(held.band == PLAN_BAND for held in holdings) else "MHz"


def place_of(held: Link | Reservation) -> str:
    return format_channels(held.channels) if held.band == PLAN_BAND else megahertz(held)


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


def _in_mhz(band: Band, channels: Iterable[int], most: int = 3) -> str:
    runs = [format_range(*band.plan.edges_hz(run)) for run in fragments_of(channels)]
    more = f" and {len(runs) - most} more" if runs[most:] else ""
    return ", ".join(run.removesuffix(" MHz") for run in runs[:most]) + f" MHz{more}"


def _terms(holdings: Iterable[Link | Reservation]) -> Iterator[Text]:
    """Under the table, as 80 columns have no room in it for a time with its zone."""
    for held in holdings:
        terms = carrier_of(held) if isinstance(held, Reservation) else []
        terms += [f"priority {held.priority}"] if held.priority else []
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
