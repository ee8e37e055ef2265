"""An assignment algorithm as a plugin. From the root of the repository:

pip install ./examples/algorithm_plugin
guardband assign --map '..#.......#....' --channels 4 --algorithm first-fit
guardband evaluate --algorithm first-fit
"""

from guardband import Problem


def first_fit(problem: Problem) -> list[int] | None:
    """The lowest channels that may carry data, or None if they make too many fragments."""
    channels: list[int] = []
    for block in problem.blocks[: problem.max_fragments]:
        channels += block[: problem.demand - len(channels)]
    return channels if len(channels) == problem.demand else None
