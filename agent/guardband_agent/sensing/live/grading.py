"""From the slots of one report to a grade of evidence for each channel. A channel is

- heard, if its mean is a margin above the floor, or one slot is (which catches bursts);
- a signal, if that is also more than its neighbours' skirts explain, twice in a short while;
- foreign, if no slot has been quiet for longer than two links in turn could go without a pause,
  or if it has a signal while this node's own link there is known to be off the air.

A slot's threshold is at least the CFAR level for noise. Each threshold is raised by a multiple of
the estimated ghosts, as they fluctuate too.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from guardband_agent.config import SensingConfig
from guardband_agent.sensing.live.ghosts import GhostEstimate
from guardband_agent.sensing.live.quiet_periods import QuietPeriodDetector
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, Stft, cfar_factor
from guardband_agent.sensing.threshold import BusyRule
from guardband_protocol.node_messages import FOREIGN, HEARD, QUIET, SIGNAL
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS, PAUSE_SYMBOLS

REPORTS_REMEMBERED = 4
# Tuned. `benchmarks.detection ghosts` and `benchmarks.flawed_radios` would show better values.
# The multiple of a ghost that is added to the threshold: for a mean, a run of pauses, and one slot.
_GHOST_IN_MEAN, _GHOST_IN_PAUSES, _GHOST_IN_SLOT = 1.4, 1.7, 1.5
_GHOST_PEAK, _PEAK_SLOTS = 16.0, 2
_FITTED_NOISE = 0.15  # of the floor: a ghost that the fit finds where there is none

_HYSTERESIS = 1 / 3  # of the margin
# What a neighbour may leak, with a CFO of two subcarriers in sixteen: into a channel's
# inner half on average, into that half in one slot, and into any channel further away.
SKIRT_MEAN, _SKIRT_SLOT, _FAR_LEAK = 0.01, 0.1, 1e-5
_SKIRT_UNFITTED = 0.2  # of an aggressor's skirt; the ghost estimate covers the rest
_GRADES = np.array([QUIET, HEARD, SIGNAL, FOREIGN])


class Grader:
    def __init__(self, plan: BandPlan, config: SensingConfig, stft: Stft) -> None:
        self._rule = BusyRule(config.margin_db, config.threshold_db)
        longest_burst = 2 * (BURST_SYMBOLS + PAUSE_SYMBOLS + 2) * plan.symbol_samples
        self._steady_slots = math.ceil(longest_burst / stft.hop)
        self._peak = cfar_factor(stft.bins_per_channel)
        self._inner_peak = cfar_factor(stft.bins_per_channel / 2)
        self._loud_slots = np.zeros(plan.channels, dtype=int)
        self._signals: deque[Flags] = deque(maxlen=REPORTS_REMEMBERED)
        self._burst_slots: deque[NDArray[np.int64]] = deque(maxlen=REPORTS_REMEMBERED)
        self._quiet_detector = QuietPeriodDetector()
        self.heard = np.zeros(plan.channels, dtype=bool)
        self.foreign = np.zeros(plan.channels, dtype=bool)

    def interrupt(self) -> None:
        self._loud_slots[:] = 0  # a pause may have been in what is missing

    def grade(self, powers: Powers, in_quiet: Flags, floor: Levels, ghosts: GhostEstimate) -> str:
        whole, inner = powers
        mean = whole.mean(axis=0)
        threshold = self._threshold(floor) + _FAR_LEAK * mean.max()
        far_leak = _FAR_LEAK * whole.max(axis=1, keepdims=True)
        bare = np.maximum(threshold, floor * self._peak).astype("f4") + far_leak
        inner_bare = np.maximum(threshold, floor * self._inner_peak).astype("f4") + far_leak
        slot_threshold = bare + _GHOST_IN_SLOT * self._peak * ghosts.whole
        mean_threshold = threshold + _GHOST_IN_MEAN * ghosts.whole.mean(axis=0)
        self.heard = (mean > mean_threshold) | self._has_bursts(
            whole - slot_threshold, floor, ghosts
        )

        beside = neighbours(whole)
        inner_over = inner - inner_bare - _SKIRT_SLOT * beside
        whole_over = whole - bare - beside

        def bursts(in_whole: Powers, in_inner: Powers) -> Flags:
            inside = inner_over > _GHOST_IN_SLOT * self._inner_peak * in_inner
            return np.asarray(inside | (whole_over > _GHOST_IN_SLOT * self._peak * in_whole))

        unfitted = np.where(ghosts.sources.any(axis=0), _SKIRT_UNFITTED, 1)
        skirts = SKIRT_MEAN * neighbours(unfitted * mean)
        inner_threshold = threshold + skirts + _GHOST_IN_MEAN * ghosts.inner.mean(axis=0)
        self._signals.append(
            (inner.mean(axis=0) > inner_threshold) | bursts(ghosts.whole, ghosts.inner).any(axis=0)
        )
        signal = self._signals[-1] & (np.sum(self._signals, axis=0) >= 2)

        in_pauses = np.maximum(ghosts.whole, ghosts.in_pauses)
        loud = whole > bare + _GHOST_IN_PAUSES * in_pauses
        since_quiet = np.argmin(loud[::-1], axis=0)
        self._loud_slots = np.where(loud.all(axis=0), self._loud_slots + len(loud), since_quiet)
        # The pause shows what lies under a link, even beside much stronger channels of that link.
        under = (whole.min(axis=0) > _SKIRT_SLOT * beside.min(axis=0)) | signal
        steady = under & (self._loud_slots > self._steady_slots)
        # Quiet periods are few, so a faint ghost has little chance to peak in two of them.
        faint = np.minimum(in_pauses, floor.astype("f4"))
        in_pauses = in_pauses - (1 - 1 / _GHOST_IN_SLOT) * faint
        quiet_hits = np.asarray((in_quiet & bursts(in_pauses, in_pauses)).any(axis=0))
        self.foreign = steady | self._quiet_detector.among(quiet_hits)

        return "".join(_GRADES[np.max([self.heard, 2 * signal, 3 * self.foreign], axis=0)].tolist())

    def _has_bursts(self, excess: Powers, floor: Levels, ghosts: GhostEstimate) -> Flags:
        """An aggressor's symbol sometimes peaks, and its third-order distortion grows with the cube
        of that. So a burst that such a peak could explain must last longer than one, or come again.
        """
        self._burst_slots.append(np.sum(excess > 0, axis=0))
        peak = _GHOST_PEAK * np.maximum(ghosts.whole - _FITTED_NOISE * floor.astype("f4"), 0)
        lasts = (self._burst_slots[-1] > 0) & (sum(self._burst_slots) > _PEAK_SLOTS)
        return np.asarray(lasts | (excess > peak).any(axis=0))

    def _threshold(self, floor: Levels) -> Levels:
        easing_db = self.heard * min(1.0, _HYSTERESIS * self._rule.margin_db)
        return np.asarray(10 ** ((self._rule.busy_above_db(10 * np.log10(floor)) - easing_db) / 10))


def neighbours(power: Powers) -> Powers:
    beside = np.zeros_like(power)
    beside[..., 1:] = power[..., :-1]
    beside[..., :-1] += power[..., 1:]
    return beside
