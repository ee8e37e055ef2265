"""A problem as an observation, and an action as channels. Environment and plugin share this.

An action is a channel. The link takes that one, and the usable ones above it, up to its demand.
"""

import sys
from collections.abc import Callable
from itertools import chain
from typing import SupportsInt

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import inline, kernel, warm_up
from guardband_controller.assign.past import PerChannel
from guardband_controller.assign.plugins import Plugin
from guardband_controller.assign.problem import Problem

Observation = NDArray[np.float32]
Mask = NDArray[np.int8]

FEATURES = "usable", "arrivals", "quiet", "demand", "new_guards", "hits"
"""The columns of an observation, which has a row for each channel. docs/experiments.md has them."""

# The values that are squashed to 1/2.
_RATE_PER_S, _QUIET_S = 1 / 60, 300.0


class Choices:
    def __init__(self, problem: Problem) -> None:
        warm_up()
        past, size, self._demand = problem._known(), problem.band_size, problem.demand
        self._usable = np.fromiter(chain.from_iterable(problem.blocks), np.int64)
        self.observation: Observation = np.zeros((size, len(FEATURES)), np.float32)
        self.mask: Mask = np.zeros(size, np.int8)
        _observe(
            *(
                self._usable,
                self._demand,
                problem.guard,
                problem.max_fragments or size,
                problem.reuse,
            ),
            *(
                past.arrivals_per_s,
                past.lower_edges_per_s,
                past.quiet_s,
                self.observation,
                self.mask,
            ),
        )

    def channels(self, action: SupportsInt) -> list[int]:
        """One that is masked stands for the nearest that is not. There must be one."""
        if not (0 <= (channel := int(action)) < len(self.mask) and self.mask[channel]):
            allowed = self.mask.nonzero()[0]
            channel = allowed[np.abs(allowed - channel).argmin()]
        first = self._usable.searchsorted(channel)
        channels: list[int] = self._usable[first : first + self._demand].tolist()
        return channels


def as_plugin(policy: Callable[[Observation, Mask], SupportsInt]) -> Plugin:
    """Makes an algorithm of a function from an observation and its action mask to an action."""
    return _Plugin(policy)


class _Plugin:
    """Unlike a closure, it can be pickled."""

    def __init__(self, policy: Callable[[Observation, Mask], SupportsInt]) -> None:
        self._policy, self.__name__ = policy, getattr(policy, "__name__", "policy")
        self.__module__ = getattr(policy, "__module__", __name__)

    def __reduce__(self) -> str | tuple[object, ...]:
        """As a decorator, it has taken its function's name."""
        is_named = getattr(sys.modules.get(self.__module__), self.__name__, None) is self
        return self.__name__ if is_named else (as_plugin, (self._policy,))

    def __call__(self, problem: Problem) -> list[int] | None:
        choices = Choices(problem)
        if not choices.mask.any():
            return None
        return choices.channels(self._policy(choices.observation, choices.mask.copy()))


@kernel("(i8[::1], i8, i8, i8, b1, f8[::1], f8[::1], f8[::1], f4[:, ::1], i1[::1])")
def _observe(
    usable: NDArray[np.int64],
    demand: int,
    guard: int,
    most_fragments: int,
    reuse: bool,
    arrivals_per_s: PerChannel,
    lower_edges_per_s: PerChannel,
    quiet_s: PerChannel,
    observation: Observation,
    mask: Mask,
) -> None:
    size = len(mask)
    for channel in range(size):
        observation[channel, 1] = _squashed(arrivals_per_s[channel] / _RATE_PER_S)
        observation[channel, 2] = _squashed(quiet_s[channel] / _QUIET_S)
        observation[channel, 3] = demand / size
    for channel in usable:
        observation[channel, 0] = 1
    for first in range(len(usable) - demand + 1):
        last, lowest, highest = first + demand - 1, usable[first], usable[first + demand - 1]
        fragments, new_guards = 1, 0
        for place in range(first, last):
            fragments += usable[place + 1] > usable[place] + 1
        for step in range(1, guard + 1):
            new_guards += first >= step and usable[first - step] == lowest - step
            new_guards += last + step < len(usable) and usable[last + step] == highest + step
        below = max(lowest - guard, 0)
        hits_per_s = (
            arrivals_per_s[below] + lower_edges_per_s[below + 1 : highest + guard + 1].sum()
        )
        mask[lowest] = fragments <= most_fragments
        observation[lowest, 4] = _squashed(new_guards / guard if reuse else 2.0 * fragments)
        observation[lowest, 5] = _squashed(hits_per_s / _RATE_PER_S)


@inline
def _squashed(value: float) -> float:
    return value / (1 + value)
