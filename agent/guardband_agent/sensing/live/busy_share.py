"""Each channel's *busy share*: the share of time in which others are on it (ITU-R SM.1880).

What can be seen of that depends on what the testbed itself has there:

- On an open channel, every burst is timed.
- In a link's guard, slots are counted that hold more than the link's skirt.
- Under a link, its pauses are samples of the time. Only its destination knows them.
- Nothing is seen where a reservation is, or a link that does not pause.

A share is *tolerated* by a leaky bucket, which busy time fills and `tolerate` drains.
"""

import random
from collections import deque
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from guardband_agent.sensing.live.grading import Evidence
from guardband_agent.sensing.live.slot_queue import ReportSlots
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, Stft, flags_of
from guardband_agent.sensing.on_time import on_times
from guardband_agent.sensing.recent_samples import RecentSamples
from guardband_agent.sensing.tuning.busy_share import (
    BURST_ALLOWANCE_S,
    MOST_TIMED_SLOTS,
    NEWS_OF_LINKS_S,
    PAUSE_HITS_ALLOWED,
    SHARE_MEMORY_S,
    SHARE_STALE_S,
)
from guardband_protocol.masks import guards_of
from guardband_protocol.node_messages import QUIET, SHARE_STEP, SensingTerms
from guardband_protocol.plan import BandPlan


class OwnUse(NamedTuple):
    """The channels that the testbed uses, or did a moment ago."""

    data: Flags
    guards: Flags
    opaque: Flags

    @classmethod
    def of(cls, terms: SensingTerms, own: int, plan: BandPlan) -> Self:
        """`own` are this node's links, of which it knows first."""
        data, opaque = (int.from_bytes(mask, "little") for mask in (terms.data, terms.opaque))
        data |= own
        masks = (
            data,
            guards_of(data & ((1 << plan.channels) - 1), plan.guard, plan.channels),
            opaque,
        )
        return cls(*(flags_of(mask, plan.channels) for mask in masks))

    @property
    def kinds(self) -> NDArray[np.int64]:
        return np.select([self.opaque, self.data, self.guards], [3, 2, 1])


class BusyShares:
    def __init__(self, stft: Stft, slot_s: float, channels: int) -> None:
        self._stft, self._slot_s = stft, slot_s
        self._tolerate = 0.0
        self.latest: Levels = np.zeros(channels)
        """Of the open channels, in the latest report."""
        self._use = OwnUse(*np.zeros((3, channels), bool))
        self._bucket_s = np.zeros(channels)
        self._recent: deque[Levels] = deque()
        """For each report, the time that was busy and the time that it stands for. They wait for
        news of a link, whose own time they may hold."""
        self._totals = np.zeros((2, channels))
        self._unwatched_s = np.zeros(channels)
        self._random = random.Random(0)

    @property
    def _allowance_s(self) -> float:
        return BURST_ALLOWANCE_S * self._tolerate

    def follow(self, tolerate: float, use: OwnUse) -> None:
        self._tolerate = tolerate
        if (taken := use.kinds > self._use.kinds).any():
            self._bucket_s[taken] = 0
            for times in self._recent:
                times[:, taken] = 0
        self._use = use

    def start_afresh(self) -> None:
        self._totals = np.zeros_like(self._totals)
        self._recent.clear()

    def encoded(self) -> bytes:
        busy_s, watched_s = self._totals
        shares = busy_s / np.maximum(watched_s, 1e-9)
        is_known = (watched_s > 0) & (self._unwatched_s < SHARE_STALE_S) & ~self._use.opaque
        return bytes((is_known * (1 + np.rint(shares / SHARE_STEP))).astype(np.uint8))

    def unless_tolerated(self, evidence: Evidence, is_over: Flags) -> str:
        if not self._tolerate:
            return evidence.grades
        # What has gone on without a break needs no bucket, which a link's pauses fill slowly.
        unbroken_s = evidence.loud_slots * self._slot_s * (1 - self._tolerate)
        counts = is_over | (unbroken_s > self._allowance_s)
        return "".join(np.where(counts, list(evidence.grades), QUIET).tolist())

    def measure(
        self,
        evidence: Evidence,
        report: ReportSlots,
        samples: RecentSamples,
        hidden_bins: NDArray[np.int64],
        scale: Powers | None,
    ) -> Flags:
        """Returns the channels that are over what is tolerated. `scale` is what the evidence has
        made of each slot's gain."""
        (data, guards, opaque), in_quiet, starts = self._use, report.in_quiet, report.starts[:, 0]
        least = evidence.least if scale is None else evidence.least / scale
        slots, is_open = len(starts), ~(data | guards | opaque)
        busy = self._timed(least, evidence.lit & is_open, samples, starts, hidden_bins)
        self.latest = busy / slots
        busy = np.where(guards, evidence.signal_slots, busy)
        busy = np.where(data, evidence.quiet_hits, busy)
        watched = np.where(data, in_quiet.sum(axis=0), slots)
        for_sure = np.maximum(evidence.radar_slots, slots * (evidence.steady & ~is_open))
        busy = np.maximum(busy, for_sure)
        watched = np.where(for_sure, slots, watched) * ~opaque
        share, stands_for = busy / np.maximum(watched, 1), slots * self._slot_s * (watched > 0)
        self._average(np.array([share * stands_for, stands_for]), slots * self._slot_s)
        self._unwatched_s = (self._unwatched_s + slots * self._slot_s) * (watched == 0)

        # A few pauses are a rough sample, so they fill the bucket slowly.
        weight_s = np.minimum(stands_for / np.maximum(watched, 1), self._most_weight_s())
        self._bucket_s += (busy - self._tolerate * watched) * weight_s
        is_over = self._bucket_s > self._allowance_s
        self._bucket_s = self._bucket_s.clip(0, self._allowance_s) * ~opaque
        return is_over

    def _most_weight_s(self) -> float:
        return max(self._allowance_s / PAUSE_HITS_ALLOWED, self._slot_s)

    def _average(self, times_s: Levels, report_s: float) -> None:
        self._recent.append(times_s)
        if len(self._recent) * report_s > NEWS_OF_LINKS_S:
            self._totals = self._totals * (1 - report_s / SHARE_MEMORY_S) + self._recent.popleft()

    def _timed(
        self,
        least: Powers,
        lit: Flags,
        samples: RecentSamples,
        starts: NDArray[np.int64],
        hidden_bins: NDArray[np.int64],
    ) -> Levels:
        """How many slots' worth of time each channel was on."""
        if not lit.any():
            return np.zeros(lit.shape[1])
        stft, count = self._stft, lit.sum(axis=0)
        rows = np.flatnonzero(lit.any(axis=1) & (starts >= samples.first)).tolist()
        if not rows:
            return np.asarray(count, float)
        rows = self._random.sample(rows, min(len(rows), MOST_TIMED_SLOTS))
        slots = np.array(
            [samples.between(at, at + stft.size) for at in starts[rows].tolist()], "c8"
        )
        spectra, (row, channel) = stft.transform(slots), np.nonzero(lit[rows])
        spectra[:, (stft.first_bin + hidden_bins) % stft.size] = 0
        first = stft.first_bin + channel * stft.bins_per_channel
        on, level = on_times(
            spectra[row[:, None], first[:, None] + np.arange(stft.bins_per_channel)]
        )
        on *= level > least[np.array(rows)[row], channel]
        timed = np.bincount(channel, minlength=len(count))
        return np.asarray(
            count * np.where(timed, np.bincount(channel, on, len(count)) / timed.clip(1), 1 / 2)
        )
