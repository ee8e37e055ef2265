"""What a user may hold and change. Admins may do all; the gate keeps other orders from users."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

from guardband_controller.config import ControllerConfig, Limits
from guardband_controller.effects import Caller, LinkRecord
from guardband_controller.ledger.ledger import Grants
from guardband_controller.schedule.calendar import Calendar
from guardband_protocol.errors import ControllerError
from guardband_protocol.times import format_duration

_NO_LIMITS = Limits(priority=2**31)


@dataclass
class Rights:
    config: ControllerConfig
    grants: Grants
    calendar: Calendar

    def limits(self, caller: Caller) -> Limits:
        return _NO_LIMITS if caller.is_admin else self.config.limits_of(caller.name or "")

    def check_owner(self, caller: Caller, record: LinkRecord) -> None:
        if not caller.is_admin and record.owner != caller.name:
            whose = f"belongs to {record.owner}" if record.owner else "has no owner"
            raise ControllerError(
                f"{record.name} {whose}; only its owner or an admin may change it."
            )

    def check_nodes(self, caller: Caller, nodes: Iterable[str]) -> None:
        allowed = self.limits(caller).nodes
        for node in nodes:
            if node and allowed is not None and node not in allowed:
                raise _beyond(
                    caller, f"use only the nodes {', '.join(allowed) or '(none)'}, not {node}"
                )

    def check(self, caller: Caller, records: Sequence[LinkRecord]) -> None:
        """Of records that share their time and priority, each new or in place of its namesake."""
        limits, first = self.limits(caller), records[0]
        self.check_nodes(
            caller, (end for each in records for end in (each.source, each.destination))
        )
        if first.priority > limits.priority:
            raise _beyond(caller, f"ask for priority {limits.priority} at most")
        if limits.duration and first.end - first.start > limits.duration + 0.001:
            raise _beyond(caller, f"hold channels for {format_duration(limits.duration)} at most")
        if limits.channels is not None:
            held = self._most_held(caller, first, but={record.name for record in records})
            if held + sum(record.demand for record in records) > limits.channels:
                already = f", and has {held} in that time" if held else ""
                raise _beyond(caller, f"hold {limits.channels} channels at once{already}")

    def most_channels(self, record: LinkRecord) -> int:
        """That the controller may widen a link to, on its owner's behalf."""
        owner = Caller(record.owner, is_admin=not record.is_limited)
        if (limit := self.limits(owner).channels) is None:
            return self.config.plan.channels
        return limit - self._most_held(owner, record, but={record.name})

    def _most_held(self, caller: Caller, span: LinkRecord, but: set[str]) -> int:
        start, steps = max(span.start, self.calendar.now) if span.booked else self.calendar.now, []
        for record in (
            *(link.record for link in self.grants.links.values()),
            *self.calendar.in_order,
        ):
            if record.owner == caller.name and record.name not in but:
                since = record.start if record.booked else start
                if since < span.end and record.end > start:
                    steps += [(max(since, start), record.demand), (record.end, -record.demand)]
        return max(accumulate((step for _, step in sorted(steps)), initial=0))


def _beyond(caller: Caller, allowance: str) -> ControllerError:
    return ControllerError(f"User {caller.name} may {allowance}; ask for less, or ask an admin.")
