"""From a caller's arguments to the problem that an algorithm solves."""

import operator
from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import accumulate, islice
from typing import TYPE_CHECKING, Any, Protocol, SupportsIndex

from guardband_protocol.errors import BadInput, Infeasible, quoted
from guardband_protocol.masks import BUSY, FREE, UNKNOWN, mask_of, runs_of, widen

if TYPE_CHECKING:  # numpy is slow to import, and seldom needed
    from guardband_controller.assign.past import Past, PerChannel

MAX_MAP_CHANNELS = 65_536
MAX_GUARD = 1024

_DIGITS = {BUSY: "1", UNKNOWN: "1", FREE: "0"}
_TO_BINARY = bytes(ord(_DIGITS.get(chr(byte), "!")) for byte in range(256))


@dataclass(slots=True)
class Problem:
    """One link to place. Any `demand` channels of `blocks` keep the guard rule.

    Each array has a value for every channel of the band, which is 0 where nothing is known.
    """

    blocks: tuple[range, ...]
    """The runs of channels that may carry data, lowest first."""
    demand: int
    band_size: int
    guard: int
    max_fragments: int | None
    reuse: bool
    link: str | None = None
    nodes: tuple[str, str] | None = None
    """Its source and its destination. A reservation has none."""
    _past: Any = field(default=None, repr=False, compare=False)
    """A `Past` or None. It is not named so, as plugins may resolve these hints."""

    @property
    def time_s(self) -> float:
        """Since 1970, or in a simulation since its start."""
        return self._known().time_s

    @property
    def level_db(self) -> "PerChannel":
        """Over the noise, at the node that hears most."""
        return self._known().level_db

    @property
    def busy_share(self) -> "PerChannel":
        """Of about the last ten seconds, in which others were on it."""
        return self._known().busy_share

    @property
    def arrivals_per_s(self) -> "PerChannel":
        """How often an incumbent has come, for each second in which the channel was free."""
        return self._known().arrivals_per_s

    @property
    def quiet_s(self) -> "PerChannel":
        """Since it was last busy, or else first sensed."""
        return self._known().quiet_s

    def _known(self) -> "Past":
        from guardband_controller.assign.past import Past

        past: Past = self._past or Past.of_nothing(self.band_size)
        return past


class HasMap(Protocol):
    """Such as the result of `guardband.sense`."""

    @property
    def map(self) -> str: ...


def map_of(band: str | HasMap) -> str:
    return band if isinstance(band, str) else getattr(band, "map", "")


def pose(band_map: str, demand: int, guard: int, max_fragments: int | None, reuse: bool) -> Problem:
    busy, band_size = _read_map(band_map), len(band_map)
    guard = _whole_number(guard, "The guard in channels", MAX_GUARD)
    demand, limit = checked_demand(demand, band_size), checked_limit(max_fragments)
    blocks = _blocks_of(busy, band_size, spacing(guard, reuse))
    return Problem(blocks, demand, band_size, guard, limit, reuse)


def avoiding(problem: Problem, mask: int) -> Problem:
    """With the channels of `mask` closed to data. They need no guard."""
    usable = sum(map(mask_of, problem.blocks))
    return replace(problem, blocks=tuple(runs_of(usable & ~mask)))


def within(problem: Problem, window: range) -> Problem:
    """With all channels outside `window` closed to data. They need no guard."""
    first = bisect_right(problem.blocks, window.start, key=operator.attrgetter("stop"))
    end = bisect_left(problem.blocks, window.stop, key=operator.attrgetter("start"))
    if blocks := list(problem.blocks[first:end] if window else ()):
        blocks[0] = range(max(blocks[0].start, window.start), blocks[0].stop)
        blocks[-1] = range(blocks[-1].start, min(blocks[-1].stop, window.stop))
    return replace(problem, blocks=tuple(blocks))


def idle_of(band_map: str, guard: int) -> int:
    """The mask of the channels that would be new guards."""
    busy, band_size = _read_map(band_map[::-1]), len(band_map)
    return widen(busy, guard, band_size) ^ (1 << band_size) - 1


def checked_channels(channels: object, band_size: int) -> int:
    if isinstance(channels, str) or not isinstance(channels, Iterable):
        raise BadInput(f"Give the channels to avoid as a list of numbers, not {quoted(channels)}.")
    listed = list(islice(channels, MAX_MAP_CHANNELS + 1))
    if len(listed) > MAX_MAP_CHANNELS:
        raise BadInput(f"Give at most {MAX_MAP_CHANNELS:,} channels to avoid.")
    return mask_of(_whole_number(each, "A channel to avoid", band_size - 1, 0) for each in listed)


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


def checked_span(max_span: object) -> int | None:
    if max_span is None:
        return None
    return _whole_number(max_span, "The span in channels", MAX_MAP_CHANNELS)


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
    return idle if problem.reuse else f"{idle} once unshared guards are set aside"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def _read_map(band_map: str) -> int:
    """A bit for each busy or unknown channel, with channel 0 the most significant."""
    if not isinstance(band_map, str) or not band_map:
        raise BadInput("The map must be text with one character a channel, such as '..#....'.")
    if len(band_map) > MAX_MAP_CHANNELS:
        raise BadInput(
            f"The map has {len(band_map):,} channels and the limit is {MAX_MAP_CHANNELS:,}; "
            "use wider channels or a narrower band."
        )
    try:
        return int(band_map.encode().translate(_TO_BINARY), 2)
    except ValueError:
        channel = len(band_map) - len(band_map.lstrip(BUSY + FREE + UNKNOWN))
        raise BadInput(
            f"The map has {quoted(band_map[channel])} at channel {channel}; "
            f"write {BUSY} for busy, {FREE} for not busy and {UNKNOWN} for unknown."
        ) from None


def _whole_number(value: object, what: str, most: int, least: int = 1) -> int:
    if type(value) is not int and not isinstance(value, bool) and isinstance(value, SupportsIndex):
        value = operator.index(value)  # numpy's integers, for instance
    if type(value) is not int or not least <= value <= most:
        raise BadInput(
            f"{what} must be a whole number from {least} to {most:,}, not {quoted(value)}."
        )
    return value


def _blocks_of(busy: int, band_size: int, margin: int) -> tuple[range, ...]:
    """The runs of channels that are more than `margin` away from any busy one."""
    usable = widen(busy, margin, band_size) ^ (1 << band_size) - 1
    # Break a line wherever a block starts or stops, and the work for each block is done in C.
    changes = bin(usable ^ usable << 1)[2:].zfill(band_size + 1).encode()
    lines = changes.replace(b"1", b"\n").splitlines(True)
    ends = accumulate(map(len, lines), initial=-1)
    next(ends)
    return tuple(map(range, ends, ends))
