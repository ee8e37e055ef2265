"""Where in a stream to look for pulses. To search it all would double the cost of sensing.

It searches
- what its caller suspects, as a click makes a spectrum spike;
- a short *patrol* now and then, for a train that is too weak or too fast for that;
- on from each pulse, for as long as a train might continue.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from guardband_agent.sensing.pulse_trains import Train, TrainDetector
from guardband_agent.sensing.pulses import Pulse, PulseFinder
from guardband_agent.sensing.recent_samples import RecentSamples
from guardband_agent.sensing.tuning.pulses import (
    CLICK_FORGETTING,
    LONGEST_TRAIN_TEST,
    MOST_GAPS_FOLLOWED,
    PATROL_S,
)
from guardband_agent.sensing.tuning.spectra import HANN_POWER


class PulseSearch:
    def __init__(self, sample_rate_hz: float, finder: PulseFinder) -> None:
        self.pulses: list[Pulse] = []
        """Those found since the start of the latest search's stretch."""
        self._finder, self._trains = finder, TrainDetector(sample_rate_hz, finder)
        self._patrol_every = round(PATROL_S * sample_rate_hz)
        self._searched_to = self._follow_to = self._patrol_at = 0
        self._followed: list[float] = []
        self._least_to_follow, self._before_at = 0.0, -np.inf

    def search(
        self, samples: RecentSamples, stretch: range, suspects: Iterable[tuple[int, int]]
    ) -> list[Train]:
        """`samples` reach a finder's margin beyond `stretch`. Returns the trains in it."""
        spans = list(suspects)
        self._patrol_at = max(self._patrol_at, stretch.start)
        while self._patrol_at < stretch.stop:
            spans.append((self._patrol_at, self._patrol_at + self._trains.longest_gap))
            self._patrol_at += self._patrol_every
            self._least_to_follow /= CLICK_FORGETTING
        while self.pulses and self.pulses[0].at < stretch.start:
            self._before_at = self.pulses.pop(0).at
        self._searched_to, trains = max(self._searched_to, stretch.start), []
        for start, stop in (*sorted(spans), (stretch.stop, 0)):
            while self._searched_to < (end := min(self._follow_to, stretch.stop)):
                if start <= self._follow_to < stop:
                    break  # this span goes on from it, and they are searched as one
                trains += self._search(samples, end)
            if start > self._follow_to:
                self._searched_to = max(self._searched_to, min(start, stretch.stop) if stop else 0)
            self._follow_to = max(self._follow_to, stop)
        return trains

    def energies(self) -> NDArray[np.float64]:
        """What may be excused of each pulse. Several narrow ones in a row are a signal's bursts."""
        times = np.array([self._before_at, *(each.at for each in self.pulses), np.inf])
        gaps = np.diff(times)
        is_alone = np.minimum(gaps[:-1], gaps[1:]) > self._trains.longest_gap
        pairs = zip(self.pulses, is_alone, strict=True)
        return np.array(
            [each.energy if alone else each.white_energy for each, alone in pairs], float
        )

    def in_slots(self, starts: NDArray[np.int64], size: int) -> NDArray[np.float64]:
        """For Hann windows that begin there, the power that each pulse's energy gives them."""
        offsets = np.array([each.at for each in self.pulses]) - starts[:, None] - size / 2
        # A pulse has a width, and the window is steep at its ends.
        inwards = np.maximum(np.abs(offsets) - self._finder.margin / 2, 0) / size
        weights = np.cos(np.pi * np.minimum(inwards, 0.5)) ** 4
        return np.asarray(weights / (HANN_POWER * max(size, self._finder.hop)))

    def _search(self, samples: RecentSamples, stop: int) -> list[Train]:
        start, self._searched_to, finder = self._searched_to, stop, self._finder
        first = max((start - finder.margin) // finder.hop * finder.hop, samples.first)
        found = finder.find(samples.between(first, stop + finder.margin), first)
        found = [each for each in found if start <= each.at < stop]
        self.pulses += found
        trains = []
        for pulse in found:
            if train := self._trains.add(pulse):
                trains.append(train)
                self._followed.clear()
            if train or self._is_worth_following(pulse):
                # Each search has its overhead, so a long run is followed in longer steps.
                gaps = min(1 + len(self._followed) // 4 + 4 * bool(train), MOST_GAPS_FOLLOWED)
                self._follow_to = max(self._follow_to, pulse.at + gaps * self._trains.longest_gap)
        if self._follow_to <= stop:
            self._followed.clear()
        return trains

    def _is_worth_following(self, pulse: Pulse) -> bool:
        """In impulsive noise, only a pulse that stands out from those that led to no train."""
        if pulse.strength <= self._least_to_follow:
            return False
        self._followed.append(pulse.strength)
        if len(self._followed) > 2 * LONGEST_TRAIN_TEST:
            self._least_to_follow = 2 * float(np.quantile(self._followed, 0.9))
            self._followed.clear()
        return True
