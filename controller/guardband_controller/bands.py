"""All the bands of a testbed, and the little that reaches from one into another."""

from collections import defaultdict
from collections.abc import Iterator

from guardband_controller.band import Band
from guardband_controller.carriers import Carriers
from guardband_controller.causes import list_names
from guardband_controller.ledger.holdings import Allocation
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_controller.specs import Booking
from guardband_controller.testbed import Testbed
from guardband_controller.tuning import Tuning
from guardband_protocol.errors import BadInput
from guardband_protocol.node_messages import Heartbeat


class Bands:
    def __init__(self, testbed: Testbed, roster: Roster, broker: AlgorithmBroker) -> None:
        self._testbed = testbed
        self._named: dict[str, Band] = {}
        self.carriers = Carriers(testbed, self._named, broker)
        self._tuning = Tuning(testbed, roster, self._named)
        for name, grid in testbed.grids.items():
            across = self.count_allocations, self.carriers.place_waiting
            self._named[name] = Band(grid, testbed, roster, broker, *across)
        self._turn = 0

    def __iter__(self) -> Iterator[Band]:
        """In the config's order."""
        return iter(self._named.values())

    def __len__(self) -> int:
        return len(self._named)

    def named(self, name: str) -> Band:
        if name not in self._named:
            raise BadInput(f"There is no band {name}; choose from {list_names(self._named)}.")
        return self._named[name]

    def of(self, node: Node) -> Band:
        """The one that it is tuned in."""
        return self._named[node.window.grid.name]

    def find(self, name: str) -> Allocation | Booking | None:
        """Names are the testbed's, so no two bands have the same."""
        return self.carriers.find(name)

    def needs(self, node: str) -> bool:
        return any(band.timetable.needs(node) for band in self)

    def count_allocations(self) -> int:
        return sum(len(band.ledger.allocations) for band in self)

    def count_bookings(self) -> int:
        return sum(len(band.calendar.named) for band in self)

    def hear(self, node: Node, heartbeat: Heartbeat) -> bool:
        """All that a heartbeat says. Returns whether the bands need to settle."""
        must_settle = self.of(node).hear(node, heartbeat)
        if heartbeat.scan is not None and self._testbed.config.bands:
            parts = defaultdict(list)
            for part in heartbeat.scan:
                parts[part.band].append(part)
            stays = bool(heartbeat.report or node.has_channels)
            for name, band in self._named.items():
                now, doubt = self._testbed.now, band.frequencies.uncertainty_channels(node.name)
                band.occupancy.hear_scan(node.name, parts[name], now, doubt, is_memory=stays)
                must_settle |= band.is_unsettled()
        return must_settle or self._tuning.awaits(node)

    def tick(self, gone: list[Node]) -> None:
        # They share one allowance for searches, so each comes first in its turn.
        bands, self._turn = list(self), (self._turn + 1) % len(self)
        for band in bands[self._turn :] + bands[: self._turn]:
            band.tick(gone)
        self._tuning.send_free_nodes_scanning()

    def settle(self, first: Band | None = None, *, may_sound: bool = True) -> None:
        """All of them, or that one and any that it unsettles. Afterwards a lease may be given."""
        unsettled = [first] if first else list(self)
        while unsettled:
            for band in unsettled:
                band.settle(may_sound=may_sound)
            self.carriers.advance()
            self._tuning.follow_summonses()
            unsettled = [band for band in self if band.is_unsettled()]
