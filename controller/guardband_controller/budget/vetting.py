"""An algorithm proposes channels, and the budget vets them.

If the proposal works, it stands. If not, the link goes to the place that works with the fewest new
guards, or is refused with what is missing.
"""

import math
from collections.abc import Sequence

import numpy as np

from guardband_controller.assign.cheapest import Found, cheapest, new_guards
from guardband_controller.assign.problem import Problem, avoiding, idle_of
from guardband_controller.assign.questions import Choice, Need, Question
from guardband_controller.assign.steps import Allowance
from guardband_controller.budget.admission import Admission, Newcomer, Shortfall
from guardband_controller.budget.emission import mask_where, mirror
from guardband_controller.budget.model import Budget
from guardband_protocol.errors import Infeasible
from guardband_protocol.masks import mask_of

__all__ = ["Newcomer", "OverBudget", "Shortfall", "all_work", "vet"]

_WORK = 8000  # of a search, in links whose budget is worked out
_FEWEST_TRIES, _TRIES_FOR_A_REFUSAL = 16, 8


class OverBudget(Infeasible):
    """There is room, but no place in it works."""

    def __init__(self, shortfall: Shortfall, remedy: str) -> None:
        super().__init__(shortfall, remedy)  # what pickle calls this with again
        self.shortfall, self.remedy = shortfall, remedy

    def __str__(self) -> str:
        return (
            f"No place works for link {self.shortfall.newcomer}: {self.shortfall}; {self.remedy}."
        )


def vet(
    others: Budget,
    newcomers: Sequence[Newcomer],
    question: Question,
    choice: Choice,
    allowance: Allowance,
    *,
    incumbents: int = 0,
) -> Choice:
    """`choice`, or one that works in its place. Raises `OverBudget`, or else `Infeasible`.

    A single link's IQ image is kept off the mask `incumbents`, if that costs no guard.
    """
    admission = Admission(others, newcomers, allowance)
    if not admission.works(*choice.masks):
        choice = _search_in_turn(admission, question)
    if incumbents and len(newcomers) == 1 and question.algorithm == "exact":
        return _spare_incumbents(admission, question, choice, incumbents)
    return choice


def all_work(
    others: Budget, newcomers: Sequence[Newcomer], masks: Sequence[int], allowance: Allowance
) -> bool:
    """Whether these links would work just there, and leave the others working."""
    return Admission(others, newcomers, allowance).works(*masks)


def _search_in_turn(admission: Admission, question: Question) -> Choice:
    proved = False

    def place(need: Need) -> int:
        nonlocal proved
        problem, idle = _posed(need, question, admission.allowance)
        links = len(admission.others.signals) + len(question.needs)
        mask, proved = _search(admission, problem, idle, links)
        if not mask:
            raise _refusal(admission, problem)
        admission.admit(mask)
        return mask

    masks = question.in_turn(place, admission.allowance)
    return Choice(masks, optimal=proved and len(masks) == 1)


def _spare_incumbents(
    admission: Admission, question: Question, choice: Choice, incumbents: int
) -> Choice:
    admission.allowance.spend(20 + (incumbents ^ incumbents << 1).bit_count() * 2)
    others, leaks = admission.others, admission.newcomer.leaks
    # An image's image is where it came from.
    harmful = mask_where(mirror(others.plan, incumbents, leaks.carrier_subcarrier) > 0.25)
    if not choice.masks[0] & harmful:
        return choice
    problem, idle = _posed(question.needs[0], question, admission.allowance)
    mask, _ = _search(admission, problem, idle, 4 * len(others.signals), harmful)
    costs = (new_guards(each, problem, idle) for each in (mask, choice.masks[0]))
    return choice._replace(masks=(mask,)) if mask and next(costs) <= next(costs) else choice


def _posed(need: Need, question: Question, allowance: Allowance) -> tuple[Problem, int]:
    return question.pose((need,), allowance)[0], idle_of(need.band_map, question.guard)


def _search(admission: Admission, problem: Problem, idle: int, links: int, avoid: int = 0) -> Found:
    tries = max(_FEWEST_TRIES, _WORK // (links + 10))
    problem = avoiding(problem, avoid | admission.hopeless_channels())
    return cheapest(problem, idle, admission.works, tries, admission.allowance)


def _refusal(admission: Admission, problem: Problem) -> Infeasible:
    """By the least bad of a few places, spread over the room that there is."""
    admission.allowance.spend(problem.band_size // 16 + _TRIES_FOR_A_REFUSAL * problem.demand // 8)
    usable = [channel for block in problem.blocks for channel in block]
    if len(usable) < problem.demand:
        return Infeasible("No room is left for these links, once the first are where they work.")
    starts = np.linspace(0, len(usable) - problem.demand, _TRIES_FOR_A_REFUSAL).round().astype(int)
    masks = [mask_of(usable[start : start + problem.demand]) for start in np.unique(starts)]
    shortfalls = [admission.shortfall(mask) for mask in masks]
    least = min(shortfalls, key=lambda each: each.missing_db if each.missing_db > 0 else math.inf)
    if least.victim == least.newcomer:
        remedy = "ask for a slower mcs or a lower rate, or mend the path"
    elif admission.newcomer.adjustable:
        remedy = "ask for fewer channels, or move the antennas apart"
    else:
        remedy = "its power is fixed, so lower its gain, or move the antennas apart"
    return OverBudget(least, remedy)
