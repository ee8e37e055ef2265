"""The soundings that spatial reuse needs, to find links isolated and to keep that fresh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf

from guardband_controller.effects import LinkRecord
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.availability import Room
from guardband_controller.sounding.soundings import Soundings

_LOOK_S = 1.0

Path = tuple[str, str]


@dataclass
class Reuse:
    roster: Roster
    room: Room
    soundings: Soundings

    def __post_init__(self) -> None:
        self._isolation = self.room.grants.isolation
        self._look_at = -inf

    def explore(self, records: Sequence[LinkRecord], now: float) -> str | None:
        """For links that find no room. Names a node whose sounding may yet show some."""
        if not self._isolation.enabled:
            return None
        pending = [
            source
            for record in records
            if record.source
            for source, listener in self._paths_that_matter(record)
            if self._sound(source, listener, now)
        ]
        return pending[0] if pending else None

    def advance(self, now: float) -> None:
        if not self._isolation.enabled or now < self._look_at:
            return
        self._look_at, room = now + _LOOK_S, self.room
        self._isolation.expire(now)
        for one, other in room.grants.overlapping():
            self._sound(one.record.source, other.record.destination, now)
            self._sound(other.record.source, one.record.destination, now)
        for link in room.grants.links.values():
            for listener in sorted(room.occupancy.heard_by(room.near(link.channels))):
                self._sound(link.record.source, listener, now)
            if link.no_room_beside is not None:
                self.explore([link.record], now)

    def _paths_that_matter(self, record: LinkRecord) -> Iterator[Path]:
        for other in self.room.grants.links.values():
            if other.channels and not {record.source, record.destination} & {*other.pair}:
                yield record.source, other.record.destination
                yield other.record.source, record.destination
        for listener in sorted(self.room.occupancy.heard_by(self.room.occupancy.busy)):
            yield record.source, listener

    def _sound(self, source: str, listener: str, now: float) -> bool:
        node = self.roster.nodes.get(source)
        if not (node and node.crystal and self._isolation.is_worth_sounding(source, listener, now)):
            return False
        return self.soundings.ask_again(node, now, or_before=self._isolation.since(listener))
