"""GNU Radio blocks that follow the masks of a guardband agent. A flowgraph has one of the two.

Start the agent with `guardband agent --name NAME --radio gnuradio:ADDRESS`.
"""

import ipaddress
import math
import threading
import time
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import pmt
import zmq
from gnuradio import gr
from guardband_session import Downstream, Message, Session, clock
from numpy.typing import NDArray

Symbols = NDArray[np.complex64]

_MAX_MESSAGE_BYTES = 1 << 22
_POLL_MS = 50
_INPUT_GRACE_S = 0.005
_MASKS = pmt.intern("masks")
_SUBCARRIERS = pmt.intern("subcarriers")


class _AgentBlock(gr.basic_block):  # type: ignore[misc]
    """Answers the agent from a thread of its own, and publishes each new epoch on `masks`."""

    def __init__(
        self, name: str, address: str, session: Session, inputs: list[Any], outputs: list[Any]
    ) -> None:
        super().__init__(name, inputs, outputs)
        self.message_port_register_out(_MASKS)
        self._address = address
        self._session = session
        self._socket = _listen(address)  # here, as an error in `start` would reach nobody
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None

    def start(self) -> bool:
        self._stopping.clear()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return True

    def stop(self) -> bool:
        self._stopping.set()
        if self._thread:
            self._thread.join()
        return True

    def _status(self, now: float) -> Message:
        return self._session.status(self._session.orders.edition, now)

    def _serve(self) -> None:
        if self._socket.closed:  # the flowgraph was stopped or locked, and now runs again
            self._socket = _listen(self._address)
        with self._socket.context, self._socket as agents:
            while not self._stopping.is_set():
                if agents.poll(_POLL_MS):
                    frames = agents.recv_multipart()
                    answer = pmt.serialize_str(pmt.to_pmt(self._answer(frames[-1])))
                    agents.send_multipart([frames[0], answer])

    def _answer(self, frame: bytes) -> Message:
        try:
            message = pmt.to_python(pmt.deserialize_str(frame))
        except (RuntimeError, ValueError, TypeError, MemoryError):
            message = None
        before = self._session.orders
        if refusal := self._session.receive(message, clock()):
            return _fault(refusal)
        if (orders := self._session.orders).edition != before.edition:
            masks = {key: message.get(key, []) for key in ("transmit", "receive")}
            self.message_port_pub(_MASKS, pmt.to_pmt(masks | {"epoch": orders.epoch}))
        return self._status(clock())


class Masks(_AgentBlock):
    """For a flowgraph that only receives or senses. Its node cannot be the source of a link."""

    def __init__(
        self,
        address: str = "tcp://127.0.0.1:5590",
        *,
        fft_size: int,
        sample_rate_hz: float,
        center_hz: float,
    ) -> None:
        session = Session(fft_size, sample_rate_hz, center_hz, transmits=False)
        super().__init__("guardband masks", address, session, [], [])


