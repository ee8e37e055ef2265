"""The controller's state as operators see it."""

from guardband_controller.links.grants import Link
from guardband_protocol import operator_messages as public
from guardband_protocol.masks import channels_of, guards_of, widen
from guardband_protocol.node_messages import Counters
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import net_rate_bps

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


def link_status(link: Link, plan: BandPlan) -> public.Link:
    record, state, awaited = link.record, link.state, link.awaited
    nothing = Counters(link=record.name)
    sent = link.source.counters.get(record.name, nothing)
    received = link.destination.counters.get(record.name, nothing)
    waiting = f"node {awaited.name} has yet to confirm" if awaited else None
    if link.lapsed:
        waiting = "it has been silent, and its channels are being checked"
    return public.Link(
        name=record.name,
        source=record.source,
        destination=record.destination,
        state=state,
        reason=link.suspended_because if state == "suspended" else waiting,
        demand=record.demand,
        channels=list(channels_of(record.channels)),
        guards=list(channels_of(guards_of(record.channels, plan.guard, plan.channels))),
        mcs=record.mcs,
        rate_bps=net_rate_bps(plan, record.demand, record.mcs) if record.channels else 0,
        packets_sent=sent.packets,
        packets_received=received.packets,
        packets_dropped=sent.dropped + received.dropped,
        goodput_bps=received.goodput_bps if record.channels else 0,
        snr_db=received.snr_db if record.channels else None,
    )


def efficiency(data: int, outsiders: int, plan: BandPlan) -> float | None:
    """Data ÷ (data + the guards that outsiders would not need anyway), over all links."""
    new_guards = guards_of(data, plan.guard, plan.channels) & ~widen(
        outsiders, plan.guard, plan.channels
    )
    return data.bit_count() / (data | new_guards).bit_count() if data else None
