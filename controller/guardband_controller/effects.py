"""What the controller's state machine wants done, and the order in which it must happen."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, Protocol

from guardband_controller.assign.steps import UNLIMITED, Allowance
from guardband_controller.events import Decision
from guardband_controller.records import State
from guardband_protocol.codec import Message
from guardband_protocol.node_messages import Masks

Peer = bytes
"""The transport's name for whoever sent a message."""


@dataclass(frozen=True)
class Caller:
    """Who gives an order. Without keys, everyone is an admin and the name is only a label."""

    name: str | None = None
    is_admin: bool = True


@dataclass(frozen=True)
class Note:
    """A decision in words, for the log and the history."""

    kind: str
    subject: str
    reason: str
    by: str | None = None


class Planner(StrEnum):
    """The controller's own solvers. They are apart, so that no order's search delays a move."""

    ORDERS = "planner of orders"
    MOVES = "planner of moves"
    POWERS = "planner of powers"


class Solvable(Protocol):
    def solve(self, allowance: Allowance = UNLIMITED) -> object: ...


class Job(NamedTuple):
    """A search for another process. Its outcome comes back through `Controller.answer`."""

    solver: str
    """A plugin's name, or a `Planner`. Each has one job at a time."""
    search: Solvable


class Storage(Protocol):
    def commit(self, change: State, notes: list[Note]) -> None: ...


class Transport(Protocol):
    def publish(self, node: str, masks: Masks) -> None: ...
    def reply(self, peer: Peer, message: Message) -> None: ...
    def consult(self, job: Job) -> None: ...


@dataclass
class Effects:
    change: State = field(default_factory=State)
    decisions: list[Decision] = field(default_factory=list)
    publications: dict[str, Masks] = field(default_factory=dict)
    replies: list[tuple[Peer, Message]] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    """They go out last, after every order to fall silent."""

    def carry_out(self, storage: Storage, transport: Transport) -> None:
        """Durable before visible: if the commit raises, nobody hears of the change."""
        self.commit(storage)
        self.send(transport)

    def commit(self, storage: Storage) -> None:
        if self.change or self.decisions:
            notes = [Note(d.kind.value, d.subject, d.sentence(), d.by) for d in self.decisions]
            storage.commit(self.change, notes)
            self.change, self.decisions = State(), []

    def send(self, transport: Transport) -> None:
        for node, masks in self.publications.items():
            transport.publish(node, masks)
        for peer, message in self.replies:
            transport.reply(peer, message)
        for job in self.jobs:
            transport.consult(job)
        self.jobs.clear()
        self.publications.clear()
        self.replies.clear()
