"""A client's connection to the controller, which knows why a handshake failed."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from uuid import uuid4

import zmq

from guardband_protocol.address import Address, Socket
from guardband_protocol.codec import MAX_REPLY_BYTES, Message, encode
from guardband_protocol.errors import ControllerError
from guardband_protocol.keys import Credentials

_HANDSHAKES = (
    zmq.Event.HANDSHAKE_SUCCEEDED
    | zmq.Event.HANDSHAKE_FAILED_AUTH
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
)
# One hang-up may be a controller that is stopping. Several in a row mean that it cannot read us.
_HANG_UPS = 3

POLLIN = int(zmq.POLLIN)  # the flag's own operators are slow


@dataclass(frozen=True)
class Route:
    """Where the controller is, and what to show it."""

    address: Address
    credentials: Credentials | None = None
    insecure: bool = False
    connect_timeout_ms: int = 0
    """When to give up on a TCP connect and try anew. With 0, the kernel decides."""

    def __post_init__(self) -> None:
        if not (self.credentials or self.address.loopback or self.insecure):
            raise ControllerError(
                f"{self.address} is not on loopback, so it needs keys; "
                "give --keys, or --insecure on a network that you trust."
            )

    def socket(self, context: zmq.Context[Socket], kind: int) -> Socket:
        """A socket with this route's keys, yet to be connected."""
        client = context.socket(kind)
        client.linger = 0
        client.maxmsgsize = MAX_REPLY_BYTES
        client.connect_timeout = self.connect_timeout_ms
        if self.credentials:
            client.curve_publickey = self.credentials.public
            client.curve_secretkey = self.credentials.secret
            client.curve_serverkey = self.credentials.controller
        return client


class Connection:
    def __init__(self, context: zmq.Context[Socket], route: Route) -> None:
        self._route = route
        self._hang_ups = 0
        self.ever_connected = False
        self.socket = route.socket(context, zmq.DEALER)
        self.socket.sndhwm = 16
        self._monitor = self.socket.get_monitor_socket(_HANDSHAKES, f"inproc://{uuid4().hex}")
        route.address.connect(self.socket)

    def send(self, message: Message) -> None:
        # Every message is repeated until answered, so one that finds the queue full can go.
        with suppress(zmq.Again):
            self.socket.send(encode(message), zmq.NOBLOCK)

    def check_handshake(self) -> None:
        """Raises `ControllerError` if the controller has turned this connection down."""
        from zmq.utils.monitor import parse_monitor_message  # which brings asyncio along

        for frames in waiting(self._monitor):
            event = parse_monitor_message(frames)["event"]
            succeeded = event == zmq.Event.HANDSHAKE_SUCCEEDED
            self.ever_connected |= succeeded
            self._hang_ups = 0 if succeeded else self._hang_ups + 1
            if event == zmq.Event.HANDSHAKE_FAILED_AUTH:
                raise ControllerError(
                    f"The controller at {self._route.address} does not accept this key; "
                    "it was revoked, or needs 'guardband keys enrol' there."
                )
            if event == zmq.Event.HANDSHAKE_FAILED_PROTOCOL or self._hang_ups >= _HANG_UPS:
                raise ControllerError(self._mismatch())

    def close(self, linger_ms: int = 0) -> None:
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close(linger_ms)

    def _mismatch(self) -> str:
        if self._route.credentials:
            return (
                f"The key exchange with {self._route.address} failed; either controller.key is "
                "not that controller's key, or it runs without keys."
            )
        return (
            f"{self._route.address} turned down a connection without a key; "
            "give --keys, and check that it is a guardband controller."
        )


def readable(source: Socket) -> bool:
    return bool(int(source.getsockopt(zmq.EVENTS)) & POLLIN)


def waiting(source: Socket, limit: int = 256) -> Iterator[list[bytes]]:
    """Up to `limit` messages that have already arrived."""
    for _ in range(limit):
        if not readable(source):
            return
        yield source.recv_multipart()
