"""Fast detection of an incumbent on a link of this node, or in its guards: a pause stays loud.

A link pauses after each frame, so each of these channels should fall to its usual quiet level once
in a frame's time. If one does not, the alarm is raised. That is too little to call the channel
busy, so it only mutes the link while the reports decide, and ends when the channel is quiet.

A channel's level is that of its weakest quarter, which LO leakage and skirts do not lift. The limit
allows for the ghosts in earlier pauses, and for the worst ghost of any signal that is new.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.sensing.live.spectrogram import Levels, Powers
from guardband_agent.sensing.threshold import BusyRule, decibels
from guardband_agent.sensing.tuning.ghosts import LARGEST_GHOST_RATIO
from guardband_agent.sensing.tuning.verdicts import (
    ALARM_EASING,
    ALARM_GHOST_SWING,
    ALARM_KNOWN_SWING,
    ALARM_PAUSES_REMEMBERED,
    LONGEST_ALARM_FRAMES,
    LONGEST_ALARM_S,
    PAUSES_TO_ARM_ALARM,
)
from guardband_protocol.node_messages import Grant
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS, PAUSE_SYMBOLS

Counts = NDArray[np.int64]
_Pause = tuple[Powers, Powers]
"""The levels of the watched channels, and the power in all."""


class PauseDetector:
    def __init__(self, plan: BandPlan, hop: int, grant: Grant) -> None:
        self.alarm = False
        self._watched = np.array([*grant.channels, *grant.guards], np.int64)
        self._own = len(grant.channels)
        self._frame_slots = math.ceil((BURST_SYMBOLS + PAUSE_SYMBOLS) * plan.symbol_samples / hop)
        self._longest_alarm = max(
            LONGEST_ALARM_S * plan.sample_rate_hz / hop, LONGEST_ALARM_FRAMES * self._frame_slots
        )
        self._pauses: deque[_Pause] = deque(maxlen=ALARM_PAUSES_REMEMBERED)
        self._deepest: _Pause | None = None
        self._slots_seen = 0
        self._limits = np.full(len(self._watched), np.inf, np.float32)
        self._known = np.full(plan.channels, np.inf, np.float32)
        self._loud_slots = np.zeros(len(self._watched), np.int64)

    def interrupt(self) -> None:
        self._loud_slots[:], self.alarm = 0, False  # a pause may have been in what is missing

    def follow_gain(self, step: float) -> None:
        self._limits *= step
        self._known *= step
        # The latest pause may have come after the step already.
        earlier = [(levels * step, whole * step) for levels, whole in self._pauses][:-1]
        self._pauses, self._deepest = deque(earlier, ALARM_PAUSES_REMEMBERED), None

    def push(self, bins: Powers, whole: Powers, floor: Levels, rule: BusyRule) -> None:
        if not len(bins):
            return
        levels = np.empty((len(bins), len(self._watched)), np.float32)
        _lowest_quarters(bins, bins.shape[1] // whole.shape[1] // 4, self._watched, levels)
        limits = self._limits * np.float32(ALARM_EASING) if self.alarm else self._limits
        _count_loud(levels, whole, self._known, LARGEST_GHOST_RATIO, limits, self._loud_slots)
        was_raised, longest = self.alarm, self._loud_slots.max()
        self.alarm = bool(self._frame_slots < longest < self._longest_alarm)
        if longest >= self._longest_alarm:
            self.interrupt()
        if self._note_pause(levels, whole) | was_raised and not self.alarm:
            # The latest pause may hold an incumbent that has yet to last for a frame's time.
            pauses = list(self._pauses)[: None if was_raised else -1]
            floor = floor[self._watched]
            self._set_limits(pauses, floor, 10 ** (rule.busy_above_db(decibels(floor)) / 10))

    def _note_pause(self, levels: Powers, whole: Powers) -> bool:
        """Returns whether a frame's time has passed. Its quietest slot is then kept as a pause."""
        own = levels[:, : self._own].sum(axis=1)
        slot = int(own.argmin())
        if self._deepest is None or own[slot] < self._deepest[0][: self._own].sum():
            self._deepest = levels[slot], whole[slot]
        self._slots_seen += len(levels)
        if self._slots_seen <= self._frame_slots:
            return False
        self._pauses.append(self._deepest)
        self._deepest, self._slots_seen = None, 0
        return True

    def _set_limits(self, pauses: list[_Pause], floor: Levels, busy_above: Levels) -> None:
        if len(pauses) >= PAUSES_TO_ARM_ALARM:
            levels, whole = (np.array(each).max(axis=0) for each in zip(*pauses, strict=True))
            self._limits[:] = busy_above + ALARM_GHOST_SWING * np.maximum(levels - floor, 0)
            self._known[:] = ALARM_KNOWN_SWING * whole
            self._known[self._watched] = np.inf  # its own ghosts pause with it


@kernel("(f4[:, ::1], i8, i8[::1], f4[:, ::1])")
def _lowest_quarters(bins: Powers, quarter: int, channels: Counts, levels: Powers) -> None:
    for slot in range(len(bins)):
        for index, channel in enumerate(channels):
            lowest = np.float32(np.inf)
            for part in range(4 * channel, 4 * channel + 4):
                cells, power = bins[slot, quarter * part :], np.float32(0)
                for n in range(quarter):
                    power += cells[n]
                lowest = min(lowest, power)
            levels[slot, index] = 4 * lowest


@kernel("(f4[:, ::1], f4[:, ::1], f4[::1], f4, f4[::1], i8[::1])")
def _count_loud(
    levels: Powers, whole: Powers, known: Powers, share: float, limits: Powers, loud_slots: Counts
) -> None:
    for slot in range(len(levels)):
        new = np.float32(0)
        for channel in range(len(known)):
            if whole[slot, channel] > known[channel]:
                new = max(new, whole[slot, channel])
        for index in range(len(limits)):
            is_loud = levels[slot, index] > limits[index] + share * new
            loud_slots[index] = (loud_slots[index] + 1) * is_loud
