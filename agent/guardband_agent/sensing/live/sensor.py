"""From a stream of samples to graded evidence in each channel, some twenty times a second.

The stream is cut into overlapping *slots*, short enough that one always fits into the pause that a
testbed link must leave. For each report's worth of them:

    spectrogram -> LO leakage notched -> ghosts estimated -> floor tracked -> grades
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
from guardband_agent.frontend.iq_correction import IqCorrector
from guardband_agent.sensing.levels import encode_levels
from guardband_agent.sensing.live.desense import DesenseMonitor
from guardband_agent.sensing.live.floor_tracker import FloorTracker
from guardband_agent.sensing.live.ghosts import GhostEstimate, GhostEstimator
from guardband_agent.sensing.live.grading import REPORTS_REMEMBERED, Grader
from guardband_agent.sensing.live.lo_leakage import LoLeakageNotch, clicks_of
from guardband_agent.sensing.live.out_of_band import OutOfBandCheck
from guardband_agent.sensing.live.pause_detector import PauseDetector
from guardband_agent.sensing.live.quiet_periods import QuietPeriod, QuietPeriods
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, Stft, channel_powers
from guardband_agent.sensing.plateau import Kind
from guardband_agent.sensing.threshold import BusyRule, decibels
from guardband_protocol.masks import channels_of, mask_of
from guardband_protocol.node_messages import NOT_SENSED, QUIET, Grant
from guardband_protocol.plan import BandPlan

REPORT_S = 0.05
STALE_S = 2.0

_FEWEST_SLOTS = 32
FLOOR_WARNING = (
    "Its noise floor may be the top of a wide signal. Look at the band, and if it is empty, "
    "sense a wider one or set sensing.threshold_db."
)


class LiveSensor:
    def __init__(
        self, plan: BandPlan, config: SensingConfig, noise_db: float | None = None
    ) -> None:
        self.correction_hz = 0.0
        """How far above the plan's centre the radio's own carrier lies."""
        self.incumbents = 0
        """The mask of what the controller holds to be busy. Their leakage is not excused."""
        self.links = 0
        """The mask of the strong signals in the latest report that pause as links do."""
        self._plan, self._rule = plan, BusyRule(config.margin_db, config.threshold_db)
        self._watched: tuple[Grant, ...] = ()
        self._detectors: dict[tuple[str, tuple[int, ...]], PauseDetector] = {}
        self._transmitting, self._clips = 0, False
        self._channels = plan.channels
        self._stft = Stft(plan)
        slot_s = self._stft.hop / plan.sample_rate_hz
        self._slots_per_report = max(_FEWEST_SLOTS, round(REPORT_S / slot_s))
        self._report_s = self._slots_per_report * slot_s
        self._quiet_periods = QuietPeriods(plan)
        self._notch = LoLeakageNotch(plan, self._stft)
        self._ghosts = GhostEstimator(plan, self._stft.hop, self._slots_per_report)
        self._floor = FloorTracker(
            self._stft.bins_per_channel, config.margin_db, self._report_s, noise_db
        )
        self._grader = Grader(plan, config, self._stft)
        self._grader_with_lines: Grader | None = None
        self._desense = DesenseMonitor(plan.channels)
        self._out_of_band = OutOfBandCheck(plan)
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
        """The links in whose latest pause a new signal has appeared."""
        return tuple(link for (link, _), detector in self._detectors.items() if detector.alarm)

    def watch(self, grants: tuple[Grant, ...]) -> None:
        """Keeps a pause detector on each of this node's own links."""
        if grants != self._watched:
            self._watched, known = grants, self._detectors
            self._detectors = {
                (each.link, each.channels): known.get((each.link, each.channels))
                or PauseDetector(self._plan, self._stft.hop, each)
                for each in grants
                if each.channels and not each.sounding
            }

    def follow(self, corrector: IqCorrector, *, transmitting: int) -> None:
        """Notes the state of the IQ correction, and the mask that this node transmits on."""
        self._transmitting, self._clips = transmitting, corrector.clips
        if corrector.changed:
            self._ghosts.start_afresh(self._pending_slots)

    def push(
        self,
        iq: Iq,
        now: float,
        *,
        after_gap: bool = False,
        quiet_periods: Iterable[QuietPeriod] = (),
    ) -> Reading | None:
        """The latest reading that these samples complete."""
        warm_up()
        bins, dc = self._stft.push(iq, after_gap, self.correction_hz)
        self._out_of_band.push(iq)
        powers = channel_powers(bins, self._stft.bins_per_channel)
        self._quiet_periods.advance(len(iq), after_gap, quiet_periods)
        in_quiet = self._quiet_periods.cover(self._stft.starts(len(bins)), self._stft.size)
        # A receiver that gives zeros or NaNs hears nothing, which is not the same as quiet.
        usable = ((powers > 0) & (powers < np.inf)).all(axis=(0, 2))
        slots = [bins[:, self._notch.bins], powers, in_quiet, dc]
        if after_gap or not usable.all():
            slots = [each[..., usable, :] for each in slots]
            for grader in filter(None, (self._grader, self._grader_with_lines)):
                grader.interrupt()
            for detector in self._detectors.values():
                detector.interrupt()
        if self._detectors and usable.all() and (floor := self.floor) is not None:
            busy_above = 10 ** (self._rule.busy_above_db(decibels(floor)) / 10)
            for detector in self._detectors.values():
                detector.push(bins, powers[0], floor, busy_above)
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
        bins, powers, in_quiet, dc = (each[..., :count, :] for each in joined)
        return np.ascontiguousarray(bins), powers, in_quiet, dc

    def _read(
        self, bins: Powers, powers: Powers, in_quiet: Flags, dc: Powers, now: float
    ) -> Reading:
        cut = self._notch.cut(bins, powers)
        ghosts, floor = self._ghosts_and_floor(cut.powers if cut else powers, in_quiet)
        # The node's own LO leakage lies on its DC, and splatters when it switches on or off.
        near_dc = self._stft.channels_near(self.correction_hz) & ~ghosts.sources.any(axis=0)
        ghosts = ghosts.plus(clicks_of(dc) * near_dc)
        if cut:
            self._grader_with_lines = self._grader_with_lines or deepcopy(self._grader)
            evidence = self._grader_with_lines.grade(powers, in_quiet, floor, ghosts)
            without_lines = self._grader.grade(cut.powers, in_quiet, floor, ghosts.plus(cut.clicks))
        else:
            self._grader_with_lines = None
            evidence = without_lines = self._grader.grade(powers, in_quiet, floor, ghosts)
        self.links = mask_of(np.flatnonzero(ghosts.sources.any(axis=0)).tolist())
        self._ghosts.unheard(~self._grader.heard)
        mean, own = powers[0].mean(axis=0), self._flags(self._transmitting)
        self._desense.update(ghosts, floor, mean * self._flags(self.incumbents), own, self._clips)
        self._report_times.append(now)
        if self._floor.settled:
            quiet_share = evidence.count(QUIET) / self._channels
            self._out_of_band.update(floor, quiet_share, has_links=bool(self.links))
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
            warning=self._desense.warning or self._floor_warning(),
        )

    def _unless_undecided(self, evidence: str) -> str:
        """Marks quiet channels "not sensed" where the floor may as well be a wide signal."""
        suspect, floor = self._floor.suspect, self._floor.lately
        if not (
            self._goes_by_floor and suspect and suspect.kind is Kind.EITHER and floor is not None
        ):
            return evidence
        on_it = floor > 2 * 10 ** (suspect.noise_db / 10)
        grades = zip(evidence, on_it, strict=True)
        return "".join(NOT_SENSED if on and grade == QUIET else grade for grade, on in grades)

    def _floor_warning(self) -> str | None:
        is_suspect = self._floor.suspect or self._out_of_band.covers_the_band
        return FLOOR_WARNING if is_suspect and self._goes_by_floor else None

    def _ghosts_and_floor(self, powers: Powers, in_quiet: Flags) -> tuple[GhostEstimate, Levels]:
        """Each needs the other, so the ghosts are fitted with the previous report's floor."""
        whole, before = powers[0], self._floor.lately
        if before is None:
            before = np.full(self._channels, np.quantile(whole, 0.05), dtype=float)
        ghosts = self._ghosts.find(
            powers,
            in_quiet,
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
