"""What a lab that shares one testbed sees of it: reservations, the schedule and the stop."""

from typing import Literal

from pydantic import Field

from guardband_protocol.bands import PLAN_BAND
from guardband_protocol.fields import Name, Value

LinkState = Literal["pending", "active", "suspended"]
HoldingState = LinkState | Literal["booked"]
"""Not a link's own, as clients of the first release know no such state."""


class Tenure(Value):
    """Whose a link or a reservation is, and for when. Times are seconds since 1970."""

    owner: str | None = None
    priority: int = 0
    starts_at: float | None = None
    ends_at: float | None = None


class Reservation(Tenure):
    name: Name
    state: HoldingState
    reason: str | None
    channels: list[int]
    guards: list[int]
    low_hz: int | None
    high_hz: int | None
    center_hz: int | None
    width_hz: int | None
    enforced: bool
    """Whether `guardband run` holds it, and ends its program when it is lost."""
    band: Name = PLAN_BAND
    warning: str | None = None
    """What is wrong though it holds its channels, such as that no node watches them."""
    arfcn: int | None = None
    uplink_center_hz: int | None = None
    uplink_band: Name | None = None
    uplink_channels: list[int] = Field(default_factory=list)
    """If they are in its own band, `channels` lists them too."""


class Entry(Tenure):
    name: Name
    kind: Literal["link", "reservation"]
    state: HoldingState
    channels: list[int]
    source: Name | None
    destination: Name | None
    band: Name = PLAN_BAND
    low_hz: int | None = None
    high_hz: int | None = None
    uplink_center_hz: int | None = None


class Schedule(Value):
    current: list[Entry]
    bookings: list[Entry]
    """Earliest first."""


class Stopped(Value):
    by: str | None
    reason: str | None
    at: float


class Incumbent(Value):
    channels: list[int]
    heard_by: list[Name]
