"""Sets of channels.

A *mask* is an integer whose bit c stands for channel c. A *map* is text with one character a
channel. Messages and the public interface use sorted channel numbers.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import compress, count

from guardband_protocol.errors import BadInput, quoted

BUSY = "#"
FREE = "."
UNKNOWN = "?"

# Each step on a mask copies it, so above about this many channels one pass over its digits wins.
_FEW = 100
_ONE = ord("1")
_FLAGS = bytes.maketrans(b"01", b"\0\1")
_SYMBOLS = str.maketrans("012", FREE + BUSY + UNKNOWN)
_RANGE = re.compile(r"(\d{1,9})(?:\s*[-–]\s*(\d{1,9}))?", re.ASCII)


def mask_of(channels: Iterable[int]) -> int:
    if isinstance(channels, range) and channels.step == 1 and channels:
        return (1 << channels.stop) - (1 << channels.start)
    listed = tuple(channels)
    if len(listed) > _FEW and min(listed) >= 0:
        digits = bytearray(b"0") * (max(listed) + 1)
        for channel in listed:
            digits[channel] = _ONE
        return int(digits[::-1], 2)
    mask = 0
    for channel in listed:
        mask |= 1 << channel
    return mask


def channels_of(mask: int) -> tuple[int, ...]:
    if mask.bit_count() > _FEW:
        low = (mask & -mask).bit_length() - 1
        return tuple(compress(count(low), f"{mask >> low:b}".encode()[::-1].translate(_FLAGS)))
    channels = []
    while mask:
        channels.append(highest := mask.bit_length() - 1)
        mask ^= 1 << highest
    return tuple(channels[::-1])


def runs_of(mask: int) -> list[range]:
    """The runs of adjacent channels in a mask, lowest first."""
    edges = iter(channels_of(mask ^ mask << 1))
    return list(map(range, edges, edges))


def widen(mask: int, guard: int, channel_count: int) -> int:
    """`mask` and every channel of the band within `guard` channels of it."""
    reach = 0
    while reach < guard:
        step = min(reach + 1, guard - reach)  # any further would leave holes at the band's edge
        mask |= mask << step | mask >> step
        reach += step
    return mask & ((1 << channel_count) - 1)


def guards_of(mask: int, guard: int, channel_count: int) -> int:
    return widen(mask, guard, channel_count) & ~mask


def map_of(busy: int, unknown: int, channel_count: int) -> str:
    """The map of two masks. Busy wins where they overlap."""
    digits = f"{busy:0{channel_count}b}"
    if unknown := unknown & ~busy:  # Read as hexadecimal, each channel has a digit to add in.
        both = int(digits, 16) + 2 * int(f"{unknown:b}", 16)
        digits = f"{both:0{channel_count}x}"
    return digits[::-1].translate(_SYMBOLS)


def fragments_of(channels: Iterable[int]) -> list[range]:
    """The runs of adjacent channels, lowest first."""
    if not (ordered := sorted(channels)):
        return []
    fragments, start, last = [], ordered[0], ordered[0] - 1
    for channel in ordered:
        if channel != last + 1:
            fragments.append(range(start, last + 1))
            start = channel
        last = channel
    return [*fragments, range(start, last + 1)]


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
