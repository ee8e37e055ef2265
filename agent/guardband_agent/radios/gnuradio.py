"""A radio whose PHY is a GNU Radio flowgraph. docs/gnuradio.md has the messages.

1. The flowgraph listens, so only one can serve an address, and it serves one agent at a time.
2. Each of its answers carries a reading of its own clock. A lease goes out as that reading plus
   what was left when the answer came in. So a delay either way can only shorten a lease, and the
   two clocks need not agree.
3. An epoch counts as applied only when the flowgraph says so, in this session.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import zmq
from pydantic import BaseModel, Field, field_validator

from guardband_agent import pmt
from guardband_agent.radios.base import MaskRadio, MaskUpdate, RadioSetup, Samples
from guardband_agent.radios.gnuradio_samples import SampleFeed
from guardband_protocol.address import Address, Socket
from guardband_protocol.clock import lease_clock
from guardband_protocol.connection import waiting
from guardband_protocol.errors import BadInput, RadioError
from guardband_protocol.node_messages import Grant
from guardband_protocol.settings import Settings

DEFAULT_FLOWGRAPH = "tcp://127.0.0.1:5590"

_VERSION = 1
_LOST_S = 2.0
_GOODBYE_S = 1.0  # by then a block takes the next agent even without a goodbye
# The flowgraph speaks only when asked, so it is asked more often while a change is under way.
_ASK_S, _ASK_EAGERLY_S = 0.2, 0.02
_MAX_ANSWER_BYTES = 4096


class GnuRadioOptions(Settings):
    samples: str | None = None
    """Where the flowgraph's ZMQ PUB Sink is, if not on the port after the block's."""

    @field_validator("samples")
    @classmethod
    def _is_local(cls, url: str | None) -> str | None:
        return None if url is None else str(_local_address(url))


class _Status(BaseModel):
    type: Literal["status"]
    session: int
    clock_s: float = Field(allow_inf_nan=False)
    applied: int
    transmits: bool
    fft_size: int
    sample_rate_hz: float
    center_hz: float


class GnuRadio(MaskRadio):
    Options = GnuRadioOptions
    receives = True

    def __init__(self, setup: RadioSetup) -> None:
        self._plan, self._bands = setup.plan, setup.bands
        self._is_elsewhere = False
        """In a window other than the plan's. It does nothing until the controller follows it."""
        self._address = _local_address(setup.argument or DEFAULT_FLOWGRAPH)
        next_port = replace(self._address, port=self._address.port + 1)
        samples = Address.parse(setup.options.samples or str(next_port))
        context: zmq.Context[Socket] = zmq.Context.instance()
        self._feed = SampleFeed(context, samples, setup.plan.sample_rate_hz)
        self._socket = context.socket(zmq.DEALER)
        self._socket.sndhwm = 16
        self._socket.maxmsgsize = _MAX_ANSWER_BYTES
        self._address.connect(self._socket)
        self.description = f"the flowgraph at {self._address}, with samples from {samples}"
        self._update = MaskUpdate(0, (), ())
        self._session: int | None = None
        self._applied = 0
        self._clock_offset_s = -math.inf
        self._ask_at = -math.inf
        self._lost_at = math.inf
        try:
            self._send({"type": "hello", "version": _VERSION, "node": setup.node})
            self._arrives_within(_LOST_S)
            self._listen()
            if self._session is None:
                raise self._no_answer()
        except RadioError:
            self.close()
            raise

    def apply(self, update: MaskUpdate) -> None:
        self._update = MaskUpdate(update.epoch, (), ()) if self._is_elsewhere else update
        self._ask_at = -math.inf
        self._exchange()

    def applied(self) -> int:
        self._exchange()
        return self._applied

    def receive(self, timeout_s: float) -> Samples | None:
        self._exchange()
        if (samples := self._feed.take()) is None and timeout_s:
            self._feed.socket.poll(round(timeout_s * 1000))
            samples = self._feed.take()
        return None if self._is_elsewhere else samples

    def close(self) -> None:
        if not self._socket.closed:
            if self._session is not None:
                self._say_goodbye()
            self._socket.close(linger=0 if self._session is None else 100)
            self._feed.socket.close()

    def _say_goodbye(self) -> None:
        """Awaits the answer, as the next hello comes on another connection and could overtake."""
        self._send({"type": "goodbye", "session": self._session})
        deadline = min(lease_clock() + _GOODBYE_S, self._lost_at)
        with suppress(ValueError):  # a fault, or anything else but a status, ends the wait too
            while (left_s := deadline - lease_clock()) > 0 and self._arrives_within(left_s):
                answer = pmt.Reader(self._socket.recv_multipart()[-1]).value()
                if _Status.model_validate(answer).session != self._session:
                    return

    def _exchange(self) -> None:
        self._listen()
        now = lease_clock()
        if now >= self._lost_at:
            raise self._no_answer()
        if now >= self._ask_at:
            self._send(self._masks())
            self._ask_at = now + (_ASK_EAGERLY_S if self._applied < self._update.epoch else _ASK_S)
            self._lost_at = min(self._lost_at, now + _LOST_S)

    def _masks(self) -> dict[str, object]:
        update = self._update
        return {
            "type": "masks",
            "session": self._session,
            "epoch": update.epoch,
            "transmit": [
                self._describe(permit.grant) | {"until_s": permit.until + self._clock_offset_s}
                for permit in update.transmit
            ],
            "receive": [
                self._describe(grant) | {"previous": list(map(self._subcarriers, grant.previous))}
                for grant in update.receive
            ],
        }

    def _describe(self, grant: Grant) -> dict[str, object]:
        return {
            "link": grant.link,
            "peer": grant.peer,
            "mcs": grant.mcs,
            "channels": np.array(grant.channels, np.int32),
            "subcarriers": self._subcarriers(grant.channels),
        }

    def _subcarriers(self, channels: tuple[int, ...]) -> object:
        return np.array(self._plan.subcarriers(channels), np.int32)

    def _send(self, message: dict[str, object]) -> None:
        # Masks are sent repeatedly, so one may be dropped if the queue is full.
        with suppress(zmq.Again):
            self._socket.send(pmt.serialize(message), zmq.NOBLOCK)

    def _arrives_within(self, timeout_s: float) -> bool:
        return bool(self._socket.poll(round(timeout_s * 1000)))

    def _listen(self) -> None:
        for parts in waiting(self._socket):
            try:
                self._hear(pmt.Reader(parts[-1]).value())
            except ValueError:
                raise RadioError(
                    f"What answers at {self._address} is not a guardband block; check the address."
                ) from None

    def _hear(self, answer: Any) -> None:
        if isinstance(answer, dict) and answer.get("type") == "fault":
            raise RadioError(f"The flowgraph at {self._address} says: {answer.get('reason')}")
        status = _Status.model_validate(answer)
        if self._session is None:
            self._session, self.transmits = status.session, status.transmits
            self._find_window(status.center_hz)
        self._check_plan(status)
        if status.session == self._session:
            self._clock_offset_s = status.clock_s - lease_clock()
            self._applied = max(self._applied, min(status.applied, self._update.epoch))
            self._lost_at = math.inf

    def _find_window(self, center_hz: float) -> None:
        if not self._bands:
            return
        if not (window := next(filter(None, (b.window_at(center_hz) for b in self._bands)), None)):
            centers_hz = (band.window_near(center_hz).plan.center_hz for band in self._bands)
            nearest_hz = min(centers_hz, key=lambda hz: abs(hz - center_hz))
            raise RadioError(
                f"The flowgraph at {self._address} has center_hz {center_hz:.12g}, where its "
                f"channels would be no band's; the nearest is {nearest_hz:.12g}."
            )
        self.keeps_hz, self._is_elsewhere = center_hz, window.plan != self._plan
        self._plan = window.plan
        if self._is_elsewhere:
            self.transmits = self.receives = False

    def _check_plan(self, status: _Status) -> None:
        """With another centre, rate or FFT, the same subcarriers lie on other channels."""
        for key in ("fft_size", "sample_rate_hz", "center_hz"):
            theirs, ours = getattr(status, key), getattr(self._plan, key)
            if not math.isclose(theirs, ours, rel_tol=1e-9):
                raise RadioError(
                    f"The flowgraph at {self._address} has {key} {theirs:.12g}, but the band plan "
                    f"has {ours:.12g}; make them agree."
                )

    def _no_answer(self) -> RadioError:
        return RadioError(
            f"No flowgraph answers at {self._address}; start one with a guardband block "
            "('guardband gnuradio DIR' writes an example)."
        )


def _local_address(url: str) -> Address:
    address = Address.parse(url, example=DEFAULT_FLOWGRAPH)
    if not address.loopback:
        raise BadInput(
            f"{address} is not on loopback, and the way to a flowgraph has no keys; run the agent "
            "on the flowgraph's machine, or forward its ports with 'ssh -L'."
        )
    if not 0 < address.port < 65_535:
        raise BadInput(f"No flowgraph can be at {address}; give a port from 1 to 65534.")
    return address
