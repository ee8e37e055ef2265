import pytest

from guardband import Infeasible
from guardband_protocol.node_messages import FOREIGN, HEARD, SIGNAL, RadioState
from tests.support.bench import Bench


@pytest.fixture
def bench():
    """Links on channels 0-3 and 5-8."""
    bench = Bench()
    bench.request("a", "b", 4)
    bench.request("c", "d", 4)
    return bench


def test_a_channel_is_busy_if_any_node_says_so_and_for_a_hold_off_after(bench):
    bench.nodes["d"].hears(HEARD, 15)
    bench.run(0.1)
    assert bench.controller.status().map == "." * 15 + "#...."

    bench.nodes["d"].hears(HEARD)
    bench.run(1.9)
    assert "#" in bench.controller.status().map
    bench.run(0.8)
    assert "#" not in bench.controller.status().map


@pytest.mark.parametrize(
    ("grade", "channel", "moves"),
    [
        (SIGNAL, 1, False),  # the link itself
        (FOREIGN, 1, True),  # someone under it
        (HEARD, 9, False),  # its skirt
        (SIGNAL, 9, True),  # someone in its guard
        (HEARD, 10, False),  # someone a guard away
    ],
)
def test_links_are_told_from_intruders(bench, grade, channel, moves):
    bench.nodes["b"].hears(grade, channel)
    bench.run(1)

    assert bench.controller.status().totals.moves == moves


def test_an_intruder_moves_only_the_link_that_it_touches(bench):
    other = bench.link("c-d")
    bench.nodes["b"].hears(FOREIGN, 1)
    bench.run(0.5)

    assert bench.link("a-b").state == "active"
    assert not {0, 1, 2} & set(bench.link("a-b").channels)
    assert bench.link("c-d") == other
    assert "an incumbent is on channel 1" in bench.notes[-1].reason


def test_with_no_room_a_link_is_suspended_and_resumes_by_itself(bench):
    bench.nodes["b"].hears(FOREIGN, 1, *range(10, 20))
    bench.run(0.5)
    assert bench.link("a-b").state == "suspended"
    assert not bench.nodes["a"].sends(bench.now)

    bench.nodes["b"].hears(FOREIGN)
    bench.run(3)
    assert bench.link("a-b").state == "active"


def test_without_fresh_reports_the_band_is_unknown_and_links_stop(bench):
    for node in bench.nodes.values():
        node.evidence = None
    bench.run(0.5)

    assert bench.controller.status().map == "?" * 20
    assert {link.state for link in bench.controller.status().links} == {"suspended"}
    with pytest.raises(Infeasible, match="No node senses channels 0-19"):
        bench.request("a", "c", 1)


def test_a_report_goes_stale_when_its_node_is_gone():
    bench = Bench(names="a")
    bench.nodes["a"].connected = False
    bench.run(3.5)

    assert bench.controller.status().map == "?" * 20


def test_a_phy_that_never_pauses_is_not_taken_for_an_incumbent(bench):
    bench.nodes["a"].radio = RadioState(transmits=True, receives=True)
    bench.run(0.1)
    bench.nodes["b"].hears(FOREIGN, 0, 1, 2, 3)
    bench.run(1)

    assert bench.controller.status().totals.moves == 0
