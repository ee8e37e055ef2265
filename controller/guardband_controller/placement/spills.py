"""Whom to name for a signal: the nodes that hear it, and a reservation that it may come from.

Nodes cannot tell a program that is not ours from an incumbent. So they look for neither on a
reservation's own channels, and what shows in its guards or after its end may be either.
"""

from dataclasses import dataclass

from guardband_controller.effects import Effects, LinkRecord
from guardband_controller.ledger.holdings import Vacated
from guardband_controller.nodes.roster import list_names
from guardband_controller.placement.availability import Room, describe

_WATCH_S = 30.0


@dataclass
class Spills:
    room: Room
    effects: Effects

    def __post_init__(self) -> None:
        self._spilling: set[str] = set()
        self._blamed: list[Vacated] = []

    def describe_incumbent(self, mask: int) -> str:
        nodes = list_names(self.room.occupancy.heard_by(mask))
        heard = f"an incumbent is on {describe(mask)} (heard by {nodes}"
        reach = self.room.near(self.room.near(mask))
        suspects = [
            link.record for link in self.room.grants.reservations() if link.occupied & reach
        ]
        suspects += [each.record for each in self.room.grants.vacated if each.channels & reach]
        return f"{heard}; it may come from {_title(suspects[0])})" if suspects else f"{heard})"

    def warning(self, record: LinkRecord) -> str | None:
        if hit := self.room.near(record.channels) & self.room.occupancy.busy:
            return (
                f"a signal is on {describe(hit)}, in the guard of {_title(record)}: "
                "its program spills, or an incumbent has come"
            )
        return None

    def review(self) -> None:
        """Notes each spill once, before anything moves for it."""
        spilling = {
            link.record.name: warning
            for link in self.room.grants.reservations()
            if (warning := self.warning(link.record))
        }
        for name in sorted(spilling.keys() - self._spilling):
            self.effects.note("spilled", name, spilling[name])
        self._spilling = set(spilling)

    def advance(self, now: float) -> None:
        """Looks at the channels that reservations have left, once no old report can show there."""
        grants = self.room.grants
        for each in grants.vacated:
            hit = each.channels & self.room.occupancy.busy
            if hit and not each.is_cooling and each not in self._blamed:
                self._blamed.append(each)
                reason = (
                    f"a signal is still on {describe(hit)}, which {_title(each.record)} has left"
                )
                self.effects.note("spilled", each.record.name, reason)
        grants.vacated = [each for each in grants.vacated if now < each.at + _WATCH_S]
        self._blamed = [each for each in self._blamed if each in grants.vacated]


def _title(record: LinkRecord) -> str:
    return f"the reservation {record.name}" + (f" of {record.owner}" if record.owner else "")
