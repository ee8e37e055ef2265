"""A queue that takes many ticks, as that of a thousand waiting links does."""

import itertools
from dataclasses import replace

import pytest

from guardband_controller.effects import Planner
from guardband_controller.placement import broker
from guardband_protocol.operator_messages import Defragment, Demand, Done, Release, Request
from guardband_protocol.sharing_messages import Book
from tests.support.bench import Bench
from tests.support.work import load, record


@pytest.fixture
def short_slices(monkeypatch):
    """One attempt in a tick."""
    monkeypatch.setattr(broker, "_SLICE_STEPS", 50)


def waiting(count, width, **fields):
    pairs = itertools.cycle(["ab", "cd"])
    links = (record(f"l{n}", next(pairs), range(width), **fields) for n in range(count))
    return [replace(each, channels=0) for each in links]


def on_air(bench):
    return [link.name for link in bench.controller.status().links if link.state == "active"]


def test_room_that_comes_free_in_mid_queue_goes_to_the_higher_priority(short_slices):
    bench = Bench()
    middle = replace(*waiting(1, 15, priority=1), name="middle")
    load(bench, [record("high", "ab", range(15), priority=2), middle, *waiting(30, 15)])
    bench.run(4)
    bench.order(Release, link="l0")  # which starts a pass
    bench.order(Release, link="high")
    bench.run(8)

    assert on_air(bench) == ["middle"]


def test_an_answer_is_claimed_however_long_the_queue_is(short_slices):
    bench = Bench(plan={"channels": 60})
    bench.disk.state.links |= {each.name: each for each in waiting(30, 1)}
    bench.restart()
    bench.controller.broker.inline_steps = 0
    bench.run(20)

    assert len(on_air(bench)) == 30


def planning_apart():
    bench = Bench()
    bench.controller.broker.inline_steps = 0
    return bench


def test_an_answer_is_not_granted_on_channels_that_were_taken_meanwhile():
    bench, demands = planning_apart(), [Demand(source="a", destination="b", channels=4)]
    bench.plugins_answer = False
    bench.send("operator", order := Request(id="slow", demands=demands))
    assert [job.solver for job in bench.jobs] == [Planner.ORDERS]
    bench.nodes["c"].hears("+", 2)
    bench.run(0.2)
    bench.plugins_answer = True
    bench.send("operator", order)
    bench.run(0.5)

    assert not {1, 2, 3} & {*bench.answers["slow"].links[0].channels}


def test_planners_give_the_answers_that_the_loop_would():
    def layouts(bench):
        for number, width in enumerate([3, 5, 2, 4]):
            bench.request("a", "b", width, name=f"l{number}")
        bench.order(Release, link="l1")
        assert isinstance(bench.order(Defragment), Done)
        demands = [Demand(source="c", destination="d", channels=5)] * 2
        bench.send("operator", order := Book(id="high", demands=demands, priority=1))
        while order.id not in bench.answers:
            assert bench.now < 30
            bench.run(0.2)
            bench.send("operator", order)
        bench.run(1)
        return {link.name: link.channels for link in bench.controller.status().links}

    assert layouts(planning_apart()) == layouts(Bench())
