"""Weak white bursts in step with the mains, as from a lamp or a dimmer.

A TDD base station's frames also come 100 times a second, so the node cannot tell. But the beat
shows only after some bursts, and the first ones have to wait for that.
"""

from collections import deque

import numpy as np

from guardband_agent.sensing.tuning.rises import (
    BUZZ_BURSTS,
    BUZZ_JITTER_S,
    BUZZ_RATES_HZ,
    RISE_MEMORY_S,
)


class BuzzDetector:
    def __init__(self) -> None:
        self.began_s: float | None = None
        """While there is a buzz."""
        self._bursts_s: deque[float] = deque(maxlen=BUZZ_BURSTS)
        self._confirmed_s = 0.0
        self._waiting_since_s: float | None = None

    def note(self, at_s: float) -> None:
        self._bursts_s.append(at_s)
        if len(self._bursts_s) == BUZZ_BURSTS and any(map(self._keeps, BUZZ_RATES_HZ)):
            self.began_s = self._bursts_s[0] if self.began_s is None else self.began_s
            self._confirmed_s, self._waiting_since_s = at_s, None

    def hold_back(self, at_s: float) -> None:
        """A burst that would count, unless a buzz explains it."""
        if self.began_s is None and self._waiting_since_s is None:
            self._waiting_since_s = at_s

    def releases(self, now_s: float) -> bool:
        """Whether a burst that was held back has turned out to be a signal."""
        if now_s > self._confirmed_s + RISE_MEMORY_S:
            self.began_s = None
        since_s = self._waiting_since_s
        is_due = since_s is not None and now_s > since_s + (BUZZ_BURSTS + 1) / min(BUZZ_RATES_HZ)
        self._waiting_since_s = None if is_due else since_s
        return is_due

    def _keeps(self, rate_hz: float) -> bool:
        beats = (np.array(self._bursts_s) - self._bursts_s[0]) * rate_hz
        whole = np.rint(beats)
        # A faint one is missed now and then.
        is_dense = (np.diff(whole) > 0).all() and whole[-1] <= BUZZ_BURSTS
        return bool(is_dense and np.ptp(beats - whole) < BUZZ_JITTER_S * rate_hz)
