"""From the carrier frequency offsets (CFO) measured between nodes to each node's frequency error.

Offsets only say how nodes differ. Nodes that fresh offsets connect form a *sync group*, and their
errors are stated against that group's frequency. Messages call a group a `frame`.

1. A new group is centred on its tightest crystals.
2. Then it stays put: a node that joins is measured against it, and does not move it.
3. Only nodes on a shared reference clock move it, to the truth; slowly, if links are on the air.
4. The group with the most nodes is the testbed's. How far the others may be off is their doubt.
5. When a group moves, its doubt against the others grows as if it had drifted that far.
"""

import statistics
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from guardband_controller.calibration.fit import fit, groups_of
from guardband_protocol.plan import BandPlan

DRIFT_PPM_PER_S = 2 / 60
"""The fastest that two crystals are taken to drift apart."""

_NOISE_SUBCARRIERS = 0.01
_SAME_GROUP_SUBCARRIERS = 0.25
_REFERENCE = ""  # stands in the fit for all nodes on the shared reference


@dataclass(eq=False)
class SyncGroup:
    tied_at: float = -inf
    """When it last agreed with the testbed's."""
    doubt_hz: float = 0.0
    """How far from the truth it can be."""
    moved_hz: float = 0.0
    """How far the latest fit has taken it towards the reference."""
    anchors: dict[str, float] = field(default_factory=dict)
    """The nodes that hold it in place, and the errors that they are held to."""


class Offset(NamedTuple):
    """A source's error less the listener's."""

    hz: float
    at: float


@dataclass(eq=False)
class Member:
    tolerance_hz: float
    locked: bool = False
    correctable: bool = True
    group: SyncGroup | None = None
    error_hz: float = 0.0
    measured_at: float = -inf
    offsets: dict[str, Offset] = field(default_factory=dict)
    """By source, oldest first."""
    out_of_tolerance: bool = False

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """The members of the lowest rank anchor their group.

        One that cannot be corrected comes first, as the others can move to it and it cannot move.
        """
        return not self.locked, self.correctable, self.tolerance_hz


