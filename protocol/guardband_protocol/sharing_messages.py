"""The orders by which a lab shares one testbed.

Each has a type of its own, so that a controller that does not know it refuses it. It would take a
`request` with an end, pass over the end, and keep the link for ever.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from guardband_protocol.fields import MAX_NAME_LENGTH, MAX_REASON_LENGTH, Count, Name, Token, Value
from guardband_protocol.operator_messages import Demands, Signed
from guardband_protocol.sharing import Reservation, Schedule
from guardband_protocol.times import MAX_AHEAD_S
from guardband_protocol.units import Quantity

MAX_PRIORITY = 1_000_000
MAX_BOOKINGS = 20_000
MAX_SCHEDULE_PAGE = 500

Moment = Annotated[float, Field(gt=0, lt=1e11)]
Priority = Annotated[int, Field(ge=-MAX_PRIORITY, le=MAX_PRIORITY)]


class Ending(Value):
    for_s: float | None = Field(default=None, gt=0, le=MAX_AHEAD_S)
    until: Moment | None = None

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if self.for_s and self.until:
            raise ValueError("give either a duration or an end, not both")
        return self


class Wish(Ending):
    at: Moment | None = None
    priority: Priority = 0


class Book(Signed, Wish):
    """A request with a time or a priority, or that may move other links."""

    type: Literal["book", "book-in-band"] = "book"
    """The second goes with `band`."""
    demands: Demands
    algorithm: str | None = Field(default=None, max_length=MAX_NAME_LENGTH)
    make_room: bool = False
    band: Name | None = None


class Reserve(Signed, Wish):
    type: Literal["reserve", "reserve-in-band"] = "reserve"
    """The second goes with `band` and the fields after it."""
    width: Quantity = Field(gt=0)
    name: Name | None = None
    holder: Token | None = None
    """With this, it lasts only while `Keep` messages that bear it keep coming."""
    band: Name | None = None
    center: Quantity | None = Field(default=None, gt=0, le=1e12)
    raster: Quantity | None = Field(default=None, ge=1, le=1e12)
    duplex: Quantity | None = Field(default=None, ge=-1e12, le=1e12)
    carrier: str | None = Field(default=None, max_length=MAX_NAME_LENGTH)


class Extend(Signed, Ending):
    """A duration counts from the present end."""

    type: Literal["extend"] = "extend"
    link: Name


class Stop(Signed):
    type: Literal["stop"] = "stop"
    reason: str | None = Field(default=None, max_length=MAX_REASON_LENGTH)


class Resume(Signed):
    type: Literal["resume"] = "resume"


class TreatNode(Signed):
    type: Literal["treat-node"] = "treat-node"
    node: Name
    treatment: Literal["ignore", "trust", "forget"]


class Keep(Value):
    """The heartbeat of a reservation's holder."""

    type: Literal["keep"] = "keep"
    id: Token
    holder: Token
    session: Token | None = None
    applied: Count = 0
    """With `session`, the latest `Kept` outside whose channels nothing is on the air."""
    leaving: bool = False
    """Nothing is on the air, and nothing will be."""


class Kept(Value):
    """A lease on the channels of an active reservation, counted from when `Keep` was sent."""

    type: Literal["kept"] = "kept"
    id: Token
    session: Token | None = None
    epoch: Count = 0
    lease_s: float = 0
    reservation: Reservation | None = None
    lost: str | None = None
    """Why it has lost the channels of the epoch that it confirmed, or has ended."""
    expired: bool = False
    """Whether it has ended as its time was up."""


class GetSchedule(Value):
    type: Literal["get-schedule"] = "get-schedule"
    id: Token
    after: tuple[float, Name] | None = None
    """The start and the name of the last booking that the asker has. Then `current` is empty."""
    limit: int = Field(default=MAX_SCHEDULE_PAGE, ge=1, le=MAX_SCHEDULE_PAGE)


class ScheduleReply(Value):
    type: Literal["schedule"] = "schedule"
    id: Token
    schedule: Schedule
