"""Assigning several links at once."""

from collections.abc import Sequence

from guardband_controller.assign.algorithms import DEFAULT_EPSILON
from guardband_controller.assign.plugins import Plugin
from guardband_controller.assign.results import Batch, batch_of
from guardband_controller.assign.single import assign
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import BUSY, fragments_of


def assign_batch(
    band_map: str,
    demands: Sequence[int],
    *,
    algorithm: str | Plugin = "exact",
    guard: int = 1,
    max_fragments: int | Sequence[int | None] | None = None,
    reuse: bool = True,
    epsilon: float = DEFAULT_EPSILON,
) -> Batch:
    """Finds channels for all the demands, in their order, or for none."""
    limits = (
        max_fragments if isinstance(max_fragments, Sequence) else [max_fragments] * len(demands)
    )
    if not demands or len(limits) != len(demands):
        raise BadInput("A batch needs at least one demand, and one fragment limit for each.")
    layout, current, free_of_charge = [], band_map, True
    for demand, limit in zip(demands, limits, strict=True):
        link = assign(
            current,
            demand,
            algorithm=algorithm,
            guard=guard,
            max_fragments=limit,
            reuse=reuse,
            epsilon=epsilon,
        )
        layout.append(fragments_of(link.channels))
        free_of_charge &= not link.new_guards
        for run in layout[-1]:
            current = current[: run.start] + BUSY * len(run) + current[run.stop :]
    return batch_of(layout, band_map, guard, free_of_charge)
