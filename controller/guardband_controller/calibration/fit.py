"""Values from their measured differences, where a few of the measurements may be wrong."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Indices = NDArray[np.intp]

_REWEIGHTINGS = 8
_MOST_STEPS = 200
_SETTLED = 1e-12


def groups_of(names: Iterable[str], pairs: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The sets of names that pairs connect."""
    group_of = {name: [name] for name in names}
    for first, second in pairs:
        small, large = sorted((group_of[first], group_of[second]), key=len)
        if small is not large:
            large += small
            group_of.update(dict.fromkeys(small, large))
    return [group for name, group in group_of.items() if group[0] == name]


def fit(start: Reals, plus: Indices, minus: Indices, differences: Reals, spreads: Reals) -> Reals:
    """Values whose `values[plus] - values[minus]` come close to `differences`.

    Those fix each connected group only up to a constant, which stays near that of `start`. A
    measurement that misses by more than its spread pulls no harder for it (Huber's loss).
    """
    values, trust = start, np.ones(len(differences))
    for _ in range(_REWEIGHTINGS):
        misses = differences - (values[plus] - values[minus])
        values = values + _least_squares(len(values), plus, minus, misses, trust / spreads**2)
        misses = differences - (values[plus] - values[minus])
        trust = 1 / np.maximum(1, np.abs(misses) / spreads)
        if trust.min(initial=1) == 1:
            break
    return values


def _least_squares(
    size: int, plus: Indices, minus: Indices, wanted: Reals, weights: Reals
) -> Reals:
    """Conjugate gradients, as a testbed's graph is sparse and may have thousands of nodes."""

    def gather(flows: Reals) -> Reals:
        return np.asarray(np.bincount(plus, flows, size) - np.bincount(minus, flows, size), float)

    degrees = np.bincount(plus, weights, size) + np.bincount(minus, weights, size)
    scale = 1 / np.where(degrees > 0, degrees, 1)
    values, residual = np.zeros(size), gather(weights * wanted)
    direction = scale * residual
    size_left = first_size = residual @ direction
    for _ in range(_MOST_STEPS):
        if size_left <= _SETTLED * (1 + _SETTLED * first_size):
            break
        response = gather(weights * (direction[plus] - direction[minus]))
        step = size_left / (direction @ response)
        values += step * direction
        residual -= step * response
        size_before, size_left = size_left, residual @ (scale * residual)
        direction = scale * residual + size_left / size_before * direction
    return values
