"""Reads the centre and the rate from a file's name. An ambiguous name gives every reading."""

import re
from itertools import product
from typing import NamedTuple

from guardband_protocol.units import parse_quantity

_HIGHEST_CENTER_HZ, _HIGHEST_RATE_HZ = 110e9, 1e9
_MOST_QUANTITIES = 4

GQRX = re.compile(r"gqrx_\d{8}_\d{6}_(\d{1,12})_([1-9]\d{0,11})_fc")
# Universal Radio Hacker writes _ for the decimal point, and may add the bandwidth.
_URH = re.compile(r"-(\d{1,3}(?:_\d{1,3})?[KMG]?)Hz-([1-9]\d{0,2}(?:_\d{1,3})?[KMG]?)Sps")
_KIWI = re.compile(r"^\d{8}T\d{6}Z_(\d{1,8})_.*iq\.wav$")
_DATE_OR_TIME = re.compile(
    r"(?<![\d.])(?:(?:19|20)\d\d([-_])[01]\d\1[0-3]\d|[0-3]\d([-_:])[0-5]\d\2(?:20\d\d|[0-5]\d))"
    r"(?=[-_ T])"
)
# 433.92M, 433,92M, 433p92M, 250ksps, 433920000Hz, 433,920,000Hz, or 2M4 for 2.4M.
_QUANTITY = re.compile(
    r"(?<![a-z\d])(?<!\d[.,])(?P<number>\d{1,3}(?:,\d{3}){2,3}|\d{1,12}(?:[.,p]\d{1,12})?)"
    r"(?:(?P<prefix>[kmg])(?P<decimals>\d{0,6})|(?=hz|sps))(?P<unit>hz|sps|s)?(?![a-z\d])",
    re.IGNORECASE | re.ASCII,
)
_MILLISECONDS = re.compile(r"[\d.]{1,12}ms(?![A-Za-z])")
# The 433 of 433_92M, which may as well be a serial number.
_WHOLE_PART = re.compile(
    r"(?:^|[^a-z\d.,])(?:f|fc|fs|freq|sr|rate)?([1-9]\d{0,3})[-_ ]$", re.IGNORECASE | re.ASCII
)


class NameTunings(NamedTuple):
    centers_hz: tuple[float, ...] = ()
    rates_hz: tuple[float, ...] = ()


def tuning_in_name(name: str) -> NameTunings:
    """Of two numbers without a telling unit, the larger is the centre."""
    if known := GQRX.search(name) or _URH.search(name):
        center, rate = (parse_quantity(text.replace("_", ".")) for text in known.groups())
        return NameTunings((center,), (rate,))
    if kiwi := _KIWI.search(name):
        return NameTunings((float(kiwi[1]),))

    name = _MILLISECONDS.sub("T", _DATE_OR_TIME.sub("T", name))
    frequencies: list[list[float]] = []
    rates: list[list[float]] = []
    for match in _QUANTITY.finditer(name):
        is_rate = (match["unit"] or "").lower() in ("sps", "s")
        highest = _HIGHEST_RATE_HZ if is_rate else _HIGHEST_CENTER_HZ
        if values := [value for value in _values(match) if 1 <= value <= highest]:
            (rates if is_rate else frequencies).append(values)
    if not rates and len(frequencies) == 2:
        pairs = list(product(*frequencies))
        frequencies, rates = [[max(pair) for pair in pairs]], [[min(pair) for pair in pairs]]
    return NameTunings(_distinct(frequencies), _distinct(rates))


def center_step_hz(name: str) -> float:
    """What the centre was rounded to, or 0. Universal Radio Hacker keeps three decimals."""
    known = _URH.search(name)
    return parse_quantity("0.001" + known[1].lstrip("0123456789_")) if known else 0.0


def _values(match: re.Match[str]) -> list[float]:
    number, prefix = match["number"].lower().replace("p", "."), match["prefix"] or ""
    if number.count(",") > 1:
        spellings = [number.replace(",", "")]
    elif "," in number:
        in_thousands = re.fullmatch(r"\d{1,3},\d{3}", number)
        spellings = [number.replace(",", "."), *([number.replace(",", "")] if in_thousands else [])]
    elif "." in number:
        spellings = [number]
    elif match["decimals"]:
        spellings = [f"{number}.{match['decimals']}"]
    else:
        whole = _WHOLE_PART.search(match.string[: match.start()])
        spellings = [number, *([f"{whole[1]}.{number}"] if whole and prefix else [])]
    return [parse_quantity(spelling + prefix) for spelling in spellings]


def _distinct(quantities: list[list[float]]) -> tuple[float, ...]:
    return tuple(sorted({value for values in quantities[:_MOST_QUANTITIES] for value in values}))
