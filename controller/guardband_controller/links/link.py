"""One link in the ledger: what it was granted, what its source was told, and its holds."""

from dataclasses import dataclass, field
from math import inf

from guardband_controller.effects import LinkRecord
from guardband_controller.links.roster import Node
from guardband_controller.spectrum.occupancy import TRANSIT_S
from guardband_protocol.sharing import LinkState


@dataclass(frozen=True)
class Hold:
    channels: int
    source_epoch: int
    until: float
    audible: bool


@dataclass(frozen=True)
class Departure:
    """The channels that a link was driven off, while it has no others."""

    channels: int
    cause: str
    is_open: bool = True
    """Whether it may yet end as a move."""


@dataclass(eq=False)
class Vacated:
    """Channels that a reservation has left. Its program may not have."""

    record: LinkRecord
    channels: int
    at: float
    is_cooling: bool = True
    """Whether they stay closed, as nodes have yet to report on them."""


@dataclass(eq=False)
class Link:
    record: LinkRecord
    source: Node
    destination: Node
    made_at: float
    sending: int = 0
    """The channels that the source was last told."""
    withheld: bool = False
    """Whether the source's leases leave it out, as the destination is not ready."""
    lapsed: bool = False
    """Whether its leases leave it out, as it has been silent. See `lapses`."""
    offered_at: float = -inf
    """When leases began to cover it, until its source says that it has one."""
    vouched_until: float = -inf
    """Until when it is taken to be on the air, by its source's latest word."""
    holds: list[Hold] = field(default_factory=list)
    # The epochs that first carried `sending` and the granted channels.
    source_epoch: int = 1
    destination_epoch: int = 1
    suspended_because: str | None = None
    departure: Departure | None = None
    had_outage: bool = False
    """Whether one of its nodes, or the controller, was away while it was suspended."""
    displaced_because: str | None = None
    left_because: str | None = None
    """Why it last had to fall silent."""
    due_at: float = inf
    """When it ends at the latest, whatever the time of day."""
    no_room_beside: int | None = None
    """The taken channels when it last found no room. It tries again once one of them is free."""

    @property
    def channels(self) -> int:
        return self.record.channels

    @property
    def is_leaving(self) -> bool:
        return self.departure is not None and self.departure.is_open

    @property
    def ends(self) -> tuple[Node, ...]:
        return () if self.record.is_reservation else (self.source, self.destination)

    @property
    def occupied(self) -> int:
        occupied = self.record.channels | self.sending
        for hold in self.holds:
            occupied |= hold.channels
        return occupied

    @property
    def audible(self) -> int:
        """Where what nodes hear may be this link."""
        audible = 0 if self.lapsed else self.sending
        for hold in self.holds:
            audible |= hold.channels * hold.audible
        return audible

    @property
    def awaited(self) -> Node | None:
        """The node whose confirmation is missing."""
        if self.channels and self.destination.applied < self.destination_epoch:
            return self.destination
        if self.holds or self.lapsed or (self.channels and self.source.applied < self.source_epoch):
            return self.source
        return None

    @property
    def state(self) -> LinkState:
        return "suspended" if not self.channels else "pending" if self.awaited else "active"

    def is_overdue(self, now: float) -> bool:
        """Whether its source has had the time to get a lease, and to say so."""
        return now > self.offered_at + 2 * TRANSIT_S

    def hindrance(self) -> str | None:
        return self.source.hindrance(as_source=True) or self.destination.hindrance(as_source=False)
