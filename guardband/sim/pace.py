"""The air never runs ahead of real time. This keeps it back, and says when it falls behind."""

import logging
from collections import Counter
from collections.abc import Iterable

from guardband_protocol.operator_messages import SLOW_AIR

_CATCH_UP_S = 0.1
_MEASURE_S = 2.0

log = logging.getLogger(__name__)


class Pace:
    def __init__(self, block_s: float, now: float) -> None:
        self._block_s = block_s
        self.due_at = now
        """When the next block may begin."""
        self.air_s = 0.0
        self.speed: float | None = None
        """Over the last seconds, if it fell behind."""
        self._told: set[str] = set()
        self.restart(now)

    def restart(self, now: float) -> None:
        self._since, self._air_s_then = now, self.air_s
        self._waited_s: Counter[str] = Counter()

    def count_block(self, now: float) -> None:
        self.air_s += self._block_s
        self.due_at = max(self.due_at + self._block_s, now - _CATCH_UP_S)

    def count_wait(self, names: Iterable[str], seconds: float) -> None:
        self._waited_s.update(dict.fromkeys(names, seconds))

    def measure(self, now: float) -> bool:
        """Says whether `speed` is new."""
        if (span_s := now - self._since) < _MEASURE_S:
            return False
        speed = round((self.air_s - self._air_s_then) / span_s, 2)
        worst = [name for name, s in self._waited_s.most_common(1) if s > span_s / 2]
        why = f"it waits for {worst[0]}" if worst else "this machine is too busy"
        if speed < SLOW_AIR and why not in self._told:
            self._told.add(why)
            log.warning("the air runs at %.0f%% of real time, as %s", 100 * speed, why)
        elif speed >= SLOW_AIR and self._told:
            self._told.clear()
            log.info("the air runs in real time again")
        self.speed = speed if speed < SLOW_AIR else None
        self.restart(now)
        return True
