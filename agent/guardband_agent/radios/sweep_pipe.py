"""The pipe from a sweep tool, kept flowing whether or not a radio reads it.

hackrf_sweep gives up when its output blocks for a second, and an agent opens its radio only once
a controller has answered. So this imports little, and can start before the rest of the agent.
"""

import math
import os
import select
import stat
import sys
import threading
import time
from contextlib import suppress

from guardband_protocol.errors import BadInput, RadioError, quoted

_MOST_BYTES = 1 << 18
_READER_GONE_S = 0.25
_POLL_S = 0.05

_draining: dict[str, "SweepPipe"] = {}


def drain_ahead(radio: str | None) -> None:
    """Given `sweep:NAME`, keeps that pipe flowing for as long as it and this process last."""
    kind, _, name = (radio or "").partition(":")
    if kind == "sweep" and name not in _draining:
        with suppress(BadInput):  # the radio will say so
            _draining[name] = SweepPipe(name, lasting=True)


def open_pipe(name: str) -> "SweepPipe":
    if (pipe := _draining.get(name)) is None:
        return SweepPipe(name, lasting=False)
    if not pipe.skip_to_now():
        pipe = _draining[name] = SweepPipe(name, lasting=True)
    return pipe


class SweepPipe:
    def __init__(self, name: str, *, lasting: bool) -> None:
        self._descriptor = _open(name or "-")
        self._lasting = lasting
        self._changed = threading.Condition()
        self._unread = bytearray()
        self._read_at = -math.inf
        self._mid_line = self._skipping = self._skipped = self._ended = False
        self._thread = threading.Thread(target=self._drain, name="sweep pipe", daemon=True)
        self._thread.start()

    def read(self, timeout_s: float) -> tuple[bytes, bool]:
        """What has come, if anything, and whether lines were dropped before it."""
        with self._changed:
            self._changed.wait_for(lambda: self._unread or self._ended, timeout_s)
            if self._ended and not self._unread:
                raise RadioError("The program that wrote the sweeps has ended; start it again.")
            data, skipped = bytes(self._unread), self._skipped
            self._unread.clear()
            self._read_at, self._skipped = time.monotonic(), False
            self._changed.notify_all()
        return data, skipped

    def skip_to_now(self) -> bool:
        """Drops what is unread, with the rest of its last line. False if no more will come."""
        with self._changed:
            self._unread.clear()
            self._skipping, self._skipped = self._mid_line, True
            return not self._ended

    def close(self) -> None:
        if not self._lasting:
            self._end()
            self._thread.join()

    def _end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def _drain(self) -> None:
        with suppress(OSError):
            while not self._ended:
                if select.select([self._descriptor], [], [], _POLL_S)[0]:
                    with suppress(BlockingIOError):
                        if not (data := os.read(self._descriptor, _MOST_BYTES)):
                            break
                        self._keep(data)
        os.close(self._descriptor)
        self._end()

    def _keep(self, data: bytes) -> None:
        with self._changed:
            # A reader that is only slower than the tool holds it back, and loses nothing.
            patience_s = max(0, self._read_at + _READER_GONE_S - time.monotonic())
            if not self._changed.wait_for(lambda: len(self._unread) < _MOST_BYTES, patience_s):
                self.skip_to_now()
            self._mid_line = not data.endswith(b"\n")
            if self._skipping:
                _, line_end, data = data.partition(b"\n")
                self._skipping = not line_end
            self._unread += data
            self._changed.notify_all()


def _open(name: str) -> int:
    try:
        pipe = os.dup(sys.stdin.fileno()) if name == "-" else os.open(name, os.O_NONBLOCK)
    except OSError as error:
        raise BadInput(f"Cannot read sweeps from {quoted(name)}: {error.strerror}.") from None
    mode = os.fstat(pipe).st_mode
    if not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
        os.close(pipe)
        raise BadInput(
            "The sweep radio reads only a pipe, as a file says nothing of the present; "
            "run it like 'rtl_power -f LO:HI:STEP -i 1 - | guardband agent --radio sweep:-'."
        )
    return pipe
