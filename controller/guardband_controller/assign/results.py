"""What an assignment comes to: its channels, its guards, and how efficient it is."""

from dataclasses import dataclass
from operator import attrgetter

from guardband_protocol.masks import FREE

Layout = list[list[range]]
"""The fragments of each link."""


@dataclass(frozen=True, slots=True)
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


@dataclass(frozen=True, slots=True)
class Batch:
    """The channels of several links, in the order of their demands."""

    assignments: list[Assignment]
    new_guards: list[int]
    """A guard that two of the links share is listed by both, and once here."""
    efficiency: float
    optimal: bool
    """Whether it is proved that no assignment has fewer new guards."""


def assignment_of(fragments: list[range], band_map: str, guard: int) -> Assignment:
    channels: list[int] = []
    guards: list[int] = []
    gap_start = None
    for fragment in sorted(fragments, key=attrgetter("start")):
        start = fragment.start
        if gap_start is None:
            guards += range(max(0, start - guard), start)
        elif start - gap_start > 2 * guard:
            guards += range(gap_start, gap_start + guard)
            guards += range(start - guard, start)
        else:
            guards += range(gap_start, start)
        channels += fragment
        gap_start = fragment.stop
    guards += range(channels[-1] + 1, min(channels[-1] + 1 + guard, len(band_map)))

    padding = FREE * guard
    padded, idle = padding + band_map + padding, padding + FREE + padding
    new_guards = [channel for channel in guards if padded.startswith(idle, channel)]
    efficiency = len(channels) / (len(channels) + len(new_guards))
    return Assignment(channels, guards, new_guards, len(fragments), efficiency)


def batch_of(layout: Layout, band_map: str, guard: int) -> Batch:
    assignments = [assignment_of(fragments, band_map, guard) for fragments in layout]
    new_guards = sorted({channel for link in assignments for channel in link.new_guards})
    data = sum(len(link.channels) for link in assignments)
    return Batch(assignments, new_guards, data / (data + len(new_guards)), optimal=False)
