"""One report's slots, taken apart into what the receiver adds, what links add, and what is left.

    power = gain x (floor + spurs + clicks + risen noise + splatter + LO leakage + ghosts + others)

| Term | Is known by | In |
|---|---|---|
| spurs | A baseline, or staying put through a retune | `spurs`, before the slots come here |
| clicks | Lasting microseconds, and keeping no beat | `pulse_watch` |
| gain, risen noise | Moving all channels at once | `common_mode` |
| splatter | Coming with a jump of a spur, or of the DC | `splatter` |
| LO leakage | Being narrow, and near the centre | `lo_leakage` |
| ghosts | Coming and going with a strong signal | `ghosts` |
| floor | Being the lowest level that many channels agree on | `floor_tracker` |

What is left is graded, and timed for the busy share.
"""

from collections import deque
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from guardband_agent.config import SensingConfig
from guardband_agent.control.core import Reading
from guardband_agent.sensing.levels import encode_levels
from guardband_agent.sensing.live.busy_share import BusyShares
from guardband_agent.sensing.live.desense import DesenseMonitor
from guardband_agent.sensing.live.floor_tracker import FloorTracker
from guardband_agent.sensing.live.ghosts import GhostEstimate, GhostEstimator
from guardband_agent.sensing.live.grading import Evidence, Grader
from guardband_agent.sensing.live.lo_leakage import LoLeakageNotch
from guardband_agent.sensing.live.out_of_band import OutOfBandCheck
from guardband_agent.sensing.live.quiet_periods import without_restarts
from guardband_agent.sensing.live.receiver_noise import NoiseEstimate, ReceiverNoise
from guardband_agent.sensing.live.slot_queue import ReportSlots, SlotQueue
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, Stft, flags_of, mean_of
from guardband_agent.sensing.live.splatter import OwnSplatter
from guardband_agent.sensing.live.spurs import SpurNotch
from guardband_agent.sensing.plateau import Kind
from guardband_agent.sensing.pulses import PulseFinder
from guardband_agent.sensing.tuning.spectra import STALE_S
from guardband_agent.sensing.tuning.verdicts import GRADE_REPORTS_REMEMBERED
from guardband_protocol.calibration import MAX_AGE_S
from guardband_protocol.masks import mask_of, widen
from guardband_protocol.node_messages import HEARD, NOT_SENSED, QUIET, Rise
from guardband_protocol.plan import BandPlan

FLOOR_WARNING = (
    "Its noise floor may be the top of a wide signal. Look at the band, and if it is empty, "
    "sense a wider one or set sensing.threshold_db."
)
_RISE_WARNING = (
    "Its whole spectrum has risen at once, by a step of its gain or by a signal wider than it "
    "hears, so it calls no channel free. Turn its AGC off, or look at the band."
)
_BUZZ_WARNING = (
    "Its whole spectrum rises in step with the mains, by a lamp or a supply, or by the frames of a "
    "base station, so it calls no channel free. Switch off what is near it, or look at the band."
)


class Circumstances(NamedTuple):
    """What the node knows, at the end of a report."""

    now: float
    correction_hz: float
    incumbents: int
    transmitting: int
    is_keyed: bool
    clips: bool
    spurs: SpurNotch


