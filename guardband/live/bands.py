"""A status, band by band. It also reads that of an earlier controller, which lists no bands."""

from collections.abc import Iterator
from itertools import groupby

from guardband_protocol.bands import PLAN_BAND, BandGrid
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.operator_messages import Band, Status
from guardband_protocol.sharing import Reservation

_SHARED_FIELDS = Band.model_fields.keys() & Status.model_fields.keys()


def bands_of(status: Status) -> list[Band]:
    if status.bands:
        return status.bands
    grid = BandGrid.of_plan(status.plan)
    own = {"low_hz": grid.low_hz, "high_hz": grid.high_hz, "channel_width_hz": grid.plan.channel_hz}
    shared = {field: getattr(status, field) for field in _SHARED_FIELDS}
    return [Band(name=grid.name, age_s=[None] * grid.channels, **own, **shared)]


def has_bands(status: Status) -> bool:
    """In place of one plan."""
    return any(
        band.name != PLAN_BAND or len(band.map) > band.plan.channels for band in status.bands
    )


def find_band(status: Status, name: str) -> Band:
    bands = {band.name: band for band in bands_of(status)}
    if name not in bands:
        raise BadInput(f"There is no band {quoted(name)}; choose from {', '.join(bands)}.")
    return bands[name]


def narrowed(status: Status, name: str) -> Status:
    """As if the testbed had only that band. Nodes that are in none stay."""
    band = find_band(status, name)
    fields = {field: getattr(band, field) for field in _SHARED_FIELDS}
    fields |= {"bands": [band], "links": [link for link in status.links if link.band == name]}
    fields["reservations"] = [r for r in status.reservations if name in (r.band, r.uplink_band)]
    fields["nodes"] = [node for node in status.nodes if node.band in (name, None)]
    return status.model_copy(update=fields)


def reserved_in(band: Band, held: Reservation) -> list[int]:
    if held.band == band.name:
        return held.channels
    return held.uplink_channels if held.uplink_band == band.name else []


def grid_of(band: Band) -> BandGrid:
    edges = {"low_hz": band.low_hz, "high_hz": band.high_hz}
    return BandGrid(name=band.name, **edges, channels=len(band.map), plan=band.plan)


def windows_of(status: Status, band: Band) -> dict[range, list[str]]:
    """The channels that nodes are tuned to, lowest first, and who is."""
    grid, windows = grid_of(band), dict[range, list[str]]()
    tuned = (node for node in status.nodes if node.band == band.name and node.center_hz)
    for node in sorted(tuned, key=lambda node: node.center_hz or 0):
        windows.setdefault(grid.window_near(node.center_hz or 0).channels, []).append(node.name)
    return windows


def ages_of(band: Band) -> Iterator[tuple[range, float]]:
    """Each run of channels that were sensed at one time, and how long ago that is."""
    start = 0
    for age_s, alike in groupby(band.age_s):
        run = range(start, start := start + sum(1 for _ in alike))
        if age_s is not None:
            yield run, age_s
