"""Who else is in the band, from the reports of all nodes.

1. A channel is busy if any trusted node says so, and unknown if no fresh report covers it.
2. It stays busy for a hold-off after the last node stops saying so, so that links do not flap.
3. Nodes also hear the testbed's own links. On a link's channels only a signal in its pauses
   counts, and in its guards only a signal that is more than a skirt.
4. A report describes the past, so it is judged by where links were at any time since it began.
5. A node whose frequency is in doubt hears everything out of place, and is judged so.
6. A node reports on its window, and may also have a *scan* of the rest. A scan is older, so within
   its window only its report counts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import pairwise, takewhile
from math import inf
from operator import or_

import numpy as np

from guardband_controller.assign.past import Past
from guardband_controller.config import TRANSIT_S, ControllerConfig
from guardband_controller.occupancy.activity import Activity
from guardband_controller.occupancy.footprints import Footprint, Footprints
from guardband_controller.occupancy.isolation import Isolation
from guardband_controller.occupancy.levels import Sensed, above_floor_db, busy_shares
from guardband_controller.occupancy.lo_leakage import without_lo_leakage
from guardband_controller.occupancy.other_windows import OtherWindows
from guardband_controller.occupancy.rises import Rises
from guardband_controller.specs import Pair
from guardband_controller.unions import MaskUnion
from guardband_protocol.bands import BandGrid, Window
from guardband_protocol.masks import channels_of, widen
from guardband_protocol.node_messages import GRADES, Report, ScanPart


@dataclass(slots=True)
class View:
    """One node's latest report or scan, as it was judged."""

    fresh_until: float = -inf
    covered: int = 0
    busy: int = 0
    sensed: tuple[Sensed, ...] = ()
    uncertainty: int = 0
    excused: int = 0
    """What it hears, and is put down to the testbed's own links."""
    suspect: int = 0
    """Of that, what may be an incumbent under links that share channels."""
    unbroken_since: float = inf
    window: int = 0
    """The mask of all that it could cover."""
    is_memory: bool = False


_NO_VIEW = View()
_REMEMBERED_S = 30.0  # up to twice that; so often a node that cannot scan may go and look again


