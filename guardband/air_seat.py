"""A program's radio on the simulated air, for as long as it is held. `guardband.sim.air` has the
messages."""

import json
import socket
import time
from contextlib import suppress
from uuid import uuid4

import zmq

from guardband_protocol.address import DEFAULT_AIR, Address, Socket
from guardband_protocol.connection import readable, waiting
from guardband_protocol.errors import BadInput, GuardbandError

_ANSWER_S = 5.0
_LEAVING_S = 1.5  # the air may first wait a second for a radio that has stalled
_ASK_S = 0.25
_LOST_S = 10.0  # the air speaks every two seconds


class AirSeat:
    """Raises `BadInput` if the air refuses it, and `GuardbandError` if there is no air."""

    def __init__(
        self, air: str, name: str, sample_rate_hz: float, center_hz: float, rx_center_hz: float
    ) -> None:
        self._air = Address.parse(air, example=DEFAULT_AIR)
        self._held, tx = _hold_a_port(self._air)
        self._socket = _connect(self._air)
        # ZeroMQ would reconnect to the next air, which knows nothing of this radio.
        self._hang_ups = self._socket.get_monitor_socket(
            zmq.Event.DISCONNECTED, f"inproc://{uuid4().hex}"
        )
        self._asked_at = self._heard_at = time.monotonic()
        self._name = name
        tuning = {"center_hz": center_hz, "rx_center_hz": rx_center_hz}
        joining = json.dumps(tuning | {"sample_rate_hz": sample_rate_hz, "tx": str(tx)})
        self._socket.send_multipart([b"join", name.encode(), joining.encode()])
        try:
            port, self._latest = map(int, _await(self._socket, self._air, b"joined", _ANSWER_S))
        except GuardbandError:
            self._close()
            raise
        self.tx_url, self.rx_url = str(tx), str(Address(self._air.host, port))

    @property
    def is_lost(self) -> bool:
        """Silence counts as of the last `notices`."""
        return readable(self._hang_ups) or self._asked_at > self._heard_at + _LOST_S

    def notices(self) -> list[str]:
        """What the air has had to say of this radio since the last call. It never waits."""
        texts, now = [], time.monotonic()
        for frames in waiting(self._socket):
            self._heard_at = now
            texts += self._about_us(frames)
        if now >= self._asked_at + _ASK_S:
            self._asked_at = now
            self._send(b"notices", b"%d" % self._latest)
        return texts

    def leave(self, *, drain: bool) -> tuple[float | None, list[str]]:
        """Returns the air's speed while it was there, and its last notices.

        With `drain`, what the program has sent is played first, if that is soon done.
        """
        speed, texts = None, []
        self._send(b"notices", b"%d" % self._latest)
        for order in () if self.is_lost else ([b"leave", b"drain"], [b"leave"])[not drain :]:
            self._send(*order)
            deadline = time.monotonic() + _LEAVING_S
            while speed is None and _arrives_by(self._socket, deadline):
                frames = self._socket.recv_multipart()
                texts += self._about_us(frames)
                speed = float(frames[1]) if frames[0] == b"left" else None
        self._close()
        return speed, texts

    def _about_us(self, frames: list[bytes]) -> list[str]:
        listed = json.loads(frames[1]) if frames[0] == b"notices" else []
        fresh = [each for each in listed if each[0] > self._latest]
        self._latest = max((number for number, _, _ in fresh), default=self._latest)
        return [text for _, about, text in fresh if about == self._name]

    def _send(self, *frames: bytes) -> None:
        with suppress(zmq.Again):
            self._socket.send_multipart(frames, zmq.NOBLOCK)

    def _close(self) -> None:
        self._socket.disable_monitor()
        self._hang_ups.close(0)
        self._socket.close()
        self._held.close()


def check_air(url: str) -> None:
    air = Address.parse(url, example=DEFAULT_AIR)
    with _connect(air) as asking:
        asking.send_multipart([b"notices", b"%d" % 2**62])
        _await(asking, air, b"notices", _ANSWER_S)


def _connect(air: Address) -> Socket:
    context: zmq.Context[Socket] = zmq.Context.instance()
    dealer = context.socket(zmq.DEALER)
    dealer.linger = 0
    air.connect(dealer)
    return dealer


def _arrives_by(dealer: Socket, deadline: float) -> bool:
    return (left_s := deadline - time.monotonic()) > 0 and bool(dealer.poll(round(left_s * 1000)))


def _await(dealer: Socket, air: Address, kind: bytes, timeout_s: float) -> list[bytes]:
    deadline = time.monotonic() + timeout_s
    while _arrives_by(dealer, deadline):
        first, *rest = dealer.recv_multipart()
        if first == b"refused":
            raise BadInput(rest[0].decode(errors="replace"))
        if first == kind:
            return rest
    raise GuardbandError(f"No air of this release answers at {air}; start it with 'guardband air'.")


def _hold_a_port(air: Address) -> tuple[socket.socket, Address]:
    """For the program's transmitter. Bound but not listening, it keeps all but that from it."""
    family = socket.AF_INET6 if air.ipv6 else socket.AF_INET
    try:
        with socket.socket(family, socket.SOCK_DGRAM) as probe:
            probe.connect((air.host, air.port))  # which sends nothing, but finds our address
            host = probe.getsockname()[0]
    except (OSError, UnicodeError) as error:
        raise GuardbandError(f"Cannot reach the air at {air} ({error}); check it.") from None
    held = socket.socket(family)
    held.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    held.bind((host, 0))
    return held, Address(host, held.getsockname()[1])
