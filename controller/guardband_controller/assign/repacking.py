"""The fewest links to move, so that a band is packed well enough.

The search starts from a layout with all links moved, and puts back one link at a time while the
rest still reach the goal. Then it tries all smaller sets, smallest first, for as long as it may.
"""

from collections.abc import Callable, Sequence
from itertools import chain, combinations

from guardband_controller.assign.steps import OutOfSteps

Layout = tuple[int, ...]
"""A mask for each link. Those of new links may follow."""
Attempt = Callable[[Sequence[int]], Layout | None]
"""Moves the links with these numbers. None if that misses the goal. May raise `OutOfSteps`."""


def fewest_moves(
    held: Layout, all_moved: Layout, attempt: Attempt, keep_first: Sequence[int]
) -> Layout:
    """`keep_first` lists the links, with those first that are likely to be well where they are."""

    best = all_moved

    def moved(layout: Layout) -> list[int]:
        return [index for index, mask in enumerate(held) if layout[index] != mask]

    def keep(group: Sequence[int]) -> None:
        """Halves a group that cannot stay as a whole, so that many links take few attempts."""
        nonlocal best
        moving = moved(best)
        if not (group := [index for index in group if index in moving]):
            return
        if layout := attempt([index for index in moving if index not in group]):
            best = layout
        elif len(group) > 1:
            keep(group[: len(group) // 2])
            keep(group[len(group) // 2 :])

    try:
        keep(keep_first)
        smaller = (combinations(keep_first[::-1], size) for size in range(len(moved(best))))
        return next(filter(None, map(attempt, chain.from_iterable(smaller))), best)
    except OutOfSteps:
        return best
