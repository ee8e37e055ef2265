"""From a caller's arguments to the problem that an algorithm solves."""

import operator
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import SupportsIndex

from guardband_protocol.errors import BadInput, Infeasible, quoted
from guardband_protocol.masks import BUSY, FREE, UNKNOWN

MAX_MAP_CHANNELS = 65_536
MAX_GUARD = 1024

_MAP = re.compile(f"[{BUSY}{FREE}{UNKNOWN}]*")


@dataclass(frozen=True, slots=True, kw_only=True)
class Problem:
    """One link to place. Any `demand` channels of `blocks` keep the guard rule."""

    blocks: tuple[range, ...]
    """The runs of channels that may carry data, lowest first."""
    demand: int
    band_size: int
    guard: int
    max_fragments: int | None
    reuse: bool


def pose(band_map: str, demand: int, guard: int, max_fragments: int | None, reuse: bool) -> Problem:
    _check_map(band_map)
    guard = _whole_number(guard, "The guard in channels", MAX_GUARD)
    return Problem(
        blocks=_blocks_of(band_map, spacing(guard, reuse)),
        demand=checked_demand(demand, len(band_map)),
        band_size=len(band_map),
        guard=guard,
        max_fragments=checked_limit(max_fragments),
        reuse=reuse,
    )


def spacing(guard: int, reuse: bool) -> int:
    """The channels between two neighbours: one guard that they share, or one each."""
    return guard if reuse else 2 * guard


def remainder(block: range, fragment: range, problem: Problem) -> list[range]:
    """What other links may still use of `block`, once `fragment` is taken."""
    gap = spacing(problem.guard, problem.reuse)
    below = range(block.start, min(block.stop, fragment.start - gap))
    above = range(max(block.start, fragment.stop + gap), block.stop)
    return [part for part in (below, above) if part]


def checked_demand(demand: object, band_size: int) -> int:
    return _whole_number(demand, "The demand in channels", band_size)


def checked_limit(max_fragments: object) -> int | None:
    if max_fragments is None:
        return None
    return _whole_number(max_fragments, "The fragment limit", MAX_MAP_CHANNELS)


def check_room(problem: Problem) -> None:
    """Raises Infeasible unless some assignment meets the demand."""
    demand, limit = problem.demand, problem.max_fragments
    if sum(map(len, problem.blocks)) < demand:
        raise Infeasible(
            f"No room for {counted(demand, 'channel')}: {describe_idle(problem)}; "
            "ask for fewer, or free some."
        )
    if limit and (most := sum(sorted(map(len, problem.blocks))[-limit:])) < demand:
        raise Infeasible(
            f"No room for {demand} channels in {counted(limit, 'fragment')}: "
            f"{describe_idle(problem)}, but the fragment limit allows at most {most}; "
            "raise the limit, or ask for fewer."
        )


def describe_idle(problem: Problem) -> str:
    usable = sum(map(len, problem.blocks))
    idle = f"{counted(usable, 'channel')} {'is' if usable == 1 else 'are'} idle"
    return idle if problem.reuse else f"{idle} once the link's own guards are set aside"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _check_map(band_map: str) -> None:
    if not isinstance(band_map, str) or not band_map:
        raise BadInput("The map must be text with one character a channel, such as '..#....'.")
    if len(band_map) > MAX_MAP_CHANNELS:
        raise BadInput(
            f"The map has {len(band_map):,} channels and the limit is {MAX_MAP_CHANNELS:,}; "
            "use wider channels or a narrower band."
        )
    if not _MAP.fullmatch(band_map):
        channel = len(band_map) - len(band_map.lstrip(BUSY + FREE + UNKNOWN))
        raise BadInput(
            f"The map has {quoted(band_map[channel])} at channel {channel}; "
            f"write {BUSY} for busy, {FREE} for not busy and {UNKNOWN} for unknown."
        )


def _whole_number(value: object, what: str, most: int) -> int:
    if type(value) is not int and not isinstance(value, bool) and isinstance(value, SupportsIndex):
        value = operator.index(value)  # numpy's integers, for instance
    if type(value) is not int or not 1 <= value <= most:
        raise BadInput(f"{what} must be a whole number from 1 to {most:,}, not {quoted(value)}.")
    return value


def _blocks_of(band_map: str, margin: int) -> tuple[range, ...]:
    """The runs of channels that are more than `margin` away from any busy or unknown one."""
    padding = FREE * margin  # The band's edges need no guard.
    runs = _free_run(2 * margin + 1).finditer(padding + band_map + padding)
    return tuple([range(run.start(), run.end() - 2 * margin) for run in runs])


@lru_cache(maxsize=16)
def _free_run(shortest: int) -> re.Pattern[str]:
    # Spelt out, because the regex engine searches for a literal prefix in linear time.
    return re.compile(re.escape(FREE) * shortest + re.escape(FREE) + "*")
