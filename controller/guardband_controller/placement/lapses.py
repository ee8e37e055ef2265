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

from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.roster import Node
from guardband_controller.occupancy.occupancy import TRANSIT_S, Occupancy
from guardband_controller.placement.placer import Placement
from guardband_protocol.node_messages import Heartbeat


@dataclass
class Lapses:
    heartbeat_s: float
    grants: Grants
    placement: Placement
    occupancy: Occupancy

    def hear(self, node: Node, heartbeat: Heartbeat, now: float) -> bool:
        """Before the heartbeat extends `silent_by`. Says whether a link has lapsed, or has not."""
        changed = False
        for link in self.grants.by_node[node.name]:
            if link.source is node and link.sending:
                before = link.lapsed
                leased = self._is_leased(link, heartbeat, now)
                if leased:
                    link.lapsed, link.offered_at = False, -inf
                elif leased is False and link.is_overdue(now):
                    self.grants.lapse(link)
                if leased is not False and heartbeat.applied >= link.source_epoch:
                    link.vouched_until = now + self.heartbeat_s + TRANSIT_S
                changed |= link.lapsed != before
        return changed

    def advance(self, now: float) -> bool:
        """Once the footprint is up to date. Says whether a link may go on."""
        if not self.placement.open:
            return False
        cleared = [link for link in self.grants.lapsed() if self._is_clear(link, now)]
        for link in cleared:
            link.lapsed, link.offered_at = False, now
            self.grants.renew(link.source, now)
        return bool(cleared)

    def _is_leased(self, link: Link, heartbeat: Heartbeat, now: float) -> bool | None:
        """None if that cannot be told, as with an agent of an earlier release."""
        if heartbeat.epoch < link.source_epoch or now >= link.source.silent_by:
            return False
        return None if heartbeat.unleased is None else link.record.name not in heartbeat.unleased

    def _is_clear(self, link: Link, now: float) -> bool:
        return (
            link.sending == link.channels
            and not link.holds
            and self.occupancy.has_watched(link.channels, now)
            and self.placement.is_clear(link)
        )
