"""A link that has been silent is checked like a new one before it gets a lease again.

Nodes' reports of a link's channels are put down to the link. So one that has channels but no lease
would hide an incumbent that came meanwhile, and then start under it.

1. A source says which of its links have no lease. Such a link has *lapsed*: its leases are
   withheld, and what nodes hear on its channels is no longer put down to it.
2. It goes on once the band there has been watched, and never in the first lease after a start.
   So does a new link that is slow to start, or takes over from a source that was lost.
3. So after a start a link carries on only if its source still holds a lease for just that grant.
   No one else can then hold one there, however old the state file is.
"""

from dataclasses import dataclass
from math import inf

from guardband_controller.config import TRANSIT_S
from guardband_controller.ledger.holdings import (
    Allocation,
    Holding,
    HoldsEnded,
    Link,
    Reservation,
    Sounding,
    Transition,
    receiver_of,
)
from guardband_controller.ledger.life import LEASED, WAITING, State, Trigger
from guardband_controller.nodes.endpoints import Node
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_protocol.node_messages import Heartbeat

_ABANDONED_S = 10.0  # over three leases, in which a link that takes over there is checked
_CHECK_STEPS = 200


@dataclass
class _Offer:
    """The channels that a source was last given."""

    at: float = -inf
    """When it was told them, until it says that it has a lease."""
    epoch: int = 0
    vouched_until: float = -inf
    """Until when it is taken to be on the air, by its source's latest word."""
    is_doubted: bool = False


class Lapses:
    def __init__(self, availability: Availability, broker: AlgorithmBroker) -> None:
        self._availability = availability
        self._testbed, self._ledger = availability.testbed, availability.ledger
        self._broker = broker
        self._offers: dict[Holding, _Offer] = {}
        self.is_due = False
        self._lapsing: list[Allocation] = []
        self._lapsed: dict[Allocation, None] = {}
        self._abandoned: dict[int, float] = {}
        """Channels whose source may long have been silent, and until when that matters."""
        self._ledger.events.on(Transition, self._follow)
        self._ledger.events.on(HoldsEnded, self._note_abandoned)

    def doubt_all(self) -> None:
        """The state is a backup's. A link lapses even if its agent cannot say whether it has."""
        for offer in self._offers.values():
            offer.is_doubted = True

    def hear(self, node: Node, heartbeat: Heartbeat) -> None:
        """Before the heartbeat extends `silent_by`."""
        for link in self._ledger.links_at[node.name]:
            if link.source is node and link.source_channels:
                leased, offer = self._is_leased(link, heartbeat), self._offers[link]
                if offer.is_doubted:
                    leased, offer.is_doubted = bool(leased), False
                if leased:
                    if link.state is State.LAPSED:
                        self._ledger.clear(link)
                    offer.at = -inf
                elif leased is False and self._is_overdue(offer) and link.state is not State.LAPSED:
                    self._ledger.lapse(link)
                if leased is not False and heartbeat.applied >= link.source_epoch:
                    valid_s = self._testbed.config.heartbeat_s + TRANSIT_S
                    offer.vouched_until = self._testbed.now + valid_s
            elif link.state is State.LAPSED and heartbeat.applied > node.applied:
                self.is_due = True  # its destination may be all that it waits for

    def advance(self) -> None:
        """Before any lease is given."""
        while self._lapsing:
            if (holding := self._lapsing.pop()).state in (State.STARTING, *LEASED):
                self._ledger.lapse(holding)

    def clear_the_watched(self) -> None:
        """Once the footprint is up to date. It looks once a tick, and on news of a lapsed link."""
        is_due, self.is_due = self.is_due, False
        if not (is_due and self._lapsed and self._testbed.is_open and self._broker.has_time):
            return
        self._broker.charge(len(self._lapsed) + self._availability.occupancy.sensing_nodes)
        unwatched = self._availability.occupancy.unwatched(self._testbed.now)
        for holding in list(self._lapsed):
            if self._broker.has_time and self._is_clear(holding, unwatched):
                self._ledger.clear(holding)
                self._offers[holding].at = self._testbed.now

    def _follow(self, event: Transition) -> None:
        holding, now = event.holding, self._testbed.now
        offer = self._offers.setdefault(holding, _Offer())
        is_told = holding.source_channels not in (0, event.was_told)
        if is_told and event.trigger is not Trigger.RESTORE:
            # The timer restarts only if no earlier grant is still unconfirmed.
            if holding.source.applied >= offer.epoch or offer.at == -inf:
                offer.at = now
            offer.epoch = holding.source_epoch
        if holding.state is State.RELEASED and not holding.holds:
            del self._offers[holding]
        if isinstance(holding, Sounding):
            return
        if holding.state is State.LAPSED:
            self._lapsed[holding], self.is_due = None, True
        else:
            self._lapsed.pop(holding, None)
        is_late = event.trigger is Trigger.READY and event.before is State.STARTING
        abandoned = (lost for lost, until in self._abandoned.items() if now < until)
        hiding = [*abandoned] if is_told else []
        if is_told and event.before in WAITING and isinstance(holding, Link):
            # Its own holds can hide an incumbent as well, if its source has long been silent.
            own = (hold.channels for hold in holding.holds if hold.was_leased)
            hiding += map(self._ledger.with_guards, own if now > offer.vouched_until else ())
        if (is_late and self._is_overdue(offer)) or any(holding.channels & m for m in hiding):
            self._lapsing.append(holding)

    def _note_abandoned(self, event: HoldsEnded) -> None:
        holding, now, offer = event.holding, self._testbed.now, self._offers[event.holding]
        is_lost = now > offer.vouched_until and self._is_overdue(offer)
        if is_lost and not isinstance(holding, Reservation):
            while self._abandoned and next(iter(self._abandoned.values())) <= now:
                del self._abandoned[next(iter(self._abandoned))]
            # With its guards, in which a PHY that does not pause hides an incumbent too.
            self._abandoned.pop(hidden := self._ledger.with_guards(event.channels), None)
            self._abandoned[hidden] = now + _ABANDONED_S
        if holding.state is State.RELEASED and not holding.holds:
            del self._offers[holding]

    def _is_overdue(self, offer: _Offer) -> bool:
        """Whether its source has had the time to get a lease, and to say so."""
        return self._testbed.now > offer.at + 2 * TRANSIT_S

    def _is_leased(self, link: Link, heartbeat: Heartbeat) -> bool | None:
        """None if that cannot be told, as with an agent of the first release."""
        if heartbeat.epoch < link.source_epoch or self._testbed.now >= link.source.silent_by:
            return False
        return None if heartbeat.unleased is None else link.name not in heartbeat.unleased

    def _is_clear(self, holding: Allocation, unwatched: int) -> bool:
        if holding.holds or receiver_of(holding).applied < holding.destination_epoch:
            return False
        if self._ledger.with_guards(holding.channels) & unwatched:
            return False
        self._broker.charge(_CHECK_STEPS)
        return self._availability.is_clear(holding.spec, holding.channels)
