"""Until when this node may transmit, on its own clock."""

from collections import deque

from guardband_protocol.node_messages import Grant, Lease, Masks

_MAX_UNANSWERED = 64


class Leases:
    """A lease counts from when its heartbeat was *sent*, so a slow reply only shortens it."""

    def __init__(self) -> None:
        self._sent: deque[tuple[int, float]] = deque(maxlen=_MAX_UNANSWERED)
        self._until: dict[Grant, float] = {}
        self._lapsed_after: dict[Grant, int] = {}

    def until(self, grant: Grant) -> float:
        return self._until.get(grant, float("-inf"))

    def unleased(self, masks: Masks, sequence: int, now: float) -> tuple[str, ...]:
        """The links that have channels but no lease. `sequence` is that of the latest heartbeat.

        An expired lease is renewed only by the answer to a later heartbeat, which reported the
        expiry.
        """
        for grant in [grant for grant, end in self._until.items() if end <= now]:
            del self._until[grant]
            self._lapsed_after[grant] = sequence
        links = (grant for grant in masks.transmit if grant.channels and not grant.sounding)
        return tuple(grant.link for grant in links if grant not in self._until)

    def sent(self, sequence: int, now: float) -> None:
        self._sent.append((sequence, now))

    def renew(self, masks: Masks, lease: Lease, lease_s: float) -> None:
        for sequence, sent_at in reversed(self._sent):
            if sequence == lease.sequence:
                for grant in masks.transmit:
                    knows_of_lapse = sequence > self._lapsed_after.get(grant, -1)
                    if knows_of_lapse and grant.link not in lease.withheld:
                        self._until[grant] = max(self.until(grant), sent_at + lease_s)
                return

    def narrow(self, masks: Masks) -> None:
        """A link that new masks leave alone keeps its lease. Any other needs a new one."""
        self._until = {grant: end for grant, end in self._until.items() if grant in masks.transmit}
        lapsed = self._lapsed_after.items()
        self._lapsed_after = {grant: after for grant, after in lapsed if grant in masks.transmit}

    def forget_heartbeats(self) -> None:
        self._sent.clear()
