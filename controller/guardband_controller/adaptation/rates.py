"""Link adaptation, for the mcs `auto`: passing the destination's choice on, and holding a rate.

A resize here keeps to the budgets and the owner's limits, as an operator's would. But nobody has
ordered it, so it displaces nobody, whatever the link's priority.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from math import inf

from guardband_controller.adaptation.ladder import Width, scheme_to_send
from guardband_controller.adaptation.power import Powers
from guardband_controller.causes import HeldRate, Reason
from guardband_controller.events import Decision, Kind
from guardband_controller.ledger.holdings import Link, Transition, is_settled
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.ledger.life import State
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_controller.placement.chooser import Chooser
from guardband_controller.placement.placer import Placer
from guardband_controller.specs import Spec
from guardband_controller.testbed import NotYet, Testbed
from guardband_protocol.calibration import Reception, Receptions
from guardband_protocol.errors import GuardbandError
from guardband_protocol.waveform import AUTO_MCS

_RETRY_S = 1.0
_SETTLING_S = 2.0  # for so long, a step down in power looks like the start of a fade
_LOOK_STEPS, _RESIZE_STEPS = 40, 1000


@dataclass
class _Rating:
    """Of one link, until it is released. None of this is stored: its destination says it again."""

    reception: Reception | None = None
    heard_under_db: float = 0.0
    """The attenuation that was surely in force when `reception` was measured."""
    width: Width = field(default_factory=Width)
    waits_until: float = -inf
    is_squeezed: bool = False
    """Whether the history says that it cannot have the channels that its rate needs."""


@dataclass
class Rates:
    testbed: Testbed
    roster: Roster
    ledger: Ledger
    broker: AlgorithmBroker
    chooser: Chooser
    placer: Placer
    powers: Powers

    def __post_init__(self) -> None:
        self._ratings: dict[Link, _Rating] = {}
        self._due: dict[Link, None] = {}
        """Those with a rate to hold, and news since they were last looked at."""
        self.ledger.events.on(Transition, self._follow)

    def reception(self, link: Link) -> Reception | None:
        return self._ratings[link].reception if link in self._ratings else None

    def scheme(self, link: Link) -> str | None:
        """None while `auto` has nothing to go by."""
        spec, rating = link.spec, self._ratings.get(link)
        if not (rating and rating.reception):
            return None if rating else spec.mcs
        plan, channels = self.ledger.plan, link.source_channels.bit_count() or spec.demand
        unseen_db = max(0, self.powers.of[link].attenuation_db - rating.heard_under_db)
        return scheme_to_send(plan, rating.reception, unseen_db, spec.held_bps, channels).name

    def schemes(self, node: Node) -> tuple[tuple[str, str], ...]:
        links = self.ledger.links_at[node.name] if self._ratings else ()
        sent = (link for link in links if link.source is node and link in self._ratings)
        return tuple((link.name, scheme) for link in sent if (scheme := self.scheme(link)))

    def hear(self, node: Node, receptions: Receptions) -> None:
        now = self.testbed.now
        for link in self.ledger.links_at[node.name] if self._ratings else ():
            if link.destination is not node or not (rating := self._ratings.get(link)):
                continue
            power, before = self.powers.of[link], self.scheme(link)
            rating.reception = next((each for each in receptions if each.link == link.name), None)
            if power.attenuation_db > rating.heard_under_db:
                rating.waits_until = now + _SETTLING_S
            if now > power.steady_from or power.attenuation_db < rating.heard_under_db:
                rating.heard_under_db = power.attenuation_db
            if self.scheme(link) not in (before, None):
                self.roster.renew_early(link.source)
            if link.spec.held_bps:
                self._due[link] = None

    def advance(self, most_channels: Callable[[Spec], int]) -> None:
        """`most_channels` gives what its owner's limits allow a link."""
        if self.testbed.stopped or not self.testbed.is_open:
            return
        for link in list(self._due):
            if self.broker.has_time and self.testbed.now >= self._ratings[link].waits_until:
                self.broker.charge(_LOOK_STEPS)
                with suppress(NotYet), self.broker.asking(asker := ("rate", link)):
                    if not (link.channels or link.claim) and self.placer.has_found_no_room(link):
                        self._make_do(link)
                    elif is_settled(link):
                        self._steer(asker, link, most_channels)
                    del self._due[link]

    def _steer(self, asker: object, link: Link, most_channels: Callable[[Spec], int]) -> None:
        spec, rating, before, now = link.spec, self._ratings[link], link.channels, self.testbed.now
        if not (rating.reception and spec.held_bps):
            return
        why = HeldRate(spec.held_bps, rating.reception.snr_db)
        wanted = rating.width.wanted(self.ledger.plan, spec.held_bps, spec.demand, why.snr_db, now)
        if wanted == spec.demand:
            rating.is_squeezed = False
            return
        self.broker.charge(_RESIZE_STEPS)
        allowed = (
            min(wanted, max(spec.demand, most_channels(spec))) if wanted > spec.demand else wanted
        )
        channels = self._choose(asker, link, allowed)
        count, emit = channels.bit_count(), self.ledger.events.emit
        rating.width.note(spec.demand, count, now)
        if channels != before:
            self.ledger.amend(link, replace(spec, demand=count))
            self.ledger.grant(link, channels)
            emit(Decision(Kind.RESIZED, link.name, why, channels, before))
        if count < wanted and not rating.is_squeezed:
            emit(Decision(Kind.SQUEEZED, link.name, why, channels, demand=wanted))
        rating.is_squeezed = count < wanted
        if count != wanted:
            rating.waits_until = now + _RETRY_S

    def _choose(self, asker: object, link: Link, wanted: int) -> int:
        """As near to `wanted` as can be, or else the channels that it has."""
        spec, counts = link.spec, [wanted]
        if wanted > spec.demand:
            most = min(wanted, self.chooser.most_that_fit(spec))
            counts = [count for count in (most, wanted - 1) if spec.demand < count <= most]
        for count in dict.fromkeys(counts):
            with suppress(GuardbandError):  # no budget, or a plugin at fault
                if count != spec.demand:
                    specs = [replace(spec, demand=count)]
                    return self.chooser.choose(asker, specs, preempts=False).masks[0]
        return link.channels

    def _make_do(self, link: Link) -> None:
        """Part of its rate is better than none, and only on the air can it be measured again."""
        self.broker.charge(_RESIZE_STEPS)
        self._ratings[link].waits_until = self.testbed.now + _RETRY_S
        if count := min(link.spec.demand - 1, self.chooser.most_that_fit(link.spec)):
            self.ledger.amend(link, replace(link.spec, demand=count))
            decision = Decision(Kind.RESIZED, link.name, Reason.NO_MORE_FREE, demand=count)
            self.ledger.events.emit(decision)

    def _follow(self, event: Transition) -> None:
        link = event.holding
        if isinstance(link, Link) and link.state is State.RELEASED:
            self._ratings.pop(link, None)
            self._due.pop(link, None)
        elif isinstance(link, Link) and link.spec.mcs == AUTO_MCS:
            self._ratings.setdefault(link, _Rating())
            if link.spec.held_bps:
                self._due[link] = None
