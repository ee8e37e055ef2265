"""The simulated air as a process. It owns the sample clock.

It mixes a block when every radio is ready for it and real time has caught up, so a busy machine
slows it down and loses nothing. A radio that holds it up for too long is left behind.

Its own port takes the messages of agents' radios (see `guardband_agent.radios.sim`), and these:

    clock                 clock, SECONDS     the scenario's clock
    cue, SECONDS          clock, 0           starts that clock, and halts the air at SECONDS
    notices, NUMBER       notices, JSON      those after that one, each [number, about, text]
    join, NAME, JSON      joined, PORT, N    a radio for a program, while the sender is connected.
                                             PORT is for its receiver, and N the latest notice.
    leave[, drain]        left, SPEED        at once, or when all that it has sent has been played

Any of them may get `refused, REASON`.
"""

import json
import logging
import math
import time
from collections.abc import Sized
from contextlib import closing
from dataclasses import dataclass
from functools import partial

import zmq
from pydantic import ValidationError

from guardband.sim.medium import Medium
from guardband.sim.memory import check_memory
from guardband.sim.pace import Pace
from guardband.sim.ports.agent import AgentPort
from guardband.sim.ports.port import Port, Watch
from guardband.sim.ports.program import ProgramPort
from guardband.sim.ports.rtl_tcp import RtlTcpServer
from guardband.sim.scenario import MAX_SIMULATED_NODES, RATES_HZ, Scenario, Tuning, Url
from guardband_protocol.address import Address, Socket
from guardband_protocol.connection import waiting
from guardband_protocol.errors import BadInput
from guardband_protocol.fields import check_name
from guardband_protocol.plan import BandPlan
from guardband_protocol.service import Service
from guardband_protocol.settings import explain
from guardband_protocol.units import format_quantity

_PING_S = 0.05
_BEFORE_THE_RUN_S = -1e6

log = logging.getLogger(__name__)


class _Joining(Tuning):
    tx: Url


@dataclass
class _Guest:
    """A program that has joined."""

    port: ProgramPort
    joined_at: float
    air_s_then: float
    is_draining: bool = False


def serve(
    listen: Address,
    scenario: Scenario,
    *,
    rtl_tcp: Address | None,
    wait_for_cue: bool,
    insecure: bool,
) -> None:
    """Runs the air until it is told to stop."""
    for address in () if insecure else filter(None, (listen, rtl_tcp, *scenario.addresses())):
        _check_loopback(address)
    check_memory(scenario, with_agents=False)
    service = Service()
    context: zmq.Context[Socket]
    with zmq.Context() as context, context.socket(zmq.ROUTER) as router:
        router.linger, router.router_mandatory = 0, True
        address = listen.bind(router)
        cued_block = None if wait_for_cue else 0
        air = Air(router, Medium(scenario), cued_block, rtl_tcp, listen.host, insecure=insecure)
        with closing(air):
            log.info("listening on %s", address)
            service.ready()
            while service.running():
                air.step()
    log.info("stopped")


