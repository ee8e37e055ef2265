"""What operators ask of the controller, and its answers.

An operator repeats a message, under the same id, until the answer is other than `Working`.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from guardband_protocol.bands import MAX_BAND_CHANNELS, PLAN_BAND
from guardband_protocol.fields import (
    MAX_BATCH,
    MAX_HISTORY_PAGE,
    MAX_NAME_LENGTH,
    MAX_NODES,
    Channels,
    Count,
    Name,
    Token,
    Value,
)
from guardband_protocol.plan import BandPlan
from guardband_protocol.sharing import Incumbent, LinkState, Reservation, Stopped, Tenure
from guardband_protocol.spurs import Spur
from guardband_protocol.units import Quantity
from guardband_protocol.waveform import DEFAULT_MCS

SLOW_AIR = 0.95
"""The share of real time below which the simulated air says that it falls behind."""

Power = Literal["auto", "fixed"]
_BandChannel = Annotated[int, Field(ge=0, lt=MAX_BAND_CHANNELS)]


class Signed(Value):
    """An order."""

    id: Token
    by: str | None = Field(default=None, min_length=1, max_length=MAX_NAME_LENGTH)
    """The sender's login name. It counts only where there are no keys, and only as a label."""


class Size(Value):
    """How much a link asks for: channels, or a rate in bits a second."""

    channels: int | None = Field(default=None, ge=1, lt=2**31)
    rate: Quantity | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if (self.channels is None) == (self.rate is None):
            raise ValueError("give either channels or a rate")
        return self


class Demand(Size):
    source: Name
    destination: Name
    name: Name | None = None
    mcs: str = Field(default=DEFAULT_MCS, max_length=MAX_NAME_LENGTH)
    max_fragments: int | None = Field(default=None, ge=1, lt=2**31)
    power: Power = "auto"


Demands = Annotated[tuple[Demand, ...], Field(min_length=1, max_length=MAX_BATCH)]


class Request(Signed):
    """New links, granted whole or not at all."""

    type: Literal["request"] = "request"
    demands: Demands
    algorithm: str | None = Field(default=None, max_length=MAX_NAME_LENGTH)


class Resize(Signed, Size):
    type: Literal["resize"] = "resize"
    link: Name


class Release(Signed):
    type: Literal["release"] = "release"
    link: Name


class Block(Signed):
    type: Literal["block", "block-in-band"] = "block"
    """An earlier controller would pass over `band` and `runs`, so they go with the second type."""
    channels: Channels
    blocked: bool
    band: Name | None = None
    runs: Annotated[tuple[tuple[_BandChannel, _BandChannel], ...], Field(max_length=4096)] = ()
    """More channels, as the first and the last of each run."""


class Calibrate(Signed):
    """Sounds these nodes, or without any, all that can be."""

    type: Literal["calibrate"] = "calibrate"
    nodes: tuple[Name, ...] = Field(default=(), max_length=MAX_NODES)


class TakeBaseline(Signed):
    """Of these nodes, or without any, of all that can take one."""

    type: Literal["baseline"] = "baseline"
    nodes: tuple[Name, ...] = Field(default=(), max_length=MAX_NODES)
    forget: bool = False


class Defragment(Signed):
    type: Literal["defragment"] = "defragment"
    dry_run: bool = False


class GetPaths(Value):
    type: Literal["get-paths"] = "get-paths"
    id: Token


class GetStatus(Value):
    type: Literal["get-status"] = "get-status"
    id: Token
    knows_bands: bool = False
    """An earlier client would take all channel numbers for those of one narrow band."""


class GetHistory(Value):
    """Decisions numbered above `after`, oldest first; without it, the latest."""

    type: Literal["get-history"] = "get-history"
    id: Token
    after: Count | None = None
    limit: int = Field(default=MAX_HISTORY_PAGE, ge=1, le=MAX_HISTORY_PAGE)


class GetBackup(Value):
    type: Literal["get-backup"] = "get-backup"
    id: Token


class Interferer(Value):
    link: Name
    """The link itself, where its own source's flaws limit it."""
    source: Name
    cause: str
    """Most of it: skirt, distortion, mirror, carrier or floor."""
    level_db: float


class LinkBudget(Value):
    """What the controller predicts. Levels are over the noise, at the link's destination."""

    signal_db: float
    sinr_db: float
    needed_db: float
    margin_db: float
    """In its worst channel."""
    interferers: list[Interferer]
    """The worst first."""


