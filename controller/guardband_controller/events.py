"""Events: what has happened, for whichever part of the controller it bears on.

A `Decision` also goes into the history. The ledger's own events are in `ledger.holdings`.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum, auto
from typing import Any, TypeVar

from guardband_controller.causes import Cause, describe
from guardband_protocol.bands import BandGrid
from guardband_protocol.masks import runs_of
from guardband_protocol.units import format_range


class Event:
    """Handlers run at once, so they do little: they forget something, or note what to look at."""


E = TypeVar("E", bound=Event)


class Events:
    """The testbed's. Every band hears them too."""

    def __init__(self) -> None:
        self._handlers: defaultdict[type[Event], list[Callable[[Any], None]]] = defaultdict(list)
        self._audience = [self]

    def on(self, kind: type[E], handler: Callable[[E], None]) -> None:
        """`Event` itself stands for every kind."""
        self._handlers[kind].append(handler)

    def emit(self, event: Event) -> None:
        for events in self._audience:
            for kind in (type(event), Event):
                for handler in events._handlers[kind]:
                    handler(event)


class BandEvents(Events):
    """One band's. The testbed hears them too, but no other band does."""

    def __init__(self, testbed: Events, grid: BandGrid) -> None:
        super().__init__()
        self._grid = grid
        self._audience.append(testbed)
        testbed._audience.append(self)

    def emit(self, event: Event) -> None:
        if isinstance(event, Decision):
            event.band = self._grid
        super().emit(event)


@dataclass
class NodeChanged(Event):
    """Its radio has come, gone or failed, or its frequency is known better or worse."""

    name: str


@dataclass
class Retuned(Event):
    """Its session has ended, as it is to be tuned elsewhere. That may be in another band."""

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
    RETUNED = auto()
    REVOKED = auto()
    SOUNDED = auto()
    UNHEARD = auto()
    BASELINED = auto()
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
    band: BandGrid | None = None

    def sentence(self) -> str:
        cause, channels = self.cause, self._where() if self.channels else None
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

    def _where(self) -> str:
        if not (self.band and self.band.tunes):
            return describe(self.channels)
        runs = runs_of(self.channels)
        edges = format_range(*self.band.edges_hz(range(runs[0].start, runs[-1].stop)))
        return f"{describe(self.channels)} of {self.band.name} ({edges})"
