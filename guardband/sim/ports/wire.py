"""The air's two ends of the ZeroMQ radio wire of srsRAN, OpenAirInterface and GNU Radio.

A program's transmitter is a REP socket that binds, and its receiver a REQ socket that connects. A
request is one byte, or from GNU Radio a count of four. A reply is one frame of complex64 samples.
"""

import logging
import struct
import time
from collections.abc import Callable, Iterator
from math import inf
from uuid import uuid4

import numpy as np
import zmq

from guardband.sim.ports.port import SampleQueue, Watch
from guardband_agent.dsp.samples import Iq
from guardband_protocol.address import Address, Socket
from guardband_protocol.connection import readable, waiting
from guardband_protocol.errors import GuardbandError

MOST_SAMPLES_IN = 1 << 22  # of a reply; srsRAN 4G sends up to 3,072,000
MOST_SAMPLES_OUT = 300_000  # the most that all three take

_SAMPLE_BYTES = 8
_COUNT = struct.Struct("=I")
_LONGEST_REQUEST_BYTES = 4096
_RECONNECT_MS = 50
_RETRY_S = 1.0

log = logging.getLogger(__name__)


class _End:
    """A socket, and the events of its connections."""

    def __init__(
        self, name: str, address: Address, watch: Watch, warn: Callable[[str], None]
    ) -> None:
        self.address, self._name, self._watch, self._warn = address, name, watch, warn
        self.queue = SampleQueue()
        self._sockets: list[Socket] = []

    def tick(self, now: float) -> None:
        raise NotImplementedError

    def close(self) -> None:
        if self._sockets:
            self._sockets[0].disable_monitor()
        while self._sockets:
            self._watch.remove(each := self._sockets.pop())
            each.close(0)

    def _open(self, kind: int, events: int) -> Socket:
        context: zmq.Context[Socket] = zmq.Context.instance()
        socket = context.socket(kind)
        self._sockets = [socket, socket.get_monitor_socket(events, f"inproc://{uuid4().hex}")]
        self._watch.add(self._sockets[0], self._read)
        self._watch.add(self._sockets[1], self._follow_connection)
        return socket

    def _events(self) -> Iterator[int]:
        return (struct.unpack_from("=H", frames[0])[0] for frames in waiting(self._sockets[1]))

    def _read(self) -> None:
        raise NotImplementedError

    def _follow_connection(self) -> None:
        raise NotImplementedError


class Transmitter(_End):
    """Pulls a program's samples, until `queue` holds `enough`."""

    def __init__(
        self, name: str, address: Address, watch: Watch, warn: Callable[[str], None], enough: int
    ) -> None:
        super().__init__(name, address, watch, warn)
        self._enough = enough
        self.is_on = False
        """From its first samples on. A program binds its port long before it is ready."""
        self._connect()

    def tick(self, now: float) -> None:
        """ZeroMQ drops a peer that breaks its rules, and says so only by not trying again."""
        if now >= self._given_up_at:
            self._warn(
                f"It sent over {MOST_SAMPLES_IN:,} samples in one reply; send fewer at a time."
                if self._has_shaken_hands
                else f"What listens at {self.address} is no ZeroMQ REP socket; use a REP sink."
            )
            self._connect()

    def take(self, count: int) -> Iq:
        samples = self.queue.take(count)
        self._ask()
        return samples

    def _connect(self) -> None:
        """With a new socket, as the old one would wait for ever for its reply."""
        self.close()
        events = zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.DISCONNECTED | zmq.Event.CONNECT_RETRIED
        socket = self._open(zmq.REQ, events)
        socket.maxmsgsize, socket.reconnect_ivl = MOST_SAMPLES_IN * _SAMPLE_BYTES, _RECONNECT_MS
        self.address.connect(socket)
        self.is_connected = self._has_shaken_hands = self._has_asked = False
        self._given_up_at = inf

    def _follow_connection(self) -> None:
        for event in list(self._events()):
            if event == zmq.Event.HANDSHAKE_SUCCEEDED:
                self.is_connected = self._has_shaken_hands = True
                self._ask()
            elif event == zmq.Event.DISCONNECTED:
                self.is_connected, self._given_up_at = False, time.monotonic() + _RETRY_S
                self._read()
                if self.is_on:
                    log.info("%s has stopped sending", self._name)
                self.is_on = False
            elif self._given_up_at < inf:
                self._connect()
                return

    def _ask(self) -> None:
        if self.is_connected and not self._has_asked and len(self.queue) < self._enough:
            try:
                self._sockets[0].send(b"\xff", zmq.NOBLOCK)
                self._has_asked = True
            except zmq.Again:
                pass  # the connection has just gone

    def _read(self) -> None:
        if not (self._has_asked and readable(self._sockets[0])):
            return
        frames = self._sockets[0].recv_multipart(copy=False)
        self._has_asked = False
        if len(samples := self._samples_in(frames)):
            self.queue.put(samples)
            if not self.is_on:
                log.info("%s sends", self._name)
            self.is_on = True
        self._ask()

    def _samples_in(self, frames: list[zmq.Frame]) -> Iq:
        """What cannot be radiated becomes silence of the same length, so that time goes on."""
        count, rest = divmod(len(frames[-1]), _SAMPLE_BYTES)
        if rest or len(frames) > 1:
            self._warn(
                "Its reply is no whole number of samples, and stays off the air; send one frame "
                "of complex64, in GNU Radio with Pass Tags off."
            )
            return np.zeros(max(count, 1), np.complex64)
        rails = np.frombuffer(frames[-1].buffer, np.float32)
        if count and not -1 <= rails.min() <= rails.max() <= 1:
            if np.isfinite(rails).all():
                self._warn(
                    "Its samples pass full scale, which is 1, and are clipped; turn it down."
                )
            else:
                self._warn("Its samples are not all finite, and stay off the air; send complex64.")
                return np.zeros(count, np.complex64)
        return rails.view(np.complex64)


