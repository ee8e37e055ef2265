"""What outlives a restart. The etcd journal holds these as JSON, so no field may be renamed."""

from dataclasses import dataclass, field
from math import inf

from guardband_protocol.plan import BandPlan
from guardband_protocol.sharing import Stopped

REMEMBERED_ORDERS = 4096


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
    channels: int
    owner: str | None = None
    priority: int = 0
    starts_at: float | None = None
    ends_at: float | None = None
    booked: bool = False
    claim: int = 0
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
    """Or, of a calibration, the nodes that it sounds."""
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


@dataclass
class State:
    """All that outlives a restart, or a change to it. In a change, None deletes."""

    terms: Terms | None = None
    instances: dict[str, str | None] = field(default_factory=dict)
    links: dict[str, LinkRecord | None] = field(default_factory=dict)
    orders: dict[str, OrderRecord] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.terms or self.instances or self.links or self.orders)
