"""Tells a radar from clicks: its pulses are alike, and keep a beat.

Their rate does not tell. The noise of a cheap dongle can hold thousands of small clicks a second.
So the latest pulses are a *train* if chance would hardly space them so evenly. Exact intervals take
eight to fifteen pulses to show that, and staggered or jittered ones more.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from guardband_agent.sensing.pulses import Pulse, PulseFinder
from guardband_agent.sensing.tuning.false_alarms import FALSE_TRAIN_RATE
from guardband_agent.sensing.tuning.pulses import (
    ALIKE_PULSES,
    LONGEST_PULSE_GAP_S,
    LONGEST_TRAIN_TEST,
    SHORTEST_PULSE_GAP_S,
    USB_MICROFRAME_S,
)


class Train(NamedTuple):
    start: int
    stop: int
    """The numbers of its first and its latest sample."""
    low: float
    high: float
    """Its edges, from -0.5 to 0.5 of the sample rate."""


class TrainDetector:
    def __init__(self, sample_rate_hz: float, finder: PulseFinder) -> None:
        self.longest_gap = round(LONGEST_PULSE_GAP_S * sample_rate_hz)
        self._shortest_gap = SHORTEST_PULSE_GAP_S * sample_rate_hz - finder.hop / 2
        self._grain = max(finder.hop, USB_MICROFRAME_S * sample_rate_hz)
        self._dead_time = finder.dead_time
        self._pulses: deque[Pulse] = deque(maxlen=8 * LONGEST_TRAIN_TEST)

    def add(self, pulse: Pulse) -> Train | None:
        """The train that it continues."""
        if not pulse.strength:
            return None
        self._pulses.append(pulse)
        chain, shortest, longest = [pulse], math.inf, 0
        for earlier in reversed(self._pulses):
            gap = chain[-1].at - earlier.at
            is_weaker = earlier.strength * ALIKE_PULSES < pulse.strength
            if earlier is pulse or (is_weaker and gap <= self.longest_gap):
                continue
            if not self._shortest_gap < gap <= self.longest_gap or len(chain) > LONGEST_TRAIN_TEST:
                return None
            chain.append(earlier)
            shortest, longest = min(shortest, gap), max(longest, gap)
            # At no rate do random clicks put more of their gaps into a range this narrow.
            free = max((shortest + longest) / 2 - self._dead_time, 1)
            chance = min((longest - shortest + self._grain) / free / math.e, 1)
            if chance ** (len(chain) - 2) < FALSE_TRAIN_RATE:
                return _train_of(chain)
        return None


def _train_of(chain: list[Pulse]) -> Train | None:
    lit = np.flatnonzero(np.mean([each.lit for each in chain], axis=0) > 1 / 2)
    if not lit.size:
        return None
    low, high = (np.array([lit[0] - 0.5, lit[-1] + 0.5]) / len(chain[0].lit) - 0.5).tolist()
    return Train(chain[-1].at, chain[0].at, low, high)
