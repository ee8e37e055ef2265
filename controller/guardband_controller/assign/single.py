"""Assigning one link."""

from collections.abc import Iterable

from guardband_controller.assign.algorithms import DEFAULT_EPSILON, exact
from guardband_controller.assign.plugins import Plugin, find_algorithm
from guardband_controller.assign.problem import (
    HasMap,
    Problem,
    avoiding,
    check_room,
    checked_channels,
    checked_span,
    idle_of,
    map_of,
    pose,
    within,
)
from guardband_controller.assign.results import Assignment, assignment_of
from guardband_controller.assign.spans import in_span, no_room_in_span
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import mask_of, runs_of


def assign(
    band_map: str | HasMap,
    channels: int,
    *,
    algorithm: str | Plugin = "exact",
    guard: int = 1,
    max_fragments: int | None = None,
    reuse: bool = True,
    epsilon: float = DEFAULT_EPSILON,
    avoid: Iterable[int] | None = None,
    max_span: int | None = None,
) -> Assignment:
    """Finds `channels` idle channels for one link, turning as few others as it can into guards.

    `band_map` has one character a channel: `#` busy, `.` not busy, `?` unknown. `algorithm` is a
    name, or a function shaped like a plugin. Without `reuse`, the link shares no guard with its
    neighbours. `epsilon` is the tolerance of `approx`. The channels in `avoid` carry no data, but
    unlike busy ones they need no guard and may be one. `max_span` is the most channels from the
    link's lowest to its highest, both included. Raises BadInput or Infeasible.

    >>> assign("..#.......#....", 6).channels
    [0, 4, 5, 6, 7, 8]
    """
    band_map = map_of(band_map)
    solve = find_algorithm(algorithm, epsilon)
    problem = pose(band_map, channels, guard, max_fragments, reuse)
    whole, span = problem, checked_span(max_span)
    if avoid is not None:
        problem = avoiding(problem, checked_channels(avoid, problem.band_size))
    check_room(problem)
    if solve is exact and problem is not whole and problem != whole:
        fragments = _exact_among(problem, band_map, span or problem.band_size)
    else:
        fragments = in_span(solve, span, problem) if span else solve(problem)
    return assignment_of(fragments, band_map, problem.guard)


def _exact_among(problem: Problem, band_map: str, span: int) -> list[range]:
    from guardband_controller.assign import cheapest  # numpy is slow to import, and seldom needed

    starts = (channel for block in problem.blocks for channel in block)
    windows = [problem]
    if span < problem.band_size:
        windows = [within(problem, range(start, start + span)) for start in starts]
    if (cells := sum(map(cheapest.table_cells, windows))) > cheapest.MAX_TABLE_CELLS:
        raise BadInput(
            f"With channels to avoid, exact takes usable channels × demand × fragment limit"
            f"{' × span' * (len(windows) > 1)} up to {cheapest.MAX_TABLE_CELLS:,}, not {cells:,}; "
            "use wider channels, or greedy."
        )
    idle = idle_of(band_map, problem.guard)
    if not (masks := [mask for each in windows if (mask := cheapest.cheapest(each, idle).mask)]):
        raise no_room_in_span(problem, span)
    return min(
        (runs_of(mask) for mask in masks),
        key=lambda runs: (cheapest.new_guards(sum(map(mask_of, runs)), problem, idle), len(runs)),
    )
