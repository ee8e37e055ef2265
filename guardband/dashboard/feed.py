"""What the page is told: the latest snapshot, and the waterfall's rows that it has yet to see."""

import base64
import time
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from guardband.live.ages import age_if_old
from guardband.live.bands import ages_of, bands_of, has_bands, reserved_in, windows_of
from guardband.live.channels import channels_by_state
from guardband.live.follower import BOOKINGS, POLL_S, Snapshot
from guardband_protocol.masks import format_channels, fragments_of
from guardband_protocol.operator_messages import Band, RadioPath, Status
from guardband_protocol.plan import MAX_CHANNELS, BandPlan
from guardband_protocol.sharing import Entry, Incumbent, Reservation

_MEMORY_S = 120
_NOT_SENSED = 255
_MOST_LEVELS = 2048
_PATHS_SHOWN = 8  # for each listener


class Mark(NamedTuple):
    """A run of channels to outline."""

    state: str
    link: str
    start: int
    stop: int


class _Heard(NamedTuple):
    source: str
    snr_db: float
    old_s: float | None


@dataclass(frozen=True)
class _Row:
    time: float
    shape: dict[str, Any]
    levels: str
    """In base 64, a byte a channel: half-decibels above the noise floor."""
    marks: list[Mark]


class Feed:
    """Written by the follower's thread and read by the server's."""

    def __init__(self) -> None:
        self._rows: defaultdict[str, deque[_Row]] = defaultdict(
            lambda: deque(maxlen=round(_MEMORY_S / POLL_S))
        )
        # Times never run backwards, yet still make sense to a page that outlives this process.
        self._epoch = time.time() - time.monotonic()

    def add(self, snapshot: Snapshot) -> None:
        for band in bands_of(snapshot.status):
            rows, marks = self._rows[band.name], _marks(snapshot.status, band)
            if rows and rows[-1].marks == marks:
                marks = rows[-1].marks  # one list for as long as nothing changes
            rows.append(_Row(self._epoch + snapshot.taken_at, _shape(band), _levels(band), marks))

    def news(
        self, snapshot: Snapshot | None, trouble: str | None, after: float, band: str | None = None
    ) -> dict[str, Any]:
        """The rows are of that band, or else of the first."""
        if snapshot is None:
            return {"trouble": trouble}
        bands = bands_of(snapshot.status)
        shown = next((each for each in bands if each.name == band), bands[0])
        return {
            "trouble": trouble,
            "age_s": snapshot.age_s,
            "rows": self._rows_after(after, shown),
            "testbed": _testbed(snapshot, shown),
        }

    def _rows_after(self, after: float, band: Band) -> list[dict[str, Any]]:
        """A row has marks only where they differ from those of the row before."""
        rows, marks, shape = [], None, _shape(band)
        for row in self._rows.get(band.name, deque()).copy():
            if row.time > after and row.shape == shape:
                changed = {} if row.marks is marks else {"marks": row.marks}
                rows.append({"time": row.time, "levels": row.levels, **changed})
                marks = row.marks
        return rows


def _window(plan: BandPlan) -> dict[str, Any]:
    """Its edges, from its centre."""
    return {"window_hz": [edge - plan.center_hz for edge in plan.edges_hz(range(plan.channels))]}


def _shape(band: Band) -> dict[str, Any]:
    """`step` is how many channels share a level. The page has fewer pixels than that anyway."""
    count = len(band.map)
    low_hz, high_hz = band.plan.edges_hz(range(count))
    step = 1 if count <= MAX_CHANNELS else -(-count // _MOST_LEVELS)
    return {
        "name": band.name,
        "channels": count,
        "low_hz": low_hz,
        "high_hz": high_hz,
        "step": step,
    }


def _levels(band: Band) -> str:
    steps = [
        -1 if db is None else min(max(round(2 * db), 0), _NOT_SENSED - 1)
        for db in band.above_floor_db
    ]
    if (step := _shape(band)["step"]) > 1:
        steps = [max(steps[at : at + step]) for at in range(0, len(steps), step)]
    return base64.b64encode(bytes(_NOT_SENSED if each < 0 else each for each in steps)).decode()


def _marks(status: Status, band: Band) -> list[Mark]:
    outlined = [
        (state, "", channels)
        for state, channels in channels_by_state(status, band).items()
        if state not in ("data", "reserved", "idle")
    ]
    granted = [
        ("data", link.name, link.channels) for link in status.links if link.band == band.name
    ]
    granted += [("reserved", held.name, reserved_in(band, held)) for held in status.reservations]
    return [
        Mark(state, link, run.start, run.stop)
        for state, link, channels in (*outlined, *granted)
        for run in fragments_of(channels)
    ]


def _strongest(paths: Sequence[RadioPath]) -> dict[str, list[_Heard]]:
    heard: dict[str, list[_Heard]] = {}
    for path in sorted(paths, key=lambda path: -path.snr_db):
        source = _Heard(path.source, path.snr_db, age_if_old(path.age_s))
        heard.setdefault(path.destination, []).append(source)
    return {listener: sources[:_PATHS_SHOWN] for listener, sources in heard.items()}


def _listed(things: Sequence[Reservation | Incumbent | Entry]) -> list[dict[str, Any]]:
    return [each.model_dump() | {"channels": format_channels(each.channels)} for each in things]


def _testbed(snapshot: Snapshot, band: Band) -> dict[str, Any]:
    status = snapshot.status
    windows = windows_of(status, band).items() if has_bands(status) else ()
    runs = (range(each.channels[0], each.channels[-1] + 1) for each in band.incumbents)
    incumbents = ({"low_hz": low, "high_hz": high} for low, high in map(band.plan.edges_hz, runs))
    whole = {"granting", "nodes", "totals", "stopped", "leader", "standbys", "air_speed"}
    return status.model_dump(include=whole) | {
        "band": _shape(band),
        "bands": [_shape(each) | _window(each.plan) for each in status.bands if has_bands(status)],
        "windows": [(run.start, run.stop, names) for run, names in windows],
        "ages": [(run.start, run.stop, age_s) for run, age_s in ages_of(band)],
        "efficiency": band.efficiency,
        "counts": {state: len(each) for state, each in channels_by_state(status, band).items()},
        "links": [
            link.model_dump(exclude={"guards"})
            | {"channels": format_channels(link.channels), "loss": snapshot.loss.get(link.name)}
            | {"old_s": age_if_old(link.measured_age_s)}
            for link in status.links
        ],
        "reservations": _listed(status.reservations),
        "incumbents": [
            each | edges for each, edges in zip(_listed(band.incumbents), incumbents, strict=True)
        ],
        "bookings": _listed(snapshot.bookings[:BOOKINGS]),
        "more_bookings": len(snapshot.bookings) > BOOKINGS,
        "hears": _strongest(snapshot.paths),
        "decisions": [decision.model_dump() for decision in snapshot.decisions],
    }
