"""What the controller has noted of a loaded link must not outlive that link's channels or path."""

import pytest

from guardband_protocol.node_messages import RadioState
from tests.support.traffic import TrafficBench

# c is so near b that it is turned down for a link from a.
NEAR_FAR = {"ab": 12, "cd": 40, "cb": 55}
TRIANGLE = {"ab": 25, "ac": 25, "bc": 25}


def delivers(bench, name):
    before = bench.received[name]
    bench.run(1)
    return bench.link(name).state == "active" and bench.received[name] > before


@pytest.mark.parametrize("node", "ba")
@pytest.mark.parametrize("seconds", [2, 7])
def test_a_loaded_link_comes_back_after_an_end_has_lost_its_network(node, seconds):
    bench = TrafficBench(TRIANGLE)
    bench.request("a", "b", 5)
    bench.run(2)

    bench.nodes[node].connected = False
    bench.run(seconds)
    bench.nodes[node].connected = True
    bench.run(6)
    assert delivers(bench, "a-b")


def test_a_link_that_was_failing_comes_back_after_its_destinations_radio_was_swapped():
    bench = TrafficBench(TRIANGLE)
    bench.request("a", "b", 5)
    bench.run(2)
    bench.set_path("ab", -50)
    bench.run(3)

    bench.nodes["b"].radio = RadioState(fault="It was unplugged.")
    bench.run(1)
    bench.set_path("ab", 25)
    bench.plug("b", 0, 0)
    bench.run(6)
    assert delivers(bench, "a-b")


def test_a_link_that_is_turned_down_comes_back_after_its_destination_has_lost_its_network():
    bench = TrafficBench(NEAR_FAR)
    bench.request("a", "b", 10)
    bench.request("c", "d", 10)
    bench.run(2)
    assert bench.link("c-d").attenuation_db

    bench.nodes["d"].connected = False
    bench.run(7)
    bench.nodes["d"].connected = True
    bench.run(8)
    assert delivers(bench, "c-d") and delivers(bench, "a-b")


@pytest.mark.parametrize("lost_after_s", [2, 2.5, 3, 3.5])
def test_two_loaded_links_outlive_the_loss_of_the_path_that_they_share(lost_after_s):
    """One was never heard, and the other is turned down."""
    bench = TrafficBench(NEAR_FAR | {"cd": -50})
    bench.request("a", "b", 10)
    bench.notched.add("first")
    bench.request("c", "d", 2, name="first")
    bench.run(1)
    bench.set_path("cd", 40)
    bench.request("c", "d", 10, name="second")
    bench.run(lost_after_s)
    assert bench.link("second").attenuation_db

    bench.set_path("cd", -50)
    bench.run(6)
    bench.notched.clear()
    bench.set_path("cd", 40)
    bench.run(8)
    assert delivers(bench, "first") and delivers(bench, "second")
