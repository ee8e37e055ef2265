"""Why things happen. Code tells causes apart by their type, and never by their words.

`str` of a cause is a clause for people. It is made only for the history, a status or an answer.
"""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum
from heapq import nsmallest
from math import inf
from typing import NewType

from guardband_controller.specs import Spec
from guardband_protocol.bands import Window
from guardband_protocol.masks import channels_of, describe_channels
from guardband_protocol.sharing import Stopped
from guardband_protocol.times import format_moment
from guardband_protocol.units import format_quantity

Quote = NewType("Quote", str)
"""Words that are passed on unread: an operator's reason, an agent's warning, or an error."""


class Reason(StrEnum):
    """The causes that have no particulars."""

    ON_REQUEST = "on request"
    JUST_STARTED = "the controller has just started, and waits for old leases to run out"
    RESTARTED = "it was suspended when the controller restarted"
    HELLO = "its agent said hello"
    GOODBYE = "its agent stopped"
    KEY_REVOKED = "its key was revoked"
    NO_HEARTBEAT = "no heartbeat came for a whole lease"
    RADIO_WORKS = "its radio works again"
    DELIVERS = "its destination receives it again"
    AS_BOOKED = "as booked"
    JUST_BEGUN = "its booking has just begun"
    TIME_IS_UP = "its time is up"
    TIME_HAS_PASSED = "its time passed before it could begin"
    RUN_ENDED = "its 'guardband run' has ended"
    RUN_SILENT = "its 'guardband run' was silent for a whole lease"
    CLEARING = "it waits for others to fall silent on its channels"
    PLANNING = "the controller is searching for a place"
    REPACKING = "links are being moved"
    DEFRAGMENTED = "the band was defragmented"
    EXTENDED = "its channels are booked before its new end"
    WHILE_BOOKED = "while booked"
    WHILE_SUSPENDED = "while suspended"
    NO_MORE_FREE = "as no more are free"
    # Why a request waits
    SOUNDING_ON_AIR = "a sounding has yet to fall silent"
    CORRECTING = "nodes are taking their frequency corrections"
    CHECKING = "nodes are checking that an ended reservation's channels are silent"
    SCANNING = "the band is being scanned"
    AWAITS_OTHER_LEG = "the other half of its duplex pair has yet to begin"
    # Why a sounding measured nothing
    TESTBED_STOPPED = "the testbed is stopped"
    AGENT_LEFT = "its agent has left"
    RADIO_REOPENED = "its radio was opened anew"
    NO_LISTENER = "no other node there has a radio and an agent that can measure it"
    NOT_CORRECTED = "it did not take its correction; check its agent"
    NO_IDLE_CHANNEL = "no channel was idle and far enough from all else"
    NOT_SENT = "it did not send it in time; check its agent, and its machine's load"


class Detail:
    """A cause with particulars."""


Cause = Reason | Quote | Detail


def describe(mask: int) -> str:
    return describe_channels(channels_of(mask))


def list_names(names: Collection[str]) -> str:
    return ", ".join(nsmallest(8, names)) + (", …" if len(names) > 8 else "")


# Why a node cannot be an end of a link.


@dataclass
class NodeOffline(Detail):
    node: str

    def __str__(self) -> str:
        return f"node {self.node} is offline"


@dataclass
class RadioUnfit(Detail):
    node: str
    as_source: bool
    fault: str | None

    def __str__(self) -> str:
        if self.fault:
            return f"the radio of node {self.node} has failed ({self.fault.rstrip('.')})"
        return f"the radio of node {self.node} cannot {'transmit' if self.as_source else 'receive'}"


@dataclass
class LacksScheme(Detail):
    node: str
    mcs: str

    def __str__(self) -> str:
        why = "an earlier release, or a PHY of its own"
        return f"node {self.node} lacks the mcs {self.mcs} ({why})"


# Why a link or a reservation must leave its channels.


@dataclass
class Incumbent(Detail):
    channels: int
    heard_by: Collection[str]
    suspect: Spec | None
    """A reservation nearby, whose program nodes cannot tell from an incumbent."""

    def __str__(self) -> str:
        maybe = f"; it may come from the reservation {self.suspect.title}" if self.suspect else ""
        nodes = list_names(self.heard_by)
        return f"an incumbent is on {describe(self.channels)} (heard by {nodes}{maybe})"


