"""Who else is in the band, from the reports of all nodes.

1. A channel is busy if any trusted node says so, and unknown if no fresh report covers it.
2. It stays busy for a hold-off after the last node stops saying so, so that links do not flap.
3. Nodes also hear the testbed's own links. On a link's channels only a signal in its pauses
   counts, and in its guards only a signal that is more than a skirt.
4. A report describes the past, so it is judged by where links were at any time since it began.
5. A node whose frequency is in doubt hears everything out of place, and is judged so.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from math import inf

import numpy as np

from guardband_controller.config import ControllerConfig
from guardband_controller.occupancy.footprints import Footprint, Footprints
from guardband_controller.occupancy.isolation import Isolation, Pair
from guardband_controller.occupancy.lo_leakage import without_carriers
from guardband_protocol.masks import channels_of, widen
from guardband_protocol.node_messages import GRADES, LEVEL_STEP_DB, Report

# Samples wait in a receiver's buffers, and reports on the network, for times that nobody measures.
TRANSIT_S = 0.5


@dataclass(slots=True)
class _View:
    fresh_until: float
    covered: int
    busy: int
    levels: bytes
    stray: int = 0
    excused: int = 0
    """What it hears, and is put down to the testbed's own links."""
    unbroken_since: float = inf


class Occupancy:
    def __init__(self, config: ControllerConfig) -> None:
        self._config = config
        self.isolation = Isolation(config.spatial_reuse)
        self._band = (1 << config.plan.channels) - 1
        self._views: dict[str, _View] = {}
        self._held_until: dict[tuple[str, int], float] = {}
        self._excused_until: dict[int, float] = {}
        self._watch_s = min(config.hold_off_s, config.lease_s)
        self._fusions = 0
        self._placed = 0
        """What is busy by the word of nodes whose frequencies are known."""
        self._footprints = Footprints()
        self.ignored: set[str] = set()
        self.is_sensed = False
        self.busy = 0
        self.unknown = 0
        self._fuse()

    @property
    def version(self) -> int:
        """Under spatial reuse it also matters who hears what."""
        return self.isolation.version + self._fusions * self.isolation.enabled

    def set_footprint(self, footprint: Footprint, now: float) -> None:
        self._footprints.set(footprint, now)

    def hear(
        self, node: str, report: Report | None, now: float, *, stray: int = 0, moved: int = 0
    ) -> None:
        """Takes a node's latest report, or its word that it has none.

        It may lie `stray` channels off, and lies up to `moved` from the one before.
        """
        before = self._views.pop(node, None) or _View(now, 0, 0, b"")
        covered = busy = excused = 0
        if report and len(report.evidence) == self._config.plan.channels:
            ours = self._footprints.since(now - report.age_s - TRANSIT_S)
            evidence = without_carriers(report, self._config.plan, ours.carriers_hz, stray)
            covered, heard, signal, foreign = _grade_masks(evidence)
            data, guards, opaque = (self._widen(mask, stray) for mask in ours[:3])
            busy = (foreign | signal & ~data | heard & ~data & ~guards) & ~opaque
            if ours.sharings and node not in self.ignored:
                busy &= ~self.isolation.excuse(node, busy & foreign, ours.sharings, now)
            if stray:
                busy &= self._placed | ~self._widen(self._placed, stray)
            elif not (moved or before.stray):
                busy |= before.busy & heard  # no link that came later can explain it
            if report.age_s < self._config.lease_s:  # no link should wait for a slow sweep
                excused = heard & ~busy
            fresh_until = now + self._config.lease_s
            since = before.unbroken_since if before.fresh_until > now else now
            self._views[node] = _View(
                fresh_until, covered, busy, report.levels, stray, excused, since
            )
        if left := before.busy & ~busy:
            self._held_until[node, left] = now + self._config.hold_off_s
        if (faded := before.excused & ~excused) and node not in self.ignored:
            self._excused_until[faded] = now + self._watch_s
        if moved:
            self._release(node, self._widen(busy, moved))
        if moved or (covered, busy, stray) != (before.covered, before.busy, before.stray):
            self._fuse()

    def expire(self, now: float) -> None:
        for node in [node for node, view in self._views.items() if view.fresh_until <= now]:
            self.hear(node, None, now)
        if any(until <= now for until in self._held_until.values()):
            self._held_until = {held: end for held, end in self._held_until.items() if end > now}
            self._fuse()
        self._excused_until = {mask: end for mask, end in self._excused_until.items() if end > now}
        self._footprints.expire(now)

    def senses(self, node: str) -> bool:
        return node in self._views

    def ignore(self, node: str, ignored: bool) -> None:
        self.ignored = self.ignored | {node} if ignored else self.ignored - {node}
        self._fuse()

    def heard_by(self, mask: int) -> set[str]:
        return {node for node, busy in self._claims() if busy & mask}

    def busy_for(self, link: Pair) -> int:
        """Under spatial reuse, not what only nodes hear that cannot hear the link's source."""
        if not self.isolation.enabled or len({*link} & self._trusted().keys()) < 2:
            return self.busy
        busy = 0
        for node, claimed in self._claims():
            if node in link or not self.isolation.holds(link.source, node):
                busy |= claimed
        return busy

    def busy_near(self, node: str) -> int:
        """Under spatial reuse, a link may be where an incumbent is that this node does not hear."""
        if not self.isolation.enabled:
            return self.busy
        own = self._views[node].busy if node in self._views else 0
        return self.busy & (own | ~self._footprints.current.data)

    def incumbents(self) -> list[tuple[range, set[str]]]:
        """Each run of busy channels that the same nodes hear, and those nodes."""
        by_mask: dict[int, set[str]] = {}
        edges = 0
        for node, busy in self._claims():
            by_mask.setdefault(busy, set()).add(node)
            edges |= busy ^ busy << 1
        runs: list[tuple[range, set[str]]] = []
        for start, stop in pairwise(channels_of(edges)):
            nodes = {node for busy, each in by_mask.items() if busy >> start & 1 for node in each}
            if runs and runs[-1][0].stop == start and runs[-1][1] == nodes:
                start = runs.pop()[0].start
            if nodes:
                runs.append((range(start, stop), nodes))
        return runs

    def verdicts(self) -> dict[str, tuple[int, int]]:
        """What each trusted node covers, and finds busy."""
        return {node: (view.covered, view.busy) for node, view in self._trusted().items()}

    def has_watched(self, mask: int, now: float) -> bool:
        """Whether an incumbent on these channels would be on the map by now, even a bursty one.

        That takes a hold-off of reports in which nothing there was put down to a link.
        """
        excused = 0
        for each in (*self._excused_until, *(view.excused for view in self._trusted().values())):
            excused |= each
        data, guards, opaque = self._footprints.current[:3]
        if excused & self._widen(mask, self._config.plan.guard) & ~(data | guards | opaque):
            return False
        fresh = (view for view in self._trusted().values() if view.fresh_until > now)
        since = min((view.unbroken_since for view in fresh), default=-inf)
        return now >= since + self._watch_s

    def above_floor_db(self) -> list[float | None]:
        """The highest level that any node sees in each channel."""
        count = self._config.plan.channels
        rows = [view.levels for view in self._trusted().values() if len(view.levels) == count]
        levels = np.frombuffer(b"".join(rows), np.uint8).reshape(-1, count)
        highest = levels.max(axis=0, initial=0).tolist()
        return [(level - 1) * LEVEL_STEP_DB if level else None for level in highest]

    def _widen(self, mask: int, channels: int) -> int:
        return widen(mask, channels, self._config.plan.channels) if channels else mask

    def _release(self, node: str, mask: int) -> None:
        """Ends the hold-offs that only mark where a node used to hear what it now hears."""
        for held in [held for held in self._held_until if held[0] == node]:
            until = self._held_until.pop(held)
            if rest := held[1] & ~mask:
                self._held_until[node, rest] = max(until, self._held_until.get((node, rest), until))

    def _trusted(self) -> dict[str, _View]:
        if not self.ignored:
            return self._views
        return {node: view for node, view in self._views.items() if node not in self.ignored}

    def _claims(self) -> list[tuple[str, int]]:
        """What nodes find busy, or did within the hold-off."""
        held = [each for each in self._held_until if each[0] not in self.ignored]
        return held + [(node, view.busy) for node, view in self._trusted().items() if view.busy]

    def _fuse(self) -> None:
        busy = covered = self._placed = 0
        self._fusions += 1
        for view in self._trusted().values():
            busy |= view.busy
            covered |= view.covered
            self._placed |= 0 if view.stray else view.busy
        for node, mask in self._held_until:
            busy |= 0 if node in self.ignored else mask
        self.busy, self.is_sensed = busy, bool(covered)
        self.unknown = self._band & ~covered if self._config.require_sensing else 0


_AT_LEAST = [
    str.maketrans(GRADES, "0" * grade + "1" * (len(GRADES) - grade))
    for grade in range(1, len(GRADES))
]


@lru_cache(maxsize=1024)
def _grade_masks(evidence: str) -> tuple[int, ...]:
    """For each grade from quiet up, the mask of channels with at least that grade."""
    return tuple(int(evidence[::-1].translate(table), 2) for table in _AT_LEAST)
