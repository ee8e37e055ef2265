"""What was ordered: a link or a reservation, now or as a booking. And how each is stored."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

from guardband_controller.records import Carrier, LinkRecord
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import AUTO_MCS, DEFAULT_MCS, LADDER, Mcs, check_mcs, net_rate_bps

UPLINK = "+uplink"
"""Ends the name of a pair's uplink. No operator can give such a name."""


class Pair(NamedTuple):
    source: str
    destination: str


@dataclass(frozen=True, kw_only=True)
class _Tenure:
    name: str
    band: str
    demand: int
    """In channels."""
    max_fragments: int | None
    algorithm: str | None = None
    owner: str | None
    is_limited: bool
    """Whether its owner's limits apply, as they do not to an admin."""
    priority: int
    start: float
    end: float
    """Both in seconds since 1970, or infinite."""
    keeps_claim: bool
    """Whether the channels that it last had are kept for it while it is suspended."""

    @property
    def title(self) -> str:
        return f"{self.name} of {self.owner}" if self.owner else self.name


@dataclass(frozen=True, kw_only=True)
class LinkSpec(_Tenure):
    pair: Pair
    mcs: str
    fixed_power: bool = False
    held_bps: float | None = None
    """With the mcs `auto`, the rate that its demand follows."""
    window_hz: float | None = None
    """In a band that tunes, the centre of the window that it was last granted or booked in."""

    is_movable = True

    @property
    def source(self) -> str:
        return self.pair.source

    def owed_scheme(self, plan: BandPlan) -> Mcs:
        """The one that its budget is for, whichever it is sending."""
        if self.mcs != AUTO_MCS:
            return check_mcs(self.mcs)
        return slowest_scheme(plan, self.held_bps or 0, self.demand)


@dataclass(frozen=True, kw_only=True)
class ReservationSpec(_Tenure):
    holder: str | None
    """The token of the `guardband run` that keeps it. A plain reservation has none."""
    carrier: Carrier | None = None

    pair = source = None  # its radio is none of the nodes

    @property
    def is_movable(self) -> bool:
        """A plain reservation's program would not follow a move."""
        return self.holder is not None

    @property
    def other_leg(self) -> str | None:
        """The name of the other half of a duplex pair."""
        if not (self.carrier and self.carrier.duplex_hz):
            return None
        return self.name.removesuffix(UPLINK) if self.carrier.is_uplink else self.name + UPLINK

    def uplink_in(self, band: str) -> Self:
        assert self.carrier is not None
        carrier = replace(self.carrier, is_uplink=True)
        return replace(self, name=self.name + UPLINK, band=band, carrier=carrier)


Spec = LinkSpec | ReservationSpec


class Booking(NamedTuple):
    """A link or a reservation that is yet to begin, with the channels that it was promised."""

    spec: Spec
    channels: int


def slowest_scheme(plan: BandPlan, rate_bps: float, channels: int) -> Mcs:
    enough = (mcs for mcs in LADDER if net_rate_bps(plan, channels, mcs.name) >= rate_bps)
    return next(enough, LADDER[-1])


def record_of(spec: Spec, channels: int, claim: int, *, booked: bool = False) -> LinkRecord:
    link = spec if isinstance(spec, LinkSpec) else None
    return LinkRecord(
        spec.name,
        *(spec.pair or ("", "")),
        demand=spec.demand,
        mcs=link.mcs if link else DEFAULT_MCS,
        max_fragments=spec.max_fragments,
        algorithm=spec.algorithm,
        channels=channels,
        owner=spec.owner,
        priority=spec.priority,
        starts_at=finite(spec.start),
        ends_at=finite(spec.end),
        booked=booked,
        claim=claim,
        keeps_claim=spec.keeps_claim,
        holder=spec.holder if isinstance(spec, ReservationSpec) else None,
        fixed_power=bool(link and link.fixed_power),
        held_bps=link.held_bps if link else None,
        is_limited=spec.is_limited,
        band=spec.band,
        window_hz=link.window_hz if link else None,
        carrier=spec.carrier if isinstance(spec, ReservationSpec) else None,
    )


def spec_of(record: LinkRecord) -> Spec:
    tenure = {name: getattr(record, name) for name in _Tenure.__dataclass_fields__}
    if record.is_reservation:
        return ReservationSpec(**tenure, holder=record.holder, carrier=record.carrier)
    return LinkSpec(
        **tenure,
        pair=Pair(record.source, record.destination),
        mcs=record.mcs,
        fixed_power=record.fixed_power,
        held_bps=record.held_bps,
        window_hz=record.window_hz,
    )


def finite(moment: float) -> float | None:
    return moment if -inf < moment < inf else None