@dataclass
class Blocked(Detail):
    channels: int

    def __str__(self) -> str:
        return f"{describe(self.channels)} got blocked"


@dataclass
class Unsensed(Detail):
    channels: int

    def __str__(self) -> str:
        return f"no node senses {describe(self.channels)}"


@dataclass
class TooNear(Detail):
    node: str
    must_retune: bool

    def __str__(self) -> str:
        if self.must_retune:
            return f"node {self.node} must retune, and a neighbour is near"
        return f"the frequency of node {self.node} is in doubt, and a neighbour too near"


@dataclass
class NearTheEdge(Detail):
    node: str

    def __str__(self) -> str:
        return f"the frequency of node {self.node} is too uncertain to be so near the band's edge"


@dataclass
class NodesRetune(Detail):
    window: Window
    for_link: str

    def __str__(self) -> str:
        return f"its nodes retune to {self.window} for link {self.for_link}"


@dataclass
class OtherLegLost(Detail):
    is_uplink: bool
    cause: Cause | None

    def __str__(self) -> str:
        return f"its {'uplink' if self.is_uplink else 'downlink'} was lost: {self.cause}"


@dataclass
class NotIsolated(Detail):
    other: str

    def __str__(self) -> str:
        return f"it is not known to be isolated from {self.other}"


@dataclass
class Interference(Detail):
    victim: str
    culprit: str
    flaw: str
    level_db: float

    def __str__(self) -> str:
        by = f"the {self.flaw} of link {self.culprit}, {self.level_db:.0f} dB over the noise"
        return f"link {self.victim} fails by {by}"


@dataclass
class Preempted(Detail):
    by: Spec

    def __str__(self) -> str:
        return f"{self.by.title} has taken its room, at priority {self.by.priority}"


@dataclass
class BookedBy(Detail):
    by: Spec

    def __str__(self) -> str:
        return f"{self.by.title} has booked its channels"


@dataclass
class RoomNeeded(Detail):
    by: Spec

    def __str__(self) -> str:
        return f"{self.by.name} needed room"


@dataclass
class TestbedStopped(Detail):
    stop: Stopped

    def __str__(self) -> str:
        by, reason = self.stop.by, self.stop.reason
        return "the testbed was stopped" + f" by {by}" * bool(by) + f" ({reason})" * bool(reason)


# Why it has no channels yet.


@dataclass
class AwaitsPlugin(Detail):
    algorithm: str

    def __str__(self) -> str:
        return f"the algorithm {self.algorithm!r} has yet to answer"


@dataclass
class AwaitsSounding(Detail):
    node: str

    def __str__(self) -> str:
        return f"node {self.node} has yet to be sounded"


@dataclass
class CalledElsewhere(Detail):
    node: str
    window: Window

    def __str__(self) -> str:
        return f"node {self.node} is needed in {self.window} for another link first"


@dataclass
class AwaitsTuning(Detail):
    node: str
    window: Window

    def __str__(self) -> str:
        return f"node {self.node} has yet to tune to {self.window}, and listen there"


@dataclass
class CannotTune(Detail):
    node: str
    band: str
    keeps: Window | None = None
    is_in_use: bool = False

    def __str__(self) -> str:
        if self.keeps:
            return f"node {self.node} keeps its window, {self.keeps}"
        if self.is_in_use:
            return f"node {self.node} is in use outside the band {self.band}"
        return f"node {self.node} does not serve the band {self.band}"


@dataclass
class AwaitsReport(Detail):
    node: str

    def __str__(self) -> str:
        return f"node {self.node} has yet to report"


@dataclass
class OpeningRadio(Detail):
    node: str

    def __str__(self) -> str:
        return f"node {self.node} is still opening its radio"


@dataclass
class NoRoom(Detail):
    spec: Spec
    driven_off_by: Cause | None
    shortfall: object | None
    """What its budget lacks, if there is room but no place that works."""
    is_partly_sensed: bool
    blocked: int

    def __str__(self) -> str:
        cause, where = self.driven_off_by, " in what is sensed" * self.is_partly_sensed
        if self.shortfall:
            return f"{cause}, and " * bool(cause) + f"no place works for it: {self.shortfall}"
        if not self.spec.is_movable:
            return str(cause or "its channels are taken")
        if cause:
            return f"{cause}, and there is no room elsewhere{where}"
        blocked = f", with {describe(self.blocked)} blocked" * bool(self.blocked)
        return f"there is no room for {self.spec.demand} channels{where}{blocked}"


