"""One link in the ledger: what it was granted, what its source was told, and its holds."""

from dataclasses import dataclass, field
from math import inf

from guardband_controller.adaptation.ladder import Width, scheme_to_send
from guardband_controller.effects import LinkRecord
from guardband_controller.nodes.roster import Node
from guardband_controller.occupancy.isolation import Pair
from guardband_controller.occupancy.occupancy import TRANSIT_S
from guardband_protocol.calibration import Reception
from guardband_protocol.plan import BandPlan
from guardband_protocol.sharing import LinkState
from guardband_protocol.waveform import AUTO_MCS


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
    by: str | None = None
    """Whose order it follows."""


@dataclass(eq=False)
class Vacated:
    """Channels that a reservation has left. Its program may not have."""

    record: LinkRecord
    channels: int
    at: float
    is_cooling: bool = True
    """Whether they stay closed, as nodes have yet to report on them."""


@dataclass
class Power:
    """How far a link is turned down, and how it fares. None of this is stored."""

    attenuation_db: float = 0.0
    is_known: bool = True
    """Not after a restart, until its source has said what it was last told."""
    is_due: bool = False
    """Whether its source has yet to say that the attenuation is in force."""
    steady_from: float = -inf
    """Since when its channels and its power have been the same, wherever it is heard."""
    ceiling: float = 1.0
    """What an earlier controller left it at, which knew whom it would harm."""
    sinr_db: float = 0.0
    measured_at: float = -inf
    unexplained: float = 0.0
    sent: int = 0
    is_busy: bool = False
    failures: int = 0
    mend_at: float = -inf
    guessed_at: float = -inf
    """When a level was made up for it, as it was never heard."""

    @property
    def share(self) -> float:
        return 10 ** (-self.attenuation_db / 10)

    def set(self, attenuation_db: float) -> None:
        self.attenuation_db, self.is_due, self.steady_from = attenuation_db, True, inf

    def confirm(self, attenuation_db: float, heard_from: float) -> None:
        if not self.is_known:
            self.attenuation_db, self.is_known = attenuation_db, True
            self.ceiling = self.share
        self.is_due = attenuation_db != self.attenuation_db
        if self.is_due or self.steady_from == inf:
            self.steady_from = inf if self.is_due else heard_from


@dataclass
class Rating:
    """How a link of the mcs `auto` fares. None of this is stored: its destination says it again."""

    reception: Reception | None = None
    heard_under_db: float = 0.0
    """The attenuation that this surely takes in."""
    width: Width = field(default_factory=Width)
    waits_until: float = -inf
    is_short: bool = False
    """Whether the history says that it cannot have the channels that its rate takes."""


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
    offered_epoch: int = 0
    """The latest to have given its source any channels."""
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
    over_budget: str | None = None
    """What was missing then, if there was room but no place that works."""
    relocation: Departure | None = None
    """While it is on its way to the channels that it has been given a claim on."""
    makes_way: bool = False
    """Whether it is to pause, for a sounding on its channels."""
    power: Power = field(default_factory=Power)
    rating: Rating = field(default_factory=Rating)
    hushed: bool = False
    """Whether its destination hears something new on the channels that it has."""

    @property
    def channels(self) -> int:
        return self.record.channels

    @property
    def bound_for(self) -> int:
        """Where it will be, once the changes that are under way are done."""
        if self.relocation:
            return self.record.claim
        return 0 if self.is_leaving else self.record.channels

    @property
    def pair(self) -> Pair:
        return Pair(self.record.source, self.record.destination)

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
    def may_be_leased(self) -> bool:
        """A sounding counts from the start, as no step of the ledger lets it go."""
        return not self.lapsed and (not self.withheld or self.pair.is_sounding)

    @property
    def audible(self) -> int:
        """Where what nodes hear may be this link."""
        audible = self.sending if self.may_be_leased else 0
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

    @property
    def is_on_offer(self) -> bool:
        """Whether its source has yet to take the channels that it was last given."""
        epoch = self.source_epoch if self.sending else self.offered_epoch
        return self.source.applied < epoch and self.offered_at > -inf

    def is_overdue(self, now: float) -> bool:
        """Whether its source has had the time to get a lease, and to say so."""
        return now > self.offered_at + 2 * TRANSIT_S

    def hindrance(self) -> str | None:
        mcs = self.record.mcs
        return self.source.hindrance(as_source=True, mcs=mcs) or self.destination.hindrance(
            as_source=False, mcs=mcs
        )

    def scheme(self, plan: BandPlan) -> str | None:
        """None while `auto` has nothing to go by."""
        record, rating = self.record, self.rating
        if record.mcs != AUTO_MCS:
            return record.mcs
        if rating.reception is None:
            return None
        channels = self.sending.bit_count() or record.demand
        unseen_db = max(0, self.power.attenuation_db - rating.heard_under_db)
        return scheme_to_send(plan, rating.reception, unseen_db, record.held_bps, channels).name
