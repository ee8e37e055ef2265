"""Links, reservations and bookings as operators see them."""

from math import inf
from typing import Any

from guardband_controller.band import Band
from guardband_controller.budget.forecast import Forecast, decibels
from guardband_controller.ledger.holdings import Allocation, Link, awaited_by
from guardband_controller.ledger.life import WAITING, State
from guardband_controller.placement.defragmentation import Repacking
from guardband_controller.specs import Booking, LinkSpec, finite
from guardband_protocol import operator_messages as public
from guardband_protocol.masks import channels_of
from guardband_protocol.node_messages import Counters
from guardband_protocol.sharing import Entry, HoldingState, Reservation
from guardband_protocol.times import format_moment
from guardband_protocol.waveform import AUTO_MCS, net_rate_bps

_NO_COUNTERS = Counters(link="none")


def link_status(
    band: Band, held: Allocation | Booking, now: float, forecast: Forecast | None = None
) -> public.Link:
    spec, of_running = held.spec, dict[str, Any]()
    assert isinstance(spec, LinkSpec)
    sent = received = _NO_COUNTERS
    scheme, is_current, is_dead = None if spec.mcs == AUTO_MCS else spec.mcs, False, False
    if isinstance(held, Link):
        scheme, delivery = band.rates.scheme(held), band.deliveries.of[held]
        sent = held.source.counters.get(spec.name, sent)
        received = held.destination.counters.get(spec.name, received)
        is_dead = not held.channels or bool(delivery.warning and not delivery.warning.is_heard)
        is_current = not is_dead and delivery.heard_at > -inf
        of_running = {
            "attenuation_db": band.powers.of[held].attenuation_db,
            "warning": str(delivery.warning) if delivery.warning and held.channels else None,
            "measured_age_s": finite(round(now - delivery.heard_at, 1)),
        }
    rated = scheme or spec.owed_scheme(band.plan).name
    return public.Link(
        **_common(held, held.channels)
        | ({"state": "pending"} if isinstance(held, Booking) else {}),
        **of_running,
        booked=isinstance(held, Booking),
        reason=_reason(band, held),
        source=spec.pair.source,
        destination=spec.pair.destination,
        demand=spec.demand,
        guards=_guards(band, held.channels),
        mcs=spec.mcs,
        rate_bps=net_rate_bps(band.plan, spec.demand, rated) if held.channels else 0,
        packets_sent=sent.packets,
        packets_received=received.packets,
        packets_dropped=sent.dropped + received.dropped,
        goodput_bps=received.goodput_bps if is_current else 0,
        snr_db=received.snr_db if is_current else None,
        power="fixed" if spec.fixed_power else "auto",
        budget=_budget(forecast) if forecast and not is_dead else None,
        scheme=scheme,
        held_bps=spec.held_bps,
    )


def reservation_status(
    band: Band, held: Allocation | Booking, *, channels: int = 0, warning: str | None = None
) -> Reservation:
    """`channels` are shown in place of its own."""
    channels = channels or held.channels
    low_hz = high_hz = center_hz = width_hz = None
    if run := channels_of(channels):
        low_hz = round(band.plan.edges_hz(range(run[0], run[-1] + 1))[0])
        width_hz = round(len(run) * band.plan.channel_hz)
        high_hz, center_hz = low_hz + width_hz, low_hz + width_hz // 2
    return Reservation(
        **_common(held, channels),
        reason=_reason(band, held) or warning,
        guards=_guards(band, channels),
        low_hz=low_hz,
        high_hz=high_hz,
        center_hz=center_hz,
        width_hz=width_hz,
        enforced=held.spec.is_movable,
    )


def entry_of(held: Allocation | Booking) -> Entry:
    source, destination = held.spec.pair or (None, None)
    kind = "link" if isinstance(held.spec, LinkSpec) else "reservation"
    return Entry(**_common(held, held.channels), kind=kind, source=source, destination=destination)


def defragmentation_of(repacking: Repacking) -> public.Defragmentation:
    moves, before, after, _ = repacking
    return public.Defragmentation(
        moves=[
            public.Move(link=name, before=channels_of(old), after=channels_of(new))
            for name, old, new in moves
        ],
        guards_before=before.guards,
        guards_after=after.guards,
        longest_block_before=before.longest_block,
        longest_block_after=after.longest_block,
    )


def _state(held: Allocation | Booking) -> HoldingState:
    """Released clients know only these, so the ledger's own states stay inside."""
    if isinstance(held, Booking):
        return "booked"
    return "suspended" if held.state in WAITING else "pending" if awaited_by(held) else "active"


def _reason(band: Band, held: Allocation | Booking) -> str | None:
    if isinstance(held, Booking):
        return f"it begins at {format_moment(held.spec.start)}"
    if held.state in WAITING:
        return str(band.placer.why_waiting(held))
    if held.state is State.LAPSED:
        return "it has been silent, and its channels are being checked"
    return f"{awaited.title} has yet to confirm" if (awaited := awaited_by(held)) else None


def _common(held: Allocation | Booking, channels: int) -> dict[str, Any]:
    return {
        "name": held.spec.name,
        "state": _state(held),
        "channels": list(channels_of(channels)),
        "owner": held.spec.owner,
        "priority": held.spec.priority,
        "starts_at": finite(held.spec.start),
        "ends_at": finite(held.spec.end),
    }


def _guards(band: Band, channels: int) -> list[int]:
    return list(channels_of(band.ledger.with_guards(channels) & ~channels))


def _budget(forecast: Forecast) -> public.LinkBudget:
    return public.LinkBudget(
        signal_db=decibels(forecast.signal),
        sinr_db=decibels(forecast.sinr),
        needed_db=decibels(forecast.needed),
        margin_db=decibels(forecast.worst_sinr / forecast.needed),
        interferers=[
            public.Interferer(link=by.name, source=by.source, cause=flaw, level_db=decibels(level))
            for by, flaw, level in forecast.interferers
        ],
    )
