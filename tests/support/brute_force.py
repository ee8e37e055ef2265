"""The judge of every assignment: a search over subsets of channels, from the definitions alone.

It knows nothing of blocks or of subset sums, and shares no code with the library.
"""

from collections import defaultdict
from functools import cache
from itertools import product


def all_maps(size):
    return map("".join, product(".#", repeat=size))


def bits(channels):
    return sum(1 << channel for channel in set(channels))


def members(subset):
    return [channel for channel in range(subset.bit_length()) if subset >> channel & 1]


@cache
def guards_of(subset, size, guard):
    """The other channels of the band within `guard` of one in `subset`."""
    near = (c + step for c in members(subset) for step in range(-guard, guard + 1))
    return bits(c for c in near if 0 <= c < size) & ~subset


def idle_of(band_map, guard):
    busy = bits(channel for channel, state in enumerate(band_map) if state != ".")
    return (1 << len(band_map)) - 1 & ~busy & ~guards_of(busy, len(band_map), guard)


def fragments_in(subset):
    return (subset & ~(subset << 1)).bit_count()


@cache
def legal_subsets(idle, size, guard, reuse):
    """For each demand, every (data, guards) that one link could be given."""
    by_demand, data = defaultdict(list), idle
    while data:
        guards = guards_of(data, size, guard)
        if reuse or not guards & ~idle:
            by_demand[data.bit_count()].append((data, guards))
        data = data - 1 & idle
    return by_demand


def choices(band_map, demand, guard, max_fragments, reuse):
    legal = legal_subsets(idle_of(band_map, guard), len(band_map), guard, reuse)[demand]
    return [each for each in legal if fragments_in(each[0]) <= (max_fragments or demand)]


def best_single(band_map, demand, guard=1, max_fragments=None, reuse=True):
    """The least (new guards, fragments), or None if there is no room."""
    idle = idle_of(band_map, guard)
    options = choices(band_map, demand, guard, max_fragments, reuse)
    scores = (((guards & idle).bit_count(), fragments_in(data)) for data, guards in options)
    return min(scores, default=None)


def best_joint(band_map, demands, guard, limits, reuse):
    """The fewest new guards in all, or None if there is no room."""
    placed = {(0, 0)}
    for demand, limit in zip(demands, limits, strict=True):
        options = choices(band_map, demand, guard, limit, reuse)
        placed = {
            (all_data | data, all_guards | guards)
            for all_data, all_guards in placed
            for data, guards in options
            if not data & (all_data | all_guards) and (reuse or not guards & all_guards)
        }
    idle = idle_of(band_map, guard)
    return min(((guards & idle).bit_count() for _, guards in placed), default=None)


def check_assignment(link, band_map, demand, guard=1, max_fragments=None, reuse=True):
    """Asserts that `link` is legal, and that every figure it reports is true."""
    idle, data = idle_of(band_map, guard), bits(link.channels)
    guards = guards_of(data, len(band_map), guard)
    assert link.channels == members(data & idle)
    assert len(link.channels) == demand
    assert link.guards == members(guards)
    assert link.new_guards == members(guards & idle)
    assert reuse or link.new_guards == link.guards
    assert link.fragments == fragments_in(data) <= (max_fragments or demand)
    assert link.efficiency == demand / (demand + len(link.new_guards))


def check_batch(batch, band_map, demands, guard, limits, reuse):
    all_data = all_guards = 0
    for link, demand, limit in zip(batch.assignments, demands, limits, strict=True):
        check_assignment(link, band_map, demand, guard, limit, reuse)
        assert not bits(link.channels) & (all_data | all_guards)
        assert reuse or not bits(link.guards) & all_guards
        all_data |= bits(link.channels)
        all_guards |= bits(link.guards)
    assert batch.new_guards == members(all_guards & idle_of(band_map, guard))
    assert batch.efficiency == sum(demands) / (sum(demands) + len(batch.new_guards))


def map_with_blocks(sizes, margin=1, edges=(True, True)):
    """A map with runs of these sizes that are `margin` clear of busy channels."""
    wall = "." * margin + "#" + "." * margin
    inside = wall.join("." * size for size in sizes)
    return ("" if edges[0] else wall[margin:]) + inside + ("" if edges[1] else wall[: margin + 1])
