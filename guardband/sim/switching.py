"""When each incumbent is on."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

from guardband.sim.scenario import IncumbentSpec, Scenario

Span = tuple[float, float]


class Switching(NamedTuple):
    at_s: float
    number: int
    """The incumbent's place in the scenario."""
    is_on: bool


def spans_of(spec: IncumbentSpec, scenario: Scenario, number: int) -> Iterator[Span]:
    """Its bursts lie inside these. One that is on at 0 s has been on for ever."""
    begins_s, ends_s = spec.start_s or -math.inf, spec.stop_s or math.inf
    if not (spec.mean_on_s and spec.mean_off_s):
        yield begins_s, ends_s
        return
    # It starts as it would be found at any other time.
    random, at_s = scenario.random("incumbent", str(number)), spec.start_s
    if random.random() * (spec.mean_on_s + spec.mean_off_s) >= spec.mean_on_s:
        at_s = begins_s = at_s + random.expovariate(1 / spec.mean_off_s)
    while at_s < ends_s:
        at_s += random.expovariate(1 / spec.mean_on_s)
        yield begins_s, min(at_s, ends_s)
        at_s = begins_s = at_s + random.expovariate(1 / spec.mean_off_s)


def switchings(scenario: Scenario) -> Iterator[Switching]:
    """Of all its incumbents, in the order of their times. They may never end."""

    def of_one(number: int) -> Iterator[Switching]:
        for begins_s, ends_s in spans_of(scenario.incumbents[number], scenario, number):
            yield Switching(begins_s, number, True)
            if ends_s < math.inf:
                yield Switching(ends_s, number, False)

    return heapq.merge(*map(of_one, range(len(scenario.incumbents))))
