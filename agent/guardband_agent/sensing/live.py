"""From a stream of samples to graded evidence in each channel, some twenty times a second.

The stream is cut into overlapping *slots*, short enough that one always fits into the pause that
a testbed link must leave. For each report's worth of them:

    slots -> lines cut out -> ghosts fitted -> floor -> grades
"""

import math
from collections import deque
from collections.abc import Iterable
from copy import deepcopy

import numpy as np

from guardband_agent.config import SensingConfig
from guardband_agent.core import Reading
from guardband_agent.frontend.cleaning import Cleaner
from guardband_agent.kernels import warm_up
from guardband_agent.samples import Iq
from guardband_agent.sensing.blindness import Blindness
from guardband_agent.sensing.floor import noise_floor_db
from guardband_agent.sensing.ghosts import Ghosts, Haunting
from guardband_agent.sensing.grading import REPORTS_REMEMBERED, Grader
from guardband_agent.sensing.levels import encode_levels
from guardband_agent.sensing.lines import Lines
from guardband_agent.sensing.lulls import Lull, Lulls
from guardband_agent.sensing.slots import (
    HANN_CORRELATION,
    Flags,
    Levels,
    Powers,
    Slots,
    channel_powers,
    noise_peak,
)
from guardband_protocol.masks import channels_of
from guardband_protocol.plan import BandPlan

REPORT_S = 0.05
STALE_S = 2.0

_FEWEST_SLOTS = 32
_FAINT = 0.25  # of the floor
_FALL_DB = 1.0
_FLOOR_CREEP_DB_PER_S = 0.05
_PAUSE_MEMORY = 0.9  # the weight that earlier pauses keep from one report to the next


class LiveSensor:
    def __init__(self, plan: BandPlan, config: SensingConfig) -> None:
        self.correction_hz = 0.0
        """How far above the plan's centre the radio's own carrier lies."""
        self.incumbents = 0
        """The mask of what the controller holds to be busy. An outsider's skirts are no ghosts."""
        self._transmitting, self._clips = 0, False
        self._channels = plan.channels
        self._slots = Slots(plan)
        slot_s = self._slots.hop / plan.sample_rate_hz
        self._slots_per_report = max(_FEWEST_SLOTS, round(REPORT_S / slot_s))
        self._report_s = self._slots_per_report * slot_s
        self._lulls = Lulls(plan)
        self._lines = Lines(plan, self._slots)
        self._ghosts = Ghosts(plan, self._slots.hop, self._slots_per_report)
        self._floor = _Floor(self._slots.bins_per_channel, config.margin_db, self._report_s)
        self._grader = Grader(plan, config, self._slots)
        self._grader_with_lines: Grader | None = None
        self._blindness = Blindness(plan.channels)
        self._last_floor: Levels | None = None
        self._pending: list[tuple[Powers, Powers, Flags]] = []
        self._pending_slots = 0
        self._report_times: deque[float] = deque(maxlen=REPORTS_REMEMBERED + 1)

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
        bins = self._slots.push(iq, after_gap, self.correction_hz)
        powers = channel_powers(bins, self._slots.bins_per_channel)
        self._lulls.advance(len(iq), after_gap, lulls)
        in_lull = self._lulls.cover(self._slots.starts(len(bins)), self._slots.size)
        # A receiver that gives zeros or NaNs hears nothing, which is not the same as quiet.
        usable = ((powers > 0) & (powers < np.inf)).all(axis=(0, 2))
        if after_gap or not usable.all():
            bins, powers, in_lull = bins[usable], powers[:, usable], in_lull[usable]
            for grader in filter(None, (self._grader, self._grader_with_lines)):
                grader.interrupt()
        if len(bins):
            self._pending.append((bins[:, self._lines.bins], powers, in_lull))
            self._pending_slots += len(bins)
        reading = None
        while self._pending_slots >= self._slots_per_report:
            reading = self._read(*self._take_report(), now)
        return reading if self._floor.settled else None

    def _take_report(self) -> tuple[Powers, Powers, Flags]:
        count = self._slots_per_report
        bins, powers, in_lull = (
            np.concatenate(parts, axis=-2) for parts in zip(*self._pending, strict=True)
        )
        self._pending = [(bins[count:], powers[:, count:], in_lull[count:])]
        self._pending_slots -= count
        return np.ascontiguousarray(bins[:count]), powers[:, :count], in_lull[:count]

    def _read(self, bins: Powers, powers: Powers, in_lull: Flags, now: float) -> Reading:
        cut = self._lines.cut(bins, powers)
        ghosts, floor = self._ghosts_and_floor(cut.powers if cut else powers, in_lull)
        if cut:
            self._grader_with_lines = self._grader_with_lines or deepcopy(self._grader)
            evidence = self._grader_with_lines.grade(powers, in_lull, floor, ghosts)
            clicking = ghosts._replace(
                whole=ghosts.whole + cut.clicks, inner=ghosts.inner + cut.clicks
            )
            without_lines = self._grader.grade(cut.powers, in_lull, floor, clicking)
        else:
            self._grader_with_lines = None
            evidence = without_lines = self._grader.grade(powers, in_lull, floor, ghosts)
        self._ghosts.unheard(~self._grader.heard)
        self._blindness.update(ghosts, floor, self._flags(self._transmitting), self._clips)
        self._report_times.append(now)
        lines_matter = cut and without_lines != evidence
        return Reading(
            evidence=evidence,
            levels=encode_levels((10 * np.log10(powers[0].mean(axis=0) / floor)).tolist()),
            started_at=self._report_times[0] - self._report_s,
            stale_at=now + max(STALE_S, 3 * self._report_s),
            lines_hz=cut.lines_hz if cut and lines_matter else (),
            without_lines=without_lines if lines_matter else None,
            warning=self._blindness.warning,
        )

    def _ghosts_and_floor(self, powers: Powers, in_lull: Flags) -> tuple[Haunting, Levels]:
        """Each needs the other, so the ghosts make do with the floor of the report before."""
        whole, before = powers[0], self._last_floor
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
        rest = np.maximum(ghosts.rest, before)
        without_ghosts = rest / (rest + ghosts.whole.mean(axis=0))
        # Under a link nothing tells a ghost from the noise, so those channels have no say.
        unknown = ghosts.linked & (ghosts.causes.sum(axis=1) > _FAINT * before)
        without_ghosts[unknown & ~unknown.all()] = np.nan
        self._last_floor = self._floor.update(whole, whole.mean(axis=0), without_ghosts)
        return ghosts, self._last_floor

    def _flags(self, mask: int) -> Flags:
        flags = np.zeros(self._channels, dtype=bool)
        flags[list(channels_of(mask & ((1 << self._channels) - 1)))] = True
        return flags


