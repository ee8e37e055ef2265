"""A user's command on some channels, under a keeper that ends it when its lease does."""

import os
import select
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from guardband.running import keeper
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.sharing import Reservation


class Exit(NamedTuple):
    code: int
    by_itself: bool


class Program:
    def __init__(
        self,
        command: Sequence[str],
        reservation: Reservation,
        until: float,
        radio: Mapping[str, str],
    ) -> None:
        """`radio` is more for its environment."""
        self.reservation = reservation
        self._name = command[0]
        fields = ("low_hz", "high_hz", "center_hz", "width_hz", "uplink_center_hz", "arfcn")
        band = {f"GUARDBAND_{key.upper()}": getattr(reservation, key) for key in fields}
        keeper.adopt_orphans()  # in case the keeper is killed
        self._line, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs:
            theirs.set_inheritable(True)
            arguments = map(str, (theirs.fileno(), os.getpgrp(), until, *command))
            # In a process group of its own, so that a signal to ours leaves it to clear up.
            self._keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", keeper.__file__, *arguments],
                env={
                    key: str(value)
                    for key, value in {**os.environ, **band, **radio}.items()
                    if value is not None
                },
                close_fds=False,
                process_group=0,
            )

    def renew(self, until: float) -> None:
        self._say(f"until {until}")

    def signal(self, number: int) -> None:
        self._say(f"signal {number}")

    def is_over(self, wait_s: float = 0) -> bool:
        return bool(select.select([self._line], [], [], wait_s)[0])

    def end(self) -> Exit:
        """Returns once the command and all its descendants are dead."""
        self._say("end")
        with self._line:
            outcome, detail = self._last_word()
        if not outcome:
            self._keeper.kill()
        self._keeper.wait()
        keeper.end_descendants(0)
        if outcome == "failed":
            raise BadInput(f"Cannot start {quoted(self._name)}: {detail}.")
        return Exit(int(detail or 137), by_itself=outcome != "ended")

    def _last_word(self) -> tuple[str, str]:
        """Empty if the keeper has died or hangs."""
        # A socket that was closed with lines unread reports that once, before what it was sent.
        for _ in range(2):
            with suppress(ConnectionResetError):
                if self.is_over(2 * keeper.GRACE_S):
                    outcome, _, detail = self._line.recv(1000).decode().partition(" ")
                    return outcome, detail
                break
        return "", ""

    def _say(self, line: str) -> None:
        with suppress(OSError):
            self._line.send(line.encode(), socket.MSG_DONTWAIT)
