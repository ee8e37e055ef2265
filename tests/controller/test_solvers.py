"""Planners, in real processes."""

import time
from contextlib import closing

import pytest

from guardband import Infeasible
from guardband_controller.assign import AlgorithmError
from guardband_controller.assign.questions import Need, Question
from guardband_controller.effects import Job, Planner
from guardband_controller.placement.preemption import PreemptionSearch
from guardband_controller.placement.searches import FitSearch, PlacementSearch
from guardband_controller.solvers import Solvers
from tests.support.rack import until


def question(demand):
    return Question("exact", (Need("..#.....", demand, None),), 1, True, 0.2)


@pytest.fixture
def outcome_of():
    def ask(search):
        solvers.ask(Job(Planner.ORDERS, search), time.monotonic())
        solver, outcome = until(lambda: solvers.next_answer(time.monotonic()))
        assert solver is Planner.ORDERS
        return outcome

    # The timeout of plugins, which no planner could keep, must not count for it.
    with closing(Solvers(timeout_s=0.01)) as solvers:
        yield ask


def test_every_kind_of_outcome_comes_back(outcome_of):
    assert outcome_of(PlacementSearch(question(4), None)).masks == (0b11110000,)
    assert isinstance(outcome_of(PlacementSearch(question(7), None)), Infeasible)
    assert outcome_of(FitSearch(question(7))) is False
    assert outcome_of(PreemptionSearch(question(7), ())) is None


def test_a_planner_that_crashes_is_replaced(outcome_of):
    assert isinstance(outcome_of(FitSearch(question=None)), AlgorithmError)
    assert outcome_of(FitSearch(question(4))) is True