class Air:
    def __init__(
        self,
        router: Socket,
        medium: Medium,
        cued_block: int | None,
        rtl_tcp: Address | None = None,
        host: str = "127.0.0.1",
        *,
        insecure: bool = False,
    ) -> None:
        self._router, self._medium = router, medium
        self._host, self._insecure = host, insecure
        self._watch = Watch()
        self._watch.add(router, self._read)
        self._ports: dict[str, Port] = {}
        self._agents: dict[bytes, AgentPort] = {}
        self._guests: dict[bytes, _Guest] = {}
        for name, spec in medium.scenario.programs.items():
            tx, rx = (Address.parse(url) if url else None for url in (spec.tx, spec.rx))
            if tx or rx:
                self._ports[name] = ProgramPort(name, medium, self._watch, spec, tx, rx)
        self._rtl_tcp = RtlTcpServer(rtl_tcp, medium, self._watch, self._ports) if rtl_tcp else None
        self._cued_block = cued_block
        self._halt_s = math.inf
        self._mixed_at = self._pinged_at = now = time.monotonic()
        self._pace = Pace(medium.block_s, now)
        self._awaited: list[Port] = []
        self._waited_s = 0.0
        self._tick(now)  # so that its ports are open when it says that it listens

    def step(self) -> None:
        began_at, is_halted = time.monotonic(), self._clock_s() >= self._halt_s
        wait_s = 0 if self._medium.mixed else self._pace.due_at - began_at
        self._watch.wait(min(_PING_S if self._awaited or is_halted else wait_s, _PING_S))
        self._tick(now := time.monotonic())
        self._pace.count_wait((port.name for port in self._awaited), now - began_at)
        # Time in which this process did not run is no radio's fault.
        self._waited_s += min(now - began_at, 2 * _PING_S) * bool(self._awaited)
        self._awaited = []
        if is_halted:
            self._pace.restart(now)
        elif self._medium.mixed or now >= self._pace.due_at:
            self._mix_what_is_ready()

    def close(self) -> None:
        for port in self._ports.values():
            port.close()
        if self._rtl_tcp:
            self._rtl_tcp.close()

    def _clock_s(self) -> float:
        """At the start of the present block."""
        if self._cued_block is None:
            return _BEFORE_THE_RUN_S + self._medium.block * self._medium.block_s
        return (self._medium.block - self._cued_block) * self._medium.block_s

    def _tick(self, now: float) -> None:
        for each in filter(None, (self._rtl_tcp, *self._ports.values())):
            each.tick(now)
        for peer, guest in list(self._guests.items()):
            if guest.is_draining and not guest.port.is_sending:
                self._let_go(peer)
        if self._pace.measure(now):
            for peer in (*self._agents, *self._guests):
                self._send(peer, b"speed", repr(self._pace.speed or 1.0).encode())
        elif now >= max(self._mixed_at, self._pinged_at) + _PING_S:
            self._check_on_peers()

    def _mix_what_is_ready(self) -> None:
        medium = self._medium
        ready = {port: port.ready_until() for port in self._ports.values()}
        if (until := min(ready.values(), default=1)) <= medium.mixed:
            late = [port for port, share in ready.items() if share <= medium.mixed]
            for port in late:
                if self._waited_s > port.patience_s:
                    port.leave_behind()
                else:
                    self._awaited.append(port)
            return
        sent = {port.name: iq for port in ready if (iq := port.take(until)) is not None}
        listeners = {port.name: port for port in ready if port.listens}
        deaf = self._ports.keys() - listeners.keys()
        for name, heard in medium.mix(medium.block, self._clock_s(), sent, until=until, deaf=deaf):
            if name in self._ports:
                listeners[name].give(heard)
        self._mixed_at, self._waited_s = time.monotonic(), 0.0
        # Radios come, go and retune only between blocks.
        if medium.mixed:
            self._watch.remove(self._router)
        else:
            self._watch.add(self._router, self._read)
            self._pace.count_block(self._mixed_at)

    def _read(self) -> None:
        for peer, *frames in waiting(self._router):
            try:
                self._handle(peer, frames)
            except ValueError as error:
                reason = explain(error) if isinstance(error, ValidationError) else str(error)
                self._send(peer, b"refused", reason.encode())

    def _handle(self, peer: bytes, frames: list[bytes]) -> None:
        agent, guest = self._agents.get(peer), self._guests.get(peer)
        match frames:
            case [b"tx", header, samples] if agent and header == agent.owes:
                agent.answer(samples)
            case [b"attach", name, rate, *plan]:
                window = _checked(BandPlan.model_validate_json(plan[0])) if plan else None
                self._attach(peer, check_name(name.decode(), "node"), float(rate), window)
            case [b"tune", center] if agent and 0 < float(center) < math.inf:
                self._medium.tune(agent.name, float(center))
                self._send(peer, b"tuned")
            case [b"detach"] if agent:
                self._detach(peer)
            case [b"join", name, joining]:
                self._join(peer, check_name(name.decode(), "radio"), joining)
            case [b"leave"] if guest:
                self._let_go(peer)
            case [b"leave", b"drain"] if guest:
                guest.is_draining = True
            case [b"cue", seconds]:
                self._cued_block, self._halt_s = self._medium.block, float(seconds)
                self._send(peer, b"clock", b"0")
            case [b"clock"]:
                self._send(peer, b"clock", repr(self._clock_s()).encode())
            case [b"notices", number]:
                notices = self._medium.notices.after(int(number))
                self._send(peer, b"notices", json.dumps(notices).encode())

    def _attach(self, peer: bytes, name: str, rate_hz: float, window: BandPlan | None) -> None:
        if not (window or self._medium.has_bands or math.isclose(rate_hz, self._medium.rate_hz)):
            ours, theirs = (
                format_quantity(each, "S/s") for each in (self._medium.rate_hz, rate_hz)
            )
            raise BadInput(
                f"The air runs at {ours}, not {theirs}; give it a --scenario with the same plan."
            )
        self._check_room(peer, name, self._agents, "stop its agent")
        self._medium.attach(name, window)
        port = AgentPort(name, self._medium, partial(self._send, peer))
        self._agents[peer] = self._ports[name] = port
        log.info("%s is on the air", name)

    def _join(self, peer: bytes, name: str, text: bytes) -> None:
        joining = _Joining.model_validate_json(text)
        tx, rx = Address.parse(joining.tx), Address(self._host, 0)
        if not self._insecure:
            _check_loopback(tx)
        self._check_room(peer, name, self._guests, "choose another name")
        port = self._ports[name] = ProgramPort(name, self._medium, self._watch, joining, tx, rx)
        assert port.rx is not None
        self._guests[peer] = _Guest(port, time.monotonic(), self._pace.air_s)
        log.info("%s is on the air", name)
        self._send(
            peer, b"joined", b"%d" % port.rx.address.port, b"%d" % self._medium.notices.latest
        )

    def _check_room(self, peer: bytes, name: str, others: Sized, remedy: str) -> None:
        self._check_on_peers()
        if name in self._ports or peer in self._agents or peer in self._guests:
            raise BadInput(f"A radio named {name} is already on the air; {remedy}.")
        if len(others) >= MAX_SIMULATED_NODES:
            raise BadInput(f"The air is full: it holds {MAX_SIMULATED_NODES} radios.")

    def _let_go(self, peer: bytes) -> None:
        """Tells a guest how fast the air ran while it was there, give or take a block."""
        guest = self._guests[peer]
        air_s = self._pace.air_s - guest.air_s_then + self._medium.block_s
        speed = min(1.0, air_s / (time.monotonic() - guest.joined_at))
        self._detach(peer)
        self._send(peer, b"left", repr(speed).encode())

    def _detach(self, peer: bytes) -> None:
        port = self._agents.pop(peer) if peer in self._agents else self._guests.pop(peer).port
        self._ports.pop(port.name).close()
        log.info("%s has left", port.name)

    def _check_on_peers(self) -> None:
        """Only a send shows that a connection has closed."""
        self._pinged_at = time.monotonic()
        for peer in (*self._agents, *self._guests):
            self._send(peer, b"ping")

    def _send(self, peer: bytes, *frames: bytes) -> None:
        try:
            self._router.send_multipart([peer, *frames], zmq.NOBLOCK)
        except zmq.ZMQError:
            if peer in self._agents or peer in self._guests:
                self._detach(peer)


def _check_loopback(address: Address) -> None:
    if not address.loopback:
        raise BadInput(
            f"The air has no keys, so anyone at {address} could listen or transmit; "
            "keep to 127.0.0.1, or give --insecure."
        )


def _checked(window: BandPlan) -> BandPlan:
    if not RATES_HZ[0] <= window.sample_rate_hz <= RATES_HZ[1]:
        low, high = (format_quantity(each, "S/s") for each in RATES_HZ)
        raise BadInput(
            f"The air takes radios of {low} to {high}; change the band's sample_rate_hz."
        )
    return window
