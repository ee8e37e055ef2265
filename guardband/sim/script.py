"""A scenario's orders in the order of their times: its actions, its arrivals, and their ends."""

import heapq
import math
from collections.abc import Iterator
from operator import attrgetter

from guardband.sim.scenario import Action, RequestSpec, Scenario


class Script:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        written = sorted(scenario.actions, key=attrgetter("at_s"))
        self._written_left = {id(action) for action in written}
        drawn = (_actions_of(scenario, number) for number in range(len(scenario.arrivals)))
        self._actions = heapq.merge(written, *drawn, key=attrgetter("at_s"))
        self._next = next(self._actions, None)
        self._ends_s: dict[str, float] = {}
        self.due_s = self._next.at_s if self._next else math.inf

    @property
    def actions_left(self) -> int:
        """Of those that are written out."""
        return len(self._written_left)

    def take(self) -> Action:
        """The one for `due_s`. A link ends before another is asked for."""
        ending = next((link for link, end_s in self._ends_s.items() if end_s == self.due_s), None)
        if ending:
            action = Action(at_s=self.due_s, release=ending)
        else:
            assert self._next is not None
            action, self._next = self._next, next(self._actions, None)
            self._written_left.discard(id(action))
        self._ends_s.pop(action.release or "", None)
        self._look_ahead()
        return action

    def granted(self, action: Action, link: str) -> None:
        """Its end counts from the action's time, so that no policy's delay moves it."""
        duration = action.request.duration if action.request else None
        if duration and action.at_s + duration <= self._scenario.seconds:
            self._ends_s[link] = action.at_s + duration
            self._look_ahead()

    def _look_ahead(self) -> None:
        self.due_s = min([self._next.at_s if self._next else math.inf, *self._ends_s.values()])


def draws_of(
    scenario: Scenario, number: int
) -> Iterator[tuple[float, float, tuple[str, str], int]]:
    """Each request of one of its `arrivals`: when, for how long, between whom, and how wide."""
    spec = scenario.arrivals[number]
    random, at_s = scenario.random("arrivals", str(number)), 0.0
    while (at_s := at_s + random.expovariate(spec.rate_per_s)) < scenario.seconds:
        hold_s = random.expovariate(1 / spec.mean_hold_s)
        yield at_s, hold_s, random.choice(spec.between), random.randint(*spec.channels)


def _actions_of(scenario: Scenario, number: int) -> Iterator[Action]:
    spec = scenario.arrivals[number]
    prefix = "link" if len(scenario.arrivals) == 1 else f"link{number + 1}"
    for count, (at_s, hold_s, pair, channels) in enumerate(draws_of(scenario, number), 1):
        request = RequestSpec(
            name=f"{prefix}-{count}",
            source=pair[0],
            destination=pair[1],
            channels=channels,
            duration=hold_s,
            **spec.model_dump(include={"mcs", "max_fragments", "band"}),
        )
        yield Action(at_s=at_s, request=request)
