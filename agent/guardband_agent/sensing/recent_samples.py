"""The latest samples, for a closer look at what their spectra have shown."""

from collections import deque

import numpy as np

from guardband_agent.dsp.samples import Iq


class RecentSamples:
    """Samples are numbered from the first that it was given. It copies none until asked."""

    def __init__(self) -> None:
        self._blocks: deque[Iq] = deque()
        self.first = 0

    def add(self, iq: Iq) -> None:
        self._blocks.append(iq)

    def forget_before(self, number: int) -> None:
        while self._blocks and self.first + len(self._blocks[0]) <= number:
            self.first += len(self._blocks.popleft())

    def between(self, start: int, stop: int) -> Iq:
        """Those that it has. They may be shared, so they must not be changed."""
        parts, at = [], self.first
        for block in self._blocks:
            if start < at + len(block) and at < stop:
                parts.append(block[max(start - at, 0) : stop - at])
            at += len(block)
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, "c8"), *parts])
