"""Sets of channels.

A *mask* is an integer whose bit c stands for channel c. A *map* is text with one character a
channel. Messages and the public interface use sorted channel numbers.
"""

import re
from collections.abc import Iterable, Sequence

from guardband_protocol.errors import BadInput, quoted

BUSY = "#"
FREE = "."
UNKNOWN = "?"

_RANGE = re.compile(r"(\d{1,9})(?:\s*[-–]\s*(\d{1,9}))?", re.ASCII)


def mask_of(channels: Iterable[int]) -> int:
    mask = 0
    for channel in channels:
        mask |= 1 << channel
    return mask


def channels_of(mask: int) -> tuple[int, ...]:
    channels = []
    while mask:
        lowest = mask & -mask
        channels.append(lowest.bit_length() - 1)
        mask ^= lowest
    return tuple(channels)


def widen(mask: int, guard: int, channel_count: int) -> int:
    """`mask` and every channel of the band within `guard` channels of it."""
    for _ in range(guard):
        mask |= mask << 1 | mask >> 1
    return mask & ((1 << channel_count) - 1)


def guards_of(mask: int, guard: int, channel_count: int) -> int:
    return widen(mask, guard, channel_count) & ~mask


def map_of(busy: int, unknown: int, channel_count: int) -> str:
    """The map of two masks. Busy wins where they overlap."""
    cells = list(f"{busy:0{channel_count}b}"[::-1].replace("1", BUSY).replace("0", FREE))
    for channel in channels_of(unknown & ~busy):
        cells[channel] = UNKNOWN
    return "".join(cells)


def fragments_of(channels: Iterable[int]) -> list[range]:
    """The runs of adjacent channels, lowest first."""
    fragments: list[range] = []
    for channel in sorted(channels):
        if fragments and fragments[-1].stop == channel:
            fragments[-1] = range(fragments[-1].start, channel + 1)
        else:
            fragments.append(range(channel, channel + 1))
    return fragments


def format_channels(channels: Iterable[int]) -> str:
    """Channels as ranges, such as 3-5,9."""
    runs = fragments_of(channels)
    return ",".join(f"{run[0]}-{run[-1]}" if run[1:] else f"{run[0]}" for run in runs) or "none"


def describe_channels(channels: Sequence[int]) -> str:
    return f"channel{'s' * (len(channels) > 1)} {format_channels(channels)}"


def parse_channels(text: str, channel_count: int) -> tuple[int, ...]:
    """The inverse of `format_channels`, for channels below `channel_count`."""
    channels: set[int] = set()
    for part in text.split(","):
        match = _RANGE.fullmatch(part.strip())
        if not match or int(match[1]) > int(match[2] or match[1]):
            raise BadInput(f"{quoted(text)} is not a list of channels; write it like 3-5,9.")
        first, last = int(match[1]), int(match[2] or match[1])
        if last >= channel_count:
            raise BadInput(f"There is no channel {last}; they run from 0 to {channel_count - 1}.")
        channels.update(range(first, last + 1))
    return tuple(sorted(channels))


def parse_channel_setting(value: str | Iterable[int], channel_count: int) -> tuple[int, ...]:
    """Channels from a setting that is either text, such as "3-5,9", or a list of numbers."""
    if not isinstance(value, Iterable):
        raise BadInput(f'Write channels as a list or as text, like [3, 4] or "3-5", not {value}.')
    text = value if isinstance(value, str) else ",".join(map(str, value))
    return parse_channels(text, channel_count) if text else ()
