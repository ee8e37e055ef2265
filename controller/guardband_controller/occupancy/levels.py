"""For display: how strong and how busy each channel is, and how long ago it was sensed."""

from collections import defaultdict
from collections.abc import Iterable
from math import inf
from typing import NamedTuple

import numpy as np

from guardband_protocol.masks import runs_of
from guardband_protocol.node_messages import LEVEL_STEP_DB, SHARE_STEP

_ALIKE_S = 2.0


class Sensed(NamedTuple):
    """What one node took in at one time."""

    covered: int
    first: int
    levels: bytes
    """From that channel up."""
    at: float
    is_scan: bool = False
    shares: bytes = b""


def above_floor_db(sensed: Iterable[Sensed], channel_count: int, now: float) -> list[float | None]:
    """The highest level that any node sees in each channel, but by no scan that is outdated."""
    rows, highest = defaultdict(list), np.zeros(channel_count, np.uint8)
    for each in sensed:
        if 0 < len(each.levels) <= channel_count - each.first:
            age = (now - each.at) // _ALIKE_S if each.is_scan else 0
            rows[age, each.first, len(each.levels)].append(each.levels)
    youngest = np.full(channel_count, inf)
    for (age, first, count), alike in sorted(rows.items()):
        levels = np.frombuffer(b"".join(alike), np.uint8).reshape(-1, count).max(axis=0)
        there = slice(first, first + count)
        youngest[there] = np.minimum(youngest[there], np.where(levels, age, inf))
        highest[there] = np.maximum(highest[there], levels * (age <= youngest[there]))
    return [(level - 1) * LEVEL_STEP_DB if level else None for level in highest.tolist()]


def busy_shares(sensed: Iterable[Sensed], channel_count: int) -> list[float | None]:
    """The highest that any node measures in each channel."""
    highest = np.zeros(channel_count, np.uint8)
    for first, shares in {(each.first, each.shares) for each in sensed}:
        if 0 < len(shares) <= channel_count - first:
            there = highest[first : first + len(shares)]
            np.maximum(there, np.frombuffer(shares, np.uint8), out=there)
    return [round(min((n - 1) * SHARE_STEP, 1), 3) if n else None for n in highest.tolist()]


def ages_s(sensed: Iterable[Sensed], channel_count: int, now: float) -> list[float | None]:
    latest: dict[int, float] = {}
    for each in sensed:
        latest[each.covered] = max(each.at, latest.get(each.covered, -inf))
    ages: list[float | None] = [None] * channel_count
    for covered, at in sorted(latest.items(), key=lambda item: item[1]):
        for run in runs_of(covered):
            ages[run.start : run.stop] = [round(now - at, 1)] * len(run)
    return ages
