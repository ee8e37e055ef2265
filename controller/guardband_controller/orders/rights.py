"""What a user may hold and change. Admins may do all; the gate keeps other orders from users."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

from guardband_controller.band import Band
from guardband_controller.config import Limits
from guardband_controller.effects import Caller
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_controller.specs import Spec
from guardband_controller.testbed import Testbed
from guardband_protocol.errors import ControllerError
from guardband_protocol.times import format_duration

_NO_LIMITS = Limits(priority=2**31)


@dataclass
class Rights:
    testbed: Testbed
    band: Band
    broker: AlgorithmBroker

    def limits(self, caller: Caller) -> Limits:
        return _NO_LIMITS if caller.is_admin else self.testbed.config.limits_of(caller.name or "")

    def check_owner(self, caller: Caller, spec: Spec) -> None:
        if not caller.is_admin and spec.owner != caller.name:
            whose = f"belongs to {spec.owner}" if spec.owner else "has no owner"
            raise ControllerError(f"{spec.name} {whose}; only its owner or an admin may change it.")

    def check_nodes(self, caller: Caller, nodes: Iterable[str]) -> None:
        allowed = self.limits(caller).nodes
        for node in nodes:
            if allowed is not None and node not in allowed:
                raise _beyond(
                    caller, f"use only the nodes {', '.join(allowed) or '(none)'}, not {node}"
                )

    def check(self, caller: Caller, specs: Sequence[Spec], *, is_booking: bool) -> None:
        """Of specs that share their time and priority, each new or in place of its namesake."""
        limits, first = self.limits(caller), specs[0]
        self.check_nodes(caller, (end for spec in specs for end in spec.pair or ()))
        if first.priority > limits.priority:
            raise _beyond(caller, f"ask for priority {limits.priority} at most")
        if limits.duration and first.end - first.start > limits.duration + 0.001:
            raise _beyond(caller, f"hold channels for {format_duration(limits.duration)} at most")
        if limits.channels is not None:
            since = (
                max(first.start, self.testbed.time_of_day)
                if is_booking
                else self.testbed.time_of_day
            )
            held = self._most_held(caller, since, first.end, but={spec.name for spec in specs})
            if held + sum(spec.demand for spec in specs) > limits.channels:
                already = f", and has {held} in that time" if held else ""
                raise _beyond(caller, f"hold {limits.channels} channels at once{already}")

    def most_channels(self, spec: Spec) -> int:
        """That the controller may widen a link to, on its owner's behalf."""
        owner = Caller(spec.owner, is_admin=not spec.is_limited)
        if (limit := self.limits(owner).channels) is None:
            return self.band.plan.channels
        return limit - self._most_held(owner, self.testbed.time_of_day, spec.end, but={spec.name})

    def _most_held(self, caller: Caller, start: float, end: float, but: set[str]) -> int:
        spans = [(start, each.spec) for each in self.band.ledger.allocations.values()]
        spans += [
            (max(start, spec.start), spec) for spec, _ in self.band.calendar.during(start, end)
        ]
        self.broker.charge(len(spans))
        steps = []
        for since, spec in spans:
            if spec.owner == caller.name and spec.name not in but and spec.end > start:
                steps += [(since, spec.demand), (spec.end, -spec.demand)]
        return max(accumulate((step for _, step in sorted(steps)), initial=0))


def _beyond(caller: Caller, allowance: str) -> ControllerError:
    return ControllerError(f"User {caller.name} may {allowance}; ask for less, or ask an admin.")
