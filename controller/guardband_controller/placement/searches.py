"""The searches for a place. Each is plain data, so `broker` can run it here or elsewhere."""

from dataclasses import dataclass
from typing import NamedTuple

from guardband_controller.assign.questions import Choice, Question
from guardband_controller.assign.steps import UNLIMITED, Allowance
from guardband_controller.budget.model import Budget
from guardband_controller.budget.vetting import Newcomer, all_work, vet
from guardband_protocol.errors import GuardbandError, Infeasible


class Vetting(NamedTuple):
    others: Budget
    newcomers: tuple[Newcomer, ...]
    incumbents: int
    """The channels to keep a newcomer's IQ image off, if that costs nothing."""


class AsAsked:
    """A search whose answer holds as of when it was asked. Nothing is granted on that alone."""

    def stands(self, outcome: object, asked: object) -> bool:
        return True


@dataclass(frozen=True)
class PlacementSearch:
    """An algorithm proposes channels, unless a plugin has, and the budget vets them."""

    question: Question
    vetting: Vetting | None
    proposal: Choice | None = None

    def solve(self, allowance: Allowance = UNLIMITED) -> Choice:
        choice = self.proposal or self.question.solve(allowance)
        if self.vetting is None:
            return choice
        others, newcomers, incumbents = self.vetting
        return vet(others, newcomers, self.question, choice, allowance, incumbents=incumbents)

    def stands(self, outcome: Choice | GuardbandError, asked: "PlacementSearch") -> bool:
        """Levels change all the time, so only a link that has come or moved voids a budget."""
        has_neighbours = isinstance(outcome, Choice) and self._places() - asked._places()
        return not has_neighbours and self.question.stands(outcome, asked.question)

    def _places(self) -> set[tuple[str, int]]:
        signals = self.vetting.others.signals if self.vetting else ()
        return {(each.name, each.channels) for each in signals}


@dataclass(frozen=True)
class FitSearch:
    """Whether there is room. With `vetting`, whether the first place found also works."""

    question: Question
    vetting: Vetting | None = None

    def solve(self, allowance: Allowance = UNLIMITED) -> bool:
        if not self.question.fits(allowance):
            return False
        if self.vetting is None:
            return True
        others, newcomers, _ = self.vetting
        return all_work(others, newcomers, self.question.solve(allowance).masks, allowance)

    def stands(self, outcome: bool | GuardbandError, asked: "FitSearch") -> bool:
        is_no_easier = self.question.stands(Infeasible(), asked.question)
        return self.question == asked.question or (outcome is False and is_no_easier)
