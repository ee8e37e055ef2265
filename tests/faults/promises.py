"""The referee of stops, ends and bookings. It takes the times from the orders themselves."""

from math import inf

from guardband_protocol.masks import channels_of
from guardband_protocol.operator_messages import Done, Release, Request, Resize
from guardband_protocol.sharing_messages import Book, Extend, Reserve, Resume, Stop
from tests.faults.rights import Rights
from tests.faults.world import LONGEST_LEASE_S, USERS, Violation

_ROUNDING_S = 1e-3


class Promises:
    def __init__(self, world):
        self._world = world
        self._orders, self._records = {}, {}
        self._ends = {}
        """For each name: its end by the wall clock, and the true time at which that was set."""
        self._lasts_until = {}
        """The true time at which a duration is over, whatever the wall clock says."""
        self._owed = {}
        """The channels of each booking, until it has had channels."""
        self._is_stopped = False
        self._rights = Rights(world)

    def ordered(self, order):
        self._orders[order.id] = order
        self._rights.ordered(order)

    def answered(self, answer, air):
        if isinstance(answer, Done) and isinstance(self._orders.get(answer.id), Stop):
            self._world.tally["stops that returned"] += 1
            self._is_stopped = True
            self.check_the_air(air.signals())

    def restored(self, state):
        """Another state file takes back what it does not hold."""
        now, self._records = self._world.now, dict(state.links)
        self._is_stopped &= bool(state.terms and state.terms.stopped)
        self._ends = dict.fromkeys(self._ends, (-inf, now))
        self._ends |= {name: (record.end, now) for name, record in state.links.items()}
        self._owed = {name: record.claim for name, record in state.links.items() if record.booked}
        self._lasts_until = {}

    def check_the_air(self, signals):
        world = self._world
        for source, grant, _, _ in signals:
            if self._is_stopped:
                raise Violation(f"not stopped: {source.name} sends {grant}")
            end, set_at = self._ends.get(grant.link, (inf, 0))
            late_s = min(world.wall() - end, world.now - max(set_at, world.clock_set_at))
            world.tally["signals checked after their end"] += late_s > 0
            if late_s > LONGEST_LEASE_S:
                raise Violation(f"overstay: {grant} is on the air {late_s:.2f} s after its end")

    def committed(self, change, notes):
        if not (change.links or change.orders):
            return
        before, self._records = self._records, _present(self._records | change.links)
        orders = [self._orders[each] for each in change.orders]
        done = [(order, change.orders[order.id].links) for order in orders]
        self._rights.committed(done, notes, before, self._records)
        # What is driven off its channels may borrow booked room.
        driven = {note.subject for note in notes if note.kind in ("moved", "resumed")}
        for order in orders:
            self._is_stopped &= not isinstance(order, Resume)
            for name in change.orders[order.id].links:
                if isinstance(order, Request | Book | Reserve | Resize | Extend):
                    self._note_terms(order, name, before.get(name))
                    if name in self._records and name not in driven:
                        self._check_order(order, self._records[name], before.get(name))
        for name, record in change.links.items():
            if record is None:
                is_ordered = any(isinstance(each, Release) and each.link == name for each in orders)
                self._note_gone(name, before.get(name), is_ordered)
            elif record.channels or name in driven:  # which may have lost them again at once
                self._owed.pop(name, None)
        if change.links:
            self._check_bookings()

    def _note_terms(self, order, name, old):
        world, record = self._world, self._records.get(name)
        longest_s = (order.by in USERS and world.config.limits_of(order.by).duration) or inf
        if isinstance(order, Extend):
            since = max(world.wall(), old.start) if old.booked else world.wall()
            self._ends[name] = order.until or (old.ends_at or since) + order.for_s, world.now
            self._lasts_until.pop(name, None)
        elif isinstance(order, Request):
            self._ends[name] = world.wall() + longest_s, world.now
        elif not isinstance(order, Resize):
            start = max(order.at or 0, world.wall())
            self._ends[name] = order.until or start + (order.for_s or longest_s), world.now
            self._lasts_until[name] = world.now + (order.for_s or inf)
        if record and record.booked:
            self._owed[name] = record.claim
        elif record and isinstance(order, Resize) and record.demand != old.demand:
            self._owed.pop(name, None)

    def _note_gone(self, name, record, is_ordered):
        world = self._world
        left_s = min(
            self._ends[name][0] - world.wall(), self._lasts_until.get(name, inf) - world.now
        )
        if record and not (is_ordered or record.holder) and left_s > _ROUNDING_S:
            raise Violation(f"cut short: {record} has ended {left_s:.2f} s early")
        self._ends[name] = -inf, world.now
        self._owed.pop(name, None)

    def _check_order(self, order, record, old):
        """What an order has gained leaves alone the bookings of no lower priority."""
        channels = record.claim if record.booked else record.channels
        since = record.start if record.booked else self._world.wall()
        if old and channels == (old.claim if old.booked else old.channels):
            since = old.end
        for name, owed in self._owed.items():
            booking = self._records.get(name)
            if booking and booking is not record and booking.priority >= record.priority:
                meets = max(since, booking.start) + _ROUNDING_S < min(record.end, booking.end)
                self._world.tally["orders checked against a booking"] += meets
                if meets and self._too_close(channels, owed):
                    raise Violation(f"displaced: {order!r} has made {record}, beside {booking}")

    def _check_bookings(self):
        """Each keeps its channels, and from its start only a higher priority may be on them."""
        for name, owed in self._owed.items():
            booking = self._records[name]
            if booking.booked and booking.claim != owed:
                raise Violation(f"displaced: {booking} was promised {channels_of(owed)}")
            for other in () if booking.booked else self._records.values():
                if other.priority <= booking.priority and self._too_close(other.channels, owed):
                    raise Violation(f"displaced: {other} has the room of {booking}")

    def _too_close(self, ours, theirs):
        guard = self._world.plan.guard
        return any(abs(a - b) <= guard for a in channels_of(ours) for b in channels_of(theirs))


def _present(records):
    return {name: record for name, record in records.items() if record}