class Mapper(_AgentBlock):
    """Puts complex symbols on the granted subcarriers, lowest first, while their lease lasts.

    Each output item is one OFDM symbol with 0 Hz in the middle, for a reverse FFT with Shift on.
    The output never stops: without a grant, a lease or enough input it is zeros, and input waits.
    The first symbol of each change has the tag `subcarriers`, which lists those now allowed.

    `peers` gives each named destination an input of its own; without it, one input feeds all links.
    `buffer_s` is the most that can wait between this block and the antenna, the device included.
    """

    def __init__(
        self,
        address: str = "tcp://127.0.0.1:5590",
        *,
        fft_size: int,
        prefix_samples: int,
        sample_rate_hz: float,
        center_hz: float,
        buffer_s: float = 0.1,
        peers: Sequence[str] = (),
    ) -> None:
        if not 0 < buffer_s <= 10:
            raise ValueError(f"buffer_s must be above 0 and at most 10, not {buffer_s}.")
        if fft_size < 2 or prefix_samples < 0 or not sample_rate_hz > 0:
            raise ValueError("Give the fft_size, prefix_samples and sample_rate_hz of your PHY.")
        if isinstance(peers, str) or len(set(peers)) < len(peers):
            raise ValueError(f"peers must list different nodes, like ['b', 'c'], not {peers!r}.")
        inlets = [_Inlet(peer) for peer in peers] or [_Inlet(None)]
        super().__init__(
            "guardband mapper",
            address,
            Session(fft_size, sample_rate_hz, center_hz, transmits=True),
            [np.complex64] * len(inlets),
            [(np.complex64, fft_size)],
        )
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._inlets = inlets
        self._downstream = Downstream(buffer_s, (fft_size + prefix_samples) / sample_rate_hz)
        self._allowed: list[tuple[str, tuple[int, ...]]] = []
        self._tagged: list[int] | None = None

    def start(self) -> bool:
        self._downstream.start(clock())
        return super().start()

    def forecast(self, output_count: int, input_count: int) -> list[int]:
        """Zeros need no input, and only they push an old mask out of the buffers."""
        return [0] * input_count

    def general_work(self, inputs: list[Symbols], outputs: list[Symbols]) -> int:
        now, (spectra,) = clock(), outputs
        self._follow(now)
        for port, inlet in enumerate(self._inlets):
            self.consume(port, inlet.collect(inputs[port], len(spectra), now))
        if any(inlet.is_late(now) for inlet in self._inlets):
            time.sleep(_INPUT_GRACE_S / 10)
            return 0
        count = min((inlet.ready for inlet in self._inlets if inlet.ready), default=len(spectra))
        spectra = spectra[:count]
        spectra[:] = 0
        for inlet in self._inlets:
            inlet.fill(spectra)
        self._tag_changes()
        self._downstream.wrote(len(spectra), clock())
        return len(spectra)

    def _status(self, now: float) -> Message:
        if fault := self._downstream.fault(now):
            return _fault(fault)
        return self._session.status(self._downstream.applied, now)

    def _follow(self, now: float) -> None:
        permits = self._downstream.allowed(self._session.orders, now)
        allowed = [(permit.peer, permit.subcarriers) for permit in permits]
        if allowed != self._allowed:
            self._allowed, self._tagged = allowed, None
            for inlet in self._inlets:
                inlet.follow(allowed)

    def _tag_changes(self) -> None:
        if self._tagged is None:
            self._tagged = sorted(int(i) for inlet in self._inlets for i in inlet.subcarriers)
            subcarriers = pmt.init_s32vector(len(self._tagged), self._tagged)
            self.add_item_tag(0, self.nitems_written(0), _SUBCARRIERS, subcarriers)


class _Inlet:
    """The symbols for one peer. It keeps its own, since one OFDM symbol may outsize a buffer."""

    def __init__(self, peer: str | None) -> None:
        self._peer = peer
        self._symbols: Symbols = np.empty(0, np.complex64)
        self._fed_at = -math.inf
        self.subcarriers = np.empty(0, np.intp)

    @property
    def ready(self) -> int:
        """How many OFDM symbols it can fill."""
        return len(self._symbols) // len(self.subcarriers) if len(self.subcarriers) else 0

    def follow(self, allowed: list[tuple[str, tuple[int, ...]]]) -> None:
        mine = [i for peer, indices in allowed if self._peer in (None, peer) for i in indices]
        self.subcarriers = np.array(sorted(mine), np.intp)

    def collect(self, offered: Symbols, rows: int, now: float) -> int:
        taken = offered[: max(0, rows * len(self.subcarriers) - len(self._symbols))]
        self._symbols = np.concatenate([self._symbols, taken])
        if self.ready or len(taken):
            self._fed_at = now
        return len(taken)

    def is_late(self, now: float) -> bool:
        """Whether its source has only just fallen behind. If so, it is worth waiting for."""
        wanting = len(self.subcarriers) > 0 and not self.ready
        return wanting and now < self._fed_at + _INPUT_GRACE_S

    def fill(self, spectra: Symbols) -> None:
        if self.ready:
            rows, fft_size = spectra.shape
            used, self._symbols = np.split(self._symbols, [rows * len(self.subcarriers)])
            spectra[:, self.subcarriers + fft_size // 2] = used.reshape(rows, -1)


def _fault(reason: str) -> Message:
    return {"type": "fault", "reason": reason}


def _listen(address: str) -> "zmq.Socket[bytes]":
    try:
        url = urlsplit(address)
        host = ipaddress.ip_address((url.hostname or "").replace("localhost", "127.0.0.1"))
        port = url.port if url.scheme == "tcp" and host.is_loopback else None
    except ValueError:
        port = None
    if not port:
        raise ValueError(
            f"{address!r} is not a port on loopback, and whoever reaches it commands this "
            "transmitter; write it like tcp://127.0.0.1:5590."
        )
    server = zmq.Context().socket(zmq.ROUTER)
    server.linger = 0
    server.maxmsgsize = _MAX_MESSAGE_BYTES
    server.ipv6 = host.version == 6
    try:
        server.bind(f"tcp://[{host}]:{port}" if server.ipv6 else f"tcp://{host}:{port}")
    except zmq.ZMQError as error:
        server.context.destroy()
        raise OSError(f"Cannot listen on {address} ({error}); choose another port.") from None
    return server
