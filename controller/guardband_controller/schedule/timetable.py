"""When links, reservations and bookings begin and end.

    booked ──its time comes──▶ in the ledger ──released, its time is up, its `run` is gone──▶ ended
       └──────────released, its time has passed, or its `run` is gone──────────────────────────▲

Time only says when to take these steps. Each goes through the ledger, so no jump of the clock makes
an overlap.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from math import inf

from guardband_controller.causes import Reason
from guardband_controller.events import Decision, Event, Kind
from guardband_controller.ledger.holdings import Allocation, Link, Reservation
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.nodes.endpoints import Holder
from guardband_controller.nodes.roster import Roster
from guardband_controller.records import LinkRecord
from guardband_controller.schedule.calendar import Calendar
from guardband_controller.specs import (
    UPLINK,
    Booking,
    LinkSpec,
    ReservationSpec,
    Spec,
    record_of,
    spec_of,
)
from guardband_controller.testbed import Testbed
from guardband_protocol.fields import MAX_LINKS, MAX_LINKS_PER_NODE

_FAREWELL_S = 60.0  # for which a holder can still ask why its reservation has ended
_STEPS_IN_A_TICK = 128  # beginnings and ends of bookings: some 25 ms in benchmarks/stalls.py


@dataclass
class BookingBegan(Event):
    holding: Allocation


@dataclass
class Ended(Event):
    spec: Spec
    kind: Kind
    reason: Reason


class Timetable:
    def __init__(
        self,
        testbed: Testbed,
        roster: Roster,
        ledger: Ledger,
        calendar: Calendar,
        count_all: Callable[[], int],
    ) -> None:
        self._testbed = testbed
        self._roster = roster
        self._ledger = ledger
        self._calendar = calendar
        self._runs = roster.runs
        self._count_all = count_all
        self._deadlines: dict[Allocation, float] = {}
        """Of durations, on the clock of leases, so that no clock that is set back prolongs one."""

    def find(self, name: str) -> Allocation | Booking | None:
        return self._ledger.allocations.get(name) or self._calendar.named.get(name)

    def needs(self, node: str) -> bool:
        return bool(self._ledger.links_at.get(node)) or self._calendar.needs(node)

    def restore(self, record: LinkRecord, silent_by: float) -> None:
        self._meet_run(spec := spec_of(record), silent_by)
        if record.booked:
            self._calendar.add(Booking(spec, record.claim))
        else:
            if isinstance(spec, LinkSpec) and spec.window_hz and record.channels:
                self._restore_window(spec, spec.window_hz)
            self._ledger.restore(self._add(spec, record.claim), record.channels)

    def enter(self, spec: Spec, channels: int, lasts_s: float | None) -> None:
        self._meet_run(spec, self._testbed.lease_end)
        self._ledger.grant(holding := self._add(spec), channels)
        if lasts_s:
            self._deadlines[holding] = self._testbed.now + lasts_s

    def book(self, booking: Booking) -> None:
        """It takes the place of any booking of its name."""
        spec = booking.spec
        if spec.name in self._calendar.named:
            self._calendar.remove(spec.name)
        else:
            self._meet_run(spec, self._testbed.lease_end)
        self._calendar.add(booking)
        record = record_of(spec, 0, booking.channels, booked=True)
        self._testbed.effects.change.links[spec.name] = record

    def set_end(self, holding: Allocation, end: float) -> None:
        self._ledger.amend(holding, replace(holding.spec, end=end))
        self._deadlines.pop(holding, None)

    def end(self, held: Allocation | Booking, kind: Kind, reason: Reason) -> None:
        spec = held.spec
        if isinstance(held, Booking):
            self._calendar.remove(spec.name)
            self._testbed.effects.change.links[spec.name] = None
        else:
            self._deadlines.pop(held, None)
            self._ledger.release(held)
        self._ledger.events.emit(ending := Decision(kind, spec.name, reason))
        if isinstance(spec, ReservationSpec) and spec.holder in self._runs:
            run = self._runs[spec.holder]
            run.ending = run.ending or ending
        self._ledger.events.emit(Ended(spec, kind, reason))

    def expire(self, holdings: Iterable[Allocation]) -> None:
        """Also before any lease: after a stall, heartbeats are answered before the next tick."""
        today, now, deadline = self._testbed.time_of_day, self._testbed.now, self._deadlines.get
        for each in [h for h in holdings if h.spec.end <= today or deadline(h, inf) <= now]:
            self.end(each, Kind.EXPIRED, Reason.TIME_IS_UP)

    def advance(self) -> None:
        """Ends before it begins, so that one can follow another."""
        today, now = self._testbed.time_of_day, self._testbed.now
        self.expire(self._ledger.allocations.values())
        for token, run in list(self._runs.items()):
            if now >= run.silent_by and not run.ending and (held := self.find(run.name)):
                self.end(held, Kind.RELEASED, Reason.RUN_SILENT)
                del self._runs[token]
            elif run.ending and now >= run.silent_by + _FAREWELL_S:
                del self._runs[token]
        due = takewhile(lambda booking: booking.spec.start <= today, self._calendar.after())
        ready = (each for each in due if each.spec.end <= today or self._has_space_for(each.spec))
        for booking in list(islice(ready, _STEPS_IN_A_TICK)):
            if booking.spec.end <= today:
                self.end(booking, Kind.EXPIRED, Reason.TIME_HAS_PASSED)
            elif self._has_space_for(booking.spec) and not self._is_abandoned(booking.spec):
                self._begin(booking)

    def _restore_window(self, spec: LinkSpec, center_hz: float) -> None:
        grid = self._ledger.grid
        window = grid.window_at(center_hz) or grid.window_near(center_hz)
        for node in spec.pair:
            self._roster.nodes[node].window = window

    def _begin(self, booking: Booking) -> None:
        self._calendar.remove(booking.spec.name)
        holding = self._add(booking.spec)
        self._ledger.suspend(holding, Reason.JUST_BEGUN)
        self._ledger.amend(holding, claim=booking.channels)
        self._ledger.events.emit(Decision(Kind.BEGAN, holding.name, Reason.AS_BOOKED))
        self._ledger.events.emit(BookingBegan(holding))

    def _has_space_for(self, spec: Spec) -> bool:
        return self._count_all() < MAX_LINKS and all(
            self._roster.nodes[node].link_count < MAX_LINKS_PER_NODE for node in spec.pair or ()
        )

    def _is_abandoned(self, spec: Spec) -> bool:
        """The second leg of a pair whose run has just fallen silent. `Carriers` ends it."""
        return isinstance(spec, ReservationSpec) and spec.holder not in (None, *self._runs)

    def _meet_run(self, spec: Spec, silent_by: float) -> None:
        if isinstance(spec, ReservationSpec) and spec.holder:
            run, name = self._runs.get(spec.holder), spec.name.removesuffix(UPLINK)
            if not run or run.ending:  # the two legs of a pair have one
                self._runs[spec.holder] = Holder(name, silent_by, self._testbed.new_token())

    def _add(self, spec: Spec, claim: int = 0) -> Allocation:
        holding: Allocation
        name, now = spec.name, self._testbed.now
        if isinstance(spec, LinkSpec):
            a, b = (self._roster.nodes[end] for end in spec.pair)
            holding = Link(name=name, made_at=now, claim=claim, spec=spec, source=a, destination=b)
        else:
            holder = self._runs[spec.holder] if spec.holder else Holder(name, silent_by=inf)
            holding = Reservation(name=name, made_at=now, claim=claim, spec=spec, source=holder)
        self._ledger.add(holding)
        return holding
