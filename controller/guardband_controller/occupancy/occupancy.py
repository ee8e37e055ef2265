"""Who else is in the band, from the reports of all nodes.

1. A channel is busy if any trusted node says so, and unknown if no fresh report covers it.
2. It stays busy for a hold-off after the last node stops saying so, so that links do not flap.
3. Nodes also hear the testbed's own links. On a link's channels only a signal in its pauses
   counts, and in its guards only a signal that is more than a skirt.
4. A report describes the past, so it is judged by where links were at any time since it began.
5. A node whose frequency is in doubt hears everything out of place, and is judged so.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise, takewhile
from math import inf
from operator import or_

import numpy as np

from guardband_controller.config import TRANSIT_S, ControllerConfig
from guardband_controller.occupancy.footprints import Footprint, Footprints
from guardband_controller.occupancy.isolation import Isolation
from guardband_controller.occupancy.lo_leakage import without_lo_leakage
from guardband_controller.specs import Pair
from guardband_controller.unions import MaskUnion
from guardband_protocol.masks import channels_of, widen
from guardband_protocol.node_messages import GRADES, LEVEL_STEP_DB, Report


@dataclass(slots=True)
class View:
    """One node's latest report, as it was judged."""

    fresh_until: float = -inf
    covered: int = 0
    busy: int = 0
    levels: bytes = b""
    uncertainty: int = 0
    excused: int = 0
    """What it hears, and is put down to the testbed's own links."""
    suspect: int = 0
    """Of that, what may be an incumbent under links that share channels."""
    unbroken_since: float = inf


_NO_VIEW = View()


