"""Assigning several links at once: one by one first, then a bounded search for better."""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from operator import attrgetter

from guardband_controller.assign.algorithms import DEFAULT_EPSILON, Algorithm, exact, steps_of
from guardband_controller.assign.groups import best_grouping
from guardband_controller.assign.plugins import Plugin, find_algorithm
from guardband_controller.assign.problem import (
    HasMap,
    Problem,
    check_room,
    checked_demand,
    checked_limit,
    checked_span,
    describe_idle,
    map_of,
    pose,
    remainder,
    spacing,
)
from guardband_controller.assign.results import Batch, Layout, batch_of
from guardband_controller.assign.spans import in_span
from guardband_controller.assign.steps import SEARCH_STEPS, UNLIMITED, Allowance, Steps
from guardband_controller.assign.turns import best_turns
from guardband_protocol.errors import BadInput, Infeasible

MAX_BATCH_LINKS = 256


def assign_batch(
    band_map: str | HasMap,
    demands: Sequence[int],
    *,
    algorithm: str | Plugin = "exact",
    guard: int = 1,
    max_fragments: int | Sequence[int | None] | None = None,
    reuse: bool = True,
    epsilon: float = DEFAULT_EPSILON,
    max_span: int | None = None,
) -> Batch:
    """Finds channels for all of several links, or raises Infeasible.

    The options are those of `assign`; `max_fragments` may also hold one limit for each demand.
    `exact` searches for the fewest new guards in all, for a bounded number of steps, and never
    does worse than assigning one by one. Any other algorithm takes the links in order, and
    so does `exact` where its best layout has a link that spans more than `max_span`.

    >>> assign_batch("#.........#", [2, 4]).new_guards
    [4]
    """
    band_map = map_of(band_map)
    solve = find_algorithm(algorithm, epsilon)
    links, span = pose_all(band_map, demands, guard, max_fragments, reuse), checked_span(max_span)
    if span is None:
        return jointly(band_map, links, solve)
    if len(links) == 1:
        check_room(links[0])
        alone = batch_of([in_span(solve, span, links[0])], band_map, links[0].guard)
        return replace(alone, optimal=solve is exact or not alone.new_guards)
    if solve is exact:
        batch = jointly(band_map, links, solve)
        if all(each.channels[-1] - each.channels[0] < span for each in batch.assignments):
            return batch
    return jointly(band_map, links, partial(in_span, solve, span))


def jointly(
    band_map: str,
    links: Sequence[Problem],
    solve: Algorithm,
    steps: int | None = None,
    allowance: Allowance = UNLIMITED,
) -> Batch:
    _check_room(links, allowance)
    if len(links) == 1:
        allowance.spend(steps_of(solve, links[0]) + _steps_to_list(links))
        alone = batch_of([solve(links[0])], band_map, links[0].guard)
        alone.optimal = solve is exact or not alone.new_guards
        return alone
    best = _Best(band_map, links, allowance)
    best.consider(_one_by_one(links, range(len(links)), solve, allowance))
    proved = best.new_guards == 0 or (solve is exact and _search(best, steps))
    if best.batch is None:
        raise _no_room(links, proved)
    return replace(best.batch, optimal=proved)


def fit_jointly(
    band_map: str, links: Sequence[Problem], solve: Algorithm, allowance: Allowance
) -> bool:
    """Whether `jointly` would find a layout. Raises `Infeasible` where counting shows none."""
    _check_room(links, allowance)
    if len(links) == 1 or _one_by_one(links, range(len(links)), solve, allowance):
        return True
    best = _Best(band_map, links, allowance)
    if solve is exact:
        _search(best, None, any_will_do=True)
    return best.batch is not None


