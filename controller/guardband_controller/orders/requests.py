"""Orders that make, change and end links, reservations and bookings."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from guardband_controller.adaptation.ladder import widened
from guardband_controller.assign.plugins import check_algorithm_name
from guardband_controller.assign.questions import Choice
from guardband_controller.config import ControllerConfig, reach_of
from guardband_controller.effects import Caller, Effects, LinkRecord, OrderRecord
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.roster import Node, Roster, list_names
from guardband_controller.orders.drafts import Drafts
from guardband_controller.orders.rights import Rights
from guardband_controller.placement.availability import Way, describe
from guardband_controller.placement.broker import NotYet
from guardband_controller.placement.budgets import OverBudget
from guardband_controller.placement.defragmentation import Defragmenter
from guardband_controller.placement.openings import openings
from guardband_controller.placement.placer import Placement
from guardband_controller.schedule.timetable import Timetable
from guardband_controller.sounding.reuse import Reuse
from guardband_controller.sounding.soundings import Soundings
from guardband_protocol.errors import BadInput, GuardbandError, Infeasible
from guardband_protocol.operator_messages import Release, Request, Resize
from guardband_protocol.sharing_messages import Book, Extend, Reserve, Wish
from guardband_protocol.times import MAX_AHEAD_S, format_moment

_FIRST_REPORT_S = 2.0
_STILL_TRUE_S = 10.0  # of a path, for a refusal to rest on it


@dataclass
class Requests:
    config: ControllerConfig
    roster: Roster
    grants: Grants
    placement: Placement
    soundings: Soundings
    timetable: Timetable
    rights: Rights
    reuse: Reuse
    effects: Effects

    def __post_init__(self) -> None:
        self._room = self.placement.room
        self._calendar = self._room.calendar
        self._drafts = Drafts(
            self.config, self.roster, self.placement, self.soundings, self.timetable, self.rights
        )

    def request(self, order: Request | Book, caller: Caller, now: float) -> OrderRecord:
        if order.algorithm:
            check_algorithm_name(order.algorithm)
        wish = order if isinstance(order, Book) else Wish()
        records = self._drafts.links(order.demands, order.algorithm, wish, caller)
        make_room = isinstance(order, Book) and order.make_room
        if not records[0].booked:
            self.placement.require_granting()
            self._await_calibration(records, now)
            records = self._wide_enough(order.id, records, caller)
        elif make_room:
            raise BadInput("A booking moves no running link; leave out --make-room or --at.")
        try:
            return self._enter(order.id, records, wish, now)
        except Infeasible:
            if make_room:
                Defragmenter(self.placement).make_room(order.id, records, now)
            raise

    def reserve(self, order: Reserve, caller: Caller, now: float) -> OrderRecord:
        record = self._drafts.reservation(order, caller)
        if not record.booked:
            self.placement.require_granting()
            if not self._room.occupancy.is_sensed:
                self._await_first_reports(now)
        return self._enter(order.id, [record], order, now)

    def resize(self, order: Resize, caller: Caller, now: float) -> OrderRecord:
        record = self._own(order.link, caller)
        if record.is_reservation:
            raise BadInput(f"{record.name} is a reservation; release it, and reserve anew.")
        resized = self._drafts.sized(record, order)
        if resized.demand > record.demand:
            self.rights.check(caller, [resized])
        if record.booked:
            self._rebook(order.id, record, resized, now)
            self.effects.note("resized", record.name, f"to {resized.demand} channels, while booked")
        elif not record.channels:
            link = self.grants.links[record.name]
            claim = record.claim if resized.demand == record.demand else 0
            self.grants.amend(link, replace(resized, claim=claim))
            link.no_room_beside = None
            self.effects.note(
                "resized", record.name, f"to {resized.demand} channels, while suspended"
            )
        elif resized != record:
            route = self._move(order.id, resized, now)
            self.effects.note("resized", record.name, f"{route}, on request")
        return OrderRecord((record.name,))

    def extend(self, order: Extend, caller: Caller, now: float) -> OrderRecord:
        record, today = self._own(order.link, caller), self._calendar.now
        since = max(record.start, today) if record.booked else today
        ends_at = order.until or (record.ends_at or since) + (order.for_s or 0)
        if not (order.until or order.for_s) or not since < ends_at <= today + MAX_AHEAD_S:
            raise BadInput(
                f"Give {record.name} an end after {format_moment(since)}, within 10 years."
            )
        extended, route = replace(record, ends_at=ends_at), ""
        if ends_at > record.end:
            self.rights.check(caller, [extended])
        if record.booked:
            self._rebook(order.id, record, extended, now)
        else:
            booked = self._calendar.booked(record.end, ends_at) if ends_at > record.end else 0
            if self._room.near(record.channels or record.claim) & booked:
                if record.is_reservation or not record.channels:
                    raise self._booked_after(record, ends_at)
                route = f", and moved {self._move(order.id, extended, now)} for that"
            self.timetable.set_end(self.grants.links[record.name], ends_at)
        self.effects.note("extended", record.name, f"until {format_moment(ends_at)}{route}")
        return OrderRecord((record.name,))

    def release(self, order: Release, caller: Caller) -> OrderRecord:
        self.timetable.end(self._own(order.link, caller), "released", "on request")
        return OrderRecord((order.link,))

    def _own(self, name: str, caller: Caller) -> LinkRecord:
        if (record := self.timetable.find(name)) is None:
            raise BadInput(f"There is no link {name}; 'guardband schedule' lists them.")
        self.rights.check_owner(caller, record)
        return record

    def _wide_enough(
        self, order_id: str, records: list[LinkRecord], caller: Caller
    ) -> list[LinkRecord]:
        """Rates to hold were sized by their paths alone. Among other links they may need more."""
        if not any(record.held_bps for record in records):
            return records
        tried, wider = None, records
        while wider != tried and (choice := self._room.fit(order_id, wider, Way())):
            if self.placement.budgets.all_work(wider, choice.masks):
                with suppress(GuardbandError):  # over its owner's limit
                    self.rights.check(caller, wider)
                    return wider
            tried, wider = wider, [widened(self.config.plan, record) for record in wider]
        return records

    def _enter(
        self, order_id: str, records: list[LinkRecord], wish: Wish, now: float
    ) -> OrderRecord:
        masks, optimal = self._choose(order_id, records, now)
        for record, channels in zip(records, masks, strict=True):
            self.timetable.enter(record, channels, now, now + reach_of(self.config.lease_s))
            if wish.for_s and not record.booked:  # so that no clock that is set back prolongs it
                self.grants.links[record.name].due_at = now + wish.for_s
            parts = [describe(channels)]
            parts += (
                [] if record.is_reservation else [f"from {record.source} to {record.destination}"]
            )
            parts += [f"from {format_moment(record.start)}"] if record.booked else []
            parts += [f"until {format_moment(record.end)}"] if record.ends_at else []
            parts += [f"at priority {record.priority}"] if record.priority else []
            kind = "booked" if record.booked else "reserved" if record.is_reservation else "granted"
            self.effects.note(kind, record.name, f"{', '.join(parts)}, on request")
        return OrderRecord(tuple(record.name for record in records), optimal)

    def _move(self, order_id: str, record: LinkRecord, now: float) -> str:
        self.placement.require_granting()
        (channels,) = self._choose(order_id, [record], now).masks
        link = self.grants.links[record.name]
        self.grants.amend(link, replace(link.record, held_bps=record.held_bps))
        self.grants.retune(link, channels, demand=record.demand)
        return f"from {describe(record.channels)} to {describe(channels)}"

    def _rebook(self, order_id: str, old: LinkRecord, new: LinkRecord, now: float) -> None:
        """On the same channels, if that can be. A reservation's user may have noted them down."""
        taken = self._room.taken(order_id, new, Way()) if new.end > old.end else 0
        if new.demand != old.demand or self._room.near(old.claim) & taken:
            if old.is_reservation:
                raise self._booked_after(old, new.end)
            new = replace(new, claim=self._choose(order_id, [new], now).masks[0])
        self._calendar.remove(old)
        self._calendar.add(new)

    def _choose(self, order_id: str, records: Sequence[LinkRecord], now: float) -> Choice:
        try:
            return self.placement.choose(order_id, records, now)
        except Infeasible as error:
            if isinstance(error, OverBudget):
                self._await_fresh_paths(records, now)
            reasons = [] if records[0].booked else self._hindrances(records, now)
            reasons += filter(None, [openings(self._room, records)])
            raise Infeasible(" ".join([str(error), *reasons])) from None

    def _hindrances(self, records: Sequence[LinkRecord], now: float) -> list[str]:
        """What else stands in the way. Raises `NotYet` if that will pass in a moment."""
        reasons, room = [], self._room
        if self.grants.is_cooling and room.fit(None, records, Way(victims=frozenset())):
            raise NotYet("nodes are checking that an ended reservation's channels are silent")
        if self.grants.sounding_nodes() and room.fit(None, records, Way(victims=frozenset())):
            raise NotYet("a sounding is in the way")
        if room.unknown(records[0]):
            self._await_first_reports(now)
            reasons.append(f"No node senses {describe(room.occupancy.unknown)}.")
        sources = [self.roster.nodes[record.source] for record in records if record.source]
        if due := [source for source in sources if self.soundings.try_again(source, now)]:
            raise NotYet(f"node {due[0].name} has yet to be sounded")
        if unexplored := self.reuse.explore(records, now):
            raise NotYet(f"node {unexplored} has yet to be sounded")
        if strays := {node.name for node in sources if room.frequencies.stray(node.name)}:
            reasons.append(
                f"Links from {list_names(strays)} keep further from all else, as their frequency "
                "errors are not known; 'guardband calibrate' measures them."
            )
        return reasons

    def _await_fresh_paths(self, records: Sequence[LinkRecord], now: float) -> None:
        """Whoever is refused may well move an antenna, and ask again."""
        for record in records:
            source = self.roster.nodes[record.source]
            if self.soundings.ask_again(source, now, or_before=now - _STILL_TRUE_S):
                raise NotYet(f"node {source.name} has yet to be sounded")

    def _await_first_reports(self, now: float) -> None:
        for node in self.roster.nodes.values():
            if now - node.joined_at < _FIRST_REPORT_S and not self._room.occupancy.senses(
                node.name
            ):
                raise NotYet(f"node {node.name} has yet to report")

    def _await_calibration(self, records: Sequence[LinkRecord], now: float) -> None:
        nodes = self.roster.nodes
        ends = [(nodes[record.source], nodes[record.destination]) for record in records]
        if due := [source for source, other in ends if self._is_due(source, other, now)]:
            raise NotYet(f"node {due[0].name} has yet to be sounded")
        if self.grants.sounding_nodes() & {record.source for record in records}:
            raise NotYet("a sounding has yet to fall silent")  # or the link would go round it
        if self._room.frequencies.is_settling(now):
            raise NotYet("nodes are taking their frequency corrections")

    def _is_due(self, source: Node, destination: Node, now: float) -> bool:
        """On a full band it is refused unsounded, and keeps its sounding for a later request."""
        return self.soundings.is_needed(source, destination) and (
            bool(self._room.occupancy.unknown or self.soundings.stage.has_room(source.name))
            and self.soundings.prepare(source, destination, now)
        )

    def _booked_after(self, record: LinkRecord, ends_at: float) -> Infeasible:
        bookings = self._room.bookings_near(record.channels or record.claim, record.end, ends_at)
        since = min((booking.start for booking in bookings), default=record.end)
        return Infeasible(
            f"The channels of {record.name} are promised to another from "
            f"{format_moment(math.floor(since))}; extend it to then at most."
        )
