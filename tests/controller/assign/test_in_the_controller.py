"""The controller takes every algorithm by name, and outlives a faulty one."""

from functools import cache

import pytest

from guardband import GuardbandError, assign
from guardband_controller.assign import BUILT_IN, plugins
from guardband_protocol.operator_messages import Block, Demand, Request
from tests.support.algorithm_plugins import plugin_folder
from tests.support.bench import Bench
from tests.support.brute_force import map_with_blocks

MAP = map_with_blocks([5, 4, 3, 1])


@pytest.fixture(autouse=True)
def installed_plugins(tmp_path_factory, monkeypatch):
    monkeypatch.syspath_prepend(plugin_folder(tmp_path_factory))
    for name in ("_installed", "_load"):
        monkeypatch.setattr(plugins, name, cache(getattr(plugins, name).__wrapped__))


def bench_on(band_map, **config):
    blocked = [channel for channel, state in enumerate(band_map) if state == "#"]
    return Bench(plan={"channels": len(band_map)}, blocked=blocked, **config)


def demands(*sizes, **fields):
    return [Demand(source="a", destination="b", channels=size, **fields) for size in sizes]


@pytest.mark.parametrize("name", [*BUILT_IN, "first-fit"])
def test_an_algorithm_is_named_in_the_config_or_in_the_request(name):
    expected = assign(MAP, 7, algorithm=name).channels
    assert bench_on(MAP, algorithm=name).request("a", "b", 7).channels == expected

    bench = bench_on(MAP, algorithm="wrong")
    assert bench.order(Request, demands=demands(7), algorithm=name).links[0].channels == expected


def test_the_model_and_the_fragment_limit_reach_the_algorithm():
    assert bench_on(MAP, reuse=False).request("a", "b", 2).channels == [0, 1]
    assert bench_on(MAP).request("a", "b", 2).channels == [15, 16]
    band_map = map_with_blocks([2, 2, 6])
    assert bench_on(band_map).request("a", "b", 4).channels == [0, 1, 5, 6]
    assert bench_on(band_map).request("a", "b", 4, max_fragments=1).channels == [10, 11, 12, 13]


def test_a_batch_finds_room_where_one_by_one_does_not():
    done = bench_on(map_with_blocks([4, 6])).order(
        Request, demands=demands(2, 3, 4, max_fragments=1)
    )
    assert done.optimal
    assert done.links[2].channels == [0, 1, 2, 3]


@pytest.mark.parametrize("name", ["missing", "wrong", "fragile"])
def test_a_faulty_plugin_costs_only_its_own_request(name):
    bench = bench_on(MAP)
    before = bench.request("c", "d", 5)
    with pytest.raises(GuardbandError, match=f"The algorithm '{name}'"):
        bench.order(Request, demands=demands(3), algorithm=name)
    assert [link.channels for link in bench.controller.status().links] == [before.channels]
    assert bench.request("a", "b", 3).state == "active"


def test_a_link_moves_although_its_plugin_fails():
    bench = bench_on("." * 20, algorithm="fragile")
    assert bench.request("a", "b", 3).channels == [17, 18, 19]
    bench.order(Block, channels=[16], blocked=True)
    assert bench.nodes["a"].sends(bench.now) == {"a-b": [0, 1, 2]}
    assert "fell-back" in [note.kind for note in bench.notes]
