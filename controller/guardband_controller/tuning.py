"""Takes nodes to the windows that they are summoned to, and has the free ones scan.

A node is retuned only while nothing of it is on the air, and nobody sends to it. Its session ends,
and the next has the new window. So no mask, lease or report is ever read in the wrong one.
"""

from collections.abc import Mapping
from math import inf

from guardband_controller.band import Band
from guardband_controller.causes import TunedTo
from guardband_controller.events import Decision, Kind
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.testbed import Testbed
from guardband_protocol.bands import scan_s

_LOOK_S = 0.1
_LINGER_S = 2.0  # after its last link, as the next may be asked for at once
_SHORTEST_VISIT_S = 3.0  # in a band; its radio is opened anew for each


class Tuning:
    def __init__(self, testbed: Testbed, roster: Roster, bands: Mapping[str, Band]) -> None:
        self._testbed = testbed
        self._roster = roster
        self._bands = bands
        self._look_at = -inf
        self._needed_at: dict[Node, float] = {}

    def awaits(self, node: Node) -> bool:
        return node in self._roster.summoned

    def follow_summonses(self) -> None:
        for node in list(self._roster.summoned):
            to = node.summons
            if to and self._testbed.now < to.until:
                is_scanning_there = node.scans and node.window.grid is to.window.grid
                if not (is_scanning_there if to.scans else node.is_tuned_to(to.window)):
                    if self._is_engaged(node):
                        continue
                    self._roster.retune(node, to.window, scans=to.scans)
                    if to.asker and not to.scans:
                        self._testbed.events.emit(
                            Decision(Kind.RETUNED, node.name, TunedTo(to.window))
                        )
            del self._roster.summoned[node]

    def send_free_nodes_scanning(self) -> None:
        """They spread evenly over the bands. Where they are too few for that, they take turns."""
        now = self._testbed.now
        if now < self._look_at or not self._testbed.config.bands:
            return
        self._look_at, nodes = now + _LOOK_S, self._roster.nodes.values()
        able = (node for node in nodes if node.can_scan and node.session)
        self._needed_at = {
            n: now if self._is_needed(n) else self._needed_at.get(n, -inf) for n in able
        }
        free = [node for node, at in self._needed_at.items() if now >= at + _LINGER_S]
        sweepers = [node.name for node in nodes if node.radio and not node.radio.retunes]
        watchers = {
            name: any(map(band.occupancy.is_scanned_by, sweepers))
            + sum(node.window.grid is band.grid for node in free)
            for name, band in self._bands.items()
        }
        for node in free:
            here = node.window.grid
            to = min(filter(node.serves, watchers), key=watchers.__getitem__, default=here.name)
            has_seen_all = node.scans and now > node.scanned_at + max(
                _SHORTEST_VISIT_S, scan_s(here)
            )
            if watchers[to] + 1 < watchers[here.name] or (has_seen_all and not watchers[to]):
                watchers[here.name], watchers[to] = watchers[here.name] - 1, watchers[to] + 1
                self._roster.retune(node, self._bands[to].grid.window(), scans=True)
            elif not node.scans:
                self._roster.retune(node, node.window, scans=True)

    def _is_engaged(self, node: Node) -> bool:
        return self._bands[node.window.grid.name].ledger.engages(node)

    def _is_needed(self, node: Node) -> bool:
        is_summoned = node.summons is not None and self._testbed.now < node.summons.until
        is_to_sound = self._bands[node.window.grid.name].soundings.is_pending(node.name)
        return is_summoned or is_to_sound or self._is_engaged(node)
