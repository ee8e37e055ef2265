"""Queues messages for the agent, so that a frozen agent blocks no stream."""

from __future__ import annotations

import threading
from collections import deque

from guardband_agent.radios.soapy import wire

_MOST_BLOCKS = 64  # more than the ring holds. The agent sees from the positions that some are gone.


class Outbox:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._blocks: deque[bytes] = deque(maxlen=_MOST_BLOCKS)
        self._notes: set[str] = set()

    def put_block(self, position: int, count: int, after_gap: bool) -> None:
        with self._changed:
            self._blocks.append(
                wire.BLOCK.pack(wire.RECEIVED, after_gap, wire.now(), position, count)
            )
            self._changed.notify()

    def drop_blocks(self) -> None:
        with self._changed:
            self._blocks.clear()

    def note(self, trouble: str) -> None:
        with self._changed:
            self._notes.add(trouble)

    def take(self, timeout_s: float) -> bytes | None:
        with self._changed:
            if self._notes:
                return wire.NOTE + self._notes.pop().encode()
            if not self._changed.wait_for(lambda: self._blocks, timeout_s):
                return None
            return self._blocks.popleft()
