"""What moves all channels at once, for longer than a click.

A *rise* has one of three causes.

1. The receiver's gain, if the `witnesses` say so, or if it is smaller than the margin.
2. Noise that comes with a strong signal, or with this node's own transmitter. It begins when they
   do, and lies far below them. It is allowed for as long as it lasts.
3. A signal that is wider than the channels, if the witnesses say so, or if it is too short or too
   large for a gain.

Any other rise is *undecided*, and so is a `buzz`. It is allowed for, so that narrower signals are
still found, but no channel may be called quiet. A lasting fall is always followed, as signals only
add power.
"""

from collections import deque
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from guardband_agent.dsp.kernels import kernel
from guardband_agent.sensing.live.buzz import BuzzDetector
from guardband_agent.sensing.live.spectrogram import Levels, Powers
from guardband_agent.sensing.live.witnesses import Cause, Witnesses
from guardband_agent.sensing.tuning import ratio
from guardband_agent.sensing.tuning.false_alarms import LONE_SLOT
from guardband_agent.sensing.tuning.floor import CREEP_DB_PER_S
from guardband_agent.sensing.tuning.radios import DYNAMIC_RANGE, LARGEST_GAIN_STEP
from guardband_agent.sensing.tuning.rises import (
    KEYING_S,
    LEAST_RISE,
    LONGEST_BUZZ_S,
    LONGEST_WIDE_BURST_S,
    LOUDEST_BUZZ,
    RISE_MEMORY_S,
    RISE_SLACK,
    WITNESS_SLOTS,
)


class Rises(NamedTuple):
    """Of one report's slots."""

    scale: Powers
    """A column of factors that bring each slot to the gain at the report's end."""
    step: float
    """That gain, over the gain before."""
    noise: Powers
    """A column with each slot's noise, over the floor."""
    likely_gain: Powers
    """A column with each slot's gain over that at the end, if the undecided rises are gain too."""


class _Run(NamedTuple):
    """Slots in a row that have all risen, or all fallen."""

    start: int
    stop: int
    goes_on: bool
    level: float
    """Over the floor."""
    witnesses: Witnesses
    is_long: bool
    """Enough for its witnesses to count."""


class _Allowance:
    """The noise that strong signals have brought, over the floor."""

    def __init__(self) -> None:
        self.level = 1.0
        self._peaks: deque[Levels] = deque(maxlen=3)
        self._highest: deque[float] = deque(maxlen=3)
        self._most, self._learning_s, self._uncaused_s, self._was_keyed = 1.0, 0.0, 0.0, False

    @property
    def tolerated(self) -> float:
        return LEAST_RISE if self.level == 1 else RISE_SLACK * self.level

    @property
    def has_outlasted_its_cause(self) -> bool:
        return self._uncaused_s > RISE_MEMORY_S

    def note(self, peaks: Levels, highest: float, report_s: float, is_keyed: bool) -> None:
        """Takes each channel's peak in a report and its highest common level, over the floor."""
        earlier = np.max(self._peaks, axis=0) if self._peaks else 0
        self._peaks.append(peaks)
        self._highest.append(highest)
        is_new = peaks > np.maximum(DYNAMIC_RANGE * (LEAST_RISE - 1), 4 * highest * earlier)
        self._learning_s -= report_s
        if is_keyed and not self._was_keyed:
            self._learning_s = KEYING_S
        elif is_new.any():
            self._learning_s = max(self._learning_s, 2.5 * report_s)
        self._was_keyed = is_keyed
        self._most = max(1 + float(peaks.max()) / DYNAMIC_RANGE, LARGEST_GAIN_STEP * is_keyed)
        self.level = min(self.level, max(self._highest))
        self.level = self.level if self.level > LEAST_RISE else 1.0
        is_caused = self.level <= RISE_SLACK * self._most
        self._uncaused_s = 0 if is_caused else self._uncaused_s + report_s

    def admit(self, level: float) -> None:
        """If a cause that has just appeared explains it."""
        if self._learning_s > 0 and level <= RISE_SLACK * self._most:
            self.level = max(self.level, level)


