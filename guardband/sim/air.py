"""The simulated air as a process. It owns the sample clock.

It mixes a block when every radio has answered the last one and real time has caught up, so a busy
machine slows it down and loses nothing. A radio that stays silent for a second is left behind,
and finds a gap in its samples when it wakes.

Besides the radios' messages (see `guardband_agent.radios.sim`), whoever runs a scenario may send
`clock`, or `cue, SECONDS` to start the scenario's clock and halt the air at SECONDS. Both are
answered by `clock, SECONDS`.
"""

import logging
import math
import time
from dataclasses import dataclass

import numpy as np
import zmq

from guardband.sim.medium import Medium
from guardband.sim.scenario import MAX_SIMULATED_NODES, Scenario
from guardband_agent.dsp.samples import Iq
from guardband_agent.radios.sim import BLOCK
from guardband_protocol.address import Address, Socket
from guardband_protocol.connection import waiting
from guardband_protocol.errors import BadInput
from guardband_protocol.fields import check_name
from guardband_protocol.plan import BandPlan
from guardband_protocol.service import Service
from guardband_protocol.units import format_quantity

_STALL_S = 1.0
_PING_S = 0.05
_CATCH_UP_S = 0.1
_BEFORE_THE_RUN_S = -1e6
_RATES_HZ = 50e3, 100e6  # a block is then from two rows to 8 MB

log = logging.getLogger(__name__)


@dataclass
class _Radio:
    name: str
    owes: bytes | None = None
    """The header of the block that it has yet to answer."""
    stalled: bool = False


def serve(listen: Address, scenario: Scenario, *, wait_for_cue: bool, insecure: bool) -> None:
    """Runs the air until it is told to stop."""
    if not (listen.loopback or insecure):
        raise BadInput(
            f"The air has no keys, so anyone who reaches {listen} can transmit on it; "
            "listen on 127.0.0.1, or give --insecure."
        )
    service = Service()
    context: zmq.Context[Socket]
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger, router.router_mandatory = 0, True
        address = listen.bind(router)
        air = Air(router, Medium(scenario), None if wait_for_cue else 0)
        log.info("listening on %s", address)
        service.ready()
        while service.running():
            air.step()
    log.info("stopped")


class Air:
    def __init__(self, router: Socket, medium: Medium, cued_block: int | None) -> None:
        self._router = router
        self._medium = medium
        self._radios: dict[bytes, _Radio] = {}
        self._sent: dict[str, Iq] = {}
        self._block = 0
        self._cued_block = cued_block
        self._halt_s = math.inf
        self._mixed_at = self._due_at = time.monotonic()

    def step(self) -> None:
        awaited = {
            peer: each for peer, each in self._radios.items() if each.owes and not each.stalled
        }
        halted = self._clock_s() >= self._halt_s
        wait_s = _PING_S if awaited or halted else self._due_at - time.monotonic()
        if self._router.poll(math.ceil(min(max(wait_s, 0), _PING_S) * 1000)):
            for peer, *frames in waiting(self._router):
                self._handle(peer, frames)
        elif awaited or halted:
            self._check_on(self._radios.copy() if halted else awaited)
        now = time.monotonic()
        if not halted and now >= self._due_at:
            for radio in awaited.values():
                if radio.owes and now - self._mixed_at > _STALL_S:
                    radio.stalled = True
                    log.warning("%s has stalled; the air goes on without it", radio.name)
            if not any(radio.owes and not radio.stalled for radio in self._radios.values()):
                self._mix(now)

    def _clock_s(self) -> float:
        if self._cued_block is None:
            return _BEFORE_THE_RUN_S + self._block * self._medium.block_s
        return (self._block - self._cued_block) * self._medium.block_s

    def _mix(self, now: float) -> None:
        peers = {radio.name: peer for peer, radio in self._radios.items() if not radio.stalled}
        sent, self._sent = self._sent, {}
        for name, heard in self._medium.mix(self._block, self._clock_s(), sent):
            if peer := peers.get(name):
                header = self._radios[peer].owes = BLOCK.pack(
                    self._block, self._medium.wanted(name)
                )
                self._send(peer, b"rx", header, heard.tobytes())
        self._block += 1
        self._mixed_at = time.monotonic()
        self._due_at = max(self._due_at + self._medium.block_s, now - _CATCH_UP_S)

    def _handle(self, peer: bytes, frames: list[bytes]) -> None:
        radio = self._radios.get(peer)
        try:
            match frames:
                case [b"tx", header, samples] if radio and header == radio.owes:
                    self._take(radio, samples)
                case [b"attach", name, rate, *plan]:
                    window = _checked(BandPlan.model_validate_json(plan[0])) if plan else None
                    self._attach(peer, check_name(name.decode(), "node"), float(rate), window)
                case [b"tune", center] if radio and 0 < float(center) < math.inf:
                    self._medium.tune(radio.name, float(center))
                    self._send(peer, b"tuned")
                case [b"detach"] if radio:
                    self._detach(peer)
                case [b"cue", seconds]:
                    self._cued_block, self._halt_s = self._block, float(seconds)
                    self._send(peer, b"clock", b"0")
                case [b"clock"]:
                    self._send(peer, b"clock", repr(self._clock_s()).encode())
        except ValueError as error:
            self._send(peer, b"refused", str(error).encode())

    def _take(self, radio: _Radio, samples: bytes) -> None:
        if radio.stalled:
            log.info("%s is back", radio.name)  # and what it sent is too late to radiate
        elif samples:
            self._sent[radio.name] = np.frombuffer(samples, np.complex64, len(samples) // 8)
        radio.owes, radio.stalled = None, False

    def _attach(self, peer: bytes, name: str, rate_hz: float, window: BandPlan | None) -> None:
        self._check_on(self._radios.copy())
        if not (window or self._medium.has_bands or math.isclose(rate_hz, self._medium.rate_hz)):
            ours, theirs = (
                format_quantity(each, "S/s") for each in (self._medium.rate_hz, rate_hz)
            )
            raise BadInput(
                f"The air runs at {ours}, not {theirs}; give it a --scenario with the same plan."
            )
        if peer in self._radios or any(radio.name == name for radio in self._radios.values()):
            raise BadInput(f"A radio named {name} is already on the air; stop its agent.")
        if len(self._radios) >= MAX_SIMULATED_NODES:
            raise BadInput(f"The air is full: it holds {MAX_SIMULATED_NODES} radios.")
        self._medium.attach(name, window)
        self._radios[peer] = _Radio(name)
        log.info("%s is on the air", name)

    def _detach(self, peer: bytes) -> None:
        name = self._radios.pop(peer).name
        self._medium.detach(name)
        log.info("%s has left", name)

    def _check_on(self, radios: dict[bytes, _Radio]) -> None:
        """Only a send shows that a connection has closed."""
        for peer in radios:
            self._send(peer, b"ping")

    def _send(self, peer: bytes, *frames: bytes) -> None:
        try:
            self._router.send_multipart([peer, *frames], zmq.NOBLOCK)
        except zmq.ZMQError:
            if peer in self._radios:
                self._detach(peer)


def _checked(window: BandPlan) -> BandPlan:
    if not _RATES_HZ[0] <= window.sample_rate_hz <= _RATES_HZ[1]:
        low, high = (format_quantity(each, "S/s") for each in _RATES_HZ)
        raise BadInput(
            f"The air takes radios of {low} to {high}; change the band's sample_rate_hz."
        )
    return window
