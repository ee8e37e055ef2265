"""What outlives a restart. The etcd journal holds these as JSON, so no field may be renamed."""

from dataclasses import dataclass, field
from math import inf
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from guardband_protocol.bands import PLAN_BAND, BandGrid
from guardband_protocol.plan import MAX_CHANNELS, BandPlan
from guardband_protocol.sharing import Stopped
from guardband_protocol.spurs import Baseline

REMEMBERED_ORDERS = 4096

# A JSON number has at most 4,300 digits, so a wide band's mask goes as hexadecimal text.
Mask = Annotated[
    int,
    PlainSerializer(lambda mask: hex(mask) if mask >> MAX_CHANNELS else mask),
    BeforeValidator(lambda mask: int(mask, 16) if isinstance(mask, str) else mask),
]


@dataclass(frozen=True)
class Carrier:
    """Where a reservation's program may be centred. All frequencies are the downlink's."""

    width_hz: float
    lowest_hz: float
    highest_hz: float
    raster_hz: float
    """The centres that are allowed lie this far apart, from the lowest on."""
    center_hz: float
    """The one that it has, or last had."""
    duplex_hz: float = 0
    """With this it has two *legs*: a reservation for the downlink, and one for the uplink."""
    is_uplink: bool = False
    operating_band: str | None = None
    """Such as lte-7, which gives it a channel number."""

    @property
    def offset_hz(self) -> float:
        """From the downlink to this leg."""
        return self.duplex_hz * self.is_uplink

    def edges_hz(self, center_hz: float | None = None) -> tuple[float, float]:
        """Of this leg, with the downlink where it is or at that centre."""
        middle_hz = (center_hz or self.center_hz) + self.offset_hz
        return middle_hz - self.width_hz / 2, middle_hz + self.width_hz / 2


@dataclass(frozen=True)
class LinkRecord:
    """One stored row: a link, or without nodes a reservation, or a booking of either.

    Only `specs` and the stores know this form.
    """

    name: str
    source: str
    destination: str
    demand: int
    mcs: str
    max_fragments: int | None
    algorithm: str | None
    channels: Mask
    owner: str | None = None
    priority: int = 0
    starts_at: float | None = None
    ends_at: float | None = None
    booked: bool = False
    claim: Mask = 0
    """The channels that are kept for it while it has none."""
    keeps_claim: bool = False
    """Whether those are always the ones that it last had. If not, a claim is used once."""
    holder: str | None = None
    """The token of the `guardband run` that keeps it."""
    fixed_power: bool = False
    held_bps: float | None = None
    """With the mcs `auto`, the rate that its demand follows."""
    is_limited: bool = False
    """Whether its owner's limits apply, as they do not to an admin."""
    band: str = PLAN_BAND
    window_hz: float | None = None
    carrier: Carrier | None = None

    @property
    def start(self) -> float:
        return -inf if self.starts_at is None else self.starts_at

    @property
    def end(self) -> float:
        return inf if self.ends_at is None else self.ends_at

    @property
    def is_reservation(self) -> bool:
        return not self.source


@dataclass(frozen=True)
class OrderRecord:
    """An operator's order that was carried out, kept so that a retry does nothing."""

    links: tuple[str, ...] = ()
    """Or the nodes of a calibration or a baseline."""
    optimal: bool = False
    digest: str | None = None
    """Tells a retry from another order under the same id. Earlier releases stored none."""


@dataclass(frozen=True)
class Terms:
    """What the agents were last told, and what operators have laid down."""

    plan: BandPlan
    lease_s: float
    blocked: int
    copied: bool = False
    """The state comes from a backup, so agents may hold leases that are newer."""
    stopped: Stopped | None = None
    ignored: frozenset[str] = frozenset()
    bands: tuple[tuple[BandGrid, Mask], ...] = ()
    """Each with what operators have blocked in it. They stand in place of `plan` and `blocked`."""


@dataclass
class State:
    """All that outlives a restart, or a change to it. In a change, None deletes."""

    terms: Terms | None = None
    instances: dict[str, str | None] = field(default_factory=dict)
    links: dict[str, LinkRecord | None] = field(default_factory=dict)
    orders: dict[str, OrderRecord] = field(default_factory=dict)
    baselines: dict[str, Baseline | None] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.terms or self.instances or self.links or self.orders or self.baselines)
