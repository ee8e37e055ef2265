"""The referee of what users may do, and of what a held rate may take."""

import re

from guardband_protocol.operator_messages import Release, Resize
from guardband_protocol.sharing_messages import Extend
from tests.faults.world import USERS, Violation


class Rights:
    def __init__(self, world):
        self._world = world
        self._resized = set()

    def ordered(self, order):
        if isinstance(order, Resize | Extend):
            self._resized.add(order.link)

    def committed(self, orders, notes, before, after):
        """`orders` has each that was carried out, with the names that it made or changed."""
        for order, names in orders:
            for name in names if order.by in USERS else ():
                if isinstance(order, Release | Resize | Extend) and name in before:
                    self._require(before[name].owner == order.by, order, "another's")
                if name in after and name not in before:
                    self._check_new(order, after[name], after)
        for name, record in after.items():
            old = before.get(name)
            if record.held_bps and record.channels and old and old.channels:
                self._check_held(old, record, notes, after)

    def _check_new(self, order, record, records):
        limits = self._world.config.limits_of(order.by)
        self._world.tally["grants checked against a user's limits"] += 1
        self._require(record.owner == order.by, order, "for another")
        self._require(record.priority <= limits.priority, order, "at too high a priority")
        ends = {record.source, record.destination} - {""}
        self._require(limits.nodes is None or ends <= {*limits.nodes}, order, "on others' nodes")
        is_brief = not limits.duration or record.end - record.start < limits.duration + 0.01
        self._require(is_brief, order, "for too long")
        self._require(self._is_within(record, records), order, "too many channels")

    def _check_held(self, old, record, notes, records):
        """Only while the controller alone has changed it."""
        if record.name in self._resized:
            return
        if record.is_limited and record.demand > old.demand:
            self._require(self._is_within(record, records), record, "too many channels")
        if not any(n.subject == record.name and n.kind != "resized" for n in notes):
            for note in (note for note in notes if note.kind in ("suspended", "displaced")):
                if re.match(rf"{record.name} .*\bpriority\b", note.reason):
                    raise Violation(f"displaced: {note} for the held rate of {record}")

    def _is_within(self, record, records):
        limit, at = self._world.config.limits_of(record.owner).channels, self._world.wall()
        at, whose = max(at, record.start), (record.owner, record.band)
        own = [each for each in records.values() if (each.owner, each.band) == whose]
        return limit is None or sum(e.demand for e in own if e.start <= at < e.end) <= limit

    def _require(self, condition, what, how):
        if not condition:
            raise Violation(f"beyond its rights: {what!r} gets {how}")
