"""Each connection's share of the controller's time."""

from guardband_controller.effects import Peer

MESSAGES_PER_S = 2000
TIME_SHARE = 0.25
"""A status of a large testbed costs a thousand heartbeats, so the time spent counts too."""

_BURST_S = 1.0


class Throttle:
    """A connection runs up a debt of time, and is ignored while that is over a second."""

    def __init__(self) -> None:
        self._paid_off_at: dict[Peer, float] = {}

    def admits(self, peer: Peer, now: float) -> bool:
        return self._paid_off_at.get(peer, now) - now < _BURST_S

    def charge(self, peer: Peer, now: float, spent_s: float) -> None:
        cost_s = min(max(1 / MESSAGES_PER_S, spent_s / TIME_SHARE), _BURST_S / 2)
        self._paid_off_at[peer] = max(now, self._paid_off_at.get(peer, now)) + cost_s

    def forget_idle(self, now: float) -> None:
        self._paid_off_at = {peer: end for peer, end in self._paid_off_at.items() if end > now}
