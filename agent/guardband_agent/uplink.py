"""An agent's two sockets to the controller, replaced whenever it has been silent too long."""

import logging
from collections.abc import Iterator
from dataclasses import replace

import zmq

from guardband_protocol.address import Socket
from guardband_protocol.codec import BadMessage, FromNode, ToNode, decode
from guardband_protocol.connection import Connection, Route, waiting
from guardband_protocol.errors import ControllerError
from guardband_protocol.node_messages import Lease, Welcome, topic_of
from guardband_protocol.refusal import Refusal

_PATIENCE_S = 3.0
# TCP repeats a lost SYN only after a second, and from then on is slower to repeat anything.
_CONNECT_TIMEOUT_MS = 500

log = logging.getLogger(__name__)


class Uplink:
    def __init__(self, context: zmq.Context[Socket], route: Route, node: str, now: float) -> None:
        self._context = context
        self._route = replace(route, connect_timeout_ms=_CONNECT_TIMEOUT_MS)
        self._node = node
        self._connection = Connection(context, self._route)
        self._subscriber: Socket | None = None
        self._masks_port = 0
        self._poller = self._new_poller()
        self._patience_s = self._first_patience_s = _PATIENCE_S
        self._heard_at = now
        self._trouble: str | None = None

    def send(self, message: FromNode) -> None:
        self._connection.send(message)

    def messages(self, now: float, wait_s: float) -> Iterator[ToNode]:
        ready = self._poller.poll(round(wait_s * 1000))
        for frames in [frames for source, _ in ready for frames in waiting(source)]:
            try:
                message = decode(frames[-1])
            except BadMessage as error:
                self._complain(str(error))
                continue
            if isinstance(message, ToNode):
                self._note(message, now)
                yield message
        if now - self._heard_at > self._patience_s:
            self._reconnect(now)

    def close(self) -> None:
        self._connection.close(linger_ms=200)
        self._subscribe(0)

    def _note(self, message: ToNode, now: float) -> None:
        match message:
            case Refusal():
                self._heard(now)
                self._complain(f"The controller refuses this agent: {message.reason}")
            case Welcome():
                # The next heartbeat goes over the new connection, in time to renew the lease.
                in_time_s = min(_PATIENCE_S, message.lease_s / 2)
                self._first_patience_s = max(in_time_s, 1.5 * message.heartbeat_s)
                self._heard(now)
                if message.masks_port != self._masks_port:
                    self._subscribe(message.masks_port)
            case Lease():
                self._heard(now)
                if self._trouble:
                    log.info("the controller answers")
                    self._trouble = None

    def _heard(self, now: float) -> None:
        self._heard_at, self._patience_s = now, self._first_patience_s

    def _reconnect(self, now: float) -> None:
        """After a partition TCP may back off for minutes; after a refused key ZeroMQ gives up."""
        try:
            self._connection.check_handshake()
            if self._trouble is None:
                self._complain(f"No controller answers at {self._route.address}; still trying.")
        except ControllerError as error:
            self._complain(str(error))
        self._connection.close()
        self._connection = Connection(self._context, self._route)
        self._subscribe(self._masks_port)
        # A slow path, or a controller that is busy, must get the time to answer at all.
        self._heard_at, self._patience_s = now, max(_PATIENCE_S, self._first_patience_s)

    def _subscribe(self, port: int) -> None:
        if self._subscriber:
            self._subscriber.close()
        self._subscriber, self._masks_port = None, port
        if port:
            self._subscriber = self._route.socket(self._context, zmq.SUB)
            self._subscriber.subscribe(topic_of(self._node))
            replace(self._route.address, port=port).connect(self._subscriber)
        self._poller = self._new_poller()

    def _new_poller(self) -> zmq.Poller:
        poller = zmq.Poller()
        for source in filter(None, (self._connection.socket, self._subscriber)):
            poller.register(source, zmq.POLLIN)
        return poller

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            log.warning("%s", trouble)
