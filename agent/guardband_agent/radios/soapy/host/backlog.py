"""How many samples wait inside the device, which SoapySDR has no call to tell.

Waiting for the device to push back would fill its buffer, and some hold seconds. So samples are
counted in as they are written, and counted out by two clocks, of which the slower one decides:

- the receiver's samples, which keep the device's own time, but race when a backlog is read;
- this machine's clock, which never races, but drifts against the device's.
"""

import threading
import time

_DRIFT = 200e-6


class Backlog:
    def __init__(self, rate_hz: float, full_duplex: bool) -> None:
        self._full_duplex = full_duplex
        # In full duplex this clock runs fast, so the receiver's decides. Alone, slow is safe.
        self._rate_hz = rate_hz * (1 + _DRIFT if full_duplex else 1 - _DRIFT / 2)
        self._lock = threading.Lock()
        self.received = 0
        self._empty_at_s = 0.0
        self._empty_at_received = 0

    def add(self, count: int) -> None:
        with self._lock:
            self._empty_at_s = max(self._empty_at_s, time.monotonic()) + count / self._rate_hz
            if self._full_duplex:
                self._empty_at_received = max(self._empty_at_received, self.received) + count

    def clear(self) -> None:
        with self._lock:
            self._empty_at_s, self._empty_at_received = 0.0, 0

    def level(self) -> int:
        by_time = round((self._empty_at_s - time.monotonic()) * self._rate_hz)
        return max(0, by_time, self._empty_at_received - self.received)
