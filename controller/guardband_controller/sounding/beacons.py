"""Which signals each node measures. Its own links' receivers do so anyway, for nothing.

A node keeps to one link that it is known to hear, which is enough to follow drift, and tries the
others in turn. So its cost does not grow with the testbed.
"""

from collections import defaultdict
from collections.abc import Collection
from math import inf
from typing import NamedTuple

from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.calibration.paths import Paths
from guardband_controller.calibration.sync_groups import DRIFT_PPM_PER_S
from guardband_controller.ledger.holdings import Link, Sounding, Transition
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.nodes.endpoints import Node
from guardband_controller.testbed import Testbed
from guardband_protocol.bands import Window
from guardband_protocol.calibration import Beacon, search_reach_hz
from guardband_protocol.masks import channels_of

_UNSEEN_DRIFT_SUBCARRIERS = 0.12
_KEEP_ALIVE_RANGE_S = 1.5, 5.0
_TRIES = 8


class _Watch(NamedTuple):
    turn: int
    until: float
    links: list[Link]


class Beacons:
    def __init__(
        self, testbed: Testbed, ledger: Ledger, frequencies: Frequencies, paths: Paths
    ) -> None:
        self._testbed = testbed
        self._plan = ledger.plan
        self._ledger = ledger
        self._frequencies = frequencies
        self._paths = paths
        self._watches: dict[str, _Watch] = {}
        self._links: list[Link] | None = None
        self._beacons: defaultdict[Link | Sounding, dict[Window, Beacon]] = defaultdict(dict)
        """The latest for each, by the listener's window. Most nodes are told the same again."""
        drift_hz_per_s = max(frequencies.hertz(DRIFT_PPM_PER_S), 1e-3)
        lasts_s = _UNSEEN_DRIFT_SUBCARRIERS * self._plan.spacing_hz / drift_hz_per_s
        self._keep_alive_s = min(max(lasts_s, _KEEP_ALIVE_RANGE_S[0]), _KEEP_ALIVE_RANGE_S[1])
        self._turn_s = 1.2 * self._keep_alive_s
        ledger.events.on(Transition, self._follow)

    @property
    def keep_alive_s(self) -> float | None:
        """How often an idle link sends an empty frame, if any crystal can drift."""
        return self._keep_alive_s if self._frequencies.drifts else None

    def forget(self, nodes: Collection[str]) -> None:
        for node in nodes:
            self._watches.pop(node, None)

    def of(self, node: Node, sounding: Sounding | None) -> tuple[Beacon, ...]:
        if not node.listens:
            return ()
        now, watch = self._testbed.now, self._watches.get(node.name)
        if (
            watch is None
            or now >= watch.until
            or not all(_can_hear(node, link) for link in watch.links)
        ):
            watch = self._watches[node.name] = self._next_turn(node, watch.turn if watch else 0)
        reach_hz: dict[Link | Sounding, float] = {
            link: self._reach_hz(node, link) for link in watch.links
        }
        incoming = (link for link in self._ledger.links_at[node.name] if link.destination is node)
        if lost := [link for link in incoming if self._may_be_lost(link)]:
            reach_hz[lost[int(now / self._turn_s) % len(lost)]] = search_reach_hz(self._plan)
        if sounding and sounding.source.window == node.window:
            reach_hz[sounding] = 0 if sounding.source is node else search_reach_hz(self._plan)
        return tuple(self._beacon(each, reach, node.window) for each, reach in reach_hz.items())

    def _beacon(self, holding: Link | Sounding, reach_hz: float, window: Window) -> Beacon:
        beacon = self._beacons[holding].get(window)
        correction_hz = self._frequencies.correction_hz(holding.source.name)
        correction_hz += holding.source.window.plan.center_hz - window.plan.center_hz
        if beacon is None or (beacon.reach_hz, beacon.correction_hz) != (reach_hz, correction_hz):
            beacon = self._beacons[holding][window] = Beacon(
                link=holding.name,
                channels=channels_of(window.own(holding.source_channels)),
                reach_hz=reach_hz,
                correction_hz=correction_hz,
            )
        return beacon

    def _next_turn(self, node: Node, turn: int) -> _Watch:
        def is_others(link: Link) -> bool:
            is_own = node in (link.source, link.destination)
            return _is_measurable(link) and _can_hear(node, link) and not is_own

        links, tried = self._links or list(self._ledger.links.values()), None
        self._links = links
        for _ in range(min(_TRIES, len(links))):
            turn += 1
            if is_others(link := links[turn % len(links)]):
                tried = link
                break
        known = (
            link
            for source in self._paths.sources(node.name)
            for link in self._ledger.links_at[source]
            if link.source.name == source and link is not tried and is_others(link)
        )
        kept = next(known, None) if self._frequencies.drifts else None
        watched = [link for link in (kept, tried) if link]
        return _Watch(turn, self._testbed.now + self._turn_s if watched else -inf, watched)

    def _may_be_lost(self, link: Link) -> bool:
        """Whether it may lie further off than its own receiver looks."""
        if not _is_measurable(link):
            return False
        if not self._frequencies.agree(*link.spec.pair):
            return True
        heard_at = max(link.made_at, self._paths.measured_at(*link.spec.pair))
        keeps_alive = link.source.crystal is not None and self._frequencies.drifts
        return keeps_alive and self._testbed.now > heard_at + 1.5 * self._keep_alive_s

    def _reach_hz(self, node: Node, link: Link) -> float:
        ends = node.name, link.source.name
        apart = self._frequencies.separation_channels(*ends, once_corrected=True)
        return apart * self._plan.channel_hz

    def _follow(self, event: Transition) -> None:
        self._links = None
        if isinstance(event.holding, Link | Sounding):
            self._beacons.pop(event.holding, None)


def _can_hear(node: Node, link: Link) -> bool:
    """A link of another window too, which keeps the two windows' nodes in tune with each other."""
    return bool(link.source_channels) and not link.source_channels & ~node.window.mask


def _is_measurable(link: Link) -> bool:
    return bool(link.source_channels and link.source.radio and link.source.radio.pauses)