class SyncGroups:
    def __init__(self, plan: BandPlan, horizon_s: float, new_token: Callable[[], str]) -> None:
        self._noise_hz = _NOISE_SUBCARRIERS * plan.spacing_hz
        self._drift_hz_per_s = DRIFT_PPM_PER_S * 1e-6 * plan.center_hz
        self._horizon_s = horizon_s
        self._same_group_hz = _SAME_GROUP_SUBCARRIERS * plan.spacing_hz
        self._moved_under_token_hz = 0.0
        self._new_token = new_token
        self.main: SyncGroup | None = None
        self.token: str | None = None
        """Names the testbed's group to agents, who hand it back after a restart."""

    def adopt(self, member: Member, token: str | None, error_hz: float, at: float) -> None:
        """Takes over the error that an earlier controller measured, and the agent handed back."""
        member.error_hz, member.measured_at = error_hz, at
        member.group = SyncGroup(doubt_hz=member.tolerance_hz + abs(error_hz))
        if self.main is None:
            self.main, self.token = member.group, token or self._new_token()
        if token == self.token:
            member.group.tied_at = at

    def doubt_hz(self, member: Member, now: float) -> float:
        """How far from the testbed's group a node can be, once it is corrected."""
        main_doubt_hz = self.main.doubt_hz if self.main else 0
        if member.group is None:
            return member.tolerance_hz + main_doubt_hz
        if member.group is self.main:
            return 0
        at_most_hz = member.group.doubt_hz + main_doubt_hz
        if member.group.tied_at == -inf:
            return at_most_hz
        return min(at_most_hz, self._drift_hz_per_s * (now - member.group.tied_at))

    def tied_at(self, member: Member) -> float:
        if member.group is None:
            return -inf
        return member.measured_at if member.group is self.main else member.group.tied_at

    def refit(self, members: Mapping[str, Member], now: float, creep_hz: float) -> None:
        """`creep_hz` is how far a group may move towards the reference."""
        vertex = {name: _REFERENCE if each.locked else name for name, each in members.items()}
        edges = [
            (vertex[source], vertex[listener], offset)
            for listener, member in members.items()
            for source, offset in member.offsets.items()
            if source in members
            and vertex[source] != vertex[listener]
            and now - offset.at < self._horizon_s
        ]
        heard = {end for edge in edges for end in edge[:2]}
        behind: dict[str, dict[str, Member]] = {}
        for name, member in members.items():
            if member.group or vertex[name] in heard:
                behind.setdefault(vertex[name], {})[name] = member
        start = {key: next(iter(each.values())).error_hz for key, each in behind.items()}
        values = self._fit(start, edges, now)
        clusters = [
            {name: member for key in keys for name, member in behind[key].items()}
            for keys in groups_of(behind, (edge[:2] for edge in edges))
        ]
        sizes: dict[SyncGroup, int] = {}
        for cluster in sorted(clusters, key=len, reverse=True):
            errors = {name: values[vertex[name]] for name in cluster}
            sizes[self._place(cluster, errors, sizes, now, creep_hz)] = len(cluster)
        self._loosen_ties(sizes)
        self._choose_main(sizes)

    def _fit(
        self, start: dict[str, float], edges: list[tuple[str, str, Offset]], now: float
    ) -> dict[str, float]:
        if not edges:
            return start
        index = {key: number for number, key in enumerate(start)}
        sources, listeners = np.array([(index[edge[0]], index[edge[1]]) for edge in edges]).T
        offsets_hz, times = np.array([edge[2] for edge in edges]).T
        spreads_hz = np.hypot(self._noise_hz, self._drift_hz_per_s * (now - times))
        values = fit(np.array([*start.values()], float), sources, listeners, offsets_hz, spreads_hz)
        return dict(zip(start, values.tolist(), strict=True))

    def _place(
        self,
        cluster: dict[str, Member],
        errors: dict[str, float],
        taken: Mapping[SyncGroup, int],
        now: float,
        creep_hz: float,
    ) -> SyncGroup:
        """Puts a connected cluster into one group: the best that its nodes have, or a copy."""
        counts = Counter(member.group for member in cluster.values() if member.group)
        parent = max(counts, key=lambda group: (group is self.main, counts[group]), default=None)
        group = parent or SyncGroup()
        if parent in taken:
            parted_at = now - self._horizon_s
            group = SyncGroup(parted_at if parent is self.main else min(group.tied_at, parted_at))

        holders = {name: member for name, member in cluster.items() if member.group is parent}
        best = min(member.rank for member in holders.values())
        anchors = {name: member.error_hz for name, member in holders.items() if member.rank == best}
        if anchors.keys() != group.anchors.keys():
            group.anchors = anchors
        shift_hz = statistics.median(hz - errors[name] for name, hz in group.anchors.items())
        group.moved_hz = 0
        if locked := [name for name, member in cluster.items() if member.locked]:
            off_hz = errors[locked[0]] + shift_hz
            shift_hz = -errors[locked[0]] + off_hz - min(max(off_hz, -creep_hz), creep_hz)
            group.anchors, group.moved_hz = {}, min(abs(off_hz), creep_hz)

        for name, member in cluster.items():
            member.group, member.error_hz = group, errors[name] + shift_hz
        group.doubt_hz = self._bound(list(cluster.values()))
        return group

    def _bound(self, cluster: list[Member]) -> float:
        """How far the group can be from the true frequency, by its members' tolerances.

        A member whose tolerance contradicts the tighter ones is flagged.
        """
        middle_hz = statistics.median(member.error_hz for member in cluster)
        low_hz, high_hz = -inf, inf
        for member in sorted(cluster, key=lambda m: (m.tolerance_hz, abs(m.error_hz - middle_hz))):
            lowest_hz = max(low_hz, member.error_hz - member.tolerance_hz)
            highest_hz = min(high_hz, member.error_hz + member.tolerance_hz)
            member.out_of_tolerance = lowest_hz > highest_hz + 10 * self._noise_hz
            if lowest_hz <= highest_hz:
                low_hz, high_hz = lowest_hz, highest_hz
        return max(abs(low_hz), abs(high_hz))

    def _loosen_ties(self, groups: Collection[SyncGroup]) -> None:
        main_moved_hz = self.main.moved_hz if self.main in groups and self.main else 0
        for group in groups:
            if group is not self.main and (moved_hz := group.moved_hz + main_moved_hz):
                group.tied_at -= moved_hz / max(self._drift_hz_per_s, 1e-9)
        # Agents that are out of reach hold corrections for where it used to be.
        self._moved_under_token_hz += main_moved_hz
        if self._moved_under_token_hz > self._same_group_hz:
            self.token, self._moved_under_token_hz = self._new_token(), 0

    def _choose_main(self, sizes: Mapping[SyncGroup, int]) -> None:
        before = self.main
        self.main = max(sizes, key=lambda group: (sizes[group], group is before), default=None)
        if self.main and self.main is not before:
            self.token = self._new_token()
            for group in sizes:
                group.tied_at = min(inf if group is before else group.tied_at, self.main.tied_at)