@dataclass
class Both(Detail):
    first: Cause
    second: Cause

    def __str__(self) -> str:
        return f"{self.first}, and {self.second}"


# What else the history tells.


@dataclass
class Ordered(Detail):
    spec: Spec
    is_booking: bool

    def __str__(self) -> str:
        spec = self.spec
        parts = [f"from {spec.pair.source} to {spec.pair.destination}"] if spec.pair else []
        parts += [f"from {format_moment(spec.start)}"] if self.is_booking else []
        parts += [f"until {format_moment(spec.end)}"] if spec.end < inf else []
        parts += [f"at priority {spec.priority}"] if spec.priority else []
        return ", ".join([*parts, Reason.ON_REQUEST])


@dataclass
class NewEnd(Detail):
    end: float

    def __str__(self) -> str:
        return f"until {format_moment(self.end)}"


@dataclass
class HeldRate(Detail):
    rate_bps: float
    snr_db: float

    def __str__(self) -> str:
        return f"for {format_quantity(self.rate_bps, 'bit/s', digits=3)} at {self.snr_db:.0f} dB"


@dataclass
class PowerControl(Detail):
    attenuation_db: float

    def __str__(self) -> str:
        if self.attenuation_db:
            return f"down by {self.attenuation_db:g} dB, so that all links work"
        return "back up, as no link gains by less"


@dataclass
class Spill(Detail):
    channels: int
    reservation: Spec
    has_left: bool

    def __str__(self) -> str:
        where, whose = describe(self.channels), f"the reservation {self.reservation.title}"
        if self.has_left:
            return f"a signal is still on {where}, which {whose} has left"
        either = "its program spills, or an incumbent has come"
        return f"a signal is on {where}, in the guard of {whose}: {either}"


@dataclass
class TunedTo(Detail):
    window: Window

    def __str__(self) -> str:
        return f"to {self.window}, in the band {self.window.grid.name}"


@dataclass
class HeardBy(Detail):
    nodes: Collection[str]

    def __str__(self) -> str:
        return f"heard by {list_names(self.nodes)}"


@dataclass
class NobodyHeard(Detail):
    listeners: Collection[str]
    reach_hz: float

    def __str__(self) -> str:
        reach = format_quantity(self.reach_hz, "Hz", digits=3)
        return (
            f"none of {list_names(self.listeners)} heard it; check its antenna and its gain, and "
            f"that its carrier is within the {reach} that they search"
        )


@dataclass
class NotDelivering(Detail):
    source: str
    destination: str
    is_loaded: bool
    is_heard: bool

    def __str__(self) -> str:
        if self.is_heard:
            return (
                f"It delivers nothing: node {self.destination} hears its frames, but can read no "
                "packet. Ask for a slower mcs, or see 'guardband explain'."
            )
        return (
            f"It {'delivers' if self.is_loaded else 'would deliver'} nothing: node "
            f"{self.destination} does not hear node {self.source}. Check the antennas, cables and "
            "gains of both."
        )


_WORDS: dict[object, str] = {
    Reason.ON_REQUEST: "request",
    Ordered: "request",
    Incumbent: "incumbent",
    Blocked: "blocked",
    Unsensed: "unsensed",
    NoRoom: "no-room",
    **dict.fromkeys((NodesRetune, TunedTo), "retune"),
    **dict.fromkeys((Interference, NotIsolated), "interference"),
    **dict.fromkeys((TooNear, NearTheEdge), "frequency"),
    **dict.fromkeys((NodeOffline, RadioUnfit, LacksScheme), "node"),
    **dict.fromkeys((HeldRate, Reason.NO_MORE_FREE), "rate"),
    PowerControl: "power",
}


def word_for(cause: Cause | None) -> str | None:
    """For programs: what first set it off. docs/experiments.md lists the words."""
    if isinstance(cause, Both):
        return word_for(cause.first)
    if isinstance(cause, NoRoom) and cause.driven_off_by:
        return word_for(cause.driven_off_by)
    key = cause if isinstance(cause, Reason) else type(cause)
    return None if cause is None else _WORDS.get(key, "other")
