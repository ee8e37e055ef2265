"""What each channel of the band is used for."""

from typing import Literal

from guardband.live.bands import reserved_in
from guardband_protocol.masks import BUSY, UNKNOWN, channels_of, guards_of, mask_of
from guardband_protocol.operator_messages import Band, Status

ChannelState = Literal["data", "reserved", "guard", "busy", "blocked", "unknown", "idle"]


def channels_by_state(status: Status, band: Band) -> dict[ChannelState, tuple[int, ...]]:
    """Every channel, under exactly one state."""
    links, count = (link for link in status.links if link.band == band.name), len(band.map)
    data = mask_of(channel for link in links for channel in link.channels)
    reserved = mask_of(
        channel for each in status.reservations for channel in reserved_in(band, each)
    )
    held = data | reserved
    busy, unknown = (
        mask_of(channel for channel, cell in enumerate(band.map) if cell == state) & ~held
        for state in (BUSY, UNKNOWN)
    )
    blocked = busy & mask_of(band.blocked)
    taken = held | busy | unknown
    guard = guards_of(taken, band.plan.guard, count)
    return {
        "data": channels_of(data),
        "reserved": channels_of(reserved),
        "guard": channels_of(guard),
        "busy": channels_of(busy & ~blocked),
        "blocked": channels_of(blocked),
        "unknown": channels_of(unknown),
        "idle": channels_of((1 << count) - 1 & ~taken & ~guard),
    }
