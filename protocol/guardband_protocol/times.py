"""Durations and moments as people write them. Inside, both are seconds; a moment since 1970."""

import re
import time
from datetime import date, datetime, timedelta

from guardband_protocol.errors import BadInput, quoted

MAX_AHEAD_S = 10 * 366 * 86_400

Duration = str | float | timedelta
Moment = str | float | datetime

_UNITS_S = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_UNIT = r"d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?"
_PART = rf"(\d{{1,12}}(?:\.\d{{1,9}})?)\s*({_UNIT})\s*"
_CLOCK = re.compile(r"(\d{1,2})(:\d\d(?::\d\d(?:\.\d{1,9})?)?)\s*(.*)", re.ASCII | re.S)
_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?:[T\s]\s*(.*))?", re.ASCII | re.S | re.I)
_ZONE = re.compile(r"(?:UTC|GMT|Z)?\s*([+-]\d\d(?::?\d\d)?)?", re.ASCII | re.I)


def parse_duration(duration: Duration) -> float:
    if isinstance(duration, timedelta):
        seconds = duration.total_seconds()
    elif isinstance(duration, int | float) and not isinstance(duration, bool):
        seconds = duration
    elif duration == "0":
        seconds = 0
    elif isinstance(duration, str) and re.fullmatch(
        f"(?:{_PART}){{1,4}}", text := _tidy(duration), re.A
    ):
        seconds = sum(float(count) * _UNITS_S[unit[0]] for count, unit in re.findall(_PART, text))
    else:
        raise BadInput(f"{quoted(duration)} is not a duration; write it like 3s, 20m or 1h30m.")
    if not 0 < seconds <= MAX_AHEAD_S:
        raise BadInput(
            f"A duration of {quoted(duration)} makes no sense; give more than 0s, up to 10 years."
        )
    return float(seconds)


def parse_moment(moment: Moment, *, on_day_of: float | None = None) -> float:
    """A moment still to come. Without a zone it is local, and without a date on the given day."""
    now = time.time()
    try:
        if isinstance(moment, datetime):
            seconds = moment.timestamp() if moment.tzinfo else _local(moment)
        elif isinstance(moment, int | float) and not isinstance(moment, bool):
            seconds = float(moment)
        else:
            seconds = _read(" ".join(moment.split()), now, on_day_of or now)  # type: ignore[union-attr]
        shown = format_moment(seconds)
    except BadInput:
        raise
    except (ValueError, OverflowError, OSError, AttributeError):
        raise BadInput(
            f"{quoted(moment)} is not a time; write it like 14:00, '2027-01-05 14:00', "
            "2027-01-05T14:00+01:00 or +10m."
        ) from None
    if seconds <= now:
        raise BadInput(f"{shown} is in the past; give a later time, with its date if not today.")
    if seconds > now + MAX_AHEAD_S:
        raise BadInput(f"{shown} is more than 10 years away; give an earlier time.")
    return seconds


def format_moment(seconds: float) -> str:
    """In the local zone, and so that `parse_moment` reads it back."""
    moment = datetime.fromtimestamp(round(seconds)).astimezone()
    clock = moment.strftime("%H:%M:%S" if moment.second else "%H:%M")
    return f"{moment:%Y-%m-%d} {clock} {_zone_of(moment)}"


def format_duration(seconds: float) -> str:
    parts, left = [], round(seconds)
    for unit, size in _UNITS_S.items():
        count, left = divmod(left, size)
        parts += [f"{count}{unit}"] * bool(count)
    return "".join(parts) or f"{seconds:g}s"


def _tidy(text: str) -> str:
    return " ".join(text.lower().split())


def _read(text: str, now: float, day_s: float) -> float:
    if text.startswith("+"):
        return now + parse_duration(text[1:])
    dated = _DATE.fullmatch(text)
    clock = _CLOCK.fullmatch((dated[2] or "0:00") if dated else text)
    zone = clock and _ZONE.fullmatch(clock[3])
    if not (clock and zone):
        raise ValueError(text)
    offset = (zone[1] or "Z") if clock[3] else ""
    moment = datetime.fromisoformat(f"2000-01-01T{clock[1]:0>2}{clock[2]}{offset}")
    day = date.fromisoformat(dated[1]) if dated else datetime.fromtimestamp(day_s, moment.tzinfo)
    moment = datetime.combine(day, moment.timetz())
    return moment.timestamp() if offset else _local(moment)


def _local(moment: datetime) -> float:
    first, second = (moment.replace(fold=fold).timestamp() for fold in (0, 1))
    if first == second:
        return first
    shown = f"{moment:%Y-%m-%d %H:%M}"
    if first > second:
        raise BadInput(
            f"There is no {shown} here, as the clocks go forward then; give another time."
        )
    zones = " or ".join(_zone_of(datetime.fromtimestamp(s).astimezone()) for s in (first, second))
    raise BadInput(f"{shown} comes twice here, as the clocks go back then; add the zone, {zones}.")


def _zone_of(moment: datetime) -> str:
    offset = moment.strftime("%z")
    return "UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}"
