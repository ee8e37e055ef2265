"""Frequencies and rates as people write them: 8M, 8MHz, 8 mhz, 200k, 2.4e9, 1.5 Mbit/s."""

import math
import re
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Annotated

from pydantic import BeforeValidator, Field

from guardband_protocol.errors import BadInput, quoted

_QUANTITY = re.compile(
    r"(?P<number>[-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:e[-+]?\d{1,3})?)\s*"
    r"(?P<prefix>[kmg]?)(?:hz|bps|b/s|bit/s|bit|sps|s/s)?",
    re.ASCII | re.IGNORECASE,
)
# Nobody means millihertz, so m is mega in either case.
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9}


def parse_quantity(text: str) -> float:
    """A frequency in hertz, or a rate in bits or samples a second."""
    if match := _QUANTITY.fullmatch(text.strip()):
        value = float(Decimal(match["number"]).scaleb(_EXPONENTS[match["prefix"].lower()]))
        if math.isfinite(value):
            return value
    raise BadInput(f"{quoted(text)} is not a frequency or rate; write it like 8M, 200k or 2.4e9.")


def parse_band(text: str) -> tuple[float, float]:
    """The edges of a band written LO:HI, in hertz."""
    low, colon, high = text.partition(":")
    if not colon:
        raise BadInput(f"{quoted(text)} is not a band; write it as LO:HI, like 470M:870M.")
    low_hz, high_hz = parse_quantity(low), parse_quantity(high)
    if low_hz >= high_hz:
        raise BadInput(f"The band {quoted(text)} is empty; give the lower edge first.")
    return low_hz, high_hz


def format_quantity(value: float, unit: str, digits: int = 9) -> str:
    """`value` with an SI prefix, such as 8 MHz."""
    for prefix, scale in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= scale:
            return f"{value / scale:.{digits}g} {prefix}{unit}"
    return f"{value:.{digits}g} {unit}"


def format_mhz(hz: float) -> str:
    """To the hertz, and in megahertz however high: 3430.17 MHz."""
    return f"{hz / 1e6:.6f}".rstrip("0").rstrip(".") + " MHz"


def format_range(low_hz: float, high_hz: float) -> str:
    """In megahertz, to the kilohertz: 902.125-902.5 MHz."""
    low, high = (f"{edge / 1e6:.3f}".rstrip("0").rstrip(".") for edge in (low_hz, high_hz))
    return f"{low}-{high} MHz"


def to_number(name: str, value: object) -> float:
    """An argument of the library."""
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
    raise BadInput(f"{name} cannot be {quoted(value)}; give a number.")


def to_hertz(name: str, value: object) -> float:
    return parse_quantity(value) if isinstance(value, str) else to_number(name, value)


def _parse_if_text(value: object) -> object:
    return parse_quantity(value) if isinstance(value, str) else value


Quantity = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_parse_if_text)]
"""A model field that takes a number, or text such as "8M"."""
