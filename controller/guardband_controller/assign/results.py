"""What an assignment comes to: its channels, its guards, and how efficient it is."""

from dataclasses import dataclass
from operator import attrgetter

from guardband_protocol.masks import FREE

Layout = list[list[range]]
"""The fragments of each link."""

_START = attrgetter("start")


@dataclass(slots=True)
class Assignment:
    """The channels of one link. The lists are sorted."""

    channels: list[int]
    guards: list[int]
    """Every guard of this link, old or new."""
    new_guards: list[int]
    """Those of its guards that were idle."""
    fragments: int
    efficiency: float
    """Data ÷ (data + new guards)."""


@dataclass(slots=True)
class Batch:
    """The channels of several links, in the order of their demands."""

    assignments: list[Assignment]
    new_guards: list[int]
    """A guard that two of the links share is listed by both, and once here."""
    efficiency: float
    optimal: bool
    """Whether it is proved that no assignment has fewer new guards."""


def assignment_of(fragments: list[range], band_map: str, guard: int) -> Assignment:
    first, *others = sorted(fragments, key=_START)
    channels = list(first)
    guards = list(range(max(0, first.start - guard), first.start))
    stop, both = first.stop, 2 * guard
    for fragment in others:
        start = fragment.start
        if start - stop <= both:
            guards += range(stop, start)
        elif guard == 1:  # The usual case, and much quicker without ranges.
            guards += stop, start - 1
        else:
            guards += *range(stop, stop + guard), *range(start - guard, start)
        channels += fragment
        stop = fragment.stop
    guards += range(stop, min(stop + guard, len(band_map)))

    padding = FREE * guard
    padded, idle = padding + band_map + padding, padding + FREE + padding
    new_guards = [
        channel
        for channel in guards
        # The first test is only for speed: nearly every old guard fails it.
        if padded[channel] == padded[channel + both] and padded.startswith(idle, channel)
    ]
    efficiency = len(channels) / (len(channels) + len(new_guards))
    return Assignment(channels, guards, new_guards, len(fragments), efficiency)


def batch_of(layout: Layout, band_map: str, guard: int) -> Batch:
    assignments = [assignment_of(fragments, band_map, guard) for fragments in layout]
    new_guards = sorted({channel for link in assignments for channel in link.new_guards})
    data = sum(len(link.channels) for link in assignments)
    return Batch(assignments, new_guards, data / (data + len(new_guards)), optimal=False)
