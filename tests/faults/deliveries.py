"""The referee of links' warnings. It goes by the counters that the controller has been given."""

from dataclasses import dataclass
from math import inf

from tests.faults.world import Violation

_GAP_S = 1.7  # more than between two heartbeats, and less than if one is lost
_DEAD_S, _HEALTHY_S = 6.5, 2.0


@dataclass
class _End:
    session: str
    packets: int
    told_since: float
    told_at: float
    rising_since: float = inf
    rose_at: float = -inf
    heard_at: float = -inf

    def has_risen_for(self, seconds, now):
        return self.rising_since < now - seconds and self.rose_at > now - _GAP_S

    def has_stood_for(self, seconds, now):
        return max(self.told_since, self.rose_at) < now - seconds and self.told_at > now - _GAP_S


class Deliveries:
    """Lasts as long as one controller."""

    def __init__(self, world):
        self._world = world
        self._ends, self._changed_at, self._noted = {}, {}, {}

    def heard(self, heartbeat):
        now, heard = self._world.now, {each.link for each in heartbeat.hearings}
        for counters in heartbeat.counters:
            key, packets = (counters.link, heartbeat.node), counters.packets
            end = self._ends.get(key)
            is_new = not end or end.session != heartbeat.session or packets < end.packets
            if is_new or now > end.told_at + _GAP_S:
                end = self._ends[key] = _End(heartbeat.session, packets, now, now)
            if packets > end.packets:
                end.rising_since = end.rising_since if now < end.rose_at + _GAP_S else now
                end.rose_at = now
            end.packets, end.told_at = packets, now
            end.heard_at = now if counters.link in heard else end.heard_at

    def committed(self, change, notes):
        self._changed_at |= dict.fromkeys(change.links, self._world.now)
        self._noted |= {n.subject: n.kind for n in notes if n.kind in ("warned", "recovered")}

    def check(self, status):
        now, tally = self._world.now, self._world.tally
        for link in status.links:
            sent, received = (
                self._ends.get((link.name, n)) for n in (link.source, link.destination)
            )
            if not (sent and received and link.state == "active"):
                continue
            is_steady = self._changed_at.get(link.name, -inf) < now - _DEAD_S
            if received.has_risen_for(_HEALTHY_S, now):
                tally["links checked that deliver"] += 1
                if link.warning:
                    raise Violation(f"false alarm: {link!r} delivers")
            elif (
                is_steady
                and sent.has_risen_for(_DEAD_S, now)
                and received.has_stood_for(_DEAD_S, now)
            ):
                tally["links checked that deliver nothing"] += 1
                self._check_the_dead(link, received)

    def _check_the_dead(self, link, received):
        if not link.warning or self._noted.get(link.name) != "warned":
            raise Violation(f"unreported: {link!r} has long delivered nothing")
        if received.heard_at < self._world.now - _DEAD_S and (
            link.snr_db is not None or link.budget
        ):
            raise Violation(f"unreported: {link!r} shows an old measurement")
