"""What agents and the controller say to each other.

An agent says `Hello` until it is welcomed into a session, and from then on sends heartbeats.
A heartbeat is also its report and its acknowledgement, so it sends one early when it has news.
"""

from typing import Annotated, Literal

from pydantic import Field

from guardband_protocol.bands import MAX_BAND_CHANNELS, MAX_BANDS, BandGrid
from guardband_protocol.calibration import (
    MAX_BEACONS,
    Attenuations,
    Correction,
    Crystal,
    Guidance,
    Hearings,
    Leakages,
    LinkNames,
    McsName,
    Receptions,
)
from guardband_protocol.fields import (
    MAX_FAULT_LENGTH,
    MAX_LINKS_PER_NODE,
    Channels,
    Count,
    Measure,
    Name,
    Token,
    Value,
)
from guardband_protocol.plan import MAX_CHANNELS, BandPlan
from guardband_protocol.spurs import Baseline

# The grades of evidence in a report, weakest first. A node need not know where the testbed's own
# links are: the controller does, and asks for stronger evidence on and beside them.
NOT_SENSED = "?"
QUIET = "."
HEARD = "-"  # power, which may be no more than the skirt of a neighbour
SIGNAL = "+"  # a signal of this channel's own, which may be a testbed link
FOREIGN = "#"  # a signal that no testbed link explains, as it is there when they pause
GRADES = NOT_SENSED + QUIET + HEARD + SIGNAL + FOREIGN

LEVEL_STEP_DB = 0.5
SHARE_STEP = 1 / 250
MAX_LINES = 32
MAX_SCHEMES = 64
MAX_SCAN_PARTS = 64
CLOCK_TOLERANCE = 0.05
"""How much faster or slower than the controller's an agent's clock may run."""


class Grant(Value):
    """One link, as one of its two nodes sees it. No channels means silence."""

    link: Name
    peer: Name
    channels: Channels
    guards: Channels
    mcs: str
    previous: tuple[Channels, ...] = ()
    """For the destination: earlier channels that the source may still be using."""
    sounding: bool = False
    """No link, but a short run of empty frames for all to measure. Its peer is the node itself."""


class Masks(Value):
    """A node's whole state. It allows nothing until a lease names its epoch."""

    type: Literal["masks"] = "masks"
    session: Token
    epoch: Count
    transmit: tuple[Grant, ...] = ()
    receive: tuple[Grant, ...] = ()


class Hello(Value):
    type: Literal["hello"] = "hello"
    node: Name
    instance: Token
    epoch: int = Field(default=0, ge=0, lt=2**62)
    plan: BandPlan | None = None
    """The only plan that this node will follow, if its config pins one."""
    lease_s: float = Field(default=0, ge=0, le=3600)
    """That of its last session, which a controller with another state file cannot know."""
    bands: Annotated[tuple[Name, ...], Field(max_length=MAX_BANDS)] = ()
    """Those that its antenna serves, if not all."""


class Welcome(Value):
    type: Literal["welcome"] = "welcome"
    instance: Token
    plan: BandPlan
    masks_port: int = Field(ge=0, le=65_535)
    lease_s: float = Field(gt=0, le=3600)
    heartbeat_s: float = Field(gt=0, le=3600)
    masks: Masks
    bands: Annotated[tuple[BandGrid, ...], Field(max_length=MAX_BANDS)] = ()
    """Those that the node serves, if the testbed has bands. `plan` is a window of the first."""
    scan: bool = False
    """Whether to scan that band instead. A session that scans gets no channels."""


class RadioState(Value):
    transmits: bool = False
    receives: bool = False
    pauses: bool = False
    """Whether its signal is shaped and pauses as the built-in modem's does."""
    fault: str | None = Field(default=None, max_length=MAX_FAULT_LENGTH)
    crystal: Crystal | None = None
    schemes: Annotated[tuple[McsName, ...], Field(max_length=MAX_SCHEMES)] = ()
    """Those that it can send and read beyond the first release's, and `auto` if it can do that."""
    retunes: bool = False
    """Whether it retunes quickly enough to scan."""
    keeps_hz: Measure | None = None
    """The centre frequency, if the agent cannot change it."""


class Rise(Value):
    """The floor has risen in all channels, and the node cannot tell if a wide signal did it."""

    age_s: float = Field(ge=0, le=86_400)


