"""A link's recent packet loss, from two counters that are never read at the same instant.

Each end reports its count with its own heartbeat, so sent minus received swings by a heartbeat's
worth of packets even on a perfect link. On average both counts are equally old, so the swing
cancels in a mean. Loss is how much that mean grew from one half of a window to the other.
"""

from collections import deque
from statistics import fmean

WINDOW_S = 20.0

_SHORTEST_WINDOW_S = 10.0
_SWING_LEFT_S = 0.12  # what a mean leaves of the swing, in seconds of traffic


class LossMeter:
    def __init__(self) -> None:
        self._counts: deque[tuple[float, int, int]] = deque()

    def add(self, now: float, sent: int, received: int) -> None:
        counts = self._counts
        if counts and (sent < counts[-1][1] or received < counts[-1][2]):
            counts.clear()  # an agent has started again
        counts.append((now, sent, received))
        while counts[0][0] < now - WINDOW_S:
            counts.popleft()

    def loss(self) -> float | None:
        """The share of recent packets that did not arrive, or None with too few to tell."""
        if not self._counts:
            return None
        times, sent, received = zip(*self._counts, strict=True)
        half, span_s = len(times) // 2, times[-1] - times[0]
        if span_s < _SHORTEST_WINDOW_S or not sent[0] < sent[half] < sent[-1]:
            return None
        offered = fmean(sent[half:]) - fmean(sent[:half])
        missing = offered - (fmean(received[half:]) - fmean(received[:half]))
        doubt = 0.5 + _SWING_LEFT_S * (sent[-1] - sent[0]) / span_s
        return missing / offered if missing > doubt else 0.0