class Analysis:
    def __init__(
        self,
        plan: BandPlan,
        config: SensingConfig,
        stft: Stft,
        finder: PulseFinder,
        queue: SlotQueue,
        noise_db: float | None,
    ) -> None:
        self._channels, self._stft, self._samples = plan.channels, stft, queue.samples
        slot_s = stft.hop / plan.sample_rate_hz
        self._report_s = queue.per_report * slot_s
        self.links = 0
        self.notch = LoLeakageNotch(plan, stft)
        self.ghosts = GhostEstimator(plan, stft.hop, queue.per_report)
        self.out_of_band = OutOfBandCheck(plan)
        self.shares = BusyShares(stft, slot_s, plan.channels)
        self._noise = ReceiverNoise(plan, config, finder, stft)
        self._splatter = OwnSplatter()
        self._floor = FloorTracker(
            stft.bins_per_channel, config.margin_db, self._report_s, noise_db
        )
        self._grader = Grader(plan, config, stft)
        self._grader_with_lines: Grader | None = None
        self._desense = DesenseMonitor(plan.channels)
        self._goes_by_floor = config.threshold_db is None
        self._report_times: deque[float] = deque(maxlen=GRADE_REPORTS_REMEMBERED + 1)

    @property
    def floor(self) -> Levels | None:
        return self._floor.lately if self._floor.settled else None

    def interrupt(self) -> None:
        for grader in filter(None, (self._grader, self._grader_with_lines)):
            grader.interrupt()

    def read(self, slots: ReportSlots, at: Circumstances) -> tuple[Reading, float]:
        """Also returns the factor by which the gain has stepped."""
        if (floor := self.floor) is not None:
            slots = slots._replace(
                in_quiet=without_restarts(slots.in_quiet, slots.powers[0], floor)
            )
        noise = self._noise.estimate(slots, self._samples, self._floor.lately, is_keyed=at.is_keyed)
        if noise.gain_step != 1:
            self._floor.follow_gain(noise.gain_step)
            self.ghosts.follow_gain(noise.gain_step)
        cut, in_quiet = self.notch.cut(slots.near_lo, slots.powers), slots.in_quiet
        powers, allowance = noise.clean(slots.powers)
        bare = noise.clean(cut.powers).powers if cut else powers
        ghosts, floor = self._ghosts_and_floor(bare, in_quiet, noise, at)
        if at.spurs.humps.any():
            humps = np.tile((at.spurs.humps * floor).astype("f4"), (len(in_quiet), 1))
            allowance = humps if allowance is None else allowance + humps
        if allowance is not None:
            ghosts = ghosts.plus(allowance)._replace(in_pauses=ghosts.in_pauses + allowance)
        as_heard, near_dc = (cut or slots).powers[0], self._near_dc(noise, at)
        splatter = self._splatter.estimate(
            as_heard, slots.hidden_dc, floor, near_dc, at.spurs.near_lines, noise.rises
        )
        ghosts = ghosts if splatter is None else ghosts.plus(splatter)

        known = noise.pulses.radar if noise.pulses else None, self.shares.latest
        if cut:
            self._grader_with_lines = self._grader_with_lines or deepcopy(self._grader)
            whole = self._grader_with_lines.grade(powers, in_quiet, floor, ghosts, *known)
            notched = self._grader.grade(bare, in_quiet, floor, ghosts.plus(cut.clicks), *known)
        else:
            self._grader_with_lines = None
            whole = notched = self._grader.grade(powers, in_quiet, floor, ghosts, *known)
        hidden_bins = np.r_[at.spurs.bins, self._stft.dc_bins(at.correction_hz)]
        is_over = self.shares.measure(notched, slots, self._samples, hidden_bins, noise.scale)

        mean = mean_of(powers[0])
        self._learn_from(ghosts, floor, mean, whole.grades, at)
        evidence, without_lines = (self._word(each, is_over) for each in (whole, notched))
        lines_matter = cut and without_lines != evidence
        reading = Reading(
            evidence=evidence,
            levels=encode_levels(10 * np.log10(mean / floor)),
            started_at=self._report_times[0] - self._report_s,
            stale_at=at.now + max(STALE_S, 3 * self._report_s),
            lines_hz=cut.lines_hz if cut and lines_matter else (),
            without_lines=without_lines if lines_matter else None,
            warning=self._desense.warning or self._floor_warning(),
            rise=self._rise(),
            shares=self.shares.encoded(),
        )
        return reading, noise.gain_step

    def _ghosts_and_floor(
        self, powers: Powers, in_quiet: Flags, noise: NoiseEstimate, at: Circumstances
    ) -> tuple[GhostEstimate, Levels]:
        """Each needs the other, so the ghosts are fitted with the previous report's floor."""
        whole, before = powers[0], self._floor.lately
        if before is None:
            before = np.full(self._channels, np.quantile(whole, 0.05), dtype=float)
        ghosts = self.ghosts.find(
            powers,
            in_quiet,
            before,
            spoiled=noise.spoiled(len(whole)),
            incumbents=flags_of(at.incumbents, self._channels),
            foreign=self._grader.foreign,
            correction_hz=at.correction_hz,
        )
        shown = noise.for_the_floor(whole)
        if shown is None and self._floor.settled:
            return ghosts, self._floor.latest
        shown = whole if shown is None else shown
        floor = self._floor.update(shown, mean_of(shown), ghosts)
        # What a floor has just fallen by was noise to the fit, and is a ghost only in the next.
        return ghosts, np.maximum(floor, before) if ghosts.sources.any() else floor

    def _near_dc(self, noise: NoiseEstimate, at: Circumstances) -> Flags:
        near = self._stft.channels_near(at.correction_hz)
        if at.is_keyed or noise.rises or not at.incumbents:
            return near
        # Nothing has made the DC jump, so what is hidden there may be part of an incumbent.
        return near & ~flags_of(widen(at.incumbents, 1, self._channels), self._channels)

    def _learn_from(
        self, ghosts: GhostEstimate, floor: Levels, mean: Powers, grades: str, at: Circumstances
    ) -> None:
        self.links = mask_of(np.flatnonzero(ghosts.sources.any(axis=0)).tolist())
        self.ghosts.unheard(~self._grader.heard)
        incumbents, own = (
            flags_of(each, self._channels) for each in (at.incumbents, at.transmitting)
        )
        self._desense.update(ghosts, floor, mean * incumbents, own, at.clips)
        self._report_times.append(at.now)
        if self._floor.settled:
            quiet_share = grades.count(QUIET) / self._channels
            self.out_of_band.update(floor, quiet_share, has_links=bool(self.links))

    def _word(self, evidence: Evidence, is_over: Flags) -> str:
        """Quiet where it is tolerated, and not sensed where the floor may as well be a signal."""
        if self._noise.common_mode.had_wide_burst:
            evidence = evidence._replace(grades=evidence.grades.replace(QUIET, HEARD))
        grades = self.shares.unless_tolerated(evidence, is_over)
        if self._rise():
            return grades.replace(QUIET, NOT_SENSED)
        suspect, floor = self._floor.suspect, self._floor.lately
        if not (
            self._goes_by_floor and suspect and suspect.kind is Kind.EITHER and floor is not None
        ):
            return grades
        on_it = floor > 2 * 10 ** (suspect.noise_db / 10)
        cells = zip(grades, on_it, strict=True)
        return "".join(NOT_SENSED if on and grade == QUIET else grade for grade, on in cells)

    def _rise(self) -> Rise | None:
        common_mode = self._noise.common_mode
        age_s = common_mode.doubted_s if common_mode.doubt > 1 else common_mode.buzzed_s
        return None if age_s is None else Rise(age_s=min(age_s, MAX_AGE_S))

    def _floor_warning(self) -> str | None:
        if self._rise():
            return _RISE_WARNING if self._noise.common_mode.doubt > 1 else _BUZZ_WARNING
        is_suspect = self._floor.suspect or self.out_of_band.covers_the_band
        return FLOOR_WARNING if is_suspect and self._goes_by_floor else None
