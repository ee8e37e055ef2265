"""The centres that an order may have, by its centre, raster, duplex distance or operating band."""

import math

from guardband_controller.assign.problem import spacing
from guardband_controller.records import Carrier
from guardband_protocol.bands import BandGrid
from guardband_protocol.carriers import OperatingBand, find_operating_band
from guardband_protocol.errors import BadInput
from guardband_protocol.sharing_messages import Reserve
from guardband_protocol.units import format_mhz, format_quantity, format_range

_ROUNDING_HZ = 1e-3


class NotInBand(BadInput):
    """No centre of it lies in these bands. Others may have one."""


def duplex_hz(order: Reserve) -> float:
    return operating.duplex_hz if (operating := _operating_band(order)) else order.duplex or 0


def carrier_of(order: Reserve, grid: BandGrid, uplink: BandGrid, *, reuse: bool) -> Carrier | None:
    """None for a reservation that may lie anywhere. Raises `NotInBand`."""
    operating, duplex, half_hz = _operating_band(order), duplex_hz(order), order.width / 2
    if not (order.center or order.raster or duplex or operating):
        return None
    low_hz, high_hz = grid.edges_hz(range(grid.channels))
    if duplex:
        up_low_hz, up_high_hz = uplink.edges_hz(range(uplink.channels))
        low_hz, high_hz = max(low_hz, up_low_hz - duplex), min(high_hz, up_high_hz - duplex)
    if operating:
        low_hz, high_hz = max(low_hz, operating.low_hz), min(high_hz, operating.high_hz)
    raster_hz, origin_hz = operating.raster_hz if operating else order.raster, 0.0
    if order.center:
        _check_on_raster(order, order.center, raster_hz)
        raster_hz, origin_hz = math.inf, order.center
    elif raster_hz is None:  # so that the downlink fills whole channels
        channels = grid.covering(grid.low_hz, grid.low_hz + order.width) or range(1)
        raster_hz, origin_hz = grid.plan.channel_hz, sum(grid.edges_hz(channels)) / 2
    centers = _between(low_hz + half_hz, high_hz - half_hz, origin_hz, raster_hz)
    if centers is None:
        raise NotInBand
    # Both runs may reach a channel beyond their carriers.
    least_hz = order.width + (spacing(grid.plan.guard, reuse) + 1) * grid.plan.channel_hz
    if duplex and uplink is grid and abs(duplex) < least_hz:
        raise BadInput(
            f"An uplink {_hertz(abs(duplex))} away leaves no guard between the two; "
            f"give a --duplex of at least {_hertz(least_hz)}."
        )
    step_hz = 1 if order.center else raster_hz
    return Carrier(order.width, *centers, step_hz, centers[0], duplex, operating_band=order.carrier)


def nowhere(order: Reserve, grids: list[BandGrid], *, is_limited: bool) -> BadInput:
    """Why none of these bands has a centre for it. A user may be limited to some."""
    operating, duplex, width = _operating_band(order), duplex_hz(order), _hertz(order.width)
    bands = " or ".join(map(str, grids))
    anywhere = "any band that you may use" if is_limited else "any band"
    uplink = f", with its uplink {_hertz(duplex)} away in {anywhere}" if duplex else ""
    if order.center and order.center < order.width:
        return BadInput(f"A centre is in hertz, so write it like 3450M, not {order.center:g}.")
    if order.center:
        low_hz, high_hz = order.center - order.width / 2, order.center + order.width / 2
        ranges: list[BandGrid | OperatingBand] = [*grids, *filter(None, [operating])]
        fits = [each.low_hz <= low_hz and high_hz <= each.high_hz for each in ranges]
        if duplex and any(fits[: len(grids)]) and (fits[-1] or not operating):
            return BadInput(
                f"Its uplink would take {format_range(low_hz + duplex, high_hz + duplex)}, "
                f"which does not lie inside {anywhere}; choose another centre."
            )
        within = (
            f" and {order.carrier}" if operating else ", the bands that you may use" * is_limited
        )
        return BadInput(
            f"A carrier at {format_mhz(order.center)} takes {format_range(low_hz, high_hz)}, "
            f"which does not lie inside {bands}{within}; choose another centre."
        )
    if operating:
        downlink = format_range(operating.low_hz, operating.high_hz)
        return BadInput(
            f"The downlink of {order.carrier} is {downlink}, where {bands} has no place for "
            f"{width}{uplink}; choose another carrier, or a narrower one."
        )
    raster = f" on a raster of {_hertz(order.raster)}" if order.raster else ""
    remedy = "a finer raster" if order.raster and not duplex else "another --duplex"
    return BadInput(
        f"There is no place for {width}{raster} in {bands}{uplink}; "
        f"give {remedy}, or a narrower carrier."
    )


def _operating_band(order: Reserve) -> OperatingBand | None:
    if order.carrier is None:
        return None
    if order.raster or order.duplex:
        raise BadInput(
            "A carrier has its own raster and duplex distance; leave those or --carrier out."
        )
    return find_operating_band(order.carrier)


def _check_on_raster(order: Reserve, center_hz: float, raster_hz: float | None) -> None:
    if raster_hz and abs(math.remainder(center_hz, raster_hz)) > _ROUNDING_HZ:
        below_hz = center_hz // raster_hz * raster_hz
        raise BadInput(
            f"{format_mhz(center_hz)} is not on the raster of "
            f"{order.carrier or _hertz(raster_hz)}; take {format_mhz(below_hz)} "
            f"or {format_mhz(below_hz + raster_hz)}."
        )


def _between(
    low_hz: float, high_hz: float, origin_hz: float, step_hz: float
) -> tuple[float, float] | None:
    """The lowest and the highest point of a raster."""
    low_hz, high_hz = low_hz - _ROUNDING_HZ, high_hz + _ROUNDING_HZ
    if step_hz == math.inf:
        return (origin_hz, origin_hz) if low_hz <= origin_hz <= high_hz else None
    first = math.ceil((low_hz - origin_hz) / step_hz)
    last = math.floor((high_hz - origin_hz) / step_hz)
    return (origin_hz + first * step_hz, origin_hz + last * step_hz) if first <= last else None


def _hertz(hz: float) -> str:
    return format_quantity(hz, "Hz", digits=10)
