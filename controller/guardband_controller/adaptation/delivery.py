"""Whether each link delivers, and how old its figures are.

A link is "active" once both radios have confirmed it, whatever the path. So its two ends' counters
are compared. That needs no budget, and works with the agents of every release.
"""

from collections import deque
from dataclasses import dataclass, field
from math import inf

import numpy as np

from guardband_controller.causes import NotDelivering, Reason
from guardband_controller.config import TRANSIT_S
from guardband_controller.events import Decision, Kind
from guardband_controller.ledger.holdings import Link, Transition
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.ledger.life import LEASED, State, Trigger
from guardband_controller.nodes.endpoints import Node
from guardband_controller.testbed import Testbed
from guardband_protocol.node_messages import Counters

_PATIENCE_S, _PATIENCE_HEARTBEATS = 3.0, 3  # the longer; a move or a fade is over sooner
_FEWEST_LOST = 5  # at a loss of a third, so many in a row happen once in 250 tries
_KEEP_ALIVES_MISSED = 4
_SINR_RANGE_DB = -20, 100  # what a receiver can tell
_LOSS_S, _LOSS_STEP_S, _FEWEST_SENT = 10.0, 0.25, 20

Counts = deque[tuple[float, int]]
"""When a counter showed what."""


@dataclass
class Delivery:
    """Of one link, until it is released."""

    heard_at: float = -inf
    """When its destination last had a frame of it."""
    sinr_db: float = 0.0
    sinr_at: float = -inf
    """When that was measured, at a power and a frequency that the controller knows."""
    warning: NotDelivering | None = None
    sent: int | None = None
    sent_at: float = -inf
    received: Counters | None = None
    delivered_at: float = -inf
    lost: int = 0
    """The packets sent since one last arrived."""
    losing_since: float = inf
    on_air_since: float = inf
    sent_counts: Counts = field(default_factory=deque)
    received_counts: Counts = field(default_factory=deque)

    @property
    def packet_loss(self) -> float | None:
        """The two ends report at different moments, so the source's count is interpolated."""
        sent = self.sent_counts
        both = [
            each for each in self.received_counts if sent and sent[0][0] <= each[0] <= sent[-1][0]
        ]
        if not both or both[-1][0] - both[0][0] < _LOSS_S / 4:
            return None
        times, counts = np.array(sent).T
        first, last = np.interp([both[0][0], both[-1][0]], times, counts)
        if last - first < _FEWEST_SENT:
            return None
        return round(max(1 - (both[-1][1] - both[0][1]) / float(last - first), 0), 2)


class Deliveries:
    def __init__(self, testbed: Testbed, ledger: Ledger) -> None:
        self._testbed = testbed
        self._ledger = ledger
        self._patience_s = max(_PATIENCE_S, _PATIENCE_HEARTBEATS * testbed.config.heartbeat_s)
        self.of: dict[Link, Delivery] = {}
        ledger.events.on(Transition, self._follow)

    def note_frame(self, link: Link, at: float, sinr_db: float | None) -> None:
        delivery = self.of[link]
        delivery.heard_at = max(delivery.heard_at, at)
        if sinr_db is not None:
            low_db, high_db = _SINR_RANGE_DB
            delivery.sinr_db, delivery.sinr_at = min(max(sinr_db, low_db), high_db), at

    def hear(self, node: Node, keep_alive_s: float | None) -> None:
        """`keep_alive_s` is how often an idle link sends an empty frame, if it does."""
        for link in self._ledger.links_at[node.name]:
            counters = node.counters.get(link.name)
            if counters and link.channels:
                delivery = self.of[link]
                counts = delivery.sent_counts if link.source is node else delivery.received_counts
                _note_count(counts, self._testbed.now, counters.packets)
                if link.source is node:
                    self._count_sent(delivery, counters.packets)
                else:
                    self._count_received(delivery, counters)
                    self._judge(link, delivery, keep_alive_s)

    def _count_sent(self, delivery: Delivery, packets: int) -> None:
        now, before, delivery.sent = self._testbed.now, delivery.sent, packets
        if before is not None and packets > before:
            delivery.sent_at = now
            # The two ends report in any order, so these may be packets that have arrived.
            if now > delivery.delivered_at + self._testbed.config.heartbeat_s + TRANSIT_S:
                delivery.lost += packets - before
                delivery.losing_since = min(delivery.losing_since, now)

    def _count_received(self, delivery: Delivery, counters: Counters) -> None:
        now, before, delivery.received = self._testbed.now, delivery.received, counters
        if before is None:  # after a restart, when nobody knows how old these are
            return
        if counters.packets not in (0, before.packets):
            delivery.lost, delivery.losing_since = 0, inf
            delivery.delivered_at = delivery.heard_at = now
        elif counters.snr_db not in (None, before.snr_db):
            delivery.heard_at = now

    def _judge(self, link: Link, delivery: Delivery, keep_alive_s: float | None) -> None:
        """On its destination's heartbeat, so that a node that is late passes for no dead path."""
        now, patience_s = self._testbed.now, self._patience_s
        if delivery.heard_at > delivery.sent_at + patience_s:  # idle since, and heard
            delivery.lost, delivery.losing_since = 0, inf
        is_losing = delivery.lost >= _FEWEST_LOST and (
            now > delivery.losing_since + patience_s and delivery.sent_at > delivery.losing_since
        )
        is_unheard = False
        if keep_alive_s and link.source.crystal and link.destination.listens:
            since = max(delivery.heard_at, delivery.on_air_since)
            is_unheard = now > since + patience_s + _KEEP_ALIVES_MISSED * keep_alive_s
        before, is_heard = delivery.warning, now < delivery.heard_at + patience_s
        if is_losing or is_unheard:
            delivery.warning = NotDelivering(*link.spec.pair, is_losing, is_heard)
            if not before:
                self._ledger.events.emit(Decision(Kind.WARNED, link.name, delivery.warning))
        elif before and is_heard:
            delivery.warning = None
            self._ledger.events.emit(Decision(Kind.RECOVERED, link.name, Reason.DELIVERS))

    def _follow(self, event: Transition) -> None:
        link = event.holding
        if isinstance(link, Link) and link.state is State.RELEASED:
            del self.of[link]
        elif isinstance(link, Link):
            if link not in self.of:
                is_new = event.trigger is Trigger.GRANT
                self.of[link] = Delivery(received=Counters(link=link.name) if is_new else None)
            delivery = self.of[link]
            since = min(delivery.on_air_since, self._testbed.now)
            delivery.on_air_since = since if link.state in LEASED else inf
            if link.state is State.SUSPENDED:
                delivery.lost, delivery.losing_since = 0, inf


def _note_count(counts: Counts, now: float, packets: int) -> None:
    if counts and packets < counts[-1][1]:  # its agent has restarted
        counts.clear()
    if not counts or now >= counts[-1][0] + _LOSS_STEP_S:
        counts.append((now, packets))
    while counts[0][0] < now - _LOSS_S:
        counts.popleft()
