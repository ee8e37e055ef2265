"""The life of links, reservations and bookings, apart from their channels.

    booked ──its time comes──▶ held ──released, its time is up, or its `run` is gone──▶ ended
       └──────────released, its time has passed, or its `run` is gone───────────────────▲

What is held is pending, active or suspended, as `placement` and the ledger have it. Time only says
when to take these steps. Each goes through the ledger, so no jump of the clock makes an overlap.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import inf

from guardband_controller.effects import Effects, LinkRecord
from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.holders import Holder, holder_of
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.placer import Placement
from guardband_controller.schedule.calendar import Calendar
from guardband_protocol.fields import MAX_LINKS, MAX_LINKS_PER_NODE

_FAREWELL_S = 60.0  # for which a holder can still ask why its reservation has ended


@dataclass
class Tenancy:
    """What is known of the `run` behind a reservation."""

    name: str
    holder: Holder
    session: str
    ended_because: str | None = None
    expired: bool = False


@dataclass
class Timetable:
    roster: Roster
    grants: Grants
    calendar: Calendar
    placement: Placement
    effects: Effects
    new_token: Callable[[], str]

    def __post_init__(self) -> None:
        self.tenancies: dict[str, Tenancy] = {}
        """By the holder's token."""

    def find(self, name: str) -> LinkRecord | None:
        link = self.grants.links.get(name)
        return link.record if link else self.calendar.named.get(name)

    def needs(self, node: str) -> bool:
        return self.grants.is_linked(node) or self.calendar.needs(node)

    def restore(self, record: LinkRecord, now: float, silent_by: float) -> Link | None:
        self._meet_holder(record, now, silent_by)
        if record.booked:
            self.calendar.restore(record)
            return None
        self.grants.restore(link := self._link_of(record, now))
        return link

    def enter(self, record: LinkRecord, channels: int, now: float, silent_by: float) -> None:
        """Takes on a new link, reservation or booking."""
        self._meet_holder(record, now, silent_by)
        if record.booked:
            self.calendar.add(replace(record, claim=channels))
        else:
            self.grants.add(link := self._link_of(record, now))
            self.grants.retune(link, channels)

    def set_end(self, link: Link, ends_at: float) -> None:
        self.grants.amend(link, replace(link.record, ends_at=ends_at))
        link.due_at, link.no_room_beside = inf, None

    def end(self, record: LinkRecord, kind: str, reason: str) -> None:
        if record.booked:
            self.calendar.remove(record)
        else:
            link = self.grants.links[record.name]
            self.placement.room.earmarks.pop(link, None)
            self.grants.release(link)
        self.effects.note(kind, record.name, reason)
        if tenancy := self.tenancies.get(record.holder or ""):
            by = f" by {self.effects.by}" if self.effects.by else ""
            tenancy.ended_because, tenancy.expired = f"it was {kind}{by}", kind == "expired"

    def expire(self, links: Iterable[Link], now: float) -> bool:
        """Also before any lease: after a stall, heartbeats are answered before the next tick."""
        over = [
            link for link in links if link.record.end <= self.calendar.now or link.due_at <= now
        ]
        for link in over:
            self.end(link.record, "expired", "its time is up")
        return bool(over)

    def advance(self, now: float) -> bool:
        """Ends before it begins, so that one can follow another. Says whether it did either."""
        noted, calendar = len(self.effects.notes), self.calendar
        self.expire(self.grants.links.values(), now)
        for token, tenancy in list(self.tenancies.items()):
            silent_by, record = tenancy.holder.silent_by, self.find(tenancy.name)
            if now >= silent_by and not tenancy.ended_because and record:
                self.end(record, "released", "its 'guardband run' was silent for a whole lease")
                del self.tenancies[token]
            elif now >= silent_by + _FAREWELL_S:
                del self.tenancies[token]
        if calendar.in_order and calendar.in_order[0].start <= calendar.now:
            for booking in calendar.after(None, MAX_LINKS):
                if booking.end <= calendar.now:
                    self.end(booking, "expired", "its time passed before it could begin")
                elif booking.start <= calendar.now and self._has_space_for(booking):
                    self._begin(booking, now)
        return len(self.effects.notes) > noted

    def _begin(self, booking: LinkRecord, now: float) -> None:
        self.calendar.remove(booking)
        link = self._link_of(replace(booking, booked=False), now)
        link.suspended_because = "its booking has just begun"
        self.grants.add(link)
        self.grants.retune(link, 0)
        self.effects.note("began", booking.name, "as booked")
        self.placement.make_way(link)

    def _has_space_for(self, booking: LinkRecord) -> bool:
        ends = (self.grants.by_node.get(name, ()) for name in (booking.source, booking.destination))
        return len(self.grants.links) < MAX_LINKS and max(map(len, ends)) < MAX_LINKS_PER_NODE

    def _meet_holder(self, record: LinkRecord, now: float, silent_by: float) -> None:
        if record.holder:
            holder = holder_of(record, now, silent_by)
            self.tenancies[record.holder] = Tenancy(record.name, holder, self.new_token())

    def _link_of(self, record: LinkRecord, now: float) -> Link:
        if not record.is_reservation:
            nodes = self.roster.nodes
            return Link(record, nodes[record.source], nodes[record.destination], now)
        holder = (
            self.tenancies[record.holder].holder if record.holder else holder_of(record, now, inf)
        )
        return Link(record, holder, holder, now)
