"""The built-in algorithms. Each gets a problem that has room, and returns the link's fragments.

Each one picks a *cover*: blocks that hold the demand, of which only the last may be cut.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from itertools import accumulate, combinations

from guardband_controller.assign.problem import Problem
from guardband_controller.assign.subset_sum import fewest_summing_to, nearly_largest_sum

Algorithm = Callable[[Problem], list[range]]

DEFAULT_EPSILON = 0.2


def exact(problem: Problem) -> list[range]:
    """The fewest new guards, and among equals the fewest fragments."""
    if not problem.reuse:
        return covers_without_reuse(problem)[0]
    demand, ranked = problem.demand, _ranked(problem.blocks)
    cover = _snug_cover(ranked, demand)
    if sum(map(len, cover)) == demand:
        return cover
    # Blocks that sum to demand + k cost k new guards, and a cut never costs more than one guard.
    cheaper = range(demand, demand + problem.guard)
    most = problem.max_fragments or demand
    return _cut(fewest_summing_to(ranked, cheaper, most) or cover, problem)


def approx(problem: Problem, epsilon: float = DEFAULT_EPSILON) -> list[range]:
    """The paper's ε-approximation of the subset sum, then its post-processing."""
    return _top_up(nearly_largest_sum(problem.blocks, problem.demand, epsilon), problem)


def greedy(problem: Problem) -> list[range]:
    """Every whole block that still fits, largest first, then a cut."""
    return _top_up([], problem)


def fewest_blocks(problem: Problem) -> list[range]:
    """The paper's baseline: the largest blocks, of which the last is cut."""
    ranked = _ranked(problem.blocks)
    needed = bisect_left(list(accumulate(map(len, ranked))), problem.demand) + 1
    return _cut(ranked[:needed], problem)


MEMORYLESS: dict[str, Algorithm] = {
    "exact": exact,
    "approx": approx,
    "greedy": greedy,
    "fewest-blocks": fewest_blocks,
}
QUIETEST = "quietest"
BUILT_IN = MEMORYLESS | {QUIETEST: exact}
"""On a bare map. A `Question` that knows the past tells the last from `exact`."""


def steps_of(solve: Algorithm, problem: Problem) -> int:
    """About what a built-in algorithm costs at most. Only subset sums grow with the demand."""
    blocks = len(problem.blocks)
    if solve is exact:  # Equal blocks are bundled, so a table has few rows.
        return 20 + blocks // 2 + min(blocks, 150) * (2 + (problem.demand + problem.guard) // 100)
    return 20 + blocks * (1 if solve in BUILT_IN.values() else 2 + problem.demand // 16)


def take(block: range, count: int, problem: Problem) -> range:
    """`count` channels from the low end of a block, unless the band's top edge saves a guard."""
    if not problem.reuse and block.start > 0 and block.stop == problem.band_size:
        return block[-count:]
    return block[:count]


def band_edges(block: range, problem: Problem) -> int:
    return (block.start == 0) + (block.stop == problem.band_size)


def covers_without_reuse(problem: Problem) -> list[list[range]]:
    """The best with each choice of the blocks that lie on an edge of the band; cheapest first.

    Every fragment pays for both its sides, but for one that lies on such an edge.
    """
    outer = [block for block in problem.blocks if band_edges(block, problem)]
    inner = _ranked(block for block in problem.blocks if block not in outer)
    covers = []
    for count in range(len(outer) + 1):
        for edges in combinations(_ranked(outer), count):
            rest = problem.demand - sum(map(len, edges))
            cover = [*edges, *_snug_cover(inner, rest)] if rest > 0 else list(edges)
            enough = sum(map(len, cover[:-1])) < problem.demand <= sum(map(len, cover))
            if enough and len(cover) <= (problem.max_fragments or problem.demand):
                covers.append((2 * len(cover) - count, len(cover), cover))
    return [_cut(cover, problem) for *_, cover in sorted(covers, key=lambda option: option[:2])]


def _ranked(blocks: Iterable[range]) -> list[range]:
    return sorted(blocks, key=len, reverse=True)


def _snug_cover(ranked: list[range], demand: int) -> list[range]:
    """The fewest blocks that hold `demand`. The last is as small as can be, to spare large ones."""
    for index, size in enumerate(map(len, ranked)):
        if size >= demand:
            return [*ranked[:index], _smallest_holding(demand, ranked[index:])]
        demand -= size
    return ranked


def _smallest_holding(demand: int, ranked: list[range]) -> range:
    """Among equals, the lowest in the band."""
    rising = ranked[::-1]
    size = len(rising[bisect_left(rising, demand, key=len)])
    return rising[bisect_right(rising, size, key=len) - 1]


def _top_up(chosen: list[range], problem: Problem) -> list[range]:
    """Adds the whole blocks that still fit, then cuts the smallest of the others."""
    rest = problem.demand - sum(map(len, chosen))
    used, too_large = set(chosen), []
    for block in _ranked(block for block in problem.blocks if block not in used):
        if len(block) <= rest:
            chosen.append(block)
            rest -= len(block)
        else:
            too_large.append(block)
    if rest:
        chosen.append(take(min(too_large, key=len), rest, problem))
    if problem.max_fragments and len(chosen) > problem.max_fragments:
        return fewest_blocks(problem)  # It meets any limit that can be met.
    return chosen


def _cut(cover: list[range], problem: Problem) -> list[range]:
    *whole, last = cover
    return [*whole, take(last, problem.demand - sum(map(len, whole)), problem)]