class Report(Value):
    evidence: str = Field(pattern=r"^[?.+#-]+$", max_length=MAX_CHANNELS)
    levels: bytes = Field(default=b"", max_length=MAX_CHANNELS)
    """For display: 0 if not sensed, else 1 + the steps above the noise floor."""
    age_s: float = Field(default=0, ge=0, le=86_400)
    """How long ago the oldest sample behind this report was taken."""
    lines_hz: Annotated[tuple[Measure, ...], Field(max_length=MAX_LINES)] = ()
    """Narrow lines that may be leaking carriers, as offsets from the plan's centre."""
    without_lines: str | None = Field(default=None, pattern=r"^[?.+#-]+$", max_length=MAX_CHANNELS)
    """The evidence if those lines are left out."""
    warning: str | None = Field(default=None, max_length=MAX_FAULT_LENGTH)
    """Where this node is blind, by what, and what to change."""
    rise: Rise | None = None
    """With one, the channels that hold nothing more are reported as not sensed."""
    shares: bytes = Field(default=b"", max_length=MAX_CHANNELS)
    """Each channel's busy share: 0 if unknown, else 1 + its steps."""
    tones: Channels = ()
    """The channels that a steady narrow line has made heard."""


class ScanPart(Value):
    """A run of a band's channels that were sensed at about one time, graded as in a `Report`."""

    band: Name
    first: int = Field(ge=0, lt=MAX_BAND_CHANNELS)
    evidence: str = Field(pattern=r"^[?.+#-]+$", max_length=MAX_BAND_CHANNELS)
    levels: bytes = Field(default=b"", max_length=MAX_BAND_CHANNELS)
    age_s: float = Field(default=0, ge=0, le=86_400)


class Counters(Value):
    """What one end of a link has sent or received since its agent started."""

    link: Name
    packets: Count = 0
    dropped: Count = 0
    goodput_bps: Measure = 0
    snr_db: Measure | None = None


class Heartbeat(Value):
    type: Literal["heartbeat"] = "heartbeat"
    node: Name
    session: Token
    sequence: Count
    epoch: Count
    """The latest epoch that the agent has seen."""
    applied: Count
    """The latest epoch of this session that the radio has taken: all else is off the air."""
    radio: RadioState
    report: Report | None = None
    counters: Annotated[tuple[Counters, ...], Field(max_length=MAX_LINKS_PER_NODE)] = ()
    correction: Correction | None = None
    """The one behind its report, and in all that is yet to leave its antenna."""
    hearings: Hearings = ()
    leakages: Leakages = ()
    """Those measured since the heartbeat before."""
    seeking: Annotated[tuple[Name, ...], Field(max_length=MAX_BEACONS)] = ()
    """For a roll call: the beacons that it has looked for without a gap, and not found."""
    roll_call: Count = 0
    attenuations: Attenuations = ()
    """Those of the frames that it now sends."""
    clock_s: Measure | None = None
    """The least that the controller's clock can show by now, so a delay makes no hearing newer."""
    sounded: Name | None = None
    """Its latest sounding to have left the antenna in full."""
    unleased: LinkNames | None = None
    """The links that it has channels to send on, but no running lease for."""
    receptions: Receptions = ()
    alarms: LinkNames = ()
    """The links that it receives, and whose latest pause something new has filled."""
    scan: Annotated[tuple[ScanPart, ...], Field(max_length=MAX_SCAN_PARTS)] | None = None
    """All that it still knows from beyond its window. None leaves its last word standing."""
    air_speed: float | None = Field(default=None, ge=0, le=1)
    """The share of real time at which its simulated air runs, while that falls behind."""
    baseline: Baseline | None = None
    """The one that was asked for, until it is asked for no more."""
    baseline_number: Count | None = None
    """That of the baseline in force, or 0 for none. None from a node that cannot take one."""


class SensingTerms(Value):
    """What a node needs to tell others' busy time from the testbed's own."""

    tolerate: float = Field(default=0, ge=0, lt=1)
    data: bytes = Field(default=b"", max_length=MAX_CHANNELS // 8)
    """The mask of the channels that links have, or had a moment ago, lowest byte first."""
    opaque: bytes = Field(default=b"", max_length=MAX_CHANNELS // 8)
    """The same for those on which nothing can be seen, with their guards."""
    baseline_number: Count = 0
    baseline: Baseline | None = None
    """Present when the heartbeat showed another number."""
    take_baseline: Count = 0
    """The number for a new one, while that is wanted."""


class Lease(Value):
    """The reply to a heartbeat, and the only thing that lets an agent transmit."""

    type: Literal["lease"] = "lease"
    session: Token
    sequence: Count
    epoch: Count
    masks: Masks | None = None
    """Present when the heartbeat showed a stale epoch."""
    withheld: tuple[Name, ...] = ()
    """Links that it does not cover, as their destinations are not ready yet."""
    guidance: Guidance | None = None
    sensing: SensingTerms | None = None


class Rejoin(Value):
    """The controller does not know this session, and never will again."""

    type: Literal["rejoin"] = "rejoin"
    session: Token


class Goodbye(Value):
    """The radio is closed, so its channels and its name are free at once."""

    type: Literal["goodbye"] = "goodbye"
    node: Name
    session: Token


def topic_of(node: str) -> bytes:
    """Subscriptions match by prefix; the last byte keeps n1 from matching n10."""
    return node.encode() + b"\0"
