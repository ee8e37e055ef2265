"""The controller takes every algorithm by name, and outlives a faulty one."""

from functools import cache

import pytest

from guardband import GuardbandError, assign
from guardband_controller.assign import BUILT_IN, plugins
from guardband_controller.assign.plugins import Overdue
from guardband_protocol.node_messages import FOREIGN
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


def with_two_links(second_algorithm):
    """a-b on 0-1 under a plugin, and c-d on 3-4. Then plugins stop answering."""
    bench = bench_on("." * 20)
    for ends, algorithm in (("ab", "first-fit"), ("cd", second_algorithm)):
        demand = Demand(source=ends[0], destination=ends[1], channels=2)
        bench.order(Request, demands=[demand], algorithm=algorithm)
    bench.plugins_answer = False
    return bench


def test_a_slow_plugin_delays_nothing_but_its_own_links_return():
    bench = with_two_links("exact")
    bench.nodes["b"].hears(FOREIGN, 2)
    bench.run(0.1)
    assert bench.nodes["a"].sends(bench.now) == {}
    bench.run(0.2)
    assert bench.nodes["c"].sends(bench.now) == {"c-d": [4, 5]}
    assert "and the algorithm 'first-fit' has yet" in bench.link("a-b").reason

    # Its answer is 7-8, which c-d's move has left free, and which an incumbent has taken since.
    bench.nodes["b"].hears(FOREIGN, 1, 2, 8)
    bench.run(0.1)
    bench.plugins_answer = True
    bench.run(0.5)
    assert bench.nodes["a"].sends(bench.now) == {"a-b": [10, 11]}
    assert [note.kind for note in bench.notes if note.subject == "a-b"] == ["granted", "moved"]


def test_links_do_not_each_wait_for_a_plugin_that_has_just_hung():
    bench = with_two_links("first-fit")
    bench.nodes["b"].hears(FOREIGN, 2)
    bench.run(0.5)
    assert len(bench.jobs) == 1

    bench.controller.answer("first-fit", Overdue("It hung."), bench.now)
    bench.run(0.5)

    assert [bench.link(name).state for name in ("a-b", "c-d")] == ["active"] * 2
    assert len(bench.jobs) == 1


def test_an_answer_that_comes_after_the_operator_gave_up_makes_no_link():
    bench = with_two_links("exact")
    assert bench.order(Request, demands=demands(1, name="late"), algorithm="first-fit") is None
    bench.run(1)
    bench.plugins_answer = True
    bench.run(1.5)

    assert bench.order(Request, demands=demands(1, name="next"), algorithm="first-fit")
    assert [link.name for link in bench.controller.status().links] == ["a-b", "c-d", "next"]
