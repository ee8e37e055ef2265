"""A daemon's surroundings: stop signals, and systemd's readiness and watchdog."""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType


class Service:
    """A daemon's loop runs `while service.running():`, which also feeds the watchdog."""

    def __init__(self) -> None:
        self._stopping = False
        self._fed_at = 0.0
        self._feed_s = int(os.environ.get("WATCHDOG_USEC", 0)) / 1e6 / 4
        self._disk_waits = 0
        self._stand_in: threading.Thread | None = None
        # Whoever starts a testbed sets this, so that nothing outlives it, even after kill -9.
        self._parent = int(os.environ.get("GUARDBAND_PARENT", 0))
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)

    def ready(self) -> None:
        _notify(b"READY=1")

    def running(self) -> bool:
        self._feed()
        return not self._stopping and self._parent in (0, os.getppid())

    @contextmanager
    def waiting_for_disk(self) -> Iterator[None]:
        """A thread feeds the watchdog meanwhile, as a new process would wait for the same disk."""
        if self._feed_s and not self._stand_in:
            self._stand_in = threading.Thread(target=self._feed_during_waits, daemon=True)
            self._stand_in.start()
        self._disk_waits += 1
        try:
            yield
        finally:
            self._disk_waits -= 1

    def _feed_during_waits(self) -> None:
        while True:
            time.sleep(self._feed_s)
            if self._disk_waits and self._fed_at:
                self._feed()

    def _feed(self) -> None:
        if self._feed_s and time.monotonic() - self._fed_at >= self._feed_s:
            self._fed_at = time.monotonic()
            _notify(b"WATCHDOG=1")

    def _stop(self, number: int, frame: FrameType | None) -> None:
        self._stopping = True


def _notify(state: bytes) -> None:
    if path := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd, suppress(OSError):
            systemd.sendto(state, socket.MSG_DONTWAIT, "\0" + path[1:] if path[0] == "@" else path)
