"""A node's baseline: the steady lines that it heard while an operator vouched for quiet."""

from typing import Annotated

from pydantic import Field

from guardband_protocol.fields import Count, Value

MAX_SPURS = 256

Hertz = Annotated[int, Field(ge=-(10**13), le=10**13)]


class Spur(Value):
    low_hz: Hertz
    high_hz: Hertz
    """By the radio's own crystal."""
    db: float = Field(ge=-100, le=300)
    """Over the noise in a channel."""
    is_hump: bool = False
    """Noise, some channels wide, and not a line."""


class Baseline(Value):
    number: Count
    """That of the request for it."""
    spurs: Annotated[tuple[Spur, ...], Field(max_length=MAX_SPURS)]
    center_hz: Hertz | None = None
    """If it was taken at one tuning. It is then unknown whether its spurs move with the tuning."""
