"""From the slots of one report to a grade of evidence for each channel. A channel is

- heard, if its mean is a margin above the floor, or one slot is (which catches bursts). Beside
  bursts, its mean need only be so while they are on;
- a signal, if that is also more than its neighbours' skirts explain, twice in a short while;
- foreign, if no slot has been quiet for longer than two links in turn could go without a pause,
  or if it has a signal while this node's own link there is known to be off the air, or a radar.

A slot's threshold is at least the CFAR level for noise. Each threshold is raised by a multiple of
the estimated ghosts, as they fluctuate too.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.config import SensingConfig
from guardband_agent.dsp.kernels import kernel
from guardband_agent.sensing.live.ghosts import GhostEstimate
from guardband_agent.sensing.live.quiet_periods import QuietPeriodDetector
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, Stft, mean_of
from guardband_agent.sensing.threshold import BusyRule, cfar_factor
from guardband_agent.sensing.tuning.false_alarms import LONE_SLOT
from guardband_agent.sensing.tuning.ghosts import (
    FITTED_NOISE_GHOST,
    GHOST_IN_MEAN,
    GHOST_IN_PAUSES,
    GHOST_IN_SLOT,
    GHOST_PEAK,
    GHOST_PEAK_SLOTS,
)
from guardband_agent.sensing.tuning.verdicts import (
    FAR_CHANNEL_LEAK,
    GRADE_REPORTS_REMEMBERED,
    HYSTERESIS_SHARE,
    LEAST_FLANK_SHARE,
    NEIGHBOUR_LEAK_IN_MEAN,
    NEIGHBOUR_LEAK_IN_SLOT,
    UNFITTED_SKIRT_SHARE,
)
from guardband_protocol.node_messages import FOREIGN, HEARD, QUIET, SIGNAL
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS, PAUSE_SYMBOLS

Counts = NDArray[np.int64]


_GRADES = np.frombuffer((QUIET + HEARD + SIGNAL + FOREIGN).encode(), np.uint8)


class Evidence(NamedTuple):
    """Of one report."""

    grades: str
    least: Powers
    """For each slot and channel, the level from which someone is on."""
    lit: Flags
    """The slots that pass it, in channels that are heard."""
    # For each channel:
    signal_slots: Counts
    quiet_hits: Counts
    """The slots of quiet periods that hold a signal."""
    radar_slots: Counts
    steady: Flags
    loud_slots: Counts
    """In a row, up to now."""


class Grader:
    def __init__(self, plan: BandPlan, config: SensingConfig, stft: Stft) -> None:
        self._rule = BusyRule(config.margin_db, config.threshold_db)
        longest_burst = 2 * (BURST_SYMBOLS + PAUSE_SYMBOLS + 2) * plan.symbol_samples
        self._steady_slots = math.ceil(longest_burst / stft.hop)
        self._peak = cfar_factor(stft.bins_per_channel)
        inner_peak = cfar_factor(stft.bins_per_channel / 2)
        for_ghosts = GHOST_IN_SLOT, GHOST_IN_PAUSES, GHOST_PEAK, FITTED_NOISE_GHOST
        factors = (
            self._peak,
            inner_peak,
            *for_ghosts,
            LONE_SLOT,
            NEIGHBOUR_LEAK_IN_SLOT,
            FAR_CHANNEL_LEAK,
        )
        self._factors = np.array(factors, np.float32)
        self._loud_slots = np.zeros(plan.channels, dtype=int)
        self._signals: deque[Flags] = deque(maxlen=GRADE_REPORTS_REMEMBERED)
        self._burst_slots: deque[Counts] = deque(maxlen=GRADE_REPORTS_REMEMBERED)
        self._quiet_detector = QuietPeriodDetector()
        self.heard = np.zeros(plan.channels, dtype=bool)
        self.foreign = np.zeros(plan.channels, dtype=bool)

    def interrupt(self) -> None:
        self._loud_slots[:] = 0  # a pause may have been in what is missing

    def grade(
        self,
        powers: Powers,
        in_quiet: Flags,
        floor: Levels,
        ghosts: GhostEstimate,
        radar: Flags | None,
        shares: Levels,
    ) -> Evidence:
        """`shares` are the busy shares of the open channels in the report before."""
        whole, inner = powers
        layers = (whole, inner, ghosts.whole, ghosts.inner)
        mean, inner_mean, ghost, inner_ghost = map(mean_of, layers)
        threshold = self._threshold(floor) + FAR_CHANNEL_LEAK * mean.max()
        counts, lowest = np.zeros((4, len(floor)), np.int64), np.empty((2, len(floor)), np.float32)
        _test_slots(
            *(whole, inner, ghosts.whole, ghosts.inner, ghosts.in_pauses, in_quiet),
            *(floor.astype("f4"), threshold.astype("f4"), self._factors),
            *(counts, self._loud_slots, lowest),
        )
        burst_slots, clear_slots, signal_slots, quiet_hits = counts

        # An aggressor's symbol sometimes peaks, and its third-order distortion grows with the cube
        # of that. So a burst that such a peak could explain must last longer, or come again.
        self._burst_slots.append(burst_slots)
        lasts = (burst_slots > 0) & (sum(self._burst_slots) > GHOST_PEAK_SLOTS)
        in_mean = _on_flanks(threshold, floor, shares) + GHOST_IN_MEAN * ghost
        self.heard = (mean > in_mean) | lasts | (clear_slots > 0)

        unfitted = np.where(ghosts.sources.any(axis=0), UNFITTED_SKIRT_SHARE, 1)
        skirts = NEIGHBOUR_LEAK_IN_MEAN * neighbours(unfitted * mean)
        is_inside = inner_mean > threshold + skirts + GHOST_IN_MEAN * inner_ghost
        self._signals.append(is_inside | (signal_slots > 0))
        signal = self._signals[-1] & (sum(self._signals) >= 2)

        # The pause shows what lies under a link, even beside much stronger channels of that link.
        under = (lowest[0] > NEIGHBOUR_LEAK_IN_SLOT * lowest[1]) | signal
        steady = under & (self._loud_slots > self._steady_slots)
        radar_slots = np.zeros_like(quiet_hits) if radar is None else radar.sum(axis=0)
        self.foreign = steady | self._quiet_detector.among(quiet_hits > 0) | (radar_slots > 0)

        grades = _GRADES[np.maximum(np.maximum(self.heard, 2 * signal), 3 * self.foreign)]
        least = threshold.astype("f4") + np.float32(GHOST_IN_SLOT * self._peak) * ghosts.whole
        return Evidence(
            grades.tobytes().decode(),
            least,
            (whole > least) & self.heard,
            signal_slots,
            quiet_hits,
            radar_slots,
            steady,
            self._loud_slots.copy(),
        )

    def _threshold(self, floor: Levels) -> Levels:
        easing_db = self.heard * min(1.0, HYSTERESIS_SHARE * self._rule.margin_db)
        return np.asarray(10 ** ((self._rule.busy_above_db(10 * np.log10(floor)) - easing_db) / 10))


def _on_flanks(threshold: Levels, floor: Levels, shares: Levels) -> Levels:
    """A mean dilutes the faint flank of bursts by the share of their stronger channels."""
    if not shares.any():
        return threshold
    share = np.maximum(np.r_[shares[1:], 0], np.r_[0, shares[:-1]])
    share = np.where(share > 0, share.clip(LEAST_FLANK_SHARE), 1)
    return np.minimum(threshold, floor + share * (threshold - floor))


def neighbours(power: Powers) -> Powers:
    beside = np.zeros_like(power)
    beside[..., 1:] = power[..., :-1]
    beside[..., :-1] += power[..., 1:]
    return beside


@kernel(
    "(f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], f4[:, ::1], b1[:, ::1], f4[::1], f4[::1],"
    " f4[::1], i8[:, ::1], i8[::1], f4[:, ::1])"
)
def _test_slots(
    whole: Powers,
    inner: Powers,
    ghost: Powers,
    inner_ghost: Powers,
    pause_ghost: Powers,
    in_quiet: Flags,
    floor: Powers,
    threshold: Powers,
    factors: Powers,
    counts: Counts,
    loud_slots: Counts,
    lowest: Powers,
) -> None:
    """Counts each channel's slots that hold a burst, one that no peak of noise or of a ghost could
    be, a signal, and a signal in a quiet period. Keeps `loud_slots` up. `lowest` gets the least of
    each channel, and of its neighbours' sum."""
    cfar, inner_cfar, in_slot, in_pauses, ghost_peak, fitted, lone, skirt, far = factors
    padded = np.zeros(len(floor) + 2, np.float32)
    lowest[:] = np.inf
    for slot in range(len(whole)):
        padded[1:-1] = whole[slot]
        leak = far * padded.max()
        for n in range(len(floor)):
            power, beside, own = padded[n + 1], padded[n] + padded[n + 2], ghost[slot, n]
            lowest[0, n], lowest[1, n] = min(lowest[0, n], power), min(lowest[1, n], beside)
            bare = max(threshold[n], cfar * floor[n]) + leak
            excess = power - bare - in_slot * cfar * own
            peaks = ghost_peak * max(own - fitted * floor[n], 0) + (lone - 1) * cfar * floor[n]
            counts[0, n] += excess > 0
            counts[1, n] += excess > peaks

            # What is left over the skirts, as the ghost that it would take to explain it.
            inner_bare = max(threshold[n], inner_cfar * floor[n]) + leak
            inside = (inner[slot, n] - inner_bare - skirt * beside) / (in_slot * inner_cfar)
            across = (power - bare - beside) / (in_slot * cfar)
            counts[2, n] += (inside > inner_ghost[slot, n]) | (across > own)

            paused = max(own, pause_ghost[slot, n])
            loud_slots[n] = (loud_slots[n] + 1) * (power > bare + in_pauses * paused)
            # Quiet periods are few, so a faint ghost has little chance to peak in two of them.
            paused -= (1 - 1 / in_slot) * min(paused, floor[n])
            counts[3, n] += in_quiet[slot, n] & (max(inside, across) > paused)
