"""Who else is in the band, from the reports of all nodes.

1. A channel is busy if any node says so, and unknown if no fresh report covers it.
2. It stays busy for a hold-off after the last node stops saying so, so that links do not flap.
3. Nodes also hear the testbed's own links. On a link's channels only a signal in its pauses
   counts, and in its guards only a signal that is more than a skirt.
4. A report describes the past, so it is judged by where links were at any time since it began.
"""

from collections import deque
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from guardband_controller.config import ControllerConfig
from guardband_protocol.node_messages import GRADES, LEVEL_STEP_DB, Report

# Samples wait in a receiver's buffers, and reports on the network, for times that nobody measures.
_TRANSIT_S = 0.5
_FOOTPRINT_MEMORY_S = 120.0


class Footprint(NamedTuple):
    """Masks of where the testbed's own links may be heard."""

    data: int = 0
    guards: int = 0
    opaque: int = 0
    """Data and guards of links with a PHY of the user's own, which cannot be told from others."""


@dataclass
class _View:
    fresh_until: float
    covered: int
    busy: int
    levels: bytes


class Occupancy:
    def __init__(self, config: ControllerConfig) -> None:
        self._config = config
        self._band = (1 << config.plan.channels) - 1
        self._views: dict[str, _View] = {}
        self._held_until: dict[int, float] = {}
        self._footprint = Footprint()
        self._past_footprints: deque[tuple[float, Footprint]] = deque()
        self.busy = 0
        self.unknown = 0
        self._fuse()

    def set_footprint(self, footprint: Footprint, now: float) -> None:
        if footprint != self._footprint:
            self._past_footprints.appendleft((now, self._footprint))
            self._footprint = footprint

    def hear(self, node: str, report: Report | None, now: float) -> None:
        """Takes a node's latest report, or its word that it has none."""
        before = self._views.pop(node, None) or _View(now, 0, 0, b"")
        covered = busy = 0
        if report and len(report.evidence) == self._config.plan.channels:
            covered, heard, signal, foreign = _grade_masks(report.evidence)
            ours = self._footprint_since(now - report.age_s - _TRANSIT_S)
            busy = (
                foreign | signal & ~ours.data | heard & ~ours.data & ~ours.guards
            ) & ~ours.opaque
            self._views[node] = _View(now + self._config.lease_s, covered, busy, report.levels)
        if left := before.busy & ~busy:
            self._held_until[left] = now + self._config.hold_off_s
        if (covered, busy) != (before.covered, before.busy):
            self._fuse()

    def expire(self, now: float) -> None:
        for node in [node for node, view in self._views.items() if view.fresh_until <= now]:
            self.hear(node, None, now)
        if any(until <= now for until in self._held_until.values()):
            self._held_until = {mask: end for mask, end in self._held_until.items() if end > now}
            self._fuse()
        while self._past_footprints and self._past_footprints[-1][0] < now - _FOOTPRINT_MEMORY_S:
            self._past_footprints.pop()

    def senses(self, node: str) -> bool:
        return node in self._views

    def above_floor_db(self) -> list[float | None]:
        """The highest level that any node sees in each channel."""
        count = self._config.plan.channels
        rows = [view.levels for view in self._views.values() if len(view.levels) == count]
        levels = np.frombuffer(b"".join(rows), np.uint8).reshape(-1, count)
        highest = levels.max(axis=0, initial=0).tolist()
        return [(level - 1) * LEVEL_STEP_DB if level else None for level in highest]

    def _footprint_since(self, start: float) -> Footprint:
        data, guards, opaque = self._footprint
        for ended_at, past in self._past_footprints:
            if ended_at < start:
                break
            data, guards, opaque = data | past.data, guards | past.guards, opaque | past.opaque
        return Footprint(data, guards, opaque)

    def _fuse(self) -> None:
        busy = covered = 0
        for view in self._views.values():
            busy |= view.busy
            covered |= view.covered
        for mask in self._held_until:
            busy |= mask
        self.busy = busy
        self.unknown = self._band & ~covered if self._config.require_sensing else 0


_AT_LEAST = [
    str.maketrans(GRADES, "0" * grade + "1" * (len(GRADES) - grade))
    for grade in range(1, len(GRADES))
]


@lru_cache(maxsize=1024)
def _grade_masks(evidence: str) -> tuple[int, ...]:
    """For each grade from quiet up, the mask of channels with at least that grade."""
    return tuple(int(evidence[::-1].translate(table), 2) for table in _AT_LEAST)
