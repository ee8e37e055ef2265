"""The server side of rtl_tcp, so that gqrx, SDR++ or rtl_433 can listen to the air.

It sends a header, and then unsigned 8-bit I and Q. A client sends commands of five bytes. As with a
real dongle, nothing waits for a client, and one that reads too slowly loses samples.
"""

import errno
import logging
import math
import socket
import struct
from collections.abc import Callable

import numpy as np
from pydantic import ValidationError

from guardband.sim.medium import Medium
from guardband.sim.ports.port import Port, Watch
from guardband.sim.scenario import Tuning
from guardband_agent.dsp.samples import Iq
from guardband_protocol.address import Address
from guardband_protocol.settings import explain

NAME = "rtl-tcp"
"""Of the first client, for a scenario's paths. The next is rtl-tcp-2."""

_MOST_CLIENTS = 4
_R820T, _GAIN_STEPS = 5, 29
_HEADER = struct.pack(">4sII", b"RTL0", _R820T, _GAIN_STEPS)
_COMMAND = struct.Struct(">BI")
_SET_CENTER, _SET_RATE, _SET_GAIN_MODE, _SET_GAIN, _SET_GAIN_STEP = 1, 2, 3, 4, 13
_FIRST_RATE_HZ = 2_048_000  # as rtl_tcp's
# A real dongle's noise is a few steps high at the gain that it chooses itself.
_NOISE_DBFS, _AUTOMATIC_GAIN_DB, _MOST_GAIN_DB = -30, 30.0, 49.6
_UNREAD_S = 2.0
_RETRY_S = 1.0

log = logging.getLogger(__name__)


class RtlTcpServer:
    """Puts a port among `ports` for each client."""

    def __init__(
        self,
        address: Address,
        medium: Medium,
        watch: Watch,
        ports: dict[str, Port],
    ) -> None:
        self._address, self._medium, self._watch, self._ports = address, medium, watch, ports
        self._listener: socket.socket | None = None
        self._bind_at = -math.inf
        self._arrived: list[socket.socket] = []

    def tick(self, now: float) -> None:
        if self._listener is None and now >= self._bind_at:
            self._bind_at = now + _RETRY_S
            self._listen()
        while self._arrived and not self._medium.mixed:
            self._admit(self._arrived.pop())

    def close(self) -> None:
        for each in filter(None, (self._listener, *self._arrived)):
            each.close()

    def _listen(self) -> None:
        host, port = self._address.host, self._address.port
        family = socket.AF_INET6 if self._address.ipv6 else socket.AF_INET
        try:
            self._listener = socket.create_server((host, port), family=family)
        except (OSError, UnicodeError) as error:
            self._medium.notices.warn(
                NAME,
                f"Port {port} is taken; stop what listens on {host}:{port}, or choose another."
                if getattr(error, "errno", None) == errno.EADDRINUSE
                else f"Cannot listen on {host}:{port} ({error}); give an address of this machine.",
            )
            return
        self._listener.setblocking(False)
        self._watch.add(self._listener, self._accept)
        log.info("serving rtl_tcp at %s:%d", host, self._listener.getsockname()[1])

    def _accept(self) -> None:
        assert self._listener is not None
        try:
            self._arrived.append(self._listener.accept()[0])
        except OSError as error:
            log.debug("a client of rtl_tcp has gone before it was accepted: %s", error)

    def _admit(self, client: socket.socket) -> None:
        names = [NAME, *(f"{NAME}-{number}" for number in range(2, _MOST_CLIENTS + 1))]
        try:
            if not (name := next((each for each in names if each not in self._ports), None)):
                raise ValueError(f"It serves at most {_MOST_CLIENTS} clients; close one.")
            self._ports[name] = RtlTcpPort(name, self._medium, self._watch, client, self._ports.pop)
            log.info("%s listens", name)
        except ValueError as error:
            client.close()
            self._medium.notices.warn(NAME, str(error))


class RtlTcpPort(Port):
    def __init__(
        self,
        name: str,
        medium: Medium,
        watch: Watch,
        client: socket.socket,
        on_leaving: Callable[[str], object],
    ) -> None:
        super().__init__(name, medium)
        center_hz = medium.scenario.grid(None).plan.center_hz or _FIRST_RATE_HZ
        self._tuning = Tuning(center_hz=center_hz, sample_rate_hz=_FIRST_RATE_HZ)
        medium.attach(name, *self._tuning.windows())
        self._watch, self._client, self._on_leaving = watch, client, on_leaving
        self._commands, self._unread = bytearray(), bytearray(_HEADER)
        self._gain_db = _AUTOMATIC_GAIN_DB
        self._has_left = False
        client.setblocking(False)
        watch.add(client, self._read)

    def tick(self, now: float) -> None:
        try:
            del self._unread[: self._client.send(self._unread) if self._unread else 0]
        except BlockingIOError:
            pass
        except OSError:
            self._has_left = True
        if self._has_left:
            log.info("%s has left", self.name)
            self._on_leaving(self.name)
            self.close()
        elif not self._medium.mixed:
            self._obey()

    def give(self, heard: Iq) -> None:
        if len(self._unread) > 2 * _UNREAD_S * (self._tuning.sample_rate_hz or 0):
            self._warn("It reads too slowly, and loses samples; lower its sample rate.")
            return
        noise_dbfs = _NOISE_DBFS + self._gain_db - _AUTOMATIC_GAIN_DB
        steps = heard.view(np.float32) * (128 * self._gain_for(10 ** (noise_dbfs / 10)))
        steps += 128  # which rounds to the nearest, with zero at 127.5
        self._unread += np.clip(steps, 0, 255, out=steps).astype(np.uint8).tobytes()

    def close(self) -> None:
        self._watch.remove(self._client)
        self._client.close()
        super().close()

    def _read(self) -> None:
        try:
            self._commands += (data := self._client.recv(64 * _COMMAND.size))
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self._has_left |= not data

    def _obey(self) -> None:
        """The others, such as for a bias tee, mean nothing here."""
        whole = len(self._commands) - len(self._commands) % _COMMAND.size
        commands, self._commands = self._commands[:whole], self._commands[whole:]
        for command, value in _COMMAND.iter_unpack(commands):
            if command in (_SET_CENTER, _SET_RATE):
                self._retune("center_hz" if command == _SET_CENTER else "sample_rate_hz", value)
            elif command == _SET_GAIN_MODE and not value:
                self._gain_db = _AUTOMATIC_GAIN_DB
            elif command == _SET_GAIN:
                self._gain_db = min(value / 10, _MOST_GAIN_DB) if value < 2**31 else 0
            elif command == _SET_GAIN_STEP and value < _GAIN_STEPS:
                self._gain_db = _MOST_GAIN_DB * value / (_GAIN_STEPS - 1)

    def _retune(self, key: str, value: int) -> None:
        try:
            tuning = Tuning(**self._tuning.model_dump() | {key: value})
            if tuning != self._tuning:
                self._medium.attach(self.name, *tuning.windows())
            self._tuning = tuning
        except ValueError as error:
            self._warn(explain(error) if isinstance(error, ValidationError) else str(error))
