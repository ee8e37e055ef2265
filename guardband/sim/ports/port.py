"""What the air asks of each radio, whatever its wire."""

import math
from collections import deque
from collections.abc import Callable
from socket import socket

import numpy as np
import zmq

from guardband.sim.medium import Medium
from guardband_agent.dsp.samples import Iq
from guardband_protocol.address import Socket
from guardband_protocol.connection import POLLIN


class Port:
    """By default it sends nothing, and is never waited for."""

    patience_s = math.inf
    """How long the air waits for it before it goes on."""

    def __init__(self, name: str, medium: Medium) -> None:
        self.name, self._medium = name, medium

    @property
    def listens(self) -> bool:
        return True

    def tick(self, now: float) -> None:
        """Often, even while the air stands still."""

    def ready_until(self) -> float:
        """The share of the present block that can be mixed without its losing a sample."""
        return 1

    def leave_behind(self) -> None:
        """It has held up the air for too long."""

    def take(self, until: float) -> Iq | None:
        """What it sends up to that share of the block."""
        return None

    def give(self, heard: Iq) -> None:
        raise NotImplementedError

    def close(self) -> None:
        self._medium.detach(self.name)

    def _warn(self, text: str) -> None:
        self._medium.notices.warn(self.name, text)

    def _gain_for(self, noise_power: float) -> np.float32:
        return np.float32(math.sqrt(noise_power / self._medium.noise_power(self.name)))


class Watch:
    """Calls a function for each socket that has something to read."""

    def __init__(self) -> None:
        self._poller = zmq.Poller()
        self._readers: dict[Socket | int, Callable[[], None]] = {}

    def add(self, source: Socket | socket, read: Callable[[], None]) -> None:
        self._readers[_key(source)] = read
        self._poller.register(_key(source), POLLIN)

    def remove(self, source: Socket | socket) -> None:
        if self._readers.pop(_key(source), None):
            self._poller.unregister(_key(source))

    def wait(self, seconds: float) -> bool:
        """Says whether anything came."""
        ready = self._poller.poll(math.ceil(max(seconds, 0) * 1000))
        for source, _ in ready:
            if read := self._readers.get(source):
                read()
        return bool(ready)


def _key(source: Socket | socket) -> Socket | int:
    return source.fileno() if isinstance(source, socket) else source


class SampleQueue:
    def __init__(self) -> None:
        self._parts: deque[Iq] = deque()
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def put(self, iq: Iq) -> None:
        self._parts.append(iq)
        self._count += len(iq)

    def take(self, most: int) -> Iq:
        parts = []
        while most and self._parts:
            part = self._parts.popleft()
            if len(part) > most:
                self._parts.appendleft(part[most:])
            parts.append(part := part[:most])
            most, self._count = most - len(part), self._count - len(part)
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, "c8"), *parts])
