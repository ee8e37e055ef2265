"""Who may be on the air while links, agents and the controller change."""

import pytest

from guardband import BadInput, BandPlan, GuardbandError, Infeasible
from guardband_agent.control.core import Agent
from guardband_controller.nodes import roster
from guardband_protocol.node_messages import RadioState
from guardband_protocol.operator_messages import Release, Resize
from tests.faults.processes import Disk
from tests.support.bench import WORKING, Bench


@pytest.fixture
def bench():
    bench = Bench()
    bench.request("a", "b", 12)
    return bench


def on_air(bench, node):
    return bench.nodes[node].sends(bench.now)


def test_the_receiver_learns_first_and_decodes_both_masks(bench):
    a, b = bench.nodes["a"], bench.nodes["b"]
    a.confirms = b.confirms = False
    bench.order(Resize, link="a-b", channels=2)
    assert len(on_air(bench, "a")["a-b"]) == 12

    b.confirms = True
    bench.run(0.2)
    assert len(on_air(bench, "a")["a-b"]) == 2
    assert b.agent.masks.receive[0].previous == (tuple(range(12)),)

    a.confirms = True
    bench.run(0.2)
    assert b.agent.masks.receive[0].previous == ()


def test_a_new_link_is_leased_the_moment_that_its_receiver_listens(bench):
    a, d = bench.nodes["a"], bench.nodes["d"]
    d.confirms = False
    assert bench.request("a", "d", 2) is None
    bench.run(4)
    assert [grant.channels for grant in a.agent.masks.transmit if grant.link == "a-d"] != [()]
    assert list(on_air(bench, "a")) == ["a-b"]

    d.confirms = True
    bench.run(0.05)
    assert list(on_air(bench, "a")) == ["a-b", "a-d"]


def test_released_channels_are_held_until_the_lease_has_run_out(bench):
    bench.nodes["a"].connected = False
    assert bench.order(Release, link="a-b") is None
    assert on_air(bench, "a")
    with pytest.raises(Infeasible):
        bench.request("c", "d", 12)

    bench.run(2.5)
    assert not on_air(bench, "a")
    assert bench.request("c", "d", 12).state == "active"


def test_a_link_is_suspended_while_a_node_is_gone(bench):
    bench.nodes["b"].connected = False
    bench.run(4)
    assert bench.link("a-b").reason == "node b is offline"
    assert not on_air(bench, "a")
    assert bench.controller.status().totals.missed_leases == 1

    bench.nodes["b"].connected = True
    bench.run(1.5)
    assert bench.link("a-b").state == "active"


def test_a_link_is_suspended_while_a_radio_is_broken(bench):
    bench.nodes["a"].radio = RadioState(fault="It is unplugged.")
    bench.run(0.2)
    assert "unplugged" in bench.link("a-b").reason
    with pytest.raises(GuardbandError, match="unplugged") as refused:
        bench.request("a", "c", 1)
    assert refused.value.exit_code == 1

    bench.nodes["a"].radio = WORKING
    bench.run(0.5)
    assert bench.link("a-b").state == "active"


def test_a_restart_interrupts_no_link(bench):
    bench.restart()

    for _ in range(100):
        bench.run(0.05)
        assert on_air(bench, "a") == {"a-b": list(range(12))}


def test_without_its_state_a_controller_waits_out_old_leases(bench):
    bench.nodes["a"].connected = False
    bench.disk = Disk()
    bench.restart()

    while on_air(bench, "a"):
        assert bench.request("c", "d", 20) is None
    bench.run(1)
    assert bench.request("c", "d", 20).state == "active"


def test_a_shorter_lease_in_the_config_still_waits_out_the_longer_one(bench):
    bench.config = bench.config.model_copy(update={"lease_s": 1.5})
    bench.restart()
    bench.run(2.5)

    assert not bench.controller.status().granting


def test_links_of_another_plan_are_not_misread(bench):
    bench.config = bench.config.model_copy(update={"plan": BandPlan()})

    with pytest.raises(BadInput, match="channels 20, not 50"):
        bench.restart()


def test_a_second_agent_gets_the_name_only_when_the_first_is_silent(bench):
    twin = bench.add("a", key="twin")
    bench.run(1)
    assert "Another agent holds the name a" in twin.refusals[0]

    bench.nodes["a"].connected = False
    while not on_air(bench, "twin"):
        assert bench.now < 20
        bench.run(0.05)
    assert not on_air(bench, "a")


def test_a_pinned_plan_that_differs_is_explained_on_both_sides(bench):
    node = bench.add("e")
    node.agent = Agent("e", "pinned", BandPlan(channels=20, center_hz=868e6))
    bench.run(1)

    assert "center_hz 868000000, not 915000000" in node.refusals[0]
    assert [note.reason for note in bench.notes if note.subject == "e"] == node.refusals[:1]


def test_a_full_testbed_makes_room_by_forgetting_a_node_that_left(bench, monkeypatch):
    monkeypatch.setattr(roster, "MAX_NODES", 4)
    late = bench.add("e")
    bench.run(0.5)
    assert "full" in late.refusals[0]

    bench.nodes["d"].connected = False
    bench.run(4)
    assert [node.name for node in bench.controller.status().nodes] == ["a", "b", "c", "e"]
