"""Links of the mcs `auto`: passing each destination's word on, and resizing to hold a rate.

A resize here is the one that an operator would order, with the same priority, budget and limits.
"""

from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, replace

from guardband_controller.effects import Effects, LinkRecord
from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.roster import Node
from guardband_controller.orders.rights import Rights
from guardband_controller.placement.availability import Way, describe
from guardband_controller.placement.broker import NotYet
from guardband_controller.placement.placer import Placement
from guardband_protocol.calibration import Receptions
from guardband_protocol.errors import GuardbandError
from guardband_protocol.units import format_quantity
from guardband_protocol.waveform import AUTO_MCS

_RETRY_S = 1.0
_SETTLING_S = 2.0  # for so long, a step down in power looks like the start of a fade


@dataclass
class Rates:
    grants: Grants
    placement: Placement
    rights: Rights
    effects: Effects

    def __post_init__(self) -> None:
        self._plan = self.placement.room.config.plan

    def hear(self, node: Node, receptions: Receptions, now: float) -> None:
        for link in self.grants.by_node[node.name]:
            if link.record.mcs != AUTO_MCS or link.destination is not node:
                continue
            rating, power, before = link.rating, link.power, link.scheme(self._plan)
            rating.reception = next((r for r in receptions if r.link == link.record.name), None)
            if power.attenuation_db > rating.heard_under_db:
                rating.waits_until = now + _SETTLING_S
            if now > power.steady_from or power.attenuation_db < rating.heard_under_db:
                rating.heard_under_db = power.attenuation_db
            if link.scheme(self._plan) not in (before, None):
                self.grants.renew(link.source, now)

    def advance(self, now: float) -> bool:
        """Says whether any link was resized."""
        if self.placement.stopped or not self.placement.open:
            return False
        held = [link for link in self.grants.links.values() if link.record.held_bps]
        return bool([link for link in held if self._steer(link, now)])

    def _steer(self, link: Link, now: float) -> bool:
        record, rating = link.record, link.rating
        if now < rating.waits_until:
            return False
        if not (link.channels or record.claim) and link.no_room_beside is not None:
            rating.waits_until = now + _RETRY_S
            return self._make_do(link)
        is_moving = link.state != "active" or link.is_leaving or link.sending != link.channels
        if is_moving or not (rating.reception and record.held_bps):
            return False
        snr_db = rating.reception.snr_db
        wanted = rating.width.wanted(self._plan, record.held_bps, record.demand, snr_db, now)
        if wanted == record.demand:
            rating.is_short = False
            return False
        try:
            channels = self._choose(record, wanted, now)
        except NotYet:
            return False
        count, why = channels.bit_count(), f"{_title(record)} at {snr_db:.0f} dB"
        rating.width.note(record.demand, count, now)
        if channels != record.channels:
            self.grants.retune(link, channels, demand=count)
            route = f"from {describe(record.channels)} to {describe(channels)}"
            self.effects.note("resized", record.name, f"{route}, for {why}")
        if count < wanted and not rating.is_short:
            lacks = f"it may have only {count} of the {wanted} channels that it takes to hold"
            self.effects.note("squeezed", record.name, f"{lacks} {why}")
        rating.is_short = count < wanted
        if count != wanted:
            rating.waits_until = now + _RETRY_S
        return channels != record.channels

    def _choose(self, record: LinkRecord, wanted: int, now: float) -> int:
        """As near to `wanted` as can be, or else the channels that it has."""
        asker = f"the rate of {record.name}"
        if wanted > record.demand:
            wanted = min(wanted, max(record.demand, self.rights.most_channels(record)))
        fewer = self._most_that_fit(asker, record, range(record.demand + 1, wanted))
        for count in filter(None, (wanted * (wanted != record.demand), fewer)):
            with suppress(GuardbandError):  # no room, no budget, or a plugin at fault
                return self.placement.choose(asker, [replace(record, demand=count)], now).masks[0]
        return record.channels

    def _make_do(self, link: Link) -> bool:
        """Part of its rate is better than none, and only on the air can it be measured again."""
        record = link.record
        if not (count := self._most_that_fit(link, record, range(1, record.demand))):
            return False
        self.grants.amend(link, replace(record, demand=count))
        link.no_room_beside = None
        self.effects.note("resized", record.name, f"to {count} channels, as no more are free")
        return True

    def _most_that_fit(self, asker: object, record: LinkRecord, counts: range) -> int:
        def is_too_many(count: int) -> bool:
            return not self.placement.room.fit(asker, [replace(record, demand=count)], Way())

        fitting = bisect_left(counts, True, key=is_too_many)
        return counts[fitting - 1] if fitting else 0


def _title(record: LinkRecord) -> str:
    return format_quantity(record.held_bps or 0, "bit/s", digits=3)
