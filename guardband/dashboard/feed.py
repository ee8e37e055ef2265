"""What the page is told: the latest snapshot, and the waterfall's rows that it has yet to see."""

import base64
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from guardband.live.ages import age_if_old
from guardband.live.channels import channels_by_state
from guardband.live.follower import BOOKINGS, POLL_S, Snapshot
from guardband_protocol.masks import format_channels, fragments_of
from guardband_protocol.operator_messages import RadioPath, Status
from guardband_protocol.plan import BandPlan
from guardband_protocol.sharing import Entry, Incumbent, Reservation

_MEMORY_S = 120
_NOT_SENSED = 255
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
    plan: BandPlan
    levels: str
    """In base 64, a byte a channel: half-decibels above the noise floor."""
    marks: list[Mark]


class Feed:
    """Written by the follower's thread and read by the server's."""

    def __init__(self) -> None:
        self._rows: deque[_Row] = deque(maxlen=round(_MEMORY_S / POLL_S))
        # Times never run backwards, yet still make sense to a page that outlives this process.
        self._epoch = time.time() - time.monotonic()

    def add(self, snapshot: Snapshot) -> None:
        status = snapshot.status
        levels = bytes(
            _NOT_SENSED if level is None else min(max(round(2 * level), 0), _NOT_SENSED - 1)
            for level in status.above_floor_db
        )
        marks = _marks(status)
        if self._rows and self._rows[-1].marks == marks:
            marks = self._rows[-1].marks  # one list for as long as nothing changes
        at = self._epoch + snapshot.taken_at
        self._rows.append(_Row(at, status.plan, base64.b64encode(levels).decode(), marks))

    def news(self, snapshot: Snapshot | None, trouble: str | None, after: float) -> dict[str, Any]:
        if snapshot is None:
            return {"trouble": trouble}
        return {
            "trouble": trouble,
            "age_s": snapshot.age_s,
            "rows": self._rows_after(after, snapshot.status.plan),
            "testbed": _testbed(snapshot),
        }

    def _rows_after(self, after: float, plan: BandPlan) -> list[dict[str, Any]]:
        """A row has marks only where they differ from those of the row before."""
        rows, marks = [], None
        for row in self._rows.copy():
            if row.time > after and row.plan == plan:
                changed = {} if row.marks is marks else {"marks": row.marks}
                rows.append({"time": row.time, "levels": row.levels, **changed})
                marks = row.marks
        return rows


def _marks(status: Status) -> list[Mark]:
    outlined = [
        (state, "", channels)
        for state, channels in channels_by_state(status).items()
        if state not in ("data", "reserved", "idle")
    ]
    granted = [("data", link.name, link.channels) for link in status.links]
    granted += [("reserved", held.name, held.channels) for held in status.reservations]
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


def _testbed(snapshot: Snapshot) -> dict[str, Any]:
    status, plan = snapshot.status, snapshot.status.plan
    low_hz, high_hz = plan.edges_hz(range(plan.channels))
    whole = {"granting", "efficiency", "nodes", "totals", "stopped", "leader", "standbys"}
    return status.model_dump(include=whole) | {
        "band": {"channels": plan.channels, "low_hz": low_hz, "high_hz": high_hz},
        "counts": {state: len(each) for state, each in channels_by_state(status).items()},
        "links": [
            link.model_dump(exclude={"guards"})
            | {"channels": format_channels(link.channels), "loss": snapshot.loss.get(link.name)}
            | {"old_s": age_if_old(link.measured_age_s)}
            for link in status.links
        ],
        "reservations": _listed(status.reservations),
        "incumbents": _listed(status.incumbents),
        "bookings": _listed(snapshot.bookings[:BOOKINGS]),
        "more_bookings": len(snapshot.bookings) > BOOKINGS,
        "hears": _strongest(snapshot.paths),
        "decisions": [decision.model_dump() for decision in snapshot.decisions],
    }
