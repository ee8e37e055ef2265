"""What can hold channels: a link, a reservation or a sounding. Only `Ledger` writes to these."""

from dataclasses import dataclass
from typing import NamedTuple

from guardband_controller.causes import Cause
from guardband_controller.events import Event
from guardband_controller.ledger.life import LEASED, Move, Pause, State, Suspension, Trigger
from guardband_controller.nodes.endpoints import Endpoint, Holder, Node
from guardband_controller.specs import LinkSpec, ReservationSpec


class Hold(NamedTuple):
    """Channels that a source was told to leave, and may still be on."""

    channels: int
    source_epoch: int
    """The epoch in which it was told to leave."""
    until: float
    was_leased: bool
    cause: Cause | None


@dataclass(eq=False, kw_only=True)
class _Holding:
    name: str
    made_at: float
    serial: int = 0
    """A later link or reservation has a higher one."""
    state: State = State.SUSPENDED
    state_data: Suspension | Move | Pause | None = None
    channels: int = 0
    """Its grant."""
    claim: int = 0
    """The channels that are kept for it while it has none."""
    source_channels: int = 0
    """The channels that its source was last told."""
    holds: tuple[Hold, ...] = ()
    # The epochs that first carried `source_channels` and `channels`.
    source_epoch: int = 0
    destination_epoch: int = 0

    @property
    def occupied(self) -> int:
        """All that others must keep a guard away from."""
        occupied = self.channels | self.source_channels
        for hold in self.holds:
            occupied |= hold.channels
        return occupied

    @property
    def audible(self) -> int:
        """Where what nodes hear may be this holding."""
        audible = self.source_channels if self.state in LEASED else 0
        for hold in self.holds:
            audible |= hold.channels if hold.was_leased else 0
        return audible

    @property
    def bound_for(self) -> int:
        """Where it will be, once the changes that are under way are done."""
        move = self.state_data
        return self.claim if isinstance(move, Move) and move.is_planned else self.channels


@dataclass(eq=False, kw_only=True)
class Link(_Holding):
    spec: LinkSpec
    source: Node
    destination: Node

    def hindrance(self) -> Cause | None:
        mcs = self.spec.mcs
        return self.source.hindrance(as_source=True, mcs=mcs) or self.destination.hindrance(
            as_source=False, mcs=mcs
        )


@dataclass(eq=False, kw_only=True)
class Reservation(_Holding):
    spec: ReservationSpec
    source: Holder


@dataclass(eq=False, kw_only=True)
class Sounding(_Holding):
    source: Node


Allocation = Link | Reservation
"""What operators order, and the state file keeps."""
Holding = Allocation | Sounding


def transmitter_of(holding: Holding) -> str | None:
    """The node whose frequency error it has. Nothing is known of a reservation's radio."""
    return None if isinstance(holding, Reservation) else holding.source.name


def receiver_of(holding: Holding) -> Endpoint:
    """Who must confirm before it may start. A holder does so itself."""
    return holding.destination if isinstance(holding, Link) else holding.source


def awaited_by(holding: Holding) -> Endpoint | None:
    """Whose confirmation is missing."""
    source, receiver = holding.source, receiver_of(holding)
    if holding.channels and receiver.applied < holding.destination_epoch:
        return receiver
    if holding.channels and source.applied < holding.source_epoch:
        return source
    # It has yet to leave its old channels, or to be leased again.
    return source if holding.holds or holding.state is State.LAPSED else None


def is_settled(holding: Holding) -> bool:
    """Whether it is on the air, and no change is under way."""
    return holding.state is State.ON_AIR and not awaited_by(holding)


@dataclass
class Transition(Event):
    holding: Holding
    trigger: Trigger
    before: State
    was_told: int


@dataclass
class HoldsEnded(Event):
    holding: Holding
    channels: int


@dataclass
class Amended(Event):
    """It has another spec, or another claim."""

    holding: Allocation
