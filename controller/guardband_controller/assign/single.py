"""Assigning one link."""

from guardband_controller.assign.algorithms import DEFAULT_EPSILON
from guardband_controller.assign.plugins import Plugin, find_algorithm
from guardband_controller.assign.problem import check_room, pose
from guardband_controller.assign.results import Assignment, assignment_of


def assign(
    band_map: str,
    channels: int,
    *,
    algorithm: str | Plugin = "exact",
    guard: int = 1,
    max_fragments: int | None = None,
    reuse: bool = True,
    epsilon: float = DEFAULT_EPSILON,
) -> Assignment:
    """Finds `channels` idle channels for one link, turning as few others as it can into guards.

    `band_map` has one character a channel: `#` busy, `.` not busy, `?` unknown. `algorithm` is a
    name, or a function shaped like a plugin. Without `reuse`, the link shares no guard with its
    neighbours. `epsilon` is the tolerance of `approx`. Raises BadInput or Infeasible.

    >>> assign("..#.......#....", 6).channels
    [0, 4, 5, 6, 7, 8]
    """
    solve = find_algorithm(algorithm, epsilon)
    problem = pose(band_map, channels, guard, max_fragments, reuse)
    check_room(problem)
    return assignment_of(solve(problem), band_map, problem.guard)
