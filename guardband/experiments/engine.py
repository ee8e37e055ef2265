"""The controller's and the agents' state machines, joined by a network with no delay or loss.

Time moves only when the air moves it, so a run does not depend on how busy the machine is.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Protocol

from guardband.sim.scenario import Scenario
from guardband_agent.control.core import Agent
from guardband_controller.core import Controller
from guardband_controller.effects import Job, Note
from guardband_controller.events import Decision
from guardband_controller.records import State
from guardband_protocol.codec import FromNode, Message, Order
from guardband_protocol.errors import GuardbandError
from guardband_protocol.node_messages import Lease, Masks, Rejoin, Welcome
from guardband_protocol.operator_messages import Done
from guardband_protocol.refusal import Refusal

ASK_AGAIN_S = 0.1

_OPERATOR = b""  # no node has that name


class Node(Protocol):
    agent: Agent

    def hear(self, message: Welcome | Masks | Lease | Rejoin, now: float) -> None: ...

    def step(self, now: float) -> FromNode | None:
        """Lets its radio follow its agent, and returns what the agent then says."""


class Air(Protocol):
    tick_s: float
    """How often the controller is to look at its clock."""

    @property
    def nodes(self) -> Mapping[str, Node]: ...

    def advance(self, now: float, until: float) -> float:
        """Returns the next time at which a node has work. An air of blocks may pass `until`."""

    def awake(self, now: float) -> Iterable[Node]: ...

    def delivered_bits(self, link: str, now: float) -> float: ...

    def forget(self, link: str) -> None: ...


class Engine:
    def __init__(self, scenario: Scenario, air: Air, now: float = 0.0) -> None:
        self.scenario, self.air, self.now = scenario, air, now
        self.answers: dict[str, Done | Refusal] = {}
        """By their orders' ids. Whoever has asked takes them out."""
        self._numbers, self._jobs = itertools.count(), deque[Job]()
        self._peers = {node: name.encode() for name, node in air.nodes.items()}
        self._tick_at = now
        # Nothing can be on the air yet, so the quiet start need not be played.
        self.start_controller(State(), now - 2 * scenario.controller.lease_s)

    def start_controller(self, saved: State, at: float) -> None:
        self.controller = Controller(self.scenario.controller, saved, at, self.new_token)

    def new_token(self) -> str:
        return f"t{next(self._numbers)}"

    def ask(self, order: Order) -> None:
        """To be repeated every `ASK_AGAIN_S`, until its answer is among `answers`."""
        self._send(_OPERATOR, order)

    def step(self, until: float = math.inf) -> None:
        now = self.now = self.air.advance(self.now, min(until, self._tick_at))
        if now >= self._tick_at:
            self._tick_at = now + self.air.tick_s
            self.controller.tick(now)
            self._carry_out()
        for node in self.air.awake(now):
            if said := node.step(now):
                self._send(self._peers[node], said)

    def note(self, decisions: list[Decision]) -> None:
        """Is shown the controller's decisions, before any node hears of them."""

    def solve(self, job: Job) -> object:
        try:
            return job.search.solve()
        except GuardbandError as error:
            return error

    # The controller's storage and transport.

    def commit(self, change: State, notes: list[Note]) -> None:
        """This controller never restarts, so nothing is kept."""

    def consult(self, job: Job) -> None:
        self._jobs.append(job)

    def publish(self, node: str, masks: Masks) -> None:
        self.air.nodes[node].hear(masks, self.now)

    def reply(self, peer: bytes, message: Message) -> None:
        if isinstance(message, Lease | Welcome | Rejoin):
            self.air.nodes[peer.decode()].hear(message, self.now)
        elif isinstance(message, Done | Refusal) and message.id:
            self.answers[message.id] = message
        elif isinstance(message, Refusal):
            raise message.error()  # a node is turned away, and would be for ever

    def _send(self, peer: bytes, message: FromNode | Order) -> None:
        self.controller.receive(peer, message, self.now)
        self._carry_out()

    def _carry_out(self) -> None:
        """A search takes no time."""
        effects = self.controller.effects
        while True:
            if effects.decisions:
                self.note(effects.decisions)
            effects.carry_out(self, self)
            if not self._jobs:
                return
            job = self._jobs.popleft()
            self.controller.answer(job.solver, self.solve(job), self.now)


def agent_of(scenario: Scenario, name: str) -> Agent:
    spec = scenario.nodes[name]
    return Agent(name, f"agent-{name}", spec.plan, spec.bands or ())
