"""Orders that make, change and end links, reservations and bookings."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from guardband_controller.adaptation.ladder import widened
from guardband_controller.assign.plugins import check_algorithm_name
from guardband_controller.assign.questions import Choice
from guardband_controller.band import Band
from guardband_controller.causes import Cause, NewEnd, Ordered, Reason
from guardband_controller.effects import Caller
from guardband_controller.events import Decision, Kind
from guardband_controller.ledger.holdings import Allocation
from guardband_controller.orders.drafts import Drafts
from guardband_controller.orders.obstacles import Obstacles
from guardband_controller.orders.rights import Rights
from guardband_controller.records import OrderRecord
from guardband_controller.specs import Booking, LinkSpec, Spec
from guardband_controller.testbed import Testbed
from guardband_protocol.errors import BadInput, GuardbandError, Infeasible
from guardband_protocol.operator_messages import Release, Request, Resize
from guardband_protocol.sharing_messages import Book, Extend, Reserve, Wish
from guardband_protocol.times import MAX_AHEAD_S, format_moment

_NOW_AND_FOR_EVER = Wish()


@dataclass
class Requests:
    testbed: Testbed
    band: Band
    rights: Rights
    drafts: Drafts
    obstacles: Obstacles

    def request(self, order: Request | Book, caller: Caller) -> OrderRecord:
        if order.algorithm:
            check_algorithm_name(order.algorithm)
        wish = order if isinstance(order, Book) else _NOW_AND_FOR_EVER
        specs = self.drafts.links(order.demands, order.algorithm, wish, caller)
        make_room = isinstance(order, Book) and order.make_room
        if self.drafts.is_booking(wish):
            if make_room:
                raise BadInput("A booking moves no running link; leave out --make-room or --at.")
            return self._book(order.id, specs)
        self.testbed.require_granting()
        self.obstacles.await_calibration(specs)
        specs = self._wide_enough(order.id, specs, caller)
        try:
            return self._grant(order.id, specs, wish)
        except Infeasible:
            if make_room:
                self.band.defragmenter.make_room(order.id, specs)
            raise

    def reserve(self, order: Reserve, caller: Caller) -> OrderRecord:
        spec = self.drafts.reservation(order, caller)
        if self.drafts.is_booking(order):
            return self._book(order.id, [spec])
        self.testbed.require_granting()
        if not self.band.occupancy.is_sensed:
            self.obstacles.await_first_reports()
        return self._grant(order.id, [spec], order)

    def resize(self, order: Resize, caller: Caller) -> OrderRecord:
        """The new size stands from now on, even if the link is driven off before it gets there."""
        held = self._own(order.link, caller)
        spec, is_booking = held.spec, isinstance(held, Booking)
        if not isinstance(spec, LinkSpec):
            raise BadInput(f"{spec.name} is a reservation; release it, and reserve anew.")
        resized = self.drafts.sized(spec, order, is_booking=is_booking)
        if resized.demand > spec.demand:
            self.rights.check(caller, [resized], is_booking=is_booking)
        if isinstance(held, Booking):
            self._rebook(order.id, held, resized)
            self._decide(
                Decision(Kind.RESIZED, spec.name, Reason.WHILE_BOOKED, demand=resized.demand)
            )
        elif not held.channels:
            self.band.ledger.amend(held, resized, None if resized.demand == spec.demand else 0)
            self._decide(
                Decision(Kind.RESIZED, spec.name, Reason.WHILE_SUSPENDED, demand=resized.demand)
            )
        elif resized != spec:
            self._move(order.id, held, resized, Kind.RESIZED, Reason.ON_REQUEST)
        return OrderRecord((spec.name,))

    def extend(self, order: Extend, caller: Caller) -> OrderRecord:
        held, today = self._own(order.link, caller), self.testbed.time_of_day
        spec, is_booking = held.spec, isinstance(held, Booking)
        since = max(spec.start, today) if is_booking else today
        end = order.until or (spec.end if spec.end < math.inf else since) + (order.for_s or 0)
        if not (order.until or order.for_s) or not since < end <= today + MAX_AHEAD_S:
            raise BadInput(
                f"Give {spec.name} an end after {format_moment(since)}, within 10 years."
            )
        extended = replace(spec, end=end)
        if end > spec.end:
            self.rights.check(caller, [extended], is_booking=is_booking)
        if isinstance(held, Booking):
            if (to := self._rebook(order.id, held, extended)) != held.channels:
                self._decide(Decision(Kind.MOVED, spec.name, Reason.EXTENDED, to, held.channels))
        else:
            if taken_at := self._booked_from(held.channels or held.claim, spec, end):
                if not (isinstance(spec, LinkSpec) and held.channels):
                    raise _promised(spec, taken_at)
                self._move(order.id, held, extended, Kind.MOVED, Reason.EXTENDED)
            self.band.timetable.set_end(held, end)
        self._decide(Decision(Kind.EXTENDED, spec.name, NewEnd(end)))
        return OrderRecord((spec.name,))

    def release(self, order: Release, caller: Caller) -> OrderRecord:
        self.band.timetable.end(self._own(order.link, caller), Kind.RELEASED, Reason.ON_REQUEST)
        return OrderRecord((order.link,))

    def _own(self, name: str, caller: Caller) -> Allocation | Booking:
        if (held := self.band.timetable.find(name)) is None:
            raise BadInput(f"There is no link {name}; 'guardband schedule' lists them.")
        self.rights.check_owner(caller, held.spec)
        return held

    def _wide_enough(self, order_id: str, specs: list[LinkSpec], caller: Caller) -> list[LinkSpec]:
        """Rates to hold were sized by their paths alone. Among other links they may need more."""
        tried, wider, chooser = None, specs, self.band.chooser
        has_rates = self.band.budgets.in_use and any(spec.held_bps for spec in specs)
        while has_rates and wider != tried and chooser.fits(order_id, wider):
            if chooser.fits(order_id, wider, vetted=True):
                with suppress(GuardbandError):  # over its owner's limit
                    self.rights.check(caller, wider, is_booking=False)
                    return wider
            tried, wider = wider, [widened(self.band.plan, spec) for spec in wider]
        return specs

    def _grant(self, order_id: str, specs: Sequence[Spec], wish: Wish) -> OrderRecord:
        masks, optimal = self._choose(order_id, specs)
        for spec, channels in zip(specs, masks, strict=True):
            self.band.timetable.enter(spec, channels, wish.for_s)
            kind = Kind.GRANTED if isinstance(spec, LinkSpec) else Kind.RESERVED
            self._decide(Decision(kind, spec.name, Ordered(spec, is_booking=False), channels))
        return OrderRecord(tuple(spec.name for spec in specs), optimal)

    def _book(self, order_id: str, specs: Sequence[Spec]) -> OrderRecord:
        masks, optimal = self._choose(order_id, specs, is_booking=True)
        for spec, channels in zip(specs, masks, strict=True):
            self.band.timetable.book(Booking(spec, channels))
            self._decide(Decision(Kind.BOOKED, spec.name, Ordered(spec, is_booking=True), channels))
        return OrderRecord(tuple(spec.name for spec in specs), optimal)

    def _move(self, order_id: str, held: Allocation, spec: Spec, kind: Kind, why: Cause) -> None:
        self.testbed.require_granting()
        before, (channels,) = held.channels, self._choose(order_id, [spec]).masks
        self.band.ledger.amend(held, spec)
        self.band.ledger.grant(held, channels)
        if kind is Kind.RESIZED or channels != before:
            self._decide(Decision(kind, spec.name, why, channels, before))

    def _rebook(self, order_id: str, old: Booking, spec: Spec) -> int:
        """On the same channels, if that can be. A reservation's user may have noted them down."""
        availability, channels = self.band.availability, old.channels
        unavailable = availability.unavailable_then(spec) if spec.end > old.spec.end else 0
        if spec.demand != old.spec.demand or self.band.ledger.with_guards(channels) & unavailable:
            if not isinstance(spec, LinkSpec):
                raise _promised(
                    spec, self._booked_from(channels, old.spec, spec.end) or old.spec.end
                )
            (channels,) = self._choose(order_id, [spec], is_booking=True).masks
        self.band.timetable.book(Booking(spec, channels))
        return channels

    def _choose(self, order_id: str, specs: Sequence[Spec], *, is_booking: bool = False) -> Choice:
        chooser = self.band.chooser
        try:
            return (chooser.choose_for_booking if is_booking else chooser.choose)(order_id, specs)
        except Infeasible as error:
            remarks = [] if is_booking else self.obstacles.await_or_name(order_id, specs, error)
            remarks += self.obstacles.openings(order_id, specs)
            raise Infeasible(" ".join([str(error), *remarks])) from None

    def _booked_from(self, channels: int, spec: Spec, end: float) -> float | None:
        """When another's booking needs these channels, if that is between its old and new end."""
        near = self.band.ledger.with_guards(channels)
        later = self.band.calendar.during(spec.end, end) if end > spec.end else ()
        return next((b.start for b, mask in later if mask & near and b.name != spec.name), None)

    def _decide(self, decision: Decision) -> None:
        self.testbed.events.emit(decision)


def _promised(spec: Spec, since: float) -> Infeasible:
    return Infeasible(
        f"The channels of {spec.name} are promised to another from "
        f"{format_moment(math.floor(since))}; extend it to then at most."
    )