class CommonMode:
    def __init__(self, slot_s: float, cfar: float, margin_db: float) -> None:
        self.doubt = 1.0
        """By how much the floor has risen for a cause that is undecided."""
        self.doubted_s = 0.0
        """How long ago that was."""
        self._doubted_floor = self._now_s = 0.0
        self._buzz = BuzzDetector()
        self.had_wide_burst = False
        """Whether the latest report has shown that an earlier rise was a signal."""
        self._slot_s, self._cfar, self._margin = slot_s, cfar, ratio(margin_db)
        self._allowance = _Allowance()
        self._before: Witnesses | None = None
        self._calm_s = RISE_MEMORY_S
        """Since a rise was last found to be a signal."""
        # Of a rise that has lasted to the end of the latest report.
        self._rise_s, self._is_signal, self._is_proven = 0.0, False, False

    @property
    def buzzed_s(self) -> float | None:
        """For how long there has been a buzz."""
        return None if self._buzz.began_s is None else self._now_s - self._buzz.began_s

    def judge(
        self, whole: Powers, rims: Powers, dc: Powers, floor: Levels, *, is_keyed: bool
    ) -> Rises | None:
        """`is_keyed` if this node's transmitter is on. None if the slots can stay as they are."""
        rises = self._judge(whole, rims, dc, floor, is_keyed)
        self._now_s += len(whole) * self._slot_s
        self.had_wide_burst = self._buzz.releases(self._now_s)
        self._calm_s *= not self.had_wide_burst
        return rises

    def _judge(
        self, whole: Powers, rims: Powers, dc: Powers, floor: Levels, is_keyed: bool
    ) -> Rises | None:
        report_s, levels = len(whole) * self._slot_s, common_levels(whole, floor, self._cfar)
        self._age(report_s, float(floor.mean()))
        allowance, now = self._allowance, Witnesses.of(whole, rims, dc)
        allowance.note(now.peaks / floor, float(levels.max()), report_s, is_keyed)
        if allowance.has_outlasted_its_cause:
            step, allowance.level = allowance.level, 1.0
            self._begin_doubt(step, RISE_MEMORY_S, floor)
            return Rises(np.ones_like(dc), step, np.ones_like(dc), np.ones_like(dc))
        if self._is_filled(levels):
            return None
        if self._before is None and (is_calm := levels <= LEAST_RISE).sum() >= WITNESS_SLOTS:
            # A lamp may have been on from the start.
            self._before = Witnesses.of(whole[is_calm], rims[is_calm], dc[is_calm])
        runs = _runs(levels, allowance, whole, rims, dc)
        if not (runs and runs[0].start == 0 and runs[0].level > allowance.level):
            if self._rise_s and not self._is_signal:  # it has ended with the last report
                self._buzz.note(self._now_s - self._rise_s / 2)
            self._end_rise()
        if not runs and levels.max() <= LEAST_RISE:
            self._before = now
            return None

        gains, step, noise = np.ones_like(levels), 1.0, levels.copy()
        for run in runs:
            is_rise = run.level > allowance.level
            cause = self._cause_of_rise(run, floor) if is_rise else self._cause_of_fall(run, floor)
            # Allowed noise may fall by itself, so a fall counts only below the floor.
            base = allowance.level if is_rise else 1
            change = run.level / base
            if cause is Cause.SIGNAL:
                noise[run.start : run.stop] = allowance.level
            elif cause:
                _lay_gain(gains, levels / base, run, change)
                step = change if run.goes_on and (is_rise or run.is_long) else 1.0
            if cause is Cause.UNDECIDED:
                self._begin_doubt(change, self._rise_s, floor)
            if not run.goes_on or cause in (Cause.GAIN, Cause.UNDECIDED):
                self._end_rise()
        scale, noise = step / gains[:, None], (noise / gains)[:, None]
        is_calm = levels / gains <= allowance.tolerated
        if not self._rise_s and is_calm.sum() >= WITNESS_SLOTS:
            self._before = Witnesses.of(*((each * scale)[is_calm] for each in (whole, rims, dc)))
        noise = np.where(noise > LEAST_RISE, noise, np.float32(1))
        return Rises(scale, step, noise, (noise if allowance.level == 1 else 1) / scale)

    def _is_filled(self, levels: Powers) -> bool:
        """By a strong signal that pauses, as a link on all channels is. It needs no witnesses."""
        is_high = levels > LARGEST_GAIN_STEP * self._allowance.level
        is_filled = self._calm_s < RISE_MEMORY_S and 2 * np.count_nonzero(is_high) > len(levels)
        if is_filled:
            self._calm_s, self._is_signal, self._is_proven = 0.0, True, True
            self._rise_s = LONGEST_WIDE_BURST_S
        return bool(is_filled)

    def _cause_of_rise(self, run: _Run, floor: Levels) -> Cause | None:
        """None if it is noise, or too early to say."""
        allowance, before = self._allowance, self._before
        self._rise_s += (run.stop - run.start) * self._slot_s
        change, proof = run.level / allowance.level, None
        if before is None or (self._is_proven and change >= self._margin):
            proof = Cause.SIGNAL
        elif run.is_long and change >= self._margin:
            proof = before.cause_of(change, run.witnesses, floor * allowance.level)
        if proof is Cause.GAIN:
            return proof
        if not self._is_signal and (run.is_long or not run.goes_on):
            allowance.admit(run.level)
            change = run.level / allowance.level
        # Distortion that lifts all channels also peaks, with its cause.
        is_peak = allowance.level > 1 and self._rise_s < LONGEST_BUZZ_S
        is_peak &= bool(run.witnesses.peaks.max() > DYNAMIC_RANGE * run.level * floor.mean())
        if is_peak and run.goes_on:
            return None
        if is_peak or run.level <= allowance.tolerated:
            self._end_rise()
            return None
        if self._may_be_buzz(run, change, floor):
            return None
        if change < self._margin:
            # Where only a hole in a wide signal shows the floor, its sides read as a lasting rise.
            is_step = before is not None and before.have_followed(change, run.witnesses)
            is_step &= run.goes_on and run.is_long and allowance.level == 1
            return Cause.GAIN if is_step else None
        self._is_proven = proof is Cause.SIGNAL
        if not (self._is_proven or change > LARGEST_GAIN_STEP or not run.goes_on):
            if self._rise_s > LONGEST_WIDE_BURST_S:
                return Cause.UNDECIDED
            if self._calm_s >= RISE_MEMORY_S:
                return None
        self._is_signal, self._calm_s = True, 0.0
        return Cause.SIGNAL

    def _may_be_buzz(self, run: _Run, change: float, floor: Levels) -> bool:
        before, noise = self._before, floor * self._allowance.level
        if self._rise_s > LONGEST_BUZZ_S or change > LOUDEST_BUZZ or before is None:
            return False
        if self._buzz.began_s is None and not before.is_white(change, run.witnesses, noise):
            return False
        if not run.goes_on:
            middle_s = self._now_s + run.stop * self._slot_s - self._rise_s / 2
            self._buzz.note(middle_s)
            # As much as the grading would have asked of it.
            if change >= max(self._margin, self._cfar * (1 if run.is_long else LONE_SLOT)):
                self._buzz.hold_back(middle_s)
        return self._buzz.began_s is not None or self._calm_s >= RISE_MEMORY_S

    def _cause_of_fall(self, run: _Run, floor: Levels) -> Cause | None:
        """None leaves it to the floor's own fit, as it may be a pause that shows the true floor."""
        if self._before is None:
            return None
        proof = self._before.cause_of(run.level, run.witnesses, floor) if run.is_long else None
        if proof is None and run.goes_on and self._before.have_followed(run.level, run.witnesses):
            return Cause.GAIN
        return proof if proof is Cause.GAIN else None

    def _end_rise(self) -> None:
        self._rise_s, self._is_signal, self._is_proven = 0.0, False, False

    def _begin_doubt(self, rise: float, rise_s: float, floor: Levels) -> None:
        self.doubt, self.doubted_s = self.doubt * rise, rise_s
        self._doubted_floor = float(floor.mean()) * rise

    def _age(self, report_s: float, floor: float) -> None:
        self._calm_s += report_s
        if self.doubt > 1:
            self.doubted_s += report_s
            fallen = min(floor / self._doubted_floor, 1)
            self._doubted_floor *= fallen
            self.doubt *= fallen / ratio(CREEP_DB_PER_S * report_s)
            self.doubt = self.doubt if self.doubt > RISE_SLACK else 1.0


