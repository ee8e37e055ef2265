"""What a user may hold and change. Admins may do all; the gate keeps other orders from users."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import accumulate

from guardband_controller.bands import Bands
from guardband_controller.config import Limits
from guardband_controller.effects import Caller
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_controller.specs import Spec
from guardband_controller.testbed import Testbed
from guardband_protocol.errors import ControllerError
from guardband_protocol.times import format_duration

_NO_LIMITS = Limits(priority=2**31)


class TooManyChannels(ControllerError):
    """For its owner, in this band. Another may hold it."""


@dataclass
class Rights:
    testbed: Testbed
    bands: Bands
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

    def may_use(self, caller: Caller, band: str) -> bool:
        allowed = self.limits(caller).bands
        return allowed is None or band in allowed

    def check_band(self, caller: Caller, band: str) -> None:
        if not self.may_use(caller, band):
            allowed = ", ".join(self.limits(caller).bands or ()) or "(none)"
            raise _beyond(caller, f"use only the bands {allowed}, not {band}")

    def check(self, caller: Caller, specs: Sequence[Spec], *, is_booking: bool) -> None:
        """Of specs with one band, time and priority, each new or in place of its namesake."""
        limits, first = self.limits(caller), specs[0]
        self.check_nodes(caller, (end for spec in specs for end in spec.pair or ()))
        self.check_band(caller, first.band)
        if first.priority > limits.priority:
            raise _beyond(caller, f"ask for priority {limits.priority} at most")
        if limits.duration and first.end - first.start > limits.duration + 0.001:
            raise _beyond(caller, f"hold channels for {format_duration(limits.duration)} at most")
        if limits.channels is not None:
            today = self.testbed.time_of_day
            since = max(first.start, today) if is_booking else today
            held = self._most_held(caller, since, first, but={spec.name for spec in specs})
            if held + sum(spec.demand for spec in specs) > limits.channels:
                already = f", and has {held} in that time" if held else ""
                where = f" in the band {first.band}" if len(self.bands) > 1 else ""
                allowance = f"hold {limits.channels} channels at once{where}{already}"
                raise TooManyChannels(str(_beyond(caller, allowance)))

    def most_channels(self, spec: Spec) -> int:
        """That the controller may widen a link to, on its owner's behalf."""
        owner = Caller(spec.owner, is_admin=not spec.is_limited)
        if (limit := self.limits(owner).channels) is None:
            return self.bands.named(spec.band).plan.channels
        return limit - self._most_held(owner, self.testbed.time_of_day, spec, but={spec.name})

    def _most_held(self, caller: Caller, start: float, beside: Spec, but: set[str]) -> int:
        """In its band, and until its end."""
        band, end = self.bands.named(beside.band), beside.end
        spans = [(start, each.spec) for each in band.ledger.allocations.values()]
        spans += [(max(start, spec.start), spec) for spec, _ in band.calendar.during(start, end)]
        self.broker.charge(len(spans))
        steps = []
        for since, spec in spans:
            if spec.owner == caller.name and spec.name not in but and spec.end > start:
                steps += [(since, spec.demand), (spec.end, -spec.demand)]
        return max(accumulate((step for _, step in sorted(steps)), initial=0))


def _beyond(caller: Caller, allowance: str) -> ControllerError:
    return ControllerError(f"User {caller.name} may {allowance}; ask for less, or ask an admin.")
