"""Events: what has happened, for whichever part of the controller it bears on.

A `Decision` also goes into the history. The ledger's own events are in `ledger.holdings`.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any, TypeVar

from guardband_controller.causes import Cause, describe


class Event:
    """Handlers run at once, so they do little: they forget something, or note what to look at."""


E = TypeVar("E", bound=Event)


class Events:
    def __init__(self) -> None:
        self._handlers: defaultdict[type[Event], list[Callable[[Any], None]]] = defaultdict(list)

    def on(self, kind: type[E], handler: Callable[[E], None]) -> None:
        """`Event` itself stands for every kind."""
        self._handlers[kind].append(handler)

    def emit(self, event: Event) -> None:
        for kind in (type(event), Event):
            for handler in self._handlers[kind]:
                handler(event)


@dataclass
class NodeChanged(Event):
    """Its radio has come, gone or failed, or its frequency is known better or worse."""

    name: str


class BandChanged(Event):
    """The map, a block, the stop, the quiet start, or which nodes are isolated."""


@dataclass
class WaitEnded(Event):
    """Something that links may have waited for is over, such as a search or an earmark."""

    asker: object = None
    """Whose search has been answered, if that is what it was."""


class Kind(StrEnum):
    """The history's words. docs/python.md lists them, and none may change."""

    # Of links, reservations and bookings
    GRANTED = auto()
    RESERVED = auto()
    BOOKED = auto()
    BEGAN = auto()
    RESIZED = auto()
    SQUEEZED = auto()
    EXTENDED = auto()
    MOVED = auto()
    SUSPENDED = auto()
    RESUMED = auto()
    DISPLACED = auto()
    FELL_BACK = "fell-back"
    TURNED = auto()
    SPILLED = auto()
    RELEASED = auto()
    EXPIRED = auto()
    # Of nodes, and the last two of links too
    JOINED = auto()
    LEFT = auto()
    REVOKED = auto()
    SOUNDED = auto()
    UNHEARD = auto()
    IGNORED = auto()
    TRUSTED = auto()
    FORGOTTEN = auto()
    FAILED = auto()
    WARNED = auto()
    RECOVERED = auto()
    # Of the testbed
    STARTED = auto()
    STOPPED = auto()
    BLOCKED = auto()
    UNBLOCKED = auto()
    REFUSED = auto()


@dataclass
class Decision(Event):
    kind: Kind
    subject: str
    cause: Cause | None = None
    channels: int = 0
    previous: int = 0
    """The channels that it had before."""
    demand: int = 0
    by: str | None = None
    """Whose order led to it."""

    def sentence(self) -> str:
        cause, channels = self.cause, describe(self.channels) if self.channels else None
        match self.kind:
            case Kind.GRANTED | Kind.RESERVED | Kind.BOOKED:
                return f"{channels}, {cause}"
            case Kind.MOVED:
                return f"from {describe(self.previous)} to {channels}, as {cause}"
            case Kind.RESIZED if channels:
                return f"from {describe(self.previous)} to {channels}, {cause}"
            case Kind.RESIZED:
                return f"to {self.demand} channels, {cause}"
            case Kind.SQUEEZED:
                has = f"{self.channels.bit_count()} of the {self.demand} channels"
                return f"it may have only {has} that it needs {cause}"
            case Kind.RESUMED | Kind.SOUNDED if channels:
                return f"on {channels}, {cause}" if cause else f"on {channels}"
            case Kind.DISPLACED:
                return f"{cause}; it begins where it can"
            case Kind.FELL_BACK:
                return f"to the exact algorithm: {cause}"
            case Kind.UNHEARD:
                return f"its sounding measured nothing, as {cause}"
        return str(cause)
