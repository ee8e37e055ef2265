"""Orders that make, change and end links, reservations and bookings, in one band."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from guardband_controller.adaptation.ladder import widened
from guardband_controller.assign.plugins import check_algorithm_name
from guardband_controller.assign.questions import Choice
from guardband_controller.band import Band
from guardband_controller.bands import Bands
from guardband_controller.causes import Cause, NewEnd, Ordered, Reason
from guardband_controller.effects import Caller
from guardband_controller.events import Decision, Kind
from guardband_controller.ledger.holdings import Allocation
from guardband_controller.orders.drafts import Drafts
from guardband_controller.orders.obstacles import Obstacles
from guardband_controller.orders.rights import Rights
from guardband_controller.placement.windows import Retuning
from guardband_controller.records import OrderRecord
from guardband_controller.specs import UPLINK, Booking, LinkSpec, ReservationSpec, Spec
from guardband_controller.testbed import Testbed
from guardband_protocol.errors import BadInput, GuardbandError, Infeasible
from guardband_protocol.operator_messages import Release, Request, Resize
from guardband_protocol.sharing_messages import Book, Extend, Reserve, Wish
from guardband_protocol.times import MAX_AHEAD_S, format_moment

_NOW_AND_FOR_EVER = Wish()


@dataclass
class Requests:
    testbed: Testbed
    bands: Bands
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
            return self._book(order.id, self._windows_then(order.id, specs))
        self.testbed.require_granting()
        try:
            return self._grant(order.id, specs, wish, caller)
        except Infeasible:
            if make_room:
                self.band.defragmenter.make_room(order.id, specs)
            raise

    def reserve(self, order: Reserve, uplink: Band, caller: Caller) -> OrderRecord:
        """`uplink` is where a duplex pair's other leg goes."""
        legs = self.drafts.reservation(order, uplink, caller)
        is_booking = self.drafts.is_booking(order)
        self._check_legs(legs, caller, is_booking=is_booking)
        if not is_booking:
            self.testbed.require_granting()
            if not self.band.occupancy.is_sensed:
                self.obstacles.await_first_reports()
            self.obstacles.await_the_scan()
        if legs[0].carrier:
            return self._reserve_carrier(order, legs, caller)
        if is_booking:
            return self._book(order.id, legs)
        return self._grant(order.id, legs, order, caller)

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
        extended, other = replace(spec, end=end), self.bands.carriers.other_leg(spec)
        if end > spec.end:
            legs = [extended, replace(other.spec, end=end)] if other else [extended]
            self._check_legs(legs, caller, is_booking=is_booking)
        if other:
            self._extend_pair([held, other], end)
        elif isinstance(held, Booking):
            if (to := self._rebook(order.id, held, extended)) != held.channels:
                self._decide(Decision(Kind.MOVED, spec.name, Reason.EXTENDED, to, held.channels))
        else:
            if taken_at := _booked_from(self.band, held.channels or held.claim, spec, end):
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
        held = self.band.timetable.find(name)
        assert held is not None
        self.rights.check_owner(caller, held.spec)
        return held

    def _check_legs(self, legs: Sequence[Spec], caller: Caller, *, is_booking: bool) -> None:
        for band in dict.fromkeys(leg.band for leg in legs):
            self.rights.check(
                caller, [leg for leg in legs if leg.band == band], is_booking=is_booking
            )

    def _reserve_carrier(
        self, order: Reserve, legs: list[ReservationSpec], caller: Caller
    ) -> OrderRecord:
        carriers, is_booking = self.bands.carriers, self.drafts.is_booking(order)
        try:
            if is_booking:
                placed = carriers.place_booking(order.id, legs)
            else:
                placed = carriers.place([order.id, order.id + UPLINK][: len(legs)], legs)
        except Infeasible as error:
            if legs[1:]:
                raise
            is_fixed = order.center is not None  # any other may well find room at another centre
            raise self._refusal(order.id, legs, error, is_booking) if is_fixed else error from None
        self._check_legs([spec for spec, _ in placed], caller, is_booking=is_booking)
        for spec, channels in placed:
            band = self.bands.named(spec.band)
            if is_booking:
                _book(band, spec, channels)
            else:
                band.chooser.note_displaced(spec, [channels])
                _enter(band, spec, channels, order)
        return OrderRecord((legs[0].name,), optimal=True)

    def _extend_pair(self, legs: list[Allocation | Booking], end: float) -> None:
        bands = [self.bands.named(leg.spec.band) for leg in legs]
        for band, leg in zip(bands, legs, strict=True):
            channels = leg.channels if isinstance(leg, Booking) else leg.channels or leg.claim
            if taken_at := _booked_from(band, channels, leg.spec, end):
                raise _promised(legs[0].spec, taken_at)
        for band, leg in zip(bands, legs, strict=True):
            if isinstance(leg, Booking):
                band.timetable.book(Booking(replace(leg.spec, end=end), leg.channels))
            else:
                band.timetable.set_end(leg, end)

    def _windows_then(self, order_id: str, specs: Sequence[LinkSpec]) -> list[LinkSpec]:
        try:
            return self.band.windows.for_booking(order_id, specs)
        except Infeasible as error:
            raise self._refusal(order_id, specs, error, is_booking=True) from None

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

    def _grant(
        self, order_id: str, specs: Sequence[Spec], wish: Wish, caller: Caller
    ) -> OrderRecord:
        specs, (masks, optimal) = self._choose(order_id, specs, caller)
        for spec, channels in zip(specs, masks, strict=True):
            _enter(self.band, spec, channels, wish)
        return OrderRecord(tuple(spec.name for spec in specs), optimal)

    def _book(self, order_id: str, specs: Sequence[Spec]) -> OrderRecord:
        masks, optimal = self._choose_for_booking(order_id, specs)
        for spec, channels in zip(specs, masks, strict=True):
            _book(self.band, spec, channels)
        return OrderRecord(tuple(spec.name for spec in specs), optimal)

    def _move(self, order_id: str, held: Allocation, spec: Spec, kind: Kind, why: Cause) -> None:
        self.testbed.require_granting()
        before = held.channels
        try:
            (channels,) = self._choose(order_id, [spec])[1].masks
        except Retuning:
            if held.channels:
                raise
            if kind is Kind.RESIZED:  # it has fallen silent, and gets its size in the new window
                self._decide(Decision(kind, spec.name, why, demand=spec.demand))
            return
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
                    spec, _booked_from(self.band, channels, old.spec, spec.end) or old.spec.end
                )
            (spec,) = self._windows_then(order_id, [spec])
            (channels,) = self._choose_for_booking(order_id, [spec]).masks
        self.band.timetable.book(Booking(spec, channels))
        return channels

    def _choose(
        self, order_id: str, specs: Sequence[Spec], new_for: Caller | None = None
    ) -> tuple[Sequence[Spec], Choice]:
        """New links are sounded first, and those with a rate to hold may come out wider."""
        windows, links = self.band.windows, [each for each in specs if isinstance(each, LinkSpec)]
        while True:
            try:
                windows.prepare(order_id, links)
            except Infeasible as error:
                raise self._refusal(order_id, specs, error, is_booking=False) from None
            if links and new_for:
                self.obstacles.await_calibration(links)
                specs = self._wide_enough(order_id, links, new_for)
            try:
                choice = self.band.chooser.choose(order_id, specs)
            except Infeasible as error:
                refusal = self._refusal(order_id, specs, error, is_booking=False)
                if not windows.try_elsewhere(order_id, links, error):
                    raise refusal from None
            else:
                self.band.chooser.note_displaced(specs[0], choice.masks)
                return specs, choice

    def _choose_for_booking(self, order_id: str, specs: Sequence[Spec]) -> Choice:
        try:
            return self.band.chooser.choose_for_booking(order_id, specs)
        except Infeasible as error:
            raise self._refusal(order_id, specs, error, is_booking=True) from None

    def _refusal(
        self, order_id: str, specs: Sequence[Spec], error: Infeasible, is_booking: bool
    ) -> Infeasible:
        """With what else stands in the way. Raises `NotYet` if that is about to pass."""
        remarks = [] if is_booking else self.obstacles.await_or_name(order_id, specs, error)
        remarks += self.obstacles.openings(order_id, specs)
        return Infeasible(" ".join([str(error), *remarks]))

    def _decide(self, decision: Decision) -> None:
        self.band.ledger.events.emit(decision)


def _enter(band: Band, spec: Spec, channels: int, wish: Wish) -> None:
    band.timetable.enter(spec, channels, wish.for_s)
    kind = Kind.GRANTED if isinstance(spec, LinkSpec) else Kind.RESERVED
    band.ledger.events.emit(Decision(kind, spec.name, Ordered(spec, is_booking=False), channels))


def _book(band: Band, spec: Spec, channels: int) -> None:
    band.timetable.book(Booking(spec, channels))
    band.ledger.events.emit(
        Decision(Kind.BOOKED, spec.name, Ordered(spec, is_booking=True), channels)
    )


def _booked_from(band: Band, channels: int, spec: Spec, end: float) -> float | None:
    """When another's booking needs these channels, if that is between its old and new end."""
    near = band.ledger.with_guards(channels)
    later = band.calendar.during(spec.end, end) if end > spec.end else ()
    return next((b.start for b, mask in later if mask & near and b.name != spec.name), None)


def _promised(spec: Spec, since: float) -> Infeasible:
    return Infeasible(
        f"The channels of {spec.name} are promised to another from "
        f"{format_moment(math.floor(since))}; extend it to then at most."
    )
