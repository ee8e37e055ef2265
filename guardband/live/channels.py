"""What each channel of the band is used for."""

from typing import Literal

from guardband_protocol.masks import BUSY, UNKNOWN, channels_of, guards_of, mask_of
from guardband_protocol.operator_messages import Status

ChannelState = Literal["data", "reserved", "guard", "busy", "blocked", "unknown", "idle"]


def channels_by_state(status: Status) -> dict[ChannelState, tuple[int, ...]]:
    """Every channel, under exactly one state."""
    plan = status.plan
    data = mask_of(channel for link in status.links for channel in link.channels)
    reserved = mask_of(channel for each in status.reservations for channel in each.channels)
    held = data | reserved
    busy, unknown = (
        mask_of(channel for channel, cell in enumerate(status.map) if cell == state) & ~held
        for state in (BUSY, UNKNOWN)
    )
    blocked = busy & mask_of(status.blocked)
    taken = held | busy | unknown
    guard = guards_of(taken, plan.guard, plan.channels)
    return {
        "data": channels_of(data),
        "reserved": channels_of(reserved),
        "guard": channels_of(guard),
        "busy": channels_of(busy & ~blocked),
        "blocked": channels_of(blocked),
        "unknown": channels_of(unknown),
        "idle": channels_of((1 << plan.channels) - 1 & ~taken & ~guard),
    }