def common_levels(whole: Powers, floor: Levels, cfar: float) -> Powers:
    """For each slot, the mean over the floor of the channels that may share the lowest's noise."""
    levels = np.empty(len(whole), np.float32)
    _common_levels(whole, floor, cfar, levels)
    return levels


def _runs(
    levels: Powers, allowance: _Allowance, whole: Powers, rims: Powers, dc: Powers
) -> list[_Run]:
    sides = (levels > allowance.tolerated).astype(int) - (levels * RISE_SLACK < 1)
    runs = []
    edges = np.flatnonzero(np.diff(sides, prepend=2, append=2)).tolist() if sides.any() else []
    for start, stop in pairwise(edges):
        if sides[start]:
            goes_on = stop == len(levels)
            # A slot at either end may lie only partly in it.
            first = min(start + 1, stop - 1)
            inner = slice(first, max(stop - (not goes_on), first + 1))
            level = float(np.sort(levels[inner])[(inner.stop - first) // 2])
            witnesses = Witnesses.of(whole[inner], rims[inner], dc[inner])
            is_long = inner.stop - first >= WITNESS_SLOTS
            runs.append(_Run(start, stop, goes_on, level, witnesses, is_long))
    return runs


def _lay_gain(gains: Powers, levels: Powers, run: _Run, change: float) -> None:
    """The slots that a step cuts in two have a gain in between, which their own level gives."""
    gains[run.start : run.stop] = change
    for edge in (run.start,) if run.goes_on else (run.start, run.stop):
        cut = slice(max(edge - 2, 0), edge + 2)
        gains[cut] = np.clip(levels[cut], min(change, 1), max(change, 1))


@kernel("(f4[:, ::1], f8[::1], f8, f4[::1])")
def _common_levels(whole: Powers, floor: Levels, cfar: float, levels: Powers) -> None:
    scale = (1 / floor).astype(np.float32)
    for slot in range(len(whole)):
        row, lowest = whole[slot], np.float32(np.inf)
        for n in range(len(scale)):
            lowest = min(lowest, row[n] * scale[n])
        most, total, count = np.float32(cfar) * lowest, np.float32(0), np.float32(0)
        for n in range(len(scale)):
            is_noise = np.float32(row[n] * scale[n] <= most)
            total += is_noise * row[n] * scale[n]
            count += is_noise
        levels[slot] = total / count
