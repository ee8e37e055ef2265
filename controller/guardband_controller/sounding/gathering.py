"""In a band that tunes, a sounding is heard only in its window. So nodes that scan go there."""

from collections import Counter

from guardband_controller.ledger.holdings import Sounding
from guardband_controller.nodes.endpoints import SUMMONS_S, Node, Summons
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.windows import Windows
from guardband_protocol.bands import Window
from guardband_protocol.masks import runs_of

_MOST_LISTENERS = 64  # as many paths as a node keeps


class Gathering:
    def __init__(self, availability: Availability, windows: Windows) -> None:
        self._availability = availability
        self._testbed, self._ledger = availability.testbed, availability.ledger
        self._roster, self._windows = availability.roster, windows

    def is_complete(self, sounding: Sounding) -> bool:
        """Summons whoever is missing. Says whether all are there, and know their noise."""
        if not self._ledger.grid.tunes:
            return True
        source, now = sounding.source, self._testbed.now
        here = [n for n in self._roster.nodes.values() if n.window.grid is self._ledger.grid]
        if (window := self._window_for(sounding, here)) is None:
            return False
        free = [node for node in here if node is not source and self._is_free(node)]
        called = [source] * self._is_free(source) + free[:_MOST_LISTENERS]
        for node in called:
            self._roster.summon(node, Summons(window, now + SUMMONS_S))
        return all(self._windows.has_listened(node, window) for node in (source, *called))

    def _is_free(self, node: Node) -> bool:
        is_needed = node.called_for(self._testbed.now) or self._ledger.engages(node)
        return node.can_scan and not is_needed

    def _window_for(self, sounding: Sounding, here: list[Node]) -> Window | None:
        """Its own, unless it scans. Then one with room, and if it can be, with other nodes."""
        if not sounding.source.scans:
            return sounding.source.window
        availability = self._availability
        closed = availability.busy_or_blocked | availability.occupancy.unknown
        idle = self._ledger.grid.mask & ~self._ledger.with_guards(
            closed | self._ledger.occupied.union
        )
        if not (longest := max(runs_of(idle), key=len, default=None)):
            return None
        for window, _ in Counter(node.window for node in here if node.listens).most_common():
            if (idle & window.mask).bit_count() > len(window.channels) // 4:
                return window
        return self._ledger.grid.window(longest.start)
