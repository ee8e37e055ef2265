"""The controller's two sockets: a ROUTER for conversations and a PUB for masks.

Only messages that are well formed, allowed and within their sender's share get through.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import zmq

from guardband_controller.access.connections import Connections
from guardband_controller.access.gate import Gate
from guardband_controller.access.origin import Origin, key_of, origin_of
from guardband_controller.access.throttle import Throttle
from guardband_controller.effects import Caller, Peer
from guardband_protocol.address import Address, Socket
from guardband_protocol.codec import (
    MAX_REQUEST_BYTES,
    BadMessage,
    FromNode,
    FromOperator,
    Message,
    decode,
    encode,
)
from guardband_protocol.connection import POLLIN
from guardband_protocol.errors import ControllerError, GuardbandError
from guardband_protocol.keys import Identity, KeyFolder
from guardband_protocol.node_messages import Heartbeat, Masks, topic_of
from guardband_protocol.operator_messages import Signed, Working
from guardband_protocol.refusal import Refusal, refusal_of
from guardband_protocol.sharing_messages import Keep, Stop

MAX_PARTS = 8
MAX_PARTS_READ = 2048
MAX_BYTES_READ = 4 * MAX_REQUEST_BYTES
"""Up to these, a sender is told what is wrong. Beyond them, it is cut off."""
MAX_UNFINISHED_BYTES = 2 * MAX_BYTES_READ
MAX_TOPIC_BYTES, MAX_SUBSCRIBED_BYTES = 1024, 16 * 1024

_BATCH, _BATCH_S = 64, 0.05
_REPLIES_QUEUED, _MESSAGES_QUEUED = 32, 8
_HANDSHAKE_MS = 10_000
_DROPS_OF_A_FLOOD = 50  # in a second; one that waits for its answers has five

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Handler = Callable[[Peer, FromNode | FromOperator, Caller | None], None]


class Ports:
    def __init__(
        self,
        context: zmq.Context[Socket],
        listen: Address,
        masks_port: int,
        keys: Path | None,
        excuse: Callable[[], str | None],
        is_in_session: Callable[[Heartbeat], bool],
    ) -> None:
        """`excuse` says why the controller does not serve just now, if it does not."""
        self._context = context
        self._excuse = excuse
        self._is_in_session = is_in_session
        self._gate = Gate(context, KeyFolder(keys)) if keys else None
        self._per_connection = Throttle(messages_per_s=2000, time_share=0.25)
        self._per_operator = Throttle(messages_per_s=2500, time_share=0.35)
        self._drops: Counter[Peer] = Counter()
        self._complaints: set[str] = set()
        self._router, self._callers = self._socket(zmq.ROUTER)
        self.address = listen.bind(self._router)
        self._publisher, self._subscribers = self._socket(zmq.PUB)
        self.masks_address = Address(listen.host, masks_port).bind(self._publisher)

    @property
    def node_count(self) -> int:
        """How many are connected, and in session."""
        return self._callers.node_count

    def wait(self, timeout_s: float, descriptors: Iterable[int]) -> None:
        """Until a message has come, or one of `descriptors` is readable. Lets connections in."""
        monitors = self._callers.monitor, self._subscribers.monitor
        sources: list[Any] = [self._router, *monitors, *descriptors]
        if self._gate:
            sources.append(self._gate.zap)
        ready = dict(zmq.zmq_poll([(each, POLLIN) for each in sources], round(timeout_s * 1000)))
        if self._gate and self._gate.zap in ready:
            self._gate.answer_handshakes()
        for connections in (self._callers, self._subscribers):
            if connections.monitor in ready:
                connections.take_events()
            connections.watch()

    def publish(self, node: str, masks: Masks) -> None:
        self._publisher.send(topic_of(node), zmq.SNDMORE)
        self._publisher.send(encode(masks))

    def reply(self, peer: Peer, message: Message) -> None:
        self.send(peer, encode(message))

    def send(self, peer: Peer, encoded: bytes) -> None:
        # A ROUTER drops what a peer has no room for, so one that never reads blocks nobody.
        self._router.send(peer, zmq.SNDMORE)
        self._router.send(encoded)

    def receive(self, handle: Handler) -> bool:
        """Handles a batch, which then shares one commit. Says whether that emptied the queue."""
        due_at = time.monotonic() + _BATCH_S
        for _ in range(_BATCH):
            try:  # to ask first whether one waits would cost two system calls each
                peer = self._router.recv(zmq.NOBLOCK)
            except zmq.Again:
                return True
            self._take(peer, handle, time.monotonic())
            if time.monotonic() > due_at:  # the replies have waited long enough
                break
        return False

    def tidy(self, now: float) -> list[Identity]:
        """To be called once a second. Returns those who have lost their key."""
        self._per_connection.forget_idle(now)
        self._per_operator.forget_idle(now)
        self._drops.clear()
        self._complaints.clear()
        revoked = self._gate.reload() if self._gate else []
        if revoked or self._subscribers.is_clogged:
            self._publisher, self._subscribers = self._reopen(
                self._publisher, self._subscribers, self.masks_address
            )
        if self._callers.is_clogged:
            log.warning("opening %s anew, to be rid of dead connections", self.address)
            self._router, self._callers = self._reopen(self._router, self._callers, self.address)
        return revoked

    def close(self) -> None:
        self._callers.close()
        self._subscribers.close()

    def _take(self, peer: Peer, handle: Handler, now: float) -> None:
        first = self._router.recv(copy=False)
        if (origin := origin_of(first)) is None:  # no limit could be held against it
            self._complain("dropped a message", "its connection broke before it was accepted")
            while self._router.getsockopt(zmq.RCVMORE):
                self._router.recv(copy=False)
            return
        self._callers.heard(origin.descriptor)
        frame = self._last_part(peer, origin, first)
        if self._per_connection.admits(peer, now):
            if frame is not None:
                self._screen(peer, origin, frame, handle, now)
            self._per_connection.charge(peer, now, time.monotonic() - now)
        else:
            self._drop(peer, origin, frame)

    def _last_part(self, peer: Peer, origin: Origin, first: zmq.Frame) -> zmq.Frame | None:
        """The only one that counts. ZeroMQ has no way past the others but to read them."""
        frame, parts = first, 1
        while frame.more and parts < MAX_PARTS:
            frame, parts = self._router.recv(copy=False), parts + 1
        if not frame.more:
            return frame
        self._refuse(peer, origin, BadMessage(f"A message has over {MAX_PARTS} parts; send one."))
        while frame.more:
            frame = self._router.recv(copy=False)
            if (parts := parts + 1) == MAX_PARTS_READ:
                reason = f"it sent a message of {parts:,} parts or more"
                self._callers.put_on_hold(origin.descriptor, reason)
        return None

    def _screen(
        self, peer: Peer, origin: Origin, frame: zmq.Frame, handle: Handler, now: float
    ) -> None:
        message = None
        try:
            message = decode(frame.bytes, MAX_REQUEST_BYTES)
            if not isinstance(message, FromNode | FromOperator):
                raise BadMessage(f"A controller takes no {message.type} message.")
            # After the message has come: a lease counts from when its heartbeat was sent.
            if excuse := self._excuse():
                order = getattr(message, "id", None)
                self.reply(peer, Refusal(id=order, code="refused", reason=excuse, standby=True))
                return
            caller = self._gate.check(key_of(frame), message) if self._gate else None
        except ControllerError as error:
            self._refuse(peer, origin, error, getattr(message, "id", None))
            return
        if isinstance(message, FromNode | Keep | Stop):  # which never wait for anyone's share
            if isinstance(message, Heartbeat) and self._is_in_session(message):
                self._callers.spare(origin.descriptor, message.node)
            handle(peer, message, caller)
            return
        operator = caller.name if caller else _label_of(origin, message)
        if self._per_operator.admits(operator, now):
            handle(peer, message, caller)
            self._per_operator.charge(operator, now, time.monotonic() - now)
        else:  # not refused, as other programs may have used up this operator's share
            reason = f"{operator} is over an operator's share ({self._per_operator})"
            self.reply(peer, Working(id=message.id, reason=reason))

    def _drop(self, peer: Peer, origin: Origin, frame: zmq.Frame | None) -> None:
        self._drops[peer] += 1
        if self._drops[peer] == _DROPS_OF_A_FLOOD and frame is not None:
            error = ControllerError(
                f"This connection is over its share ({self._per_connection}), and the rest is "
                "dropped; wait for each answer before you send more."
            )
            self._refuse(peer, origin, error)

    def _refuse(
        self, peer: Peer, origin: Origin, error: GuardbandError, order: str | None = None
    ) -> None:
        self._complain(f"refused a message from {origin.address}", str(error))
        refusal = refusal_of(error, order)
        self.reply(peer, refusal.model_copy(update={"standby": bool(self._excuse())}))

    def _complain(self, what: str, why: str) -> None:
        """Logs each once a second, so that a flood cannot fill the log."""
        if what not in self._complaints:
            self._complaints.add(what)
            log.warning("%s: %s", what, why)

    def _reopen(
        self, old: Socket, connections: Connections, address: Address
    ) -> tuple[Socket, Connections]:
        """Drops all peers, where ZeroMQ cannot drop one. They reconnect, and repeat themselves."""
        kind = int(old.getsockopt(zmq.TYPE))
        connections.close()
        old.close(linger=0)
        # The old socket lets go of its descriptors and its port in another thread.
        server, connections = _patiently(lambda: self._socket(kind))
        _patiently(lambda: address.bind(server))
        return server, connections

    def _socket(self, kind: int) -> tuple[Socket, Connections]:
        server, talks = self._context.socket(kind), kind == zmq.ROUTER
        server.linger = 200 if talks else 0  # time for a last refusal to leave
        if talks:
            server.sndhwm = _REPLIES_QUEUED
            # Or a second connection with the same routing id is never read, and never freed.
            server.router_handover = 1
        # Even without keys. A domain makes ZeroMQ turn down ZMTP 1.0 and 2.0, which have no
        # handshake and no metadata. It takes HTTP, TLS and almost any other bytes for ZMTP 1.0.
        server.zap_domain = b"guardband"
        server.rcvhwm = _MESSAGES_QUEUED
        server.rcvbuf = MAX_REQUEST_BYTES  # what the kernel holds is read even after a hang-up
        server.backlog = 1024
        server.maxmsgsize = MAX_BYTES_READ if talks else MAX_TOPIC_BYTES
        server.handshake_ivl = _HANDSHAKE_MS
        # Connections of machines that vanished would otherwise stay for ever.
        server.tcp_keepalive, server.tcp_keepalive_idle = 1, 60
        if self._gate:
            self._gate.guard(server)
        most_bytes = MAX_UNFINISHED_BYTES if talks else MAX_SUBSCRIBED_BYTES
        return server, Connections(server, most_bytes, self._complain)


def _patiently(attempt: Callable[[], Result]) -> Result:
    for _ in range(100):
        with suppress(GuardbandError, zmq.ZMQError):
            return attempt()
        time.sleep(0.01)
    return attempt()


def _label_of(origin: Origin, message: FromOperator) -> str:
    """Without keys, nothing better tells one operator from another."""
    login = message.by if isinstance(message, Signed) else None
    return f"{login} at {origin.address}" if login else origin.address
