"""Which signals each node measures. Its own links' receivers do so anyway, for nothing.

A node keeps to one link that it is known to hear, which is enough to follow drift, and tries the
others in turn. So its cost does not grow with the testbed.
"""

from dataclasses import dataclass, field
from math import inf

from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.calibration.paths import Paths
from guardband_controller.calibration.references import DRIFT_PPM_PER_S
from guardband_controller.ledger.holdings import Link
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.roster import Node
from guardband_protocol.calibration import Beacon, search_reach_hz
from guardband_protocol.masks import channels_of
from guardband_protocol.plan import BandPlan

_UNSEEN_DRIFT_SUBCARRIERS = 0.12
_KEEP_ALIVE_RANGE_S = 1.5, 5.0
_TRIES = 8


@dataclass
class _Watch:
    turn: int = 0
    until: float = -inf
    links: list[Link] = field(default_factory=list)


class Beacons:
    def __init__(
        self, plan: BandPlan, grants: Grants, frequencies: Frequencies, paths: Paths
    ) -> None:
        self._plan = plan
        self._grants = grants
        self._frequencies = frequencies
        self._paths = paths
        self._watches: dict[str, _Watch] = {}
        drift_hz_per_s = max(frequencies.hertz(DRIFT_PPM_PER_S), 1e-3)
        lasts_s = _UNSEEN_DRIFT_SUBCARRIERS * plan.spacing_hz / drift_hz_per_s
        self.keep_alive_s = min(max(lasts_s, _KEEP_ALIVE_RANGE_S[0]), _KEEP_ALIVE_RANGE_S[1])
        self._turn_s = 1.2 * self.keep_alive_s

    def forget(self, node: str) -> None:
        self._watches.pop(node, None)

    def of(self, node: Node, now: float) -> tuple[Beacon, ...]:
        if not node.listens:
            return ()
        watch = self._watches.setdefault(node.name, _Watch())
        if now >= watch.until or not (watch.links and all(link.sending for link in watch.links)):
            self._next_turn(node, watch, now)
        reach_hz = {link: self._reach_hz(node, link) for link in watch.links}
        incoming = (link for link in self._grants.by_node[node.name] if link.destination is node)
        lost = [link for link in incoming if self._may_be_lost(link, now)]
        sounding = self._grants.sounding
        sought = lost[int(now / self._turn_s) % len(lost)] if lost else None
        for link in filter(None, (sought, sounding)):
            reach_hz[link] = 0 if link.source is node else search_reach_hz(self._plan)
        return tuple(
            Beacon(
                link=link.record.name,
                channels=channels_of(link.sending),
                reach_hz=reach,
                correction_hz=self._frequencies.correction_hz(link.source.name),
            )
            for link, reach in reach_hz.items()
        )

    def _next_turn(self, node: Node, watch: _Watch, now: float) -> None:
        def is_others(link: Link) -> bool:
            return _is_measurable(link) and node not in (link.source, link.destination)

        links, tried = list(self._grants.links.values()), None
        for _ in range(min(_TRIES, len(links))):
            watch.turn += 1
            if is_others(link := links[watch.turn % len(links)]):
                tried = link
                break
        known = (
            link
            for source in self._paths.sources(node.name)
            for link in self._grants.by_node[source]
            if link.source.name == source and link is not tried and is_others(link)
        )
        kept = next(known, None) if self._frequencies.drifts else None
        watch.links = [link for link in (kept, tried) if link]
        watch.until = now + self._turn_s

    def _may_be_lost(self, link: Link, now: float) -> bool:
        """Whether it may lie further off than its own receiver looks."""
        source, destination = link.source.name, link.destination.name
        if not _is_measurable(link):
            return False
        if not self._frequencies.agree(source, destination):
            return True
        heard_at = max(link.made_at, self._paths.measured_at(source, destination))
        keeps_alive = link.source.crystal is not None and self._frequencies.drifts
        return keeps_alive and now > heard_at + 1.5 * self.keep_alive_s

    def _reach_hz(self, node: Node, link: Link) -> float:
        apart = self._frequencies.apart(node.name, link.source.name, once_corrected=True)
        return apart * self._plan.channel_hz


def _is_measurable(link: Link) -> bool:
    return bool(link.sending and link.source.radio and link.source.radio.pauses)
