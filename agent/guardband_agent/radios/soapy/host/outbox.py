"""Messages on their way to the agent. No stream waits for it, so it may be frozen."""

from __future__ import annotations

import threading
from collections import deque

from guardband_agent.radios.soapy import wire


class Outbox:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._blocks: deque[tuple[bool, float, bytes]] = deque()
        self._notes: set[str] = set()

    def put_block(self, samples: bytes, after_gap: bool, lasts_s: float) -> None:
        with self._changed:
            self._blocks.append((after_gap, wire.now(), samples))
            if len(self._blocks) > max(1, wire.OLDEST_S / lasts_s):
                self._blocks.popleft()
                self._blocks[0] = (True, *self._blocks[0][1:])
            self._changed.notify()

    def note(self, trouble: str) -> None:
        with self._changed:
            self._notes.add(trouble)

    def take(self, timeout_s: float) -> bytes | None:
        with self._changed:
            if self._notes:
                return wire.NOTE + self._notes.pop().encode()
            if not self._changed.wait_for(lambda: self._blocks, timeout_s):
                return None
            after_gap, read_at, samples = self._blocks.popleft()
        return wire.STAMP.pack(wire.RECEIVED, after_gap, read_at) + samples
