import pytest

from guardband import BadInput, Infeasible
from guardband_controller.orders import drafts
from guardband_protocol.node_messages import RadioState
from guardband_protocol.operator_messages import Block, Demand, Release, Request, Resize
from guardband_protocol.waveform import net_rate_bps
from tests.support.bench import Bench

A_TO_B = Demand(source="a", destination="b", channels=3)


@pytest.fixture
def bench():
    return Bench()


def test_links_are_granted_a_guard_apart_resized_and_released(bench):
    first, second = bench.request("a", "b", 6), bench.request("c", "d", 4)
    assert (first.state, first.channels, first.guards) == ("active", [0, 1, 2, 3, 4, 5], [6])
    assert second.channels == [7, 8, 9, 10]
    assert bench.nodes["c"].sends(bench.now) == {"c-d": second.channels}

    (grown,) = bench.order(Resize, link="c-d", channels=13).links
    assert grown.channels == list(range(7, 20))

    bench.order(Release, link="c-d")
    assert [link.name for link in bench.controller.status().links] == ["a-b"]
    assert bench.nodes["c"].sends(bench.now) == {}


def test_a_rate_is_rounded_up_to_whole_channels(bench):
    three_bps = net_rate_bps(bench.config.plan, 3)

    assert bench.request("a", "b", None, rate=three_bps).demand == 3
    assert bench.request("a", "b", None, rate=three_bps + 1).demand == 4


def test_names_are_made_up_when_missing(bench):
    assert [bench.request("a", "b", 1).name for _ in range(2)] == ["a-b", "a-b-2"]


@pytest.mark.parametrize(
    ("demand", "error", "cause"),
    [
        ({"source": "x"}, BadInput, "no node x.*a, b, c, d"),
        ({"source": "b"}, BadInput, "to itself"),
        ({"name": "c-d"}, BadInput, "in use"),
        ({"channels": 21}, BadInput, "has 20 channels"),
        ({"mcs": "qam1024"}, BadInput, "no mcs"),
        ({"channels": 16}, Infeasible, "15 .*idle"),
    ],
)
def test_a_refused_request_changes_nothing(bench, demand, error, cause):
    bench.request("c", "d", 4)
    ageless = {"bands": {0: {"age_s"}}}
    before = bench.controller.status().model_dump(exclude=ageless)

    with pytest.raises(error, match=cause):
        bench.order(Request, demands=[A_TO_B.model_copy(update=demand)])
    assert bench.controller.status().model_dump(exclude=ageless) == before


def test_a_resize_that_finds_no_room_leaves_the_link_alone(bench):
    before = bench.request("a", "b", 6)
    bench.request("c", "d", 10)

    with pytest.raises(Infeasible):
        bench.order(Resize, link="a-b", channels=12)
    assert bench.link("a-b") == before


def test_a_batch_is_granted_whole_or_not_at_all(bench):
    with pytest.raises(Infeasible):
        bench.order(Request, demands=[A_TO_B] * 6)
    assert not bench.controller.status().links

    done = bench.order(Request, demands=[A_TO_B] * 5)
    assert done.optimal
    assert [link.state for link in done.links] == ["active"] * 5


def test_a_retry_grants_nothing_more_even_after_a_restart(bench):
    first = bench.order(Request, id="once", demands=[A_TO_B])
    bench.restart()
    bench.run(4)

    assert bench.order(Request, id="once", demands=[A_TO_B]) == first
    assert len(bench.controller.status().links) == 1


def test_a_request_is_answered_only_when_both_radios_have_confirmed(bench):
    bench.nodes["a"].confirms = False
    assert bench.order(Request, id="r", demands=[A_TO_B]) is None
    assert bench.link("a-b").reason == "node a has yet to confirm"

    bench.nodes["a"].confirms = True
    bench.run(0.2)
    assert bench.answers["r"].links[0].state == "active"


def test_a_node_that_only_senses_takes_no_link(bench):
    bench.nodes["a"].radio = RadioState()
    bench.run(0.1)

    with pytest.raises(BadInput, match="node a cannot transmit"):
        bench.request("a", "b", 1)


@pytest.mark.parametrize("limit", ["MAX_LINKS", "MAX_LINKS_PER_NODE"])
def test_links_are_limited(bench, monkeypatch, limit):
    monkeypatch.setattr(drafts, limit, 2)
    bench.order(Request, demands=[A_TO_B] * 2)

    with pytest.raises(BadInput, match=r"most.* 2"):
        bench.request("a", "b", 1)


def test_blocking_moves_a_link_and_outlives_a_restart():
    bench = Bench(blocked="19")
    bench.request("a", "b", 3)
    bench.order(Block, channels=[1], blocked=True)
    bench.restart()
    bench.run(1)
    assert min(bench.link("a-b").channels) == 3
    assert bench.controller.status().blocked == [1, 19]

    bench.order(Block, channels=[1], blocked=False)
    with pytest.raises(BadInput, match="config blocks channel 19"):
        bench.order(Block, channels=[19], blocked=False)
    assert bench.controller.status().blocked == [19]
