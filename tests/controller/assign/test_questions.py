import random

import pytest

from guardband_controller.assign.questions import Need, Question
from guardband_controller.assign.steps import UNLIMITED, Allowance, TooLong
from guardband_protocol.errors import Infeasible


def draw(rng):
    maps = ["".join(rng.choices("#.?", [3, 16, 1], k=60)) for _ in range(rng.choice([1, 1, 1, 2]))]
    needs = [
        Need(rng.choice(maps), rng.randint(1, 8), rng.choice([None, None, 1, 2]))
        for _ in range(rng.randint(1, 7))
    ]
    algorithm = rng.choice(["exact", "exact", "greedy"])
    return Question(algorithm, tuple(needs), rng.randint(1, 2), rng.random() < 0.8, 0.2)


def test_a_question_fits_just_if_it_can_be_solved():
    rng, outcomes = random.Random(0), []
    for _ in range(1500):
        question = draw(rng)
        try:
            solved = bool(question.solve())
        except Infeasible:
            solved = False
        assert question.fits(UNLIMITED) == solved
        outcomes.append(solved)
    assert 0.3 < sum(outcomes) / len(outcomes) < 0.7


def test_a_joint_search_is_broken_off_and_never_cut_short_by_its_allowance():
    needs = tuple(Need("#.........#....#.......#", demand, None) for demand in (2, 4, 3))
    question, plenty = Question("exact", needs, 1, True, 0.2), Allowance(10**6)
    choice = question.solve(plenty)
    spent = 10**6 - plenty.left

    assert question.solve(Allowance(spent)) == choice
    with pytest.raises(TooLong):
        question.solve(Allowance(spent - 1))


def test_each_need_sees_those_before_it_at_their_distance():
    band_map, seen = "...........?", []
    needs = Need(band_map, 1, None), Need(band_map, 1, None), Need(band_map, 1, None, (2, 0))
    masks = iter([1 << 1, 1 << 7, 1 << 9])

    Question("exact", needs, 1, True, 0.2).in_turn(lambda n: seen.append(n.band_map) or next(masks))

    assert seen == ["...........?", ".#.........?", "####...#...?"]