class Link(Tenure):
    name: Name
    source: Name
    destination: Name
    state: LinkState
    reason: str | None
    """Why it is not active."""
    demand: int
    channels: list[int]
    guards: list[int]
    mcs: str
    rate_bps: float
    packets_sent: int
    packets_received: int
    packets_dropped: int
    goodput_bps: float
    snr_db: float | None
    booked: bool = False
    """Whether it is pending as its time is yet to come. A status lists no such link."""
    power: Power = "auto"
    attenuation_db: float = 0
    budget: LinkBudget | None = None
    """Only in a status, and only once its destination has heard its source."""
    scheme: str | None = None
    """The one in use. With the mcs `auto` there is none until its destination has heard it."""
    held_bps: float | None = None
    """The rate for which the controller resizes it."""
    warning: str | None = None
    """What is wrong though it is on the air, and what to check."""
    measured_age_s: float | None = None
    """How long ago its destination last measured it; None if it never has."""
    band: Name = PLAN_BAND
    low_hz: int | None = None
    high_hz: int | None = None
    """The outer edges of its channels."""
    busy_share: float | None = None
    """The highest among its channels. Only in a status."""
    packet_loss: float | None = None
    """The share of its packets that were lost in the last ten seconds."""


class Node(Value):
    name: Name
    online: bool
    sensing: bool
    fault: str | None
    frequency_error_hz: float | None = None
    """How far its carrier lies above the testbed's; None until that has been measured."""
    warnings: list[str] = Field(default_factory=list)
    ignored: bool = False
    """Whether what it senses counts for nothing."""
    band: Name | None = None
    center_hz: float | None = None
    """Of its window. None while it scans, is offline, or only sweeps."""
    scanning: bool = False


class RadioPath(Value):
    source: Name
    destination: Name
    snr_db: float
    age_s: float
    """How long ago it was measured."""


class Sounding(Value):
    source: Name
    heard_by: list[Name]
    problem: str | None
    """Why it measured nothing."""


class NodeBaseline(Value):
    node: Name
    spurs: list[Spur]
    """By rising frequency."""


class Move(Value):
    link: Name
    before: list[int]
    after: list[int]


class Defragmentation(Value):
    moves: list[Move]
    guards_before: int
    guards_after: int
    longest_block_before: int
    longest_block_after: int


class Totals(Value):
    """Counts since the controller started."""

    moves: int
    missed_leases: int
    grant_latency_sum_s: float
    grant_latency_buckets: list[tuple[float, int]]
    """For each upper bound in seconds, how many requests were confirmed within it."""
    grants: int


class Band(Value):
    name: Name
    low_hz: float
    high_hz: float
    channel_width_hz: float
    plan: BandPlan
    """Its lowest window."""
    map: str
    """Outsiders and blocked channels only, not the testbed's own links."""
    blocked: list[int]
    above_floor_db: list[float | None]
    age_s: list[float | None]
    """How long ago each channel was last sensed. None if no node senses it."""
    incumbents: list[Incumbent]
    efficiency: float | None
    busy_share: list[float | None] = Field(default_factory=list)
    """The share of time in which others are on each channel. None where no node measures it."""
    tolerate: float = 0


class Status(Value):
    """The fields that `Band` has too are those of the first band."""

    plan: BandPlan
    granting: bool
    """False for one lease after the controller starts."""
    map: str
    """Outsiders and blocked channels only, not the testbed's own links."""
    blocked: list[int]
    above_floor_db: list[float | None]
    efficiency: float | None
    links: list[Link]
    nodes: list[Node]
    totals: Totals
    reservations: list[Reservation] = Field(default_factory=list)
    incumbents: list[Incumbent] = Field(default_factory=list)
    stopped: Stopped | None = None
    leader: str | None = None
    """The address of the controller that answers, if the state is in etcd."""
    standbys: list[str] = Field(default_factory=list)
    bands: list[Band] = Field(default_factory=list)
    air_speed: float | None = None
    """The simulated air's share of real time, while it falls behind."""


class Decision(Value):
    number: int
    time: float
    """Seconds since 1970."""
    kind: str
    subject: str
    reason: str
    by: str | None = None
    """Whose order led to it."""


class Working(Value):
    type: Literal["working"] = "working"
    id: Token
    reason: str


class Done(Value):
    type: Literal["done"] = "done"
    id: Token
    links: list[Link] = Field(default_factory=list)
    optimal: bool = False
    """Whether the assignment was proved to need the fewest new guards."""
    soundings: list[Sounding] = Field(default_factory=list)
    reservations: list[Reservation] = Field(default_factory=list)
    """For a stop: those that it cannot enforce."""
    defragmentation: Defragmentation | None = None
    baselines: list[NodeBaseline] = Field(default_factory=list)


class StatusReply(Value):
    type: Literal["status"] = "status"
    id: Token
    status: Status


class BackupReply(Value):
    type: Literal["backup"] = "backup"
    id: Token
    image: bytes
    """An SQLite database, compressed with zlib."""


class PathsReply(Value):
    type: Literal["paths"] = "paths"
    id: Token
    paths: list[RadioPath]


class HistoryReply(Value):
    type: Literal["history"] = "history"
    id: Token
    decisions: list[Decision]