class Occupancy:
    def __init__(self, config: ControllerConfig, grid: BandGrid, others: OtherWindows) -> None:
        self._config = config
        self._channel_count = grid.channels
        self._others = others
        self.isolation = Isolation(config.spatial_reuse)
        self._band = grid.mask
        self._views: dict[str, View] = {}
        self._scans: dict[str, View] = {}
        self._held_until: dict[tuple[str, int], float] = {}
        self._excused_until: dict[int, float] = {}
        self._watch_s = min(config.hold_off_s, config.lease_s)
        self._fusions = 0
        # These four are of trusted nodes only. A hold-off counts under a key of its own.
        self._busy = MaskUnion[tuple[str, int]]()
        self._covered, self._watched = MaskUnion[str](), MaskUnion[str]()
        self._surely_busy = MaskUnion[str]()
        """By the word of nodes whose frequencies are known."""
        self._listeners: dict[int, set[str]] | None = None
        self._footprints, self._rises = Footprints(), Rises()
        self._activity = Activity(grid.channels)
        self.ignored: frozenset[str] = frozenset()
        self.is_sensed = False
        self.busy = self.unknown = self.covered = 0
        self.last_busy = 0
        """What is busy, or was when it was last sensed, not long ago."""
        self._to_forget, self._forget_at = 0, -inf
        self._fuse()

    @property
    def version(self) -> int:
        """Under spatial reuse it also matters who hears what."""
        return self.isolation.version + self._fusions * self.isolation.enabled

    def set_footprint(self, footprint: Footprint, now: float) -> None:
        self._footprints.set(footprint, now)

    def hear(
        self,
        node: str,
        report: Report | None,
        window: Window,
        now: float,
        *,
        uncertainty: int = 0,
        moved: int = 0,
    ) -> View:
        """Takes a node's latest report, or its word that it has none.

        It may lie `uncertainty` channels off, and lies up to `moved` from the one before.
        """
        before, view = self._views.pop(node, _NO_VIEW), _NO_VIEW
        if report and len(report.evidence) == window.plan.channels:
            if node not in self.ignored:
                report = self._rises.settle(node, report, window.mask, now, self._found_free)
            view = self._views[node] = self._judge_report(node, report, window, now, uncertainty)
            if not (uncertainty or moved or before.uncertainty):
                # No link that came later can explain what it found busy before.
                view.busy |= before.busy & view.excused
            # No link should wait for a slow sweep.
            view.excused &= ~view.busy if report.age_s < self._config.lease_s else 0
            view.unbroken_since = before.unbroken_since if before.fresh_until > now else now
        else:
            self._rises.forget(node)
        self._follow(node, before, view, now, moved)
        return view

    def hear_scan(
        self,
        node: str,
        parts: Sequence[ScanPart],
        now: float,
        uncertainty: int = 0,
        *,
        is_memory: bool = False,
    ) -> None:
        """`is_memory` if the node has stopped scanning."""
        before, scan = self._scans.pop(node, _NO_VIEW), View(now + self._config.lease_s)
        scan.is_memory, gone = is_memory, ~self._footprints.current.channels
        for part in parts:
            if part.first + len(part.evidence) <= self._channel_count:
                ours = self._footprints.since(now - part.age_s - TRANSIT_S)
                view = self._judge(node, part.evidence, part.first, None, ours, uncertainty)
                if is_memory:  # what was put down to a link that has left may have been another
                    view.covered &= ~(view.excused & gone)
                scan.covered |= view.covered
                scan.busy |= view.busy | before.busy & view.excused
                at = now - part.age_s
                scan.sensed += (Sensed(view.covered, part.first, part.levels, at, is_scan=True),)
        if scan.covered:
            self._scans[node], scan.uncertainty = scan, uncertainty
        self._follow(node, before, scan, now)

    def drop_report(self, node: str, now: float) -> None:
        self._rises.forget(node)
        self._follow(node, self._views.pop(node, _NO_VIEW), _NO_VIEW, now)

    def expire(self, now: float) -> None:
        # Each report puts its node last, so the first ones are the oldest.
        stale = takewhile(lambda node: self._views[node].fresh_until <= now, self._views)
        for node in list(stale):
            self.drop_report(node, now)
        for node in list(takewhile(lambda node: self._scans[node].fresh_until <= now, self._scans)):
            self.hear_scan(node, (), now)
        if now >= self._forget_at:
            self.last_busy = self.last_busy & ~self._to_forget | self.busy
            self._to_forget, self._forget_at = self.last_busy & ~self.busy, now + _REMEMBERED_S
        for node, mask in [held for held, until in self._held_until.items() if until <= now]:
            self._set_hold_off(node, mask, None)
        self._excused_until = {mask: end for mask, end in self._excused_until.items() if end > now}
        self._footprints.expire(now)

    def senses(self, node: str) -> bool:
        return node in self._views or node in self._scans

    def watches_its_window(self, node: str) -> bool:
        return node in self._views

    def is_scanned_by(self, node: str) -> bool:
        return node in self._scans

    @property
    def is_scanned(self) -> bool:
        return bool(self._scans.keys() - self.ignored)

    def own_use(self, now: float, uncertainty: int) -> tuple[int, int]:
        """Where a node may have heard links since its last lease: those that pause, and others."""
        ours = self._footprints.since(now - self._config.heartbeat_s - TRANSIT_S)
        return self._widen(ours.data, uncertainty), self._widen(ours.opaque, uncertainty)

    def ghosts_at(self, node: str, window: Window, among: int) -> int:
        """Where it may now hear the ghosts of sources in other windows."""
        return self._ghosts(node, window.plan.center_hz, self._footprints.current, among)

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
        self._rises.forget(node)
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
        young = old = 0
        for view in views:
            if view.fresh_until > now and now < view.unbroken_since + self._watch_s:
                young |= view.window
            elif view.fresh_until > now:
                old |= view.window
        excused = reduce(or_, (*self._excused_until, *(view.excused for view in views)), 0)
        return young & ~old | excused & ~self._footprints.current.channels

    @property
    def watched(self) -> int:
        """Where an incumbent that came now would be found."""
        return self._watched.union

    def sensed(self) -> list[Sensed]:
        """All that trusted nodes have reported or scanned."""
        scans = (scan for node, scan in self._scans.items() if node not in self.ignored)
        return [each for view in (*self._trusted().values(), *scans) for each in view.sensed]

    def note_activity(self, now: float) -> None:
        self._activity.note(self.busy, self.covered, now)

    def past(self, now: float, time_of_day: float) -> Past:
        sensed, count = self.sensed(), self._channel_count
        present = np.array([above_floor_db(sensed, count, now), busy_shares(sensed, count)], float)
        return self._activity.past(now, time_of_day, *np.nan_to_num(present))

    def _found_free(self) -> int:
        return reduce(or_, (view.covered for view in self._trusted().values()), 0) & ~self.busy

    def _judge_report(
        self, node: str, report: Report, window: Window, now: float, uncertainty: int
    ) -> View:
        ours = self._footprints.since(now - report.age_s - TRANSIT_S)
        evidence = without_lo_leakage(report, window.plan, ours.carriers_hz, uncertainty)
        view = self._judge(node, evidence, window.first, window.plan.center_hz, ours, uncertainty)
        view.fresh_until, view.window = now + self._config.lease_s, window.mask
        view.sensed = (
            Sensed(
                view.covered, window.first, report.levels, now - report.age_s, shares=report.shares
            ),
        )
        return view

    def _judge(
        self,
        node: str,
        evidence: str,
        first: int,
        center_hz: float | None,
        ours: Footprint,
        uncertainty: int,
    ) -> View:
        covered, heard, signal, foreign = _grade_masks(evidence, first)
        data, guards, opaque = ours.data, ours.guards, ours.opaque
        if uncertainty:
            data, guards, opaque = (self._widen(mask, uncertainty) for mask in ours[:3])
        busy, suspect = (foreign | signal & ~data | heard & ~data & ~guards) & ~opaque, 0
        if busy and ours.emitters:
            near = self._widen(busy, uncertainty)
            busy &= ~self._widen(self._ghosts(node, center_hz, ours, near), uncertainty)
        if ours.sharings and node not in self.ignored:
            shared, suspect = self.isolation.excuse(node, busy & foreign, ours.sharings)
            busy &= ~shared
        if uncertainty:  # what it hears beside a known incumbent is that incumbent
            known = self._surely_busy.union
            busy &= known | ~self._widen(known, uncertainty)
            busy |= heard & self._spilled_guards(busy, ours, uncertainty)
        return View(-inf, covered, busy, (), uncertainty, heard & ~busy, suspect)

    def _spilled_guards(self, busy: int, ours: Footprint, uncertainty: int) -> int:
        """A node in doubt cannot tell a reservation's guard from its channels, but hears a spill
        beyond the guard too. What was there already is an incumbent, which it was placed beside.
        """
        if not (busy and ours.opaque):
            return 0
        reserved, data, beside, beside_new = (
            self._widen(mask, uncertainty)
            for mask in (ours.opaque, ours.data, busy, busy & ~self.busy)
        )
        return ours.guards & reserved & ~ours.opaque & ~data & beside & (beside_new | self.busy)

    def _ghosts(self, node: str, center_hz: float | None, ours: Footprint, among: int) -> int:
        """Not of a source that it is isolated from, whose nodes' word does not count for it."""
        near = (each for each in ours.emitters if each.reach & among)
        audible = (each for each in near if not self.isolation.is_isolated(each.source, node))
        return self._others.ghosts(node, center_hz, audible, among)

    def _follow(self, node: str, before: View, view: View, now: float, moved: int = 0) -> None:
        if (faded := before.excused & ~view.excused) and node not in self.ignored:
            self._excused_until[faded] = now + self._watch_s
        if left := before.busy & ~view.busy:
            self._set_hold_off(node, left, now + self._config.hold_off_s)
        if moved:
            self._release(node, self._widen(view.busy, moved))
        is_the_same = view.covered == before.covered and view.busy == before.busy
        is_the_same &= view.uncertainty == before.uncertainty and view.is_memory == before.is_memory
        if not is_the_same:
            self._count(node)

    def _widen(self, mask: int, channels: int) -> int:
        return widen(mask, channels, self._channel_count)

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
        view = scan = _NO_VIEW
        if node not in self.ignored:
            view, scan = self.view_of(node), self._scans.get(node, _NO_VIEW)
        busy = view.busy | scan.busy & ~view.covered
        self._busy.set((node, 0), busy)
        self._covered.set(node, view.covered | scan.covered)
        self._watched.set(node, view.covered | (0 if scan.is_memory else scan.covered))
        self._surely_busy.set(node, 0 if view.uncertainty or scan.uncertainty else busy)
        self._fuse()

    def _fuse(self) -> None:
        self.covered = covered = self._covered.union
        self._fusions, self._listeners = self._fusions + 1, None
        self.busy, self.is_sensed = self._busy.union, bool(covered)
        self.unknown = self._band & ~covered if self._config.require_sensing else 0
        self.last_busy = self.last_busy & ~covered | self.busy
        self._to_forget &= ~self.busy


_AT_LEAST = [
    str.maketrans(GRADES, "0" * grade + "1" * (len(GRADES) - grade))
    for grade in range(1, len(GRADES))
]


@lru_cache(maxsize=1024)
def _grade_masks(evidence: str, first: int) -> tuple[int, ...]:
    """For each grade from quiet up, the mask of channels with at least that grade."""
    return tuple(int(evidence[::-1].translate(table), 2) << first for table in _AT_LEAST)
