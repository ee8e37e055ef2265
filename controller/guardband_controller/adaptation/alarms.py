"""Passes a destination's alarm on to the source, which falls silent while the reports decide."""

from guardband_controller.ledger.holdings import Link, Transition
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.ledger.life import Trigger
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.testbed import Testbed


class Alarms:
    def __init__(self, testbed: Testbed, roster: Roster, ledger: Ledger) -> None:
        self._roster = roster
        self._ledger = ledger
        self._hushed: set[object] = set()
        ledger.events.on(Transition, self._follow)

    def hear(self, node: Node, alarms: tuple[str, ...], epoch: int) -> None:
        """An alarm counts only if it was raised on the link's present channels."""
        for link in self._ledger.links_at[node.name] if alarms or self._hushed else ():
            is_raised = link.name in alarms and epoch >= link.destination_epoch
            if link.destination is node and is_raised != (link in self._hushed):
                self._hushed ^= {link}
                self._roster.renew_early(link.source)

    def hushed(self, node: Node) -> tuple[str, ...]:
        links: list[Link] = self._ledger.links_at[node.name] if self._hushed else []
        return tuple(link.name for link in links if link.source is node and link in self._hushed)

    def _follow(self, event: Transition) -> None:
        if event.trigger is Trigger.GRANT or not event.holding.channels:
            self._hushed.discard(event.holding)
