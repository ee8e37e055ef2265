"""Where a sounding goes. Under spatial reuse, links that fill the band pause for it."""

from dataclasses import dataclass
from math import inf

from guardband_controller.ledger.holdings import Link
from guardband_controller.occupancy.isolation import Pair
from guardband_controller.placement.availability import Room
from guardband_controller.placement.budgets import Budgets
from guardband_protocol.masks import channels_of, fragments_of, mask_of

_SUBCARRIERS = 32
_CATCHING_UP_S = 0.5  # for links that have paused


@dataclass
class Stage:
    room: Room
    budgets: Budgets

    def __post_init__(self) -> None:
        self._plan = self.room.config.plan
        self._pausing: list[Link] = []
        self._resumed_at = -inf
        self.cleared_for: str | None = None

    def has_room(self, source: str) -> bool:
        taken = self.room.occupied(Pair(source, source))
        return bool(self.room.config.spatial_reuse or self._idle(source, taken))

    def choose(self, source: str) -> int:
        return self._amid(source, self._idle(source, self.room.occupied(Pair(source, source))))

    def clear(self, source: str, now: float) -> bool:
        """Has the links pause that are in the way. Says whether there is hope in that."""
        room = self.room
        if not room.config.spatial_reuse:
            return False
        if self.cleared_for or now < self._resumed_at + _CATCHING_UP_S:
            return True
        fixed = room.occupancy.busy | room.blocked
        for reservation in room.grants.reservations():
            fixed |= reservation.occupied
        idle = self._idle(source, room.widen(fixed, room.frequencies.stray(source)))
        if not (channels := self._amid(source, idle)):
            return False
        self.cleared_for = source
        for link in room.grants.links.values():
            apart = room.frequencies.apart(source, link.record.source)
            if room.near(room.widen(channels, apart)) & link.occupied and link.record.source:
                link.makes_way = True
                room.grants.silence(link)
                self._pausing.append(link)
        return True

    def resume(self, now: float) -> None:
        for link in self._pausing:
            link.makes_way = False
        self._pausing, self.cleared_for, self._resumed_at = [], None, now

    def _idle(self, source: str, taken: int) -> int:
        return (1 << self._plan.channels) - 1 & ~self.room.near(taken | self.room.unsensed(source))

    def _amid(self, source: str, idle: int) -> int:
        """The longest run. If it can, it keeps off carriers and leaks, and its mirror off links."""
        room, band = self.room, self._plan.channels
        count = -(-_SUBCARRIERS // self._plan.subcarriers_per_channel)
        centre = room.widen(1 << band // 2, 1 + room.frequencies.stray(source))
        mirrored = int(f"{idle:0{band}b}"[::-1], 2) if self.budgets.in_use else idle
        quiet = self.budgets.quietest(idle & ~centre)
        for among in (quiet & mirrored, quiet, idle & ~centre, idle):
            longest = max(fragments_of(channels_of(among)), key=len, default=range(0))
            if len(longest) >= count:
                break
        return mask_of(longest[max(0, len(longest) - count) // 2 :][:count])
