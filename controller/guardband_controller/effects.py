"""What the controller's state machine wants done, and the order in which it must happen."""

from dataclasses import dataclass, field
from typing import Protocol

from guardband_controller.assign.questions import Question
from guardband_protocol.codec import Message
from guardband_protocol.node_messages import Masks
from guardband_protocol.plan import BandPlan

Peer = bytes
"""The transport's name for whoever sent a message."""

REMEMBERED_ORDERS = 4096


@dataclass(frozen=True)
class LinkRecord:
    name: str
    source: str
    destination: str
    demand: int
    mcs: str
    max_fragments: int | None
    algorithm: str | None
    channels: int


@dataclass(frozen=True)
class OrderRecord:
    """An operator's order that was carried out, kept so that a retry does nothing."""

    links: tuple[str, ...] = ()
    """Or, of a calibration, the nodes that it sounds."""
    optimal: bool = False


@dataclass(frozen=True)
class Terms:
    """What the agents were last told, and what operators blocked."""

    plan: BandPlan
    lease_s: float
    blocked: int
    copied: bool = False
    """The state comes from a backup, so agents may hold leases that are newer."""


@dataclass
class State:
    """All that outlives a restart, or a change to it. In a change, None deletes."""

    terms: Terms | None = None
    instances: dict[str, str | None] = field(default_factory=dict)
    links: dict[str, LinkRecord | None] = field(default_factory=dict)
    orders: dict[str, OrderRecord] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.terms or self.instances or self.links or self.orders)


@dataclass(frozen=True)
class Note:
    """A decision and its reason, for the log and the history."""

    kind: str
    subject: str
    reason: str


class Storage(Protocol):
    def commit(self, change: State, notes: list[Note]) -> None: ...


class Transport(Protocol):
    def publish(self, node: str, masks: Masks) -> None: ...
    def reply(self, peer: Peer, message: Message) -> None: ...
    def consult(self, question: Question) -> None: ...


@dataclass
class Effects:
    change: State = field(default_factory=State)
    notes: list[Note] = field(default_factory=list)
    publications: dict[str, Masks] = field(default_factory=dict)
    replies: list[tuple[Peer, Message]] = field(default_factory=list)
    questions: list[Question] = field(default_factory=list)
    """For plugins. They go out last, after every order to fall silent."""

    def note(self, kind: str, subject: str, reason: str) -> None:
        self.notes.append(Note(kind, subject, reason))

    def carry_out(self, storage: Storage, transport: Transport) -> None:
        """Durable before visible: if the commit raises, nobody hears of the change."""
        self.commit(storage)
        self.send(transport)

    def commit(self, storage: Storage) -> None:
        if self.change or self.notes:
            storage.commit(self.change, self.notes)
            self.change, self.notes = State(), []

    def send(self, transport: Transport) -> None:
        for node, masks in self.publications.items():
            transport.publish(node, masks)
        for peer, message in self.replies:
            transport.reply(peer, message)
        for question in self.questions:
            transport.consult(question)
        self.questions.clear()
        self.publications.clear()
        self.replies.clear()
