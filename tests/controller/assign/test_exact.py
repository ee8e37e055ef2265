"""`exact` against brute force: the fewest new guards, and then the fewest fragments."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardband import Infeasible, assign
from tests.support.brute_force import (
    all_maps,
    best_single,
    check_assignment,
    idle_of,
    map_with_blocks,
)

LIMITS = [None, 1, 2, 3]


def score(band_map, demand, **model):
    try:
        link = assign(band_map, demand, **model)
    except Infeasible:
        return None
    check_assignment(link, band_map, demand, **model)
    return len(link.new_guards), link.fragments


@pytest.mark.parametrize("size", range(1, 11))
def test_every_small_map_and_demand(size):
    for band_map in all_maps(size):
        for demand in range(1, size + 1):
            assert score(band_map, demand) == best_single(band_map, demand), (band_map, demand)


@pytest.mark.parametrize("reuse", [True, False])
@pytest.mark.parametrize("max_fragments", [None, 1, 2])
@pytest.mark.parametrize("guard", [1, 2, 3])
def test_every_small_map_in_every_model(guard, max_fragments, reuse):
    model = {"guard": guard, "max_fragments": max_fragments, "reuse": reuse}
    for band_map in (each for size in range(1, 11) for each in all_maps(size)):
        for demand in range(1, min(len(band_map), idle_of(band_map, guard).bit_count() + 1) + 1):
            expected = best_single(band_map, demand, **model)
            assert score(band_map, demand, **model) == expected, (band_map, demand)


@settings(max_examples=100)
@given(
    sizes=st.lists(st.integers(1, 6), min_size=2, max_size=5).filter(lambda s: sum(s) <= 11),
    guard=st.integers(1, 4),
    edges=st.tuples(st.booleans(), st.booleans()),
)
def test_longer_maps_with_many_blocks(sizes, guard, edges):
    band_map = map_with_blocks(sizes, guard, edges)
    for demand in range(1, sum(sizes) + 2):
        for limit in LIMITS:
            model = {"guard": guard, "max_fragments": limit}
            assert score(band_map, demand, **model) == best_single(band_map, demand, **model)


@settings(max_examples=35)
@given(
    sizes=st.lists(st.integers(1, 4), min_size=2, max_size=4).filter(
        lambda s: sum(s) + 2 * len(s) <= 15
    ),
    edges=st.tuples(st.booleans(), st.booleans()),
)
def test_longer_maps_without_reuse(sizes, edges):
    band_map = map_with_blocks(sizes, 2, edges)
    for demand in range(1, sum(sizes) + 2):
        for limit in LIMITS:
            model = {"max_fragments": limit, "reuse": False}
            assert score(band_map, demand, **model) == best_single(band_map, demand, **model)


@settings(max_examples=150)
@given(
    counts=st.dictionaries(st.integers(1, 40), st.integers(1, 12), min_size=1, max_size=5),
    guard=st.integers(1, 4),
    limit=st.none() | st.integers(1, 20),
    data=st.data(),
)
def test_large_maps_against_a_plain_table(counts, guard, limit, data):
    sizes = data.draw(st.permutations(list(Counter(counts).elements())))
    demand = data.draw(st.integers(1, sum(sizes)))
    fewest = {0: 0}
    for size in sizes:
        for total, count in list(fewest.items()):
            fewest[total + size] = min(count + 1, fewest.get(total + size, len(sizes)))
    options = [
        (min(total - demand, guard), count)
        for total, count in fewest.items()
        if total >= demand and count <= (limit or count)
    ]
    band_map = map_with_blocks(sizes, guard)
    assert score(band_map, demand, guard=guard, max_fragments=limit) == min(options, default=None)


def test_a_cut_spares_the_large_blocks():
    assert assign(map_with_blocks([9, 5, 5]), 3).channels == [12, 13, 14]


def test_the_largest_map_with_no_sum_that_fits():
    band_map = map_with_blocks(range(2, 480, 2), edges=(True, False)).ljust(65_536, "#")
    link = assign(band_map, 30_001)
    assert (len(link.channels), len(link.new_guards)) == (30_001, 1)
