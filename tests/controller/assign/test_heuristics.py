"""`approx`, `greedy` and `fewest-blocks`."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardband import Infeasible, assign
from guardband_controller.assign.subset_sum import nearly_largest_sum
from tests.support.brute_force import check_assignment, map_with_blocks

sizes_up_to_500 = st.lists(st.integers(1, 500), min_size=1, max_size=10)


def as_blocks(sizes):
    return [range(1000 * index, 1000 * index + size) for index, size in enumerate(sizes)]


@settings(max_examples=200)
@given(
    band_map=st.text("......#?", min_size=12, max_size=70),
    demand=st.integers(1, 12),
    guard=st.integers(1, 3),
    limit=st.sampled_from([None, 1, 2, 3]),
    reuse=st.booleans(),
)
def test_they_keep_the_rules_and_find_room_whenever_exact_does(
    band_map, demand, guard, limit, reuse
):
    model = {"guard": guard, "max_fragments": limit, "reuse": reuse}
    try:
        best = assign(band_map, demand, **model)
    except Infeasible:
        return
    for algorithm in ("approx", "greedy", "fewest-blocks"):
        link = assign(band_map, demand, algorithm=algorithm, **model)
        check_assignment(link, band_map, demand, **model)
        assert len(link.new_guards) >= len(best.new_guards)
        assert not reuse or len(link.new_guards) <= guard


@settings(max_examples=200)
@given(sizes=sizes_up_to_500, limit=st.integers(1, 3000), epsilon=st.floats(0.001, 1))
def test_approx_keeps_its_bound(sizes, limit, epsilon):
    sums = {0}
    for size in sizes:
        sums |= {total + size for total in sums if total + size <= limit}
    chosen = nearly_largest_sum(as_blocks(sizes), limit, epsilon)
    assert len(set(chosen)) == len(chosen)
    assert max(sums) / (1 + epsilon) <= sum(map(len, chosen)) <= limit


@settings(max_examples=200)
@given(sizes=sizes_up_to_500, limit=st.integers(1, 3000), epsilon=st.sampled_from([0.21, 0.93]))
def test_approx_trims_as_the_textbook_does(sizes, limit, epsilon):
    kept = [0]
    for size in sizes:
        merged, kept = sorted({*kept, *(total + size for total in kept)}), [0]
        for total in merged:
            if kept[-1] * (1 + epsilon / (2 * len(sizes))) < total <= limit:
                kept.append(total)
        if kept[-1] == limit:
            break
    assert sum(map(len, nearly_largest_sum(as_blocks(sizes), limit, epsilon))) == kept[-1]


def test_epsilon_trades_guards_for_a_shorter_list():
    band_map = map_with_blocks([50, 51, 52])
    assert assign(band_map, 103, algorithm="approx", epsilon=0.01).new_guards == []
    assert len(assign(band_map, 103, algorithm="approx", epsilon=0.5).new_guards) == 1


def test_approx_adds_a_block_that_trimming_dropped():
    assert nearly_largest_sum(as_blocks([100, 1, 200]), 101, 0.2) == [range(100)]
    link = assign(map_with_blocks([100, 1, 200]), 101, algorithm="approx")
    assert (link.fragments, link.new_guards) == (2, [])


@pytest.mark.parametrize(
    ("algorithm", "channels", "new_guards"),
    [
        ("exact", [8, 9, 10, 11, 15, 16, 17], []),
        ("greedy", [0, 1, 2, 3, 4, 15, 21], [16]),
        ("fewest-blocks", [0, 1, 2, 3, 4, 8, 9], [10]),
    ],
)
def test_each_makes_its_own_choice(algorithm, channels, new_guards):
    link = assign(map_with_blocks([5, 4, 3, 1]), 7, algorithm=algorithm)
    assert (link.channels, link.new_guards) == (channels, new_guards)