class Receiver(_End):
    """Answers a program's requests from `queue`. Of two that connect, the later one is served."""

    def __init__(
        self, name: str, address: Address, watch: Watch, warn: Callable[[str], None]
    ) -> None:
        super().__init__(name, address, watch, warn)
        self._connections = 0
        self._peer: bytes | None = None
        self._envelope: list[bytes] = []
        self._most = 0
        self.gives_counts = False
        self.began_at = inf
        self._bind_at = -inf
        self.tick(time.monotonic())

    @property
    def is_on(self) -> bool:
        return self._peer is not None and self._connections > 0

    @property
    def waits(self) -> bool:
        return bool(self._envelope)

    def tick(self, now: float) -> None:
        if now >= self._bind_at:
            socket = self._open(zmq.ROUTER, zmq.Event.ACCEPTED | zmq.Event.DISCONNECTED)
            socket.maxmsgsize = _LONGEST_REQUEST_BYTES
            try:
                self.address, self._bind_at = self.address.bind(socket), inf
            except GuardbandError as error:
                self.close()
                self._warn(str(error))
                self._bind_at = now + _RETRY_S

    def put(self, samples: Iq) -> None:
        self.queue.put(samples)
        self._answer()

    def forget(self) -> None:
        """Until its next request."""
        self._peer, self._envelope, self.queue = None, [], SampleQueue()

    def _follow_connection(self) -> None:
        for event in self._events():
            self._connections += 1 if event == zmq.Event.ACCEPTED else -1
            if not self._connections and self._peer:
                log.info("%s has stopped listening", self._name)
                self.forget()

    def _read(self) -> None:
        self._follow_connection()  # or the news that its predecessor left would drop this request
        *envelope, request = self._sockets[0].recv_multipart()
        if envelope[0] != self._peer:
            if self._peer and self._connections > 1:
                self._warn(f"Two receivers ask at {self.address}; give each a program of its own.")
            self.forget()
            self._peer, self.began_at = envelope[0], time.monotonic()
            log.info("%s listens", self._name)
        self._envelope, self.gives_counts = envelope, len(request) == _COUNT.size
        asked = _COUNT.unpack(request)[0] if self.gives_counts else 0
        self._most = min(asked or MOST_SAMPLES_OUT, MOST_SAMPLES_OUT)
        self._answer()

    def _answer(self) -> None:
        if self._envelope and self.queue:
            envelope, self._envelope = self._envelope, []
            samples = self.queue.take(self._most).tobytes()
            self._sockets[0].send_multipart([*envelope, samples], zmq.NOBLOCK)