def _check_room(links: Sequence[Problem], allowance: Allowance) -> None:
    allowance.spend(len(links) * (2 + len(links[0].blocks) // 8))
    for link in links:
        check_room(link)
    gap = spacing(links[0].guard, links[0].reuse)
    if sum(link.demand + gap for link in links) > sum(len(each) + gap for each in links[0].blocks):
        raise _no_room(links, proved=True)


def _steps_to_list(links: Sequence[Problem]) -> int:
    """The channels and guards of a layout."""
    return sum(20 + link.demand // 4 + min(link.demand, len(link.blocks)) for link in links)


class _Best:
    """The layout with the fewest new guards so far; among equals, with the fewest fragments."""

    def __init__(self, band_map: str, links: Sequence[Problem], allowance: Allowance) -> None:
        self.allowance = allowance
        self.band_map = band_map
        self.links = links
        self.batch: Batch | None = None
        self.new_guards = len(band_map)  # More than any layout has.
        self.fragments = 0

    def consider(self, layout: Layout | None) -> None:
        if layout is None or any(
            link.max_fragments and len(fragments) > link.max_fragments
            for link, fragments in zip(self.links, layout, strict=True)
        ):
            return
        self.allowance.spend(_steps_to_list(self.links))
        batch = batch_of(layout, self.band_map, self.links[0].guard)
        cost = len(batch.new_guards), sum(map(len, layout))
        if cost < (self.new_guards, self.fragments):
            self.batch, (self.new_guards, self.fragments) = batch, cost


def _search(best: _Best, steps: int | None, *, any_will_do: bool = False) -> bool:
    """Improves `best`. True if that leaves it proved the best, or proves that nothing fits."""
    links, allowance = best.links, best.allowance
    limited = any(link.max_fragments for link in links)
    floor, steps = 0, SEARCH_STEPS if steps is None else steps
    if links[0].reuse:
        # Under fragment limits this still gives a floor, and often a layout that meets them.
        share = steps // 3 if limited else steps
        grouping = best_grouping(links, Steps(share, allowance), any_will_do and not limited)
        best.consider(grouping.layout)
        if grouping.proved and (grouping.layout is None or best.new_guards == grouping.new_guards):
            return True
        floor, steps = grouping.new_guards if grouping.proved else 0, steps - share

    hardest_first = sorted(
        range(len(links)), key=lambda index: -_channels_per_fragment(links[index])
    )
    if not (any_will_do and best.batch):
        best.consider(_one_by_one(links, hardest_first, exact, allowance))
    if any_will_do and best.batch:
        return False
    layout, complete = best_turns(
        links, floor, best.new_guards, Steps(steps, allowance), any_will_do
    )
    best.consider(layout)
    return complete or best.new_guards == floor


def _channels_per_fragment(link: Problem) -> float:
    return link.demand / (link.max_fragments or link.band_size)


def _one_by_one(
    links: Sequence[Problem], order: Iterable[int], solve: Algorithm, allowance: Allowance
) -> Layout | None:
    layout: Layout = [[] for _ in links]
    blocks = list(links[0].blocks)
    for index in order:
        link = replace(links[index], blocks=tuple(blocks))
        allowance.spend(steps_of(solve, link))
        try:
            check_room(link)
            layout[index] = solve(link)
        except Infeasible:
            return None
        allowance.spend(6 * len(layout[index]))
        for fragment in layout[index]:
            first = bisect_right(blocks, fragment.start, key=attrgetter("start")) - 1
            # A plugin's fragments may lie so close that one's guard has cut into the next.
            touched = slice(max(0, first), first + 2)
            blocks[touched] = [
                rest for block in blocks[touched] for rest in remainder(block, fragment, link)
            ]
    return layout


def pose_all(
    band_map: str, demands: Sequence[int], guard: int, max_fragments: object, reuse: bool
) -> list[Problem]:
    if not isinstance(demands, Collection) or not 1 <= len(demands) <= MAX_BATCH_LINKS:
        raise BadInput(f"A batch takes a list of 1 to {MAX_BATCH_LINKS} demands, such as [6, 4].")
    limits = (
        max_fragments if isinstance(max_fragments, Sequence) else [max_fragments] * len(demands)
    )
    if len(limits) != len(demands):
        raise BadInput(
            f"The number of fragment limits, {len(limits)}, is not the number of demands, "
            f"{len(demands)}; give one limit for all, or one for each."
        )
    band = pose(band_map, 1, guard, None, reuse)
    return [
        replace(
            band, demand=checked_demand(demand, band.band_size), max_fragments=checked_limit(limit)
        )
        for demand, limit in zip(demands, limits, strict=True)
    ]


def _no_room(links: Sequence[Problem], proved: bool) -> Infeasible:
    limited = any(link.max_fragments for link in links)
    return Infeasible(
        f"{'No room' if proved else 'Found no room'} for {sum(link.demand for link in links)} "
        f"channels in {len(links)} links with guards between them"
        f"{' and within their fragment limits' if limited else ''}: {describe_idle(links[0])}; "
        "ask for fewer, or free some."
    )