class Occupancy:
    def __init__(self, config: ControllerConfig) -> None:
        self._config = config
        self.isolation = Isolation(config.spatial_reuse)
        self._band = (1 << config.plan.channels) - 1
        self._views: dict[str, View] = {}
        self._held_until: dict[tuple[str, int], float] = {}
        self._excused_until: dict[int, float] = {}
        self._watch_s = min(config.hold_off_s, config.lease_s)
        self._fusions = 0
        # These three are of trusted nodes only. A hold-off counts under a key of its own.
        self._busy = MaskUnion[tuple[str, int]]()
        self._covered = MaskUnion[str]()
        self._surely_busy = MaskUnion[str]()
        """By the word of nodes whose frequencies are known."""
        self._listeners: dict[int, set[str]] | None = None
        self._footprints = Footprints()
        self.ignored: frozenset[str] = frozenset()
        self.is_sensed = False
        self.busy = self.unknown = 0
        self._fuse()

    @property
    def version(self) -> int:
        """Under spatial reuse it also matters who hears what."""
        return self.isolation.version + self._fusions * self.isolation.enabled

    def set_footprint(self, footprint: Footprint, now: float) -> None:
        self._footprints.set(footprint, now)

    def hear(
        self, node: str, report: Report | None, now: float, *, uncertainty: int = 0, moved: int = 0
    ) -> View:
        """Takes a node's latest report, or its word that it has none.

        It may lie `uncertainty` channels off, and lies up to `moved` from the one before.
        """
        before, view = self._views.pop(node, _NO_VIEW), _NO_VIEW
        if report and len(report.evidence) == self._config.plan.channels:
            view = self._views[node] = self._judge(node, report, now, uncertainty)
            if not (uncertainty or moved or before.uncertainty):
                # No link that came later can explain what it found busy before.
                view.busy |= before.busy & view.excused
            # No link should wait for a slow sweep.
            view.excused &= ~view.busy if report.age_s < self._config.lease_s else 0
            view.unbroken_since = before.unbroken_since if before.fresh_until > now else now
        if (faded := before.excused & ~view.excused) and node not in self.ignored:
            self._excused_until[faded] = now + self._watch_s
        if left := before.busy & ~view.busy:
            self._set_hold_off(node, left, now + self._config.hold_off_s)
        if moved:
            self._release(node, self._widen(view.busy, moved))
        if (view.covered, view.busy, uncertainty) != (
            before.covered,
            before.busy,
            before.uncertainty,
        ):
            self._count(node)
        return view

    def expire(self, now: float) -> None:
        # Each report puts its node last, so the first ones are the oldest.
        stale = takewhile(lambda node: self._views[node].fresh_until <= now, self._views)
        for node in list(stale):
            self.hear(node, None, now)
        for node, mask in [held for held, until in self._held_until.items() if until <= now]:
            self._set_hold_off(node, mask, None)
        self._excused_until = {mask: end for mask, end in self._excused_until.items() if end > now}
        self._footprints.expire(now)

    def senses(self, node: str) -> bool:
        return node in self._views

    @property
    def sensing_nodes(self) -> int:
        return len(self._views)

    def undecided(self, node: str) -> int:
        """What it hears where links were a moment ago. Its next reports will tell what that is."""
        return self.view_of(node).excused & ~self._footprints.current.channels

    def view_of(self, node: str) -> View:
        return self._views.get(node, _NO_VIEW)

    def ignore(self, node: str, ignored: bool) -> None:
        self.ignored = self.ignored | {node} if ignored else self.ignored - {node}
        for (listener, mask), until in self._held_until.items():
            if listener == node:
                self._set_hold_off(node, mask, until)
        self._count(node)

    def heard_by(self, mask: int) -> set[str]:
        return set().union(*(nodes for busy, nodes in self._by_mask().items() if busy & mask))

    def busy_for(self, link: Pair | None) -> int:
        """What is busy, but for what only nodes report that are isolated from its source."""
        if not (self.isolation.enabled and link and all(map(self._covered.masks.get, link))):
            return self.busy
        busy = 0
        for mask, nodes in self._by_mask().items():
            if any(
                node in link or not self.isolation.is_isolated(link.source, node) for node in nodes
            ):
                busy |= mask
        return busy

    def busy_near(self, node: str) -> int:
        """Under spatial reuse, a link may be where an incumbent is that this node does not hear."""
        if not self.isolation.enabled:
            return self.busy
        return self.busy & (self.view_of(node).busy | ~self._footprints.current.data)

    def incumbents(self) -> list[tuple[range, set[str]]]:
        """Each run of busy channels that the same nodes hear, and those nodes."""
        edges = 0
        for busy in self._by_mask():
            edges |= busy ^ busy << 1
        runs: list[tuple[range, set[str]]] = []
        for start, stop in pairwise(channels_of(edges)):
            nodes = self.heard_by(1 << start)
            if runs and runs[-1][0].stop == start and runs[-1][1] == nodes:
                start = runs.pop()[0].start
            if nodes:
                runs.append((range(start, stop), nodes))
        return runs

    def verdicts(self) -> dict[str, tuple[int, int]]:
        """What each trusted node covers, and finds busy."""
        return {node: (view.covered, view.busy) for node, view in self._trusted().items()}

    def unwatched(self, now: float) -> int:
        """The channels on which an incumbent, even a bursty one, might not be on the map yet.

        To be sure takes a hold-off of reports in which nothing there was put down to a link.
        """
        views = self._trusted().values()
        fresh = (view.unbroken_since for view in views if view.fresh_until > now)
        if now < min(fresh, default=-inf) + self._watch_s:
            return self._band
        excused = reduce(or_, (*self._excused_until, *(view.excused for view in views)), 0)
        return excused & ~self._footprints.current.channels

    def above_floor_db(self) -> list[float | None]:
        """The highest level that any node sees in each channel."""
        count = self._config.plan.channels
        rows = [view.levels for view in self._trusted().values() if len(view.levels) == count]
        levels = np.frombuffer(b"".join(rows), np.uint8).reshape(-1, count)
        highest = levels.max(axis=0, initial=0).tolist()
        return [(level - 1) * LEVEL_STEP_DB if level else None for level in highest]

    def _judge(self, node: str, report: Report, now: float, uncertainty: int) -> View:
        ours = self._footprints.since(now - report.age_s - TRANSIT_S)
        evidence = without_lo_leakage(report, self._config.plan, ours.carriers_hz, uncertainty)
        covered, heard, signal, foreign = _grade_masks(evidence)
        data, guards, opaque = ours.data, ours.guards, ours.opaque
        if uncertainty:
            data, guards, opaque = (self._widen(mask, uncertainty) for mask in ours[:3])
        busy, suspect = (foreign | signal & ~data | heard & ~data & ~guards) & ~opaque, 0
        if ours.sharings and node not in self.ignored:
            shared, suspect = self.isolation.excuse(node, busy & foreign, ours.sharings)
            busy &= ~shared
        if uncertainty:  # what it hears beside a known incumbent is that incumbent
            known = self._surely_busy.union
            busy &= known | ~self._widen(known, uncertainty)
        fresh_until = now + self._config.lease_s
        return View(fresh_until, covered, busy, report.levels, uncertainty, heard & ~busy, suspect)

    def _widen(self, mask: int, channels: int) -> int:
        return widen(mask, channels, self._config.plan.channels)

    def _set_hold_off(self, node: str, mask: int, until: float | None) -> None:
        """Starts a hold-off, or without a time ends it."""
        if until is None:
            del self._held_until[node, mask]
        else:
            self._held_until[node, mask] = max(until, self._held_until.get((node, mask), until))
        self._busy.set((node, mask), 0 if until is None or node in self.ignored else mask)
        self._fuse()

    def _release(self, node: str, mask: int) -> None:
        """Ends the hold-offs that only mark where a node used to hear what it now hears."""
        for (listener, held), until in list(self._held_until.items()):
            if listener == node and held & mask:
                self._set_hold_off(node, held, None)
                if held & ~mask:
                    self._set_hold_off(node, held & ~mask, until)

    def _trusted(self) -> dict[str, View]:
        if not self.ignored:
            return self._views
        return {node: view for node, view in self._views.items() if node not in self.ignored}

    def _by_mask(self) -> dict[int, set[str]]:
        """The nodes that find each mask busy, or did within the hold-off. Most of them agree."""
        if self._listeners is None:
            self._listeners = {}
            for (node, _), mask in self._busy.masks.items():
                self._listeners.setdefault(mask, set()).add(node)
        return self._listeners

    def _count(self, node: str) -> None:
        view = _NO_VIEW if node in self.ignored else self.view_of(node)
        self._busy.set((node, 0), view.busy)
        self._covered.set(node, view.covered)
        self._surely_busy.set(node, 0 if view.uncertainty else view.busy)
        self._fuse()

    def _fuse(self) -> None:
        covered = self._covered.union
        self._fusions, self._listeners = self._fusions + 1, None
        self.busy, self.is_sensed = self._busy.union, bool(covered)
        self.unknown = self._band & ~covered if self._config.require_sensing else 0


_AT_LEAST = [
    str.maketrans(GRADES, "0" * grade + "1" * (len(GRADES) - grade))
    for grade in range(1, len(GRADES))
]


@lru_cache(maxsize=1024)
def _grade_masks(evidence: str) -> tuple[int, ...]:
    """For each grade from quiet up, the mask of channels with at least that grade."""
    return tuple(int(evidence[::-1].translate(table), 2) for table in _AT_LEAST)
