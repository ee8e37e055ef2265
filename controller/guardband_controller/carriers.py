"""Reservations that must be centred just so, and duplex pairs, which may lie in two bands.

1. The centre is chosen first. Each leg then asks its band for just those channels.
2. Each leg is a reservation in its own band's ledger. Both get their channels in one step, and when
   either loses them or ends, so does the other before any lease is given.
"""

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from itertools import zip_longest
from operator import or_

from guardband_controller.band import Band
from guardband_controller.causes import OtherLegLost, Reason
from guardband_controller.ledger.holdings import Allocation, Holding, Reservation, Transition
from guardband_controller.ledger.life import Move, Suspension
from guardband_controller.placement.availability import WATCHED_ONLY, PreemptionScope
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_controller.placement.centers import CenterSearch, Leg, centered
from guardband_controller.schedule.timetable import Ended
from guardband_controller.specs import Booking, ReservationSpec, Spec
from guardband_controller.testbed import NotYet, Testbed
from guardband_protocol.errors import GuardbandError, Infeasible
from guardband_protocol.units import format_mhz, format_quantity

Placed = list[tuple[ReservationSpec, int]]
"""Each leg at its centre, with its channels."""


class Carriers:
    def __init__(
        self, testbed: Testbed, bands: Mapping[str, Band], broker: AlgorithmBroker
    ) -> None:
        self._testbed = testbed
        self._bands = bands
        self._broker = broker
        self._ended: list[Ended] = []
        self._silenced: list[Reservation] = []
        self._had_no_room: dict[Holding, list[Leg]] = {}
        testbed.events.on(Ended, self._ended.append)
        testbed.events.on(Transition, self._follow)

    def find(self, name: str) -> Allocation | Booking | None:
        return next(filter(None, (b.timetable.find(name) for b in self._bands.values())), None)

    def other_leg(self, spec: Spec) -> Allocation | Booking | None:
        name = spec.other_leg if isinstance(spec, ReservationSpec) else None
        return self.find(name) if name else None

    def place(self, askers: Sequence[Hashable], specs: Sequence[ReservationSpec]) -> Placed:
        """One asker for each leg. The first is inside `AlgorithmBroker.asking`."""
        choosers = [self._bands[spec.band].chooser for spec in specs]
        tiers = [c.widening_scopes(a, s) for c, a, s in zip(choosers, askers, specs, strict=True)]
        tried = [
            [s or tier[-1] for s, tier in zip(row, tiers, strict=True)]
            for row in zip_longest(*tiers)
        ]
        if any(c.prefers_watched(spec) for c, spec in zip(choosers, specs, strict=True)):
            tried.insert(0, [WATCHED_ONLY] * len(specs))
        for scopes in tried:
            legs = list(map(self._leg, askers, specs, scopes))
            if placed := self._center(askers[0], specs, legs, tuple(scopes)):
                return self._ask_each(askers, placed)
        raise _no_room(specs)

    def place_booking(self, asker: Hashable, specs: Sequence[ReservationSpec]) -> Placed:
        legs = []
        for spec in specs:
            assert spec.carrier is not None
            band = self._bands[spec.band]
            legs.append(Leg(band.grid, spec.carrier, band.availability.unavailable_then(spec)))
        if not (placed := self._center(asker, specs, legs, "booking")):
            raise _no_room(specs)
        return [
            (s, self._bands[s.band].chooser.choose_for_booking(asker, [s]).masks[0]) for s in placed
        ]

    def place_waiting(self, leg: Reservation) -> int:
        """Its channels, or 0. Its other leg gets its own at once."""
        legs, other = [leg], self.other_leg(leg.spec)
        if leg.spec.other_leg:
            if not isinstance(other, Reservation):
                raise NotYet(Reason.AWAITS_OTHER_LEG)
            self._silence(other, leg)
            legs.append(other)
        if all(self._bands[each.spec.band].placer.clear_claim(each) for each in legs):
            placed = [(each.spec, each.claim) for each in legs]
        elif not (leg.spec.is_movable and (placed := self._move(legs))):
            return 0
        for each, (spec, channels) in zip(legs, placed, strict=True):
            band, was = self._bands[spec.band], each.state_data
            band.ledger.amend(each, spec)
            if each is not leg and isinstance(was, Suspension | Move):
                band.ledger.grant(each, channels)
                band.placer.note_return(each, was)
        return placed[0][1]

    def advance(self) -> None:
        while self._ended:
            ended = self._ended.pop()
            if other := self.other_leg(ended.spec):
                self._bands[other.spec.band].timetable.end(other, ended.kind, ended.reason)
        while self._silenced:
            leg = self._silenced.pop()
            if not leg.channels and isinstance(other := self.other_leg(leg.spec), Reservation):
                self._silence(other, leg)

    def _move(self, legs: list[Reservation]) -> Placed:
        """Only after a change, or a search in another process would end just to begin again."""
        room = [self._leg(each, each.spec, self._widest_scope(each)) for each in legs]
        if self._had_no_room.get(legs[0]) == room:
            return []
        try:
            with self._broker.asking(legs[0]):
                return self.place(legs, [each.spec for each in legs])
        except GuardbandError as error:
            if isinstance(error, Infeasible):
                self._had_no_room[legs[0]] = room
            for each in legs:
                self._bands[each.spec.band].availability.earmarks.pop(each, None)
            return []

    def _widest_scope(self, leg: Reservation) -> PreemptionScope:
        return self._bands[leg.spec.band].chooser.widening_scopes(leg, leg.spec)[-1]

    def _center(
        self, asker: Hashable, specs: Sequence[ReservationSpec], legs: list[Leg], step: Hashable
    ) -> list[ReservationSpec]:
        search = CenterSearch(tuple(legs), self._testbed.config.reuse)
        step = "centre", specs[-1].band, step
        if (center_hz := self._bands[specs[0].band].chooser.solve(asker, step, search)) is None:
            return []
        return [centered(spec, self._bands[spec.band].grid, center_hz) for spec in specs]

    def _leg(self, asker: Hashable, spec: ReservationSpec, scope: PreemptionScope) -> Leg:
        assert spec.carrier is not None
        band = self._bands[spec.band]
        unavailable = band.availability.unavailable(asker, spec, scope)
        costly = reduce(or_, (victim.channels for victim in scope.victims or ()), 0)
        return Leg(band.grid, spec.carrier, unavailable, costly)

    def _ask_each(self, askers: Sequence[Hashable], specs: list[ReservationSpec]) -> Placed:
        first, *others = (
            (self._bands[s.band].chooser, a, s) for a, s in zip(askers, specs, strict=True)
        )
        chooser, asker, spec = first
        placed = [(spec, chooser.choose(asker, [spec]).masks[0])]
        try:
            for other_chooser, other_asker, other in others:
                with self._broker.asking(other_asker):
                    placed.append((other, other_chooser.choose(other_asker, [other]).masks[0]))
        except NotYet:
            chooser.earmark(asker, [spec], [placed[0][1]])  # or whom it displaced would come back
            raise
        return placed

    def _silence(self, leg: Reservation, lost: Reservation) -> None:
        if leg.channels and lost.spec.carrier:
            data = lost.state_data
            why = data.cause if isinstance(data, Suspension | Move) else None
            self._bands[leg.spec.band].ledger.suspend(
                leg, OtherLegLost(lost.spec.carrier.is_uplink, why)
            )

    def _follow(self, event: Transition) -> None:
        self._had_no_room.pop(leg := event.holding, None)
        if isinstance(leg, Reservation) and leg.spec.other_leg and not leg.channels:
            self._silenced.append(leg)


def _no_room(specs: Sequence[ReservationSpec]) -> Infeasible:
    carrier = specs[0].carrier
    assert carrier is not None
    width, center = format_quantity(carrier.width_hz, "Hz"), format_mhz(carrier.lowest_hz)
    uplink = f" with its uplink {format_mhz(carrier.duplex_hz)} away" if carrier.duplex_hz else ""
    if carrier.lowest_hz == carrier.highest_hz:
        return Infeasible(
            f"No room for {width} at {center}{uplink}; choose another centre, or free it."
        )
    return Infeasible(
        f"No room for {width}{uplink} at any centre that it may have; ask for less, or free some."
    )
