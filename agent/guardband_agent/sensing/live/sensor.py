"""From a stream of samples to graded evidence in each channel, some twenty times a second.

The stream is cut into overlapping *slots*, short enough that one always fits into the pause that
a testbed link must leave. For each report's worth of them:

    slots -> lines cut out -> ghosts fitted -> floor -> grades
"""

from collections import deque
from collections.abc import Iterable
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.config import SensingConfig
from guardband_agent.control.core import Reading
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.dsp.samples import Iq
from guardband_agent.frontend.iq_correction import Cleaner
from guardband_agent.sensing.levels import encode_levels
from guardband_agent.sensing.live.desense import Blindness
from guardband_agent.sensing.live.floor_tracker import FloorTracker
from guardband_agent.sensing.live.ghosts import Ghosts, Haunting
from guardband_agent.sensing.live.grading import REPORTS_REMEMBERED, Grader
from guardband_agent.sensing.live.lo_leakage import Lines, clicks_of
from guardband_agent.sensing.live.out_of_band import Surroundings
from guardband_agent.sensing.live.pause_detector import Sentry
from guardband_agent.sensing.live.quiet_periods import Lull, Lulls
from guardband_agent.sensing.live.spectrogram import (
    Flags,
    Levels,
    Powers,
    Slots,
    channel_powers,
)
from guardband_agent.sensing.plateau import Kind
from guardband_agent.sensing.threshold import Rule, decibels
from guardband_protocol.masks import channels_of, mask_of
from guardband_protocol.node_messages import NOT_SENSED, QUIET, Grant
from guardband_protocol.plan import BandPlan

REPORT_S = 0.05
STALE_S = 2.0

_FEWEST_SLOTS = 32
FLOOR_DOUBT = (
    "Its noise floor may be the top of a wide signal. Look at the band, and if it is empty, "
    "sense a wider one or set sensing.threshold_db."
)


