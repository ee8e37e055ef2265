"""A wrong or raising plugin can neither break the guard rule nor escape as another exception."""

import sys
from itertools import count

import numpy as np
import pytest

from guardband import Infeasible, Problem, assign, assign_batch
from guardband_controller.assign import AlgorithmError

MAP = "..#.......#...."  # Idle: 0, 4-8 and 12-14.


def fails_late(problem):
    yield 4
    raise RuntimeError("half way")


def lowers_the_demand(problem):
    problem.demand = 1
    return [4]


def widens_the_blocks(problem):
    problem.blocks = (range(15),)
    return [1, 2, 3]


def test_a_plugin_is_shown_the_problem_and_its_answer_is_measured():
    seen = []

    def middle(problem):
        seen.append(problem)
        return np.array([7, 5, 6])

    link = assign(MAP, 3, algorithm=middle, max_fragments=2)
    blocks = (range(1), range(4, 9), range(12, 15))
    assert seen == [Problem(blocks, demand=3, band_size=15, guard=1, max_fragments=2, reuse=True)]
    assert repr((link.channels, link.new_guards)) == "([5, 6, 7], [4, 8])"


@pytest.mark.parametrize(
    ("plugin", "fault"),
    [
        (lambda _: [2, 4, 5], "chose channel 2"),
        (lambda _: [3, 4, 5], "chose channel 3"),
        (lambda _: [13, 14, 15], "chose channel 15"),
        (lambda _: [-1, 4, 5], "chose channel -1"),
        (lambda _: [4, 5], "exactly 3"),
        (lambda _: [4, 5, 5], "exactly 3"),
        (lambda _: [4, 5, 6, 6], "exactly 3"),
        (lambda _: count(4), "exactly 3"),
        (lambda _: [4, 6, 8], "3 fragments of 2 allowed"),
        (lambda _: [4.0, 5.0, 6.0], "TypeError"),
        (lambda _: 4, "TypeError"),
        (lambda _: 1 / 0, "ZeroDivisionError"),
        (lambda _: sys.exit(0), "SystemExit"),
        (fails_late, "half way"),
        (lowers_the_demand, "exactly 3"),
        (widens_the_blocks, "chose channel 1"),
    ],
)
def test_a_wrong_answer_is_refused(plugin, fault):
    with pytest.raises(AlgorithmError, match=fault):
        assign(MAP, 3, algorithm=plugin, max_fragments=2)


def test_without_reuse_a_plugin_may_not_lean_on_an_old_guard():
    with pytest.raises(AlgorithmError, match="chose channel 4"):
        assign(MAP, 2, algorithm=lambda _: [4, 5], reuse=False)


def test_in_a_batch_a_plugin_may_not_touch_an_earlier_link():
    answers = iter([[4, 5], [6, 7]])
    with pytest.raises(AlgorithmError, match="chose channel 6"):
        assign_batch(MAP, [2, 2], algorithm=lambda _: next(answers))


def test_a_plugin_may_give_up():
    with pytest.raises(Infeasible, match="found no room for 3 channels, though 9 channels are"):
        assign(MAP, 3, algorithm=lambda _: None)


def test_a_plugin_may_pass_on_the_infeasible_of_another_algorithm():
    with pytest.raises(Infeasible):
        assign(MAP, 3, algorithm=lambda _: assign("#.#", 3).channels)
