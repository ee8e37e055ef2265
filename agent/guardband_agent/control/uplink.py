"""An agent's sockets to the controller, replaced whenever it has been silent too long."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace

import zmq

from guardband_protocol.address import Address, Socket
from guardband_protocol.codec import BadMessage, FromNode, Message, ToNode, decode
from guardband_protocol.connection import Route, waiting
from guardband_protocol.errors import ControllerError
from guardband_protocol.finder import Finder, listed
from guardband_protocol.node_messages import Lease, Rejoin, Welcome, topic_of
from guardband_protocol.refusal import Refusal

_PATIENCE_S = 3.0
# TCP repeats a lost SYN only after a second, and from then on is slower to repeat anything.
_CONNECT_TIMEOUT_MS = 500

log = logging.getLogger(__name__)


class Uplink:
    def __init__(
        self, context: zmq.Context[Socket], routes: Sequence[Route], node: str, now: float
    ) -> None:
        self._context = context
        self._routes = [replace(each, connect_timeout_ms=_CONNECT_TIMEOUT_MS) for each in routes]
        self._node = node
        self._finder = Finder(context, self._routes)
        self._subscriber: Socket | None = None
        self._masks_address: Address | None = None
        self._patience_s = self._first_patience_s = self._probe_s = _PATIENCE_S
        self._heard_at = now
        self._trouble: str | None = None

    @property
    def sockets(self) -> list[Socket]:
        return [*self._finder.sockets, *([self._subscriber] if self._subscriber else [])]

    def send(self, message: FromNode) -> None:
        self._finder.send(message)

    def messages(self, now: float, wait_s: float) -> Iterator[ToNode]:
        if zmq.zmq_poll([(each, zmq.POLLIN) for each in self.sockets], round(wait_s * 1000)):
            for message in self._arrivals():
                if isinstance(message, ToNode):
                    self._note(message, now)
                    yield message
        if now - self._heard_at > self._patience_s:
            self._reconnect(now)
        elif now - self._heard_at > self._probe_s:
            self._finder.doubt()

    def close(self) -> None:
        self._finder.close(linger_ms=200)
        self._subscribe(None)

    def _arrivals(self) -> list[Message]:
        arrivals: list[Message] = []
        try:
            arrivals.extend(self._finder.messages())
            published = waiting(self._subscriber) if self._subscriber else ()
            arrivals.extend(decode(parts[-1]) for parts in published)
        except BadMessage as error:  # the messages after it are read by the next call
            self._complain(str(error))
        return arrivals

    def _note(self, message: ToNode, now: float) -> None:
        match message:
            case Refusal():
                self._heard(now)
                self._complain(f"The controller refuses this agent: {message.reason}")
            case Welcome():
                # Reconnect within half a lease, so that a heartbeat can still renew it.
                self._probe_s = 1.5 * message.heartbeat_s
                self._first_patience_s = max(min(_PATIENCE_S, message.lease_s / 2), self._probe_s)
                self._heard(now)
                address = replace(self._finder.leader.address, port=message.masks_port)
                if address != self._masks_address:
                    self._subscribe(address)
            case Rejoin():
                self._heard(now)
            case Lease():
                self._heard(now)
                if self._trouble:
                    log.info("the controller answers")
                    self._trouble = None

    def _heard(self, now: float) -> None:
        self._heard_at, self._patience_s = now, self._first_patience_s

    def _reconnect(self, now: float) -> None:
        """Opens new sockets: TCP may back off for minutes after a partition, and ZeroMQ gives up
        after a refused key."""
        try:
            self._finder.check_handshakes()
            if excuse := self._finder.excuse:
                self._complain(excuse)
            elif self._trouble is None:
                self._complain(f"No controller answers at {listed(self._routes)}; still trying.")
        except ControllerError as error:
            self._complain(str(error))
        self._finder.replace_silent()
        self._subscribe(self._masks_address)
        # A slow path, or a controller that is busy, must get the time to answer at all.
        self._heard_at, self._patience_s = now, max(_PATIENCE_S, self._first_patience_s)

    def _subscribe(self, address: Address | None) -> None:
        if self._subscriber:
            self._subscriber.close()
        self._subscriber, self._masks_address = None, address
        if address and address.port:
            self._subscriber = self._finder.leader.socket(self._context, zmq.SUB)
            self._subscriber.subscribe(topic_of(self._node))
            address.connect(self._subscriber)

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            log.warning("%s", trouble)
