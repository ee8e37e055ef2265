"""Links, reservations and bookings as operators see them."""

from collections.abc import Sequence
from math import inf
from typing import Any

from guardband_controller.band import Band
from guardband_controller.bands import Bands
from guardband_controller.budget.forecast import Forecast, decibels
from guardband_controller.causes import describe
from guardband_controller.ledger import holdings
from guardband_controller.ledger.holdings import Allocation, Link, awaited_by
from guardband_controller.ledger.life import WAITING, State
from guardband_controller.placement.defragmentation import Repacking
from guardband_controller.specs import UPLINK, Booking, LinkSpec, ReservationSpec, finite
from guardband_protocol import operator_messages as public
from guardband_protocol.carriers import find_operating_band
from guardband_protocol.masks import channels_of
from guardband_protocol.node_messages import Counters
from guardband_protocol.sharing import Entry, HoldingState, Reservation
from guardband_protocol.times import format_moment
from guardband_protocol.waveform import AUTO_MCS, net_rate_bps

_NO_COUNTERS = Counters(link="none")


def link_status(
    band: Band,
    held: Allocation | Booking,
    now: float,
    forecast: Forecast | None = None,
    busy_shares: Sequence[float | None] = (),
    *,
    is_answer: bool = False,
) -> public.Link:
    """An order's answer also says if no node senses its channels."""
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
            "packet_loss": delivery.packet_loss if held.channels else None,
        }
        if busy_shares:
            shares = (busy_shares[channel] for channel in channels_of(held.channels))
            of_running["busy_share"] = max((s for s in shares if s is not None), default=None)
        if is_answer and not delivery.warning:
            of_running["warning"] = _unwatched(band, held.channels)
    rated = scheme or spec.owed_scheme(band.plan).name
    return public.Link(
        **_common(held, held.channels)
        | _edges(band, held.channels)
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


def is_listed(held: Allocation | Booking) -> bool:
    """An uplink is shown as part of its pair."""
    return not held.spec.name.endswith(UPLINK)


def reservation_status(
    bands: Bands, held: Allocation | Booking, *, with_claim: bool = False
) -> Reservation:
    """`with_claim` shows the channels that are kept for it, in place of its own."""
    spec, other = held.spec, bands.carriers.other_leg(held.spec)
    assert isinstance(spec, ReservationSpec)
    legs = [(bands.named(each.spec.band), each) for each in (held, other) if each]
    masks = [
        leg.claim if with_claim and not isinstance(leg, Booking) else leg.channels
        for _, leg in legs
    ]
    band, fields = legs[0][0], _carrier_fields(legs[0][0], spec, masks[0])
    channels = masks[0] | (masks[-1] if legs[-1][0] is band else 0)
    if other:
        fields |= {"uplink_band": other.spec.band, "uplink_channels": list(channels_of(masks[1]))}
    states = [_state(leg) for _, leg in legs]
    warning = next(filter(None, (_warning(*each) for each in legs)), None)
    return Reservation(
        **_common(held, channels) | {"state": next((s for s in states if s != "active"), "active")},
        **fields,
        reason=next(filter(None, (_reason(*each) for each in legs)), None) or _remark(band, held),
        warning=warning,
        guards=_guards(band, channels),
        enforced=spec.is_movable,
    )


def entry_of(bands: Bands, held: Allocation | Booking) -> Entry:
    spec, band = held.spec, bands.named(held.spec.band)
    if isinstance(spec, LinkSpec):
        ends = spec.pair._asdict() | _edges(band, held.channels)
        return Entry(**_common(held, held.channels), **ends, kind="link")
    other, fields = bands.carriers.other_leg(spec), _carrier_fields(band, spec, held.channels)
    channels = held.channels | (other.channels if other and other.spec.band == spec.band else 0)
    return Entry(
        **_common(held, channels), **fields, kind="reservation", source=None, destination=None
    )


def defragmentation_of(repackings: Sequence[Repacking]) -> public.Defragmentation:
    """Of all bands together. An empty one would hide what is gained in the others."""
    changed = [each for each in repackings if each.moves] or repackings
    return public.Defragmentation(
        moves=[
            public.Move(link=name, before=channels_of(old), after=channels_of(new))
            for each in repackings
            for name, old, new in each.moves
        ],
        guards_before=sum(each.before.guards for each in repackings),
        guards_after=sum(each.after.guards for each in repackings),
        longest_block_before=max(each.before.longest_block for each in changed),
        longest_block_after=max(each.after.longest_block for each in changed),
    )


def _edges(band: Band, channels: int) -> dict[str, Any]:
    if not channels:
        return {"low_hz": None, "high_hz": None}
    run = range((channels & -channels).bit_length() - 1, channels.bit_length())
    low_hz = round(band.grid.edges_hz(run)[0])
    return {"low_hz": low_hz, "high_hz": low_hz + round(len(run) * band.plan.channel_hz)}


def _carrier_fields(band: Band, spec: ReservationSpec, channels: int) -> dict[str, Any]:
    """What its program is to be tuned to. A carrier may leave part of its outer channels empty."""
    fields, carrier = _edges(band, channels), spec.carrier
    if not channels:
        return fields | {"center_hz": None, "width_hz": None}
    if carrier is None:
        width_hz = fields["high_hz"] - fields["low_hz"]
        return fields | {"center_hz": fields["low_hz"] + width_hz // 2, "width_hz": width_hz}
    (low_hz, high_hz), name = map(round, carrier.edges_hz()), carrier.operating_band
    uplink_hz = round(carrier.center_hz + carrier.duplex_hz) if carrier.duplex_hz else None
    return {
        "low_hz": low_hz,
        "high_hz": high_hz,
        "width_hz": high_hz - low_hz,
        "center_hz": round(carrier.center_hz),
        "uplink_center_hz": uplink_hz,
        "arfcn": find_operating_band(name).arfcn(carrier.center_hz) if name else None,
    }


def _warning(band: Band, held: Allocation | Booking) -> str | None:
    if not isinstance(held, holdings.Reservation):
        return None
    if spill := band.spills.spill_of(held):
        return f"{str(spill)[0].upper()}{str(spill)[1:]}."
    return _unwatched(band, held.channels)


def _remark(band: Band, held: Allocation | Booking) -> str | None:
    """The same in short, where earlier clients look for it."""
    if not isinstance(held, holdings.Reservation):
        return None
    if spill := band.spills.spill_of(held):
        return str(spill)
    is_unwatched = band.ledger.with_guards(held.channels) & ~band.occupancy.watched
    return "no node watches its guards" if is_unwatched else None


def _unwatched(band: Band, channels: int) -> str | None:
    if not (unsensed := channels & ~band.occupancy.watched):
        return None
    where = "its channels" if unsensed == channels else describe(unsensed)
    return f"No node senses {where}, so an incumbent there goes unnoticed."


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
        "band": held.spec.band,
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
