"""Which links lie nearer to each other than a guard, as they may under spatial reuse."""

from guardband_controller.ledger.holdings import Holding, HoldsEnded, Link, Transition
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.testbed import Testbed


class Overlaps:
    def __init__(self, testbed: Testbed, ledger: Ledger) -> None:
        self._testbed = testbed
        self._ledger = ledger
        self.of: dict[Holding, dict[Link, None]] = {}
        """For each link that has any, those that it overlaps."""
        testbed.events.on(Transition, self._update)
        testbed.events.on(HoldsEnded, self._update)

    def pairs(self) -> list[tuple[Link, Link]]:
        """The second is the one to yield: the lower in priority, or else the later."""
        return [
            (one, other)
            for one, others in self.of.items()
            for other in others
            if isinstance(one, Link) and outranks(one, other)
        ]

    def _update(self, event: Transition | HoldsEnded) -> None:
        link, testbed, ledger = event.holding, self._testbed, self._ledger
        # Before the testbed opens, the state may be that of a controller that allowed reuse.
        may_overlap = testbed.config.spatial_reuse or not testbed.is_open or link in self.of
        if not (may_overlap and isinstance(link, Link)):
            return
        for other in self.of.pop(link, ()):
            del self.of[other][link]
            if not self.of[other]:
                del self.of[other]
        for near in ledger.occupied.on(ledger.with_guards(link.occupied)):
            if isinstance(near, Link) and near is not link:
                self.of.setdefault(link, {})[near] = None
                self.of.setdefault(near, {})[link] = None


def outranks(one: Link, other: Link) -> bool:
    return (-one.spec.priority, one.serial) < (-other.spec.priority, other.serial)
