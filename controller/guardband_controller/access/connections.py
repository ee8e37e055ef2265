"""How many connections a port keeps, and how much of an unfinished message each may send.

ZeroMQ bounds neither: it accepts everyone, and holds the parts of a message until the last one has
come. But it names each connection's descriptor, so the kernel can be asked, and told to hang up.
"""

import resource
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from uuid import uuid4

import zmq

from guardband_protocol.address import Socket
from guardband_protocol.connection import readable, waiting
from guardband_protocol.fields import MAX_NODES

MAX_CONNECTIONS = MAX_NODES + 1024

_SPARE_FILES = 256
_HOLD_S, _MOST_HELD = 10.0, 64
_LOOK_S, _LOOK_SHARE = 0.02, 0.01
_CLOSING_S, _MOST_STUCK = 2.0, 32
_EVENT = struct.Struct("=HI")
_BYTES_RECEIVED = struct.Struct("=128xQ")  # in Linux's tcp_info


class _Borrowed(socket.socket):
    """ZeroMQ's own descriptor, which only it may close."""

    def __del__(self) -> None:
        self.detach()

    def duplicate(self) -> socket.socket:
        return socket.fromfd(self.fileno(), self.family, self.type)


@dataclass
class _Connection:
    tcp: _Borrowed
    peer: tuple[str, int]
    finished_bytes: int = 0
    has_finished: bool = False
    node: str | None = None

    def shut(self, how: int) -> socket.socket | None:
        """Returns a descriptor of our own, which keeps the connection open until it is closed."""
        try:
            own = self.tcp.duplicate()
        except OSError:  # out of descriptors, which is when a hang-up matters most
            own = None
        with suppress(OSError):
            # ZeroMQ may have closed it just now, and the number may be another's.
            if (same := own or self.tcp).getpeername()[:2] == self.peer:
                same.shutdown(how)
                return own
        if own:
            own.close()
        return None


class Connections:
    def __init__(
        self, server: Socket, most_unfinished_bytes: int, complain: Callable[[str, str], None]
    ) -> None:
        """Before `server` is bound. `complain` takes what was done, and why."""
        self._server = server
        self._most_unfinished_bytes = most_unfinished_bytes
        self._complain = complain
        self._most = min(MAX_CONNECTIONS, (_allow_many_files() - _SPARE_FILES) // 2)
        self._others: dict[int, _Connection] = {}
        """By descriptor. The one that has been silent for longest comes first."""
        self._leased: dict[int, _Connection] = {}
        self._descriptor_of: dict[str, int] = {}
        self._held: deque[tuple[float, socket.socket]] = deque()
        self._hung_up_at: dict[int, float] = {}
        """Descriptors that ZeroMQ has yet to close."""
        self._look_at = 0.0
        endpoint = f"inproc://{uuid4().hex}"
        server.monitor(endpoint, zmq.Event.ACCEPTED | zmq.Event.DISCONNECTED)
        self.monitor: Socket = server.context.socket(zmq.PAIR)
        self.monitor.rcvhwm = 0  # or ZeroMQ's one thread would wait for room
        self.monitor.connect(endpoint)

    @property
    def is_clogged(self) -> bool:
        """Whether ZeroMQ keeps many dead connections, which only closing the socket will free.

        It never closes one whose messages it has stopped reading, as when another connection has
        taken its routing id.
        """
        overdue = time.monotonic() - _CLOSING_S
        return sum(at < overdue for at in self._hung_up_at.values()) > _MOST_STUCK

    @property
    def node_count(self) -> int:
        return len(self._leased)

    def heard(self, descriptor: int) -> None:
        """A whole message has come."""
        if connection := self._others.pop(descriptor, None):
            self._others[descriptor] = connection
        if connection := connection or self._leased.get(descriptor):
            connection.has_finished = True

    def spare(self, descriptor: int, node: str) -> None:
        """Marks a node's connection in session, which is never dropped to admit another."""
        if connection := self._others.pop(descriptor, None):
            before = self._descriptor_of.get(node, -1)
            if earlier := self._forget(before):
                self._others[before], earlier.node = earlier, None
            self._leased[descriptor], connection.node = connection, node
            self._descriptor_of[node] = descriptor

    def hang_up(self, descriptor: int, reason: str) -> None:
        if connection := self._forget(descriptor):
            self._complain(f"hung up on {connection.peer[0]}", reason)
            self._hung_up_at[descriptor] = time.monotonic()
            if same := connection.shut(socket.SHUT_RDWR):
                same.close()

    def put_on_hold(self, descriptor: int, reason: str) -> None:
        """Stops reading, and hangs up only later, or its ZeroMQ would be back at once."""
        connection = self._others.get(descriptor) or self._leased.get(descriptor)
        if connection and (same := connection.shut(socket.SHUT_RD)):
            self._complain(f"stopped listening to {connection.peer[0]}", reason)
            self._held.append((time.monotonic() + _HOLD_S, same))

    def take_events(self) -> None:
        """To be called when `monitor` is readable."""
        readable(self._server)  # or it would not yet free those that have gone
        for event, _ in waiting(self.monitor, limit=4 * MAX_CONNECTIONS):
            kind, descriptor = _EVENT.unpack(event)
            self._forget(descriptor)
            self._hung_up_at.pop(descriptor, None)
            if kind == zmq.Event.ACCEPTED:
                self._admit(descriptor)

    def watch(self) -> None:
        """To be called often. It spends a hundredth of the time at most."""
        while self._held and (len(self._held) > _MOST_HELD or self._held[0][0] < time.monotonic()):
            self._held.popleft()[1].close()
        if (started := time.monotonic()) >= self._look_at:
            readable(self._server)  # a PUB frees what subscribers have left only when it is used
            if sys.platform == "linux":
                self._look_for_unfinished()
            self._look_at = started + max(_LOOK_S, (time.monotonic() - started) / _LOOK_SHARE)

    def close(self) -> None:
        self._server.disable_monitor()
        self.monitor.close(0)
        for _, same in self._held:
            same.close()

    def _admit(self, descriptor: int) -> None:
        try:
            tcp = _Borrowed(fileno=descriptor)
            if tcp.family != socket.AF_UNIX and tcp.getsockname()[1] == self._port():
                self._others[descriptor] = _Connection(tcp, tcp.getpeername()[:2])
        except OSError:  # its peer has hung up already
            self._hung_up_at[descriptor] = time.monotonic()
        if self._others and len(self._others) + len(self._leased) > self._most:
            reason = f"{self._most:,} connections are open, and this one was the longest silent"
            self.hang_up(next(iter(self._others)), reason)

    def _port(self) -> int:
        return int(self._server.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def _look_for_unfinished(self) -> None:
        for descriptor, connection in [*self._others.items(), *self._leased.items()]:
            try:
                info = connection.tcp.getsockopt(
                    socket.IPPROTO_TCP, socket.TCP_INFO, _BYTES_RECEIVED.size
                )
            except OSError:
                continue
            (received,) = _BYTES_RECEIVED.unpack(info)
            if connection.has_finished:
                connection.finished_bytes, connection.has_finished = received, False
            elif received - connection.finished_bytes > self._most_unfinished_bytes:
                limit = self._most_unfinished_bytes // 1024
                self.hang_up(descriptor, f"it sent over {limit} KiB and no whole message")

    def _forget(self, descriptor: int) -> _Connection | None:
        connection = self._others.pop(descriptor, None) or self._leased.pop(descriptor, None)
        if connection and connection.node:
            del self._descriptor_of[connection.node]
        return connection


def _allow_many_files() -> int:
    """Each agent holds two, and the usual soft limit is 1,024."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 16_384)), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