class LiveSensor:
    def __init__(self, plan: BandPlan, config: SensingConfig) -> None:
        self.correction_hz = 0.0
        """How far above the plan's centre the radio's own carrier lies."""
        self.incumbents = 0
        """The mask of what the controller holds to be busy. An outsider's skirts are no ghosts."""
        self.links = 0
        """The mask of the strong signals in the latest report that pause as links do."""
        self._plan, self._rule = plan, Rule(config.margin_db, config.threshold_db)
        self._watched: tuple[Grant, ...] = ()
        self._sentries: dict[tuple[str, tuple[int, ...]], Sentry] = {}
        self._transmitting, self._clips = 0, False
        self._channels = plan.channels
        self._slots = Slots(plan)
        slot_s = self._slots.hop / plan.sample_rate_hz
        self._slots_per_report = max(_FEWEST_SLOTS, round(REPORT_S / slot_s))
        self._report_s = self._slots_per_report * slot_s
        self._lulls = Lulls(plan)
        self._lines = Lines(plan, self._slots)
        self._ghosts = Ghosts(plan, self._slots.hop, self._slots_per_report)
        self._floor = FloorTracker(self._slots.bins_per_channel, config.margin_db, self._report_s)
        self._grader = Grader(plan, config, self._slots)
        self._grader_with_lines: Grader | None = None
        self._blindness = Blindness(plan.channels)
        self._surroundings = Surroundings(plan)
        self._goes_by_floor = config.threshold_db is None
        self._pending: list[list[NDArray[Any]]] = []
        self._pending_slots = 0
        self._report_times: deque[float] = deque(maxlen=REPORTS_REMEMBERED + 1)

    @property
    def floor(self) -> Levels | None:
        """The noise power in each channel, once that is known."""
        return self._floor.lately if self._floor.settled else None

    @property
    def alarms(self) -> tuple[str, ...]:
        """The links whose latest pause something new has filled."""
        return tuple(link for (link, _), sentry in self._sentries.items() if sentry.alarm)

    def watch(self, grants: tuple[Grant, ...]) -> None:
        """Takes this node's own links."""
        if grants != self._watched:
            self._watched, known = grants, self._sentries
            self._sentries = {
                (each.link, each.channels): known.get((each.link, each.channels))
                or Sentry(self._plan, self._slots.hop, each)
                for each in grants
                if each.channels and not each.sounding
            }

    def follow(self, cleaner: Cleaner, *, transmitting: int) -> None:
        """Takes what `cleaner` did to the next samples, and the mask that this node sends on."""
        self._transmitting, self._clips = transmitting, cleaner.clips
        if cleaner.changed:
            self._ghosts.start_afresh(self._pending_slots)

    def push(
        self, iq: Iq, now: float, *, after_gap: bool = False, lulls: Iterable[Lull] = ()
    ) -> Reading | None:
        """The latest reading that these samples complete."""
        warm_up()
        bins, dc = self._slots.push(iq, after_gap, self.correction_hz)
        self._surroundings.push(iq)
        powers = channel_powers(bins, self._slots.bins_per_channel)
        self._lulls.advance(len(iq), after_gap, lulls)
        in_lull = self._lulls.cover(self._slots.starts(len(bins)), self._slots.size)
        # A receiver that gives zeros or NaNs hears nothing, which is not the same as quiet.
        usable = ((powers > 0) & (powers < np.inf)).all(axis=(0, 2))
        slots = [bins[:, self._lines.bins], powers, in_lull, dc]
        if after_gap or not usable.all():
            slots = [each[..., usable, :] for each in slots]
            for judge in filter(None, (self._grader, self._grader_with_lines)):
                judge.interrupt()
            for sentry in self._sentries.values():
                sentry.interrupt()
        if self._sentries and usable.all() and (floor := self.floor) is not None:
            busy_above = 10 ** (self._rule.busy_above_db(decibels(floor)) / 10)
            for sentry in self._sentries.values():
                sentry.push(bins, powers[0], floor, busy_above)
        if usable.any():
            self._pending.append(slots)
            self._pending_slots += int(usable.sum())
        reading = None
        while self._pending_slots >= self._slots_per_report:
            reading = self._read(*self._take_report(), now)
        return reading if self._floor.settled else None

    def _take_report(self) -> tuple[Powers, Powers, Flags, Powers]:
        count = self._slots_per_report
        joined = [np.concatenate(parts, axis=-2) for parts in zip(*self._pending, strict=True)]
        self._pending = [[each[..., count:, :] for each in joined]]
        self._pending_slots -= count
        bins, powers, in_lull, dc = (each[..., :count, :] for each in joined)
        return np.ascontiguousarray(bins), powers, in_lull, dc

    def _read(
        self, bins: Powers, powers: Powers, in_lull: Flags, dc: Powers, now: float
    ) -> Reading:
        cut = self._lines.cut(bins, powers)
        ghosts, floor = self._ghosts_and_floor(cut.powers if cut else powers, in_lull)
        # The node's own carrier lies on its DC, and clicks like any other.
        near_dc = self._slots.channels_near(self.correction_hz) & ~ghosts.sources.any(axis=0)
        ghosts = ghosts.plus(clicks_of(dc) * near_dc)
        if cut:
            self._grader_with_lines = self._grader_with_lines or deepcopy(self._grader)
            evidence = self._grader_with_lines.grade(powers, in_lull, floor, ghosts)
            without_lines = self._grader.grade(cut.powers, in_lull, floor, ghosts.plus(cut.clicks))
        else:
            self._grader_with_lines = None
            evidence = without_lines = self._grader.grade(powers, in_lull, floor, ghosts)
        self.links = mask_of(np.flatnonzero(ghosts.sources.any(axis=0)).tolist())
        self._ghosts.unheard(~self._grader.heard)
        mean, own = powers[0].mean(axis=0), self._flags(self._transmitting)
        self._blindness.update(ghosts, floor, mean * self._flags(self.incumbents), own, self._clips)
        self._report_times.append(now)
        if self._floor.settled:
            quiet_share = evidence.count(QUIET) / self._channels
            self._surroundings.update(floor, quiet_share, has_links=bool(self.links))
        evidence, without_lines = (
            self._unless_undecided(each) for each in (evidence, without_lines)
        )
        lines_matter = cut and without_lines != evidence
        return Reading(
            evidence=evidence,
            levels=encode_levels(10 * np.log10(mean / floor)),
            started_at=self._report_times[0] - self._report_s,
            stale_at=now + max(STALE_S, 3 * self._report_s),
            lines_hz=cut.lines_hz if cut and lines_matter else (),
            without_lines=without_lines if lines_matter else None,
            warning=self._blindness.warning or self._doubt(),
        )

    def _unless_undecided(self, evidence: str) -> str:
        doubt, floor = self._floor.doubt, self._floor.lately
        if not (self._goes_by_floor and doubt and doubt.kind is Kind.EITHER and floor is not None):
            return evidence
        on_it = floor > 2 * 10 ** (doubt.noise_db / 10)
        grades = zip(evidence, on_it, strict=True)
        return "".join(NOT_SENSED if on and grade == QUIET else grade for grade, on in grades)

    def _doubt(self) -> str | None:
        has_doubt = self._floor.doubt or self._surroundings.hide_the_floor
        return FLOOR_DOUBT if has_doubt and self._goes_by_floor else None

    def _ghosts_and_floor(self, powers: Powers, in_lull: Flags) -> tuple[Haunting, Levels]:
        """Each needs the other, so the ghosts make do with the floor of the report before."""
        whole, before = powers[0], self._floor.lately
        if before is None:
            before = np.full(self._channels, np.quantile(whole, 0.05), dtype=float)
        ghosts = self._ghosts.find(
            powers,
            in_lull,
            before,
            incumbents=self._flags(self.incumbents),
            foreign=self._grader.foreign,
            correction_hz=self.correction_hz,
        )
        return ghosts, self._floor.update(whole, whole.mean(axis=0), ghosts)

    def _flags(self, mask: int) -> Flags:
        flags = np.zeros(self._channels, dtype=bool)
        flags[list(channels_of(mask & ((1 << self._channels) - 1)))] = True
        return flags
