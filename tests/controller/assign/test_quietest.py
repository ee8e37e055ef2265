"""Among the fewest new guards, the fewest arrivals: against a search over all subsets."""

import random

import numpy as np
import pytest

import guardband
from guardband_controller.assign.past import Past
from guardband_controller.assign.questions import Need, Question
from guardband_controller.occupancy.activity import MEMORY_S, Activity
from tests.support import brute_force as brute


def past_of(size, incumbents):
    """Each incumbent is a run of channels, with its rate."""
    arrivals, edges = np.zeros((2, size))
    for run, rate in incumbents:
        arrivals[run.start : run.stop] += rate
        edges[run.start] += rate
    return Past.of_nothing(size)._replace(arrivals_per_s=arrivals, lower_edges_per_s=edges)


def quietest(band_map, demand, incumbents, guard=1, limit=None, reuse=True, window=None):
    needs, past = (
        (Need(band_map, demand, limit, window=window),),
        past_of(len(band_map), incumbents),
    )
    return Question("quietest", needs, guard, reuse, 0.2, past).solve().masks[0]


@pytest.mark.parametrize("reuse", [True, False])
@pytest.mark.parametrize("guard", [1, 2])
def test_it_agrees_with_brute_force(guard, reuse):
    rng, tried = random.Random(0), 0
    while tried < 120:
        band_map = "".join(rng.choices(".#", (7, 1), k=11))
        demand, limit = rng.randint(1, 5), rng.choice([None, 1, 2])
        if not (options := brute.choices(band_map, demand, guard, limit, reuse)):
            continue
        # None spans a busy channel's guards, as it would then be counted for both sides.
        incumbents = [(range(c, c + rng.randint(1, 2)), rng.randint(1, 9)) for c in range(0, 10, 2)]
        idle, tried = brute.idle_of(band_map, guard), tried + 1
        costs = {
            data: (
                (guards & idle).bit_count(),
                sum(rate for run, rate in incumbents if brute.bits(run) & (data | guards)),
            )
            for data, guards in options
        }

        assert costs[quietest(band_map, demand, incumbents, guard, limit, reuse)] == min(
            costs.values()
        )


def test_one_wide_incumbent_is_less_likely_than_two_that_come_as_often():
    incumbents = [(range(2), 1), (range(2, 5), 1), (range(5, 10), 1.5)]

    assert quietest("." * 10, 4, incumbents) == brute.bits(range(6, 10))


def test_it_keeps_to_its_window():
    incumbents = [(range(4, 9), 1)]

    assert quietest("." * 20, 3, incumbents, window=range(4, 14)) == brute.bits(range(10, 13))


def test_without_a_past_it_is_exact():
    band_map = "..#.......#...."

    assert quietest(band_map, 7, []) == brute.bits(guardband.assign(band_map, 7).channels)
    assert guardband.assign(band_map, 7, algorithm="quietest") == guardband.assign(band_map, 7)


def test_a_bare_map_gives_a_policy_zeros():
    def policy(problem):
        arrays = problem.level_db, problem.busy_share, problem.arrivals_per_s, problem.quiet_s
        assert [each.tolist() for each in arrays] == [[0] * 3] * 4
        assert (problem.time_s, problem.link, problem.nodes) == (0, None, None)
        return [1]

    assert guardband.assign("...", 1, algorithm=policy).channels == [1]


def past(activity, now):
    return activity.past(now, now, *np.zeros((2, 4)))


def test_arrivals_count_for_the_time_that_a_channel_was_seen_free():
    activity = Activity(4)
    for at_s in range(0, 6000, 100):
        activity.note(0, 0b0111, at_s)
        activity.note(0b0011, 0b0111, at_s + 20)
    activity.note(0, 0b0111, 6000)
    known = past(activity, 6005)

    assert known.arrivals_per_s[:3] == pytest.approx([1 / 20, 1 / 20, 0], rel=0.05, abs=2e-4)
    assert known.lower_edges_per_s[:2] == pytest.approx([1 / 20, 0], rel=0.06, abs=1e-3)
    assert known.arrivals_per_s[2] < known.arrivals_per_s[3] < known.arrivals_per_s[0]
    assert known.quiet_s.tolist() == [5, 5, 6005, 0]
    assert past(activity, 6000 + 5 * MEMORY_S).arrivals_per_s[0] < 1e-4


def test_what_is_busy_when_it_is_first_sensed_has_not_arrived():
    activity = Activity(4)
    activity.note(0b0001, 0b1111, 0)

    assert not past(activity, 10).arrivals_per_s.any()
    assert past(activity, 10).quiet_s.tolist() == [0, 10, 10, 10]


@pytest.mark.parametrize("first", [0b0011, 0b1100, 0b0110, 0b1001])
def test_an_incumbent_that_shows_in_parts_counts_as_one(first):
    in_parts, at_once = Activity(4), Activity(4)
    for activity in in_parts, at_once:
        activity.note(0, 0b1111, 0)
    in_parts.note(first, 0b1111, 99.95)
    for activity in in_parts, at_once:
        activity.note(0b1111, 0b1111, 100)

    assert past(in_parts, 101).lower_edges_per_s == pytest.approx(
        past(at_once, 101).lower_edges_per_s, abs=1e-5
    )


@pytest.mark.parametrize(
    ("shown", "kept_to"), [(range(2), range(10, 16)), (range(14, 16), range(6))]
)
def test_a_link_keeps_off_the_rest_of_an_incumbent_that_has_just_come(shown, kept_to):
    """The other half of the band is hit twice as often, but is not taken at this moment."""
    low, high = range(8), range(8, 16)
    known = past_of(16, [(half, 0.001 if shown.start in half else 0.002) for half in (low, high)])
    needs = (Need("".join(".#"[channel in shown] for channel in range(16)), 3, None),)
    at_once, later = (
        Question("quietest", needs, 1, True, 0.2, known._replace(just_came=mask)).solve().masks[0]
        for mask in (brute.bits(shown), 0)
    )

    assert at_once & brute.bits(kept_to) == at_once
    assert not later & brute.bits(kept_to)