class _Floor:
    """The noise in each channel, seen through the pauses of whatever is on it."""

    def __init__(self, bins: int, margin_db: float, report_s: float) -> None:
        self._peak = noise_peak(bins)
        self._slot_spread = math.sqrt(HANN_CORRELATION / bins)
        self._margin_db = margin_db
        self._creep_db = _FLOOR_CREEP_DB_PER_S * report_s
        self._quiet: Levels = np.zeros(1)
        self._quiet_slots: Levels = np.zeros(1)
        self._settling = REPORTS_REMEMBERED
        self._usual_db = 0.0
        self._last_db: Levels = np.zeros(1)

    @property
    def settled(self) -> bool:
        """Among links that are already on the air, it takes a few pauses to see the noise."""
        return not self._settling

    def update(self, whole: Powers, mean: Powers, without_ghosts: Levels | float = 1) -> Levels:
        """`without_ghosts` is the share of each channel's mean that is no ghost."""
        cells_db = 10 * np.log10(self._quiet_power(whole, mean, without_ghosts))
        floor_db = self._last_db = self._supported(noise_floor_db(cells_db), cells_db)

        # A signal over the whole band looks like a floor, but a floor does not jump.
        rise_db = float(np.median(floor_db)) - self._usual_db
        self._settling = max(0, self._settling - 1)
        if self._settling or rise_db < self._margin_db:
            self._usual_db += rise_db
        else:
            self._usual_db += self._creep_db
            floor_db = floor_db - rise_db
        return np.asarray(10 ** (floor_db / 10))

    def _supported(self, floor_db: Levels, cells_db: Levels) -> Levels:
        """Among faint ghosts, a line that tilts away beneath them all can score best. But a floor
        falls only as far as some channel does."""
        if not self.settled or not (falling := floor_db < self._last_db - _FALL_DB).any():
            return floor_db
        fall_db = np.nanmax((self._last_db - cells_db)[falling], initial=0)
        return np.maximum(floor_db, self._last_db - fall_db)

    def _quiet_power(self, whole: Powers, mean: Powers, without_ghosts: Levels | float) -> Levels:
        """A pause holds few slots, so several are averaged. The result errs upwards by its own
        spread, as the floor passes under high cells but bends far to get under low ones."""
        lowest = whole.min(axis=0)
        pausing = mean > 2 * self._peak * lowest
        quiet = ~pausing | (whole < 0.7 * self._peak * lowest)
        power, slots = whole.mean(axis=0, where=quiet), quiet.sum(axis=0)
        # Not the margin: one slot of noise dips that far, and alone it would tilt the floor.
        still_holds = pausing & (self._quiet < power * self._peak)
        earlier = np.where(still_holds, _PAUSE_MEMORY * self._quiet_slots, 0)
        self._quiet_slots = earlier + slots
        self._quiet = (earlier * self._quiet + slots * power) / self._quiet_slots
        doubt = 2 * self._slot_spread / np.sqrt(self._quiet_slots)
        return np.asarray(
            self._quiet * np.where(pausing, 1 + doubt + 0 * without_ghosts, without_ghosts)
        )
