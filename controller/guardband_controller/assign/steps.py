"""Bounds on searches. They count steps, not time, so that answers can be reproduced.

A step is about one pass through a short loop, which takes 0.5 to 1 µs.
"""

from math import inf

SEARCH_STEPS = 60_000


class OutOfSteps(Exception):
    """The search must stop with the best that it has."""


class TooLong(Exception):
    """The work must be given up here, and done apart from the controller's loop."""


class Allowance:
    """The steps for which work may hold the controller's loop. Spend them before the work."""

    def __init__(self, steps: float = inf) -> None:
        self.left = steps

    def spend(self, steps: float) -> None:
        if steps > self.left:
            raise TooLong
        self.left -= steps


UNLIMITED = Allowance()


class Steps:
    """How far a search goes, wherever it runs."""

    def __init__(self, steps: int, allowance: Allowance = UNLIMITED) -> None:
        self.left = steps
        self._allowance = allowance

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self.left < 0:
            raise OutOfSteps
        self._allowance.spend(steps)

    def spend_on_shifts(self, count: int, width_bits: int) -> None:
        self.spend(1 + count * (1024 + width_bits) // 4096)
