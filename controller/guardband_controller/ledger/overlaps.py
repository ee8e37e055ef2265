"""Which links lie nearer to each other than a guard, as they may under spatial reuse."""

from guardband_controller.ledger.holdings import HoldsEnded, Link, Transition
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.testbed import Testbed


class Overlaps:
    def __init__(self, testbed: Testbed, ledger: Ledger) -> None:
        self._testbed = testbed
        self._ledger = ledger
        self.of: dict[Link, dict[Link, None]] = {}
        """For each link that has any, those that it overlaps."""
        ledger.events.on(Transition, self._update)
        ledger.events.on(HoldsEnded, self._update)

    def _update(self, event: Transition | HoldsEnded) -> None:
        link, testbed, ledger = event.holding, self._testbed, self._ledger
        # Before the testbed opens, the state may be that of a controller that allowed reuse.
        may_overlap = testbed.config.spatial_reuse or not testbed.is_open
        if not (isinstance(link, Link) and (may_overlap or link in self.of)):
            return
        for other in self.of.pop(link, ()):
            del self.of[other][link]
            if not self.of[other]:
                del self.of[other]
        for near in ledger.occupied.on(ledger.with_guards(link.occupied)):
            if isinstance(near, Link) and near is not link:
                self.of.setdefault(link, {})[near] = None
                self.of.setdefault(near, {})[link] = None


def rank(link: Link) -> tuple[int, int]:
    """Of two links, the one with the greater yields: the lower in priority, or else the later."""
    return -link.spec.priority, link.serial
