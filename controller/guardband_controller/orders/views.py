"""The controller's state as operators see it."""

from typing import Any

from guardband_controller.adaptation.ladder import owed_scheme
from guardband_controller.effects import LinkRecord
from guardband_controller.ledger.holdings import Link
from guardband_protocol import operator_messages as public
from guardband_protocol.masks import channels_of, guards_of, widen
from guardband_protocol.node_messages import Counters
from guardband_protocol.plan import BandPlan
from guardband_protocol.sharing import Entry, HoldingState, Reservation
from guardband_protocol.times import format_moment
from guardband_protocol.waveform import AUTO_MCS, net_rate_bps

_LATENCY_BOUNDS_S = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


class Latencies:
    """A cumulative histogram of the time from a request to its confirmation."""

    def __init__(self) -> None:
        self.within = dict.fromkeys(_LATENCY_BOUNDS_S, 0)
        self.count = 0
        self.sum_s = 0.0

    def add(self, latency_s: float) -> None:
        self.count += 1
        self.sum_s += latency_s
        for bound_s in self.within:
            self.within[bound_s] += latency_s <= bound_s


def link_status(
    held: Link | LinkRecord, plan: BandPlan, budget: public.LinkBudget | None = None
) -> public.Link:
    """Of a link, or of the record of its booking."""
    record = held if isinstance(held, LinkRecord) else held.record
    sent = received = Counters(link=record.name)
    scheme = None if record.mcs == AUTO_MCS else record.mcs
    if isinstance(held, Link):
        scheme = held.scheme(plan)
        sent = held.source.counters.get(record.name, sent)
        received = held.destination.counters.get(record.name, received)
    channels = record.claim if record.booked else record.channels
    rated = scheme or owed_scheme(plan, record).name
    return public.Link(
        **_common(held, channels) | ({"state": "pending"} if record.booked else {}),
        booked=record.booked,
        reason=_reason(held),
        source=record.source,
        destination=record.destination,
        demand=record.demand,
        guards=list(channels_of(guards_of(channels, plan.guard, plan.channels))),
        mcs=record.mcs,
        rate_bps=net_rate_bps(plan, record.demand, rated) if channels else 0,
        packets_sent=sent.packets,
        packets_received=received.packets,
        packets_dropped=sent.dropped + received.dropped,
        goodput_bps=received.goodput_bps if record.channels else 0,
        snr_db=received.snr_db if record.channels else None,
        power="fixed" if record.fixed_power else "auto",
        attenuation_db=held.power.attenuation_db if isinstance(held, Link) else 0,
        budget=budget,
        scheme=scheme,
        held_bps=record.held_bps,
    )


def reservation_status(
    held: Link | LinkRecord, plan: BandPlan, *, claimed: bool = False, warning: str | None = None
) -> Reservation:
    """With `claimed`, one that is suspended shows the channels that it had."""
    record = held if isinstance(held, LinkRecord) else held.record
    channels = record.claim if record.booked or claimed else record.channels
    low_hz = high_hz = center_hz = width_hz = None
    if run := channels_of(channels):
        low_hz = round(plan.edges_hz(range(run[0], run[-1] + 1))[0])
        width_hz = round(len(run) * plan.channel_hz)
        high_hz, center_hz = low_hz + width_hz, low_hz + width_hz // 2
    return Reservation(
        **_common(held, channels),
        reason=_reason(held) or warning,
        guards=list(channels_of(guards_of(channels, plan.guard, plan.channels))),
        low_hz=low_hz,
        high_hz=high_hz,
        center_hz=center_hz,
        width_hz=width_hz,
        enforced=bool(record.holder),
    )


def entry_of(held: Link | LinkRecord) -> Entry:
    record = held if isinstance(held, LinkRecord) else held.record
    return Entry(
        **_common(held, record.claim if record.booked else record.channels),
        kind="reservation" if record.is_reservation else "link",
        source=record.source or None,
        destination=record.destination or None,
    )


def _common(held: Link | LinkRecord, channels: int) -> dict[str, Any]:
    record = held if isinstance(held, LinkRecord) else held.record
    state: HoldingState = held.state if isinstance(held, Link) else "booked"
    return {
        "name": record.name,
        "state": state,
        "channels": list(channels_of(channels)),
        "owner": record.owner,
        "priority": record.priority,
        "starts_at": record.starts_at,
        "ends_at": record.ends_at,
    }


def _reason(held: Link | LinkRecord) -> str | None:
    if isinstance(held, LinkRecord):
        return f"it begins at {format_moment(held.start)}"
    if not held.channels:
        return held.suspended_because
    if held.lapsed:
        return "it has been silent, and its channels are being checked"
    return f"{held.awaited.title} has yet to confirm" if held.awaited else None


def efficiency(data: int, outsiders: int, plan: BandPlan) -> float | None:
    """Data ÷ (data + the guards that outsiders would not need anyway), over all links."""
    new_guards = guards_of(data, plan.guard, plan.channels) & ~widen(
        outsiders, plan.guard, plan.channels
    )
    return data.bit_count() / (data | new_guards).bit_count() if data else None
