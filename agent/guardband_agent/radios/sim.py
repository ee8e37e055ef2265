"""A radio on the simulated air, and the few messages that the two exchange.

They run in lock step: the air sends a block, and the radio answers with what it transmits during
the next one. The messages, with numbers little-endian and samples as complex64:

    radio → air   attach, NAME, RATE       air → radio   refused, REASON
                  attach, NAME, RATE, PLAN               tuned
                  tune, CENTRE                           rx, BLOCK, SAMPLES
                  tx, BLOCK, SAMPLES                     ping
                  detach                                 speed, SHARE

RATE, CENTRE and SHARE (of real time) are decimal text. PLAN is a window, as JSON. Without one, the
radio is on the plan of the air's scenario. BLOCK is a uint64 number and the uint32 count of samples
to answer with; an answer repeats it, and holds fewer samples, or none, for silence.
"""

import struct
from contextlib import suppress
from typing import Literal

import numpy as np
import zmq

from guardband_agent.dsp.samples import Iq
from guardband_agent.radios.base import IqRadio, RadioSetup, Samples
from guardband_protocol.address import DEFAULT_AIR, Address, Socket
from guardband_protocol.clock import lease_clock
from guardband_protocol.errors import RadioError
from guardband_protocol.settings import Settings

BLOCK = struct.Struct("<QI")

_ATTACH_S = 2.0
_LOST_S = 5.0


Duplex = Literal["full", "half", "receive-only"]


class SimOptions(Settings):
    duplex: Duplex = "full"


class SimRadio(IqRadio):
    Options = SimOptions
    transmits = True
    receives = True
    retunes = True

    def __init__(self, setup: RadioSetup) -> None:
        duplex = getattr(setup.options, "duplex", "full")
        self._half_duplex = duplex == "half"
        self.transmits = duplex != "receive-only"
        # A half-duplex radio is deaf while it sends, so it cannot be a destination.
        self.receives = not self._half_duplex
        self._air = Address.parse(setup.argument or DEFAULT_AIR, example=DEFAULT_AIR)
        self.description = f"on the simulated air at {self._air}"
        context: zmq.Context[Socket] = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._air.connect(self._socket)
        window = [setup.plan.model_dump_json().encode()] if setup.bands else []
        rate = repr(setup.plan.sample_rate_hz).encode()
        self._socket.send_multipart([b"attach", setup.node.encode(), rate, *window])
        self._release = " of this release" if window else ""
        self._retunes_under_way = 0
        self._unanswered: bytes | None = None
        self._next_block: int | None = None
        self._written: list[tuple[bytes, float]] = []
        self._room = self._queued = 0
        self._waited_s = 0.0
        self._deaf = self._gap = False
        self.air_speed: float | None = None

    def receive(self, timeout_s: float) -> Samples | None:
        if self._unanswered:
            self._answer(self._unanswered)
        if not self._socket.poll(round(timeout_s * 1000)):
            self._waited_s += timeout_s
            if self._waited_s > (_ATTACH_S if self._next_block is None else _LOST_S):
                raise RadioError(
                    f"No air{self._release} answers at {self._air}; start it with 'guardband air'."
                )
            return None
        self._waited_s = 0.0
        match self._socket.recv_multipart():
            case [b"rx", header, samples]:
                number, self._room = BLOCK.unpack(header)
                after_gap = self._gap or self._next_block not in (None, number)
                self._unanswered, self._next_block, self._queued = header, number + 1, 0
                self._gap = self._deaf or self._retunes_under_way > 0
                if not self._gap:
                    return Samples(np.frombuffer(samples, np.complex64), after_gap)
            case [b"speed", share]:
                self.air_speed = float(share) if 0 <= float(share) < 1 else None
            case [b"tuned"]:
                self._retunes_under_way -= 1
            case [b"refused", reason]:
                raise RadioError(reason.decode(errors="replace"))
        return None

    def retune(self, center_hz: float) -> None:
        self._socket.send_multipart([b"tune", repr(center_hz).encode()])
        self._retunes_under_way, self._gap = self._retunes_under_way + 1, True

    def _answer(self, header: bytes) -> None:
        now = lease_clock()
        while self._written and now >= self._written[-1][1]:
            self._written.pop()  # zeros would keep the transmitter on, and its LO leakage
        leased = b"".join(iq if now < until else bytes(len(iq)) for iq, until in self._written)
        self._socket.send_multipart([b"tx", header, leased])
        self._deaf = self._half_duplex and bool(leased)
        self._unanswered, self._written, self._room = None, [], 0

    def room(self) -> int:
        return self._room if self.transmits else 0

    def transmit(self, iq: Iq, until: float) -> None:
        self._written.append((iq.tobytes(), until))
        self._room -= len(iq)
        self._queued += len(iq)

    def end_burst(self) -> None:
        """Nothing to do: the air treats missing samples as silence."""

    def queued(self) -> int:
        return self._queued

    def close(self) -> None:
        if not self._socket.closed:
            with suppress(zmq.Again):
                self._socket.send(b"detach", zmq.NOBLOCK)
            self._socket.close(linger=0 if self._next_block is None else 100)
