"""Links that have been silent, and state that is older than what agents hold."""

from copy import deepcopy
from dataclasses import replace

import pytest

from guardband_protocol.node_messages import SIGNAL, RadioState
from guardband_protocol.operator_messages import Block, Demand, Release, Request, Resize
from tests.faults.processes import Disk
from tests.support.bench import Bench
from tests.support.lab import Lab

RELEASED_AGENT = {"unleased": None}


def steps(bench, seconds):
    for _ in range(round(seconds / 0.05)):
        bench.run(0.05)
        yield


def connect(bench, connected):
    for node in bench.nodes.values():
        node.connected = connected


def restart(bench):
    connect(bench, False)
    bench.controller.tick = lambda now: None
    bench.run(5)
    bench.restart()
    connect(bench, True)


def network_cut(bench):
    connect(bench, False)
    bench.run(3.3)
    connect(bench, True)


def lost_replies(bench):
    bench.reply = bench.publish = lambda *_: None
    bench.run(3.1)
    del bench.reply, bench.publish


def stall(bench):
    """It wakes to a queue of heartbeats, of which some were sent under the old lease."""
    queue = []
    bench.send, bench.controller.tick = lambda *said: queue.append(said), lambda now: None
    bench.run(4)
    del bench.send, bench.controller.tick
    for said in queue:
        bench.send(*said)


OUTAGES = [restart, network_cut, lost_replies, stall]


@pytest.mark.parametrize("outage", OUTAGES)
@pytest.mark.parametrize("incumbent", ["steady", "bursty", "under an opaque PHY"])
def test_after_an_outage_a_link_does_not_start_under_an_incumbent(outage, incumbent):
    bench = Bench()
    if incumbent == "under an opaque PHY":
        bench.nodes["a"].radio = RadioState(transmits=True, receives=True)
    assert bench.request("a", "b", 3).channels == [0, 1, 2]

    def news_of(node, plain=bench.news_of):
        node.hears(SIGNAL, *[1] * (incumbent != "bursty" or bench.now % 1.5 < 0.1))
        return plain(node)

    bench.news_of = news_of
    outage(bench)

    for _ in steps(bench, 6):
        assert 1 not in bench.nodes["a"].sends(bench.now).get("a-b", [])
    assert bench.nodes["a"].sends(bench.now) == {"a-b": [3, 4, 5]}


@pytest.mark.parametrize("outage", OUTAGES)
def test_after_an_outage_a_link_returns_to_channels_that_are_clear(outage):
    bench = Bench()
    bench.request("a", "b", 3)

    outage(bench)

    bench.run(3.6)
    assert bench.nodes["a"].sends(bench.now) == {"a-b": [0, 1, 2]}
    assert bench.link("a-b").state == "active"


def test_a_stall_is_noticed_although_the_agent_cannot_tell():
    bench = Bench()
    bench.nodes["a"].omits = RELEASED_AGENT
    bench.request("a", "b", 3)

    stall(bench)

    link = bench.link("a-b")
    assert link.state == "pending"
    assert link.reason == "it has been silent, and its channels are being checked"


def test_no_link_takes_over_an_incumbent_that_a_lost_source_was_hiding():
    bench = Bench()
    bench.request("a", "b", 3)
    bench.nodes["a"].connected = False
    bench.nodes["d"].hears(SIGNAL, 1)
    while bench.link("a-b").state != "suspended":
        bench.run(0.05)

    bench.send(
        "operator", Request(id="r", demands=[Demand(source="c", destination="d", channels=3)])
    )

    for _ in steps(bench, 2):
        assert 1 not in bench.nodes["c"].sends(bench.now).get("c-d", [])
    assert bench.nodes["c"].sends(bench.now) == {"c-d": [3, 4, 5]}


@pytest.mark.parametrize("omits", [{}, RELEASED_AGENT])
def test_a_quick_restart_leaves_no_gap(omits):
    bench = Bench()
    bench.nodes["a"].omits = omits
    bench.request("a", "b", 3)

    bench.restart()

    assert all(bench.nodes["a"].sends(bench.now) for _ in steps(bench, 8))


@pytest.mark.parametrize(
    ("copied", "omits"), [(False, {}), (True, {}), (True, RELEASED_AGENT)], ids=str
)
def test_older_state_causes_no_overlap(copied, omits):
    bench = Bench()
    bench.nodes["a"].omits = omits
    bench.request("a", "b", 3)
    older = deepcopy(bench.disk)
    older.state.terms = replace(older.state.terms, copied=copied)
    bench.order(Release, link="a-b")
    assert bench.request("c", "d", 3).channels == [0, 1, 2]

    bench.nodes["c"].connected, bench.disk = False, older
    bench.restart()
    bench.run(0.1)
    bench.restart()  # which must not forget that the state is a copy

    for _ in steps(bench, 6):
        assert not (bench.nodes["a"].sends(bench.now) and bench.nodes["c"].sends(bench.now))
    assert bench.nodes["a"].sends(bench.now) == {"a-b": [0, 1, 2]}
    assert not bench.disk.state.terms.copied


def test_a_new_file_with_shorter_leases_outwaits_the_old_ones():
    bench = Bench(lease_s=10)
    bench.run(7)
    bench.request("c", "d", 3)

    bench.nodes["c"].connected, bench.disk = False, Disk()
    bench.config = bench.config.model_copy(update={"lease_s": 3})
    bench.restart()

    while not bench.request("a", "b", 3):
        assert bench.now < 30
    assert not bench.nodes["c"].sends(bench.now - 0.5)


def test_an_incumbent_is_not_put_down_to_a_link_that_was_silent_when_it_was_found():
    bench = Bench(hold_off_s=0)
    bench.request("a", "b", 3)
    bench.nodes["a"].confirms = False  # so that what it leaves stays on hold
    bench.nodes["b"].hears(SIGNAL, 1)

    lost_replies(bench)

    bench.run(1)
    assert all(bench.controller.status().map[1] == "#" for _ in steps(bench, 2))


def test_a_restored_reservation_is_not_checked_against_its_own_user():
    lab = Lab()
    lab.reserve("r", 3)
    lab.nodes["a"].hears(SIGNAL, *lab.entry("r").channels)
    lab.disk = lab.disk.copy(marked=True)

    lab.restart()
    lab.run(4)

    assert lab.entry("r").state == "active"


def map_amid_a_resize(*, unconfirmed_by, heard_by):
    """A link grows onto channel 5, where a signal is heard."""
    bench = Bench()
    bench.request("a", "b", 3)
    bench.nodes[unconfirmed_by].confirms = False
    bench.order(Resize, link="a-b", channels=6)

    bench.nodes[heard_by].hears(SIGNAL, 5)
    bench.run(0.2)
    return bench.controller.status().map


def test_a_slow_resize_hides_no_incumbent_on_its_new_channels():
    assert map_amid_a_resize(unconfirmed_by="b", heard_by="b")[5] == "#"


def test_resizes_that_a_source_misses_one_after_another_hide_no_incumbent():
    bench = Bench()
    bench.request("a", "b", 3)
    source = bench.nodes["a"]
    source.connected = False
    bench.order(Resize, link="a-b", channels=6)
    bench.nodes["b"].hears(SIGNAL, 5)
    for channels in (7, 8):
        bench.order(Resize, link="a-b", channels=channels)

    source.connected = True

    assert not any(5 in source.sends(bench.now).get("a-b", ()) for _ in steps(bench, 3))
    assert source.sends(bench.now)


def test_a_link_that_waits_for_its_destination_hides_no_incumbent():
    bench = Bench()
    bench.nodes["b"].confirms = False
    bench.send(
        "operator", Request(id="r", demands=[Demand(source="a", destination="b", channels=3)])
    )
    bench.nodes["c"].hears(SIGNAL, 1)
    bench.run(0.7)

    bench.nodes["b"].confirms = True

    source = bench.nodes["a"]
    assert not any(1 in source.sends(bench.now).get("a-b", ()) for _ in steps(bench, 1))
    assert source.sends(bench.now)


def test_moves_that_a_lost_source_never_took_hide_no_incumbent_from_the_next_link():
    bench = Bench()
    bench.nodes["a"].connected = False
    bench.request("a", "b", 4)
    bench.nodes["d"].hears(SIGNAL, 3)
    bench.run(1.8)
    bench.order(Block, channels=[0], blocked=True)
    next(_ for _ in steps(bench, 3) if bench.link("a-b").state == "suspended")

    bench.send(
        "operator", Request(id="r", demands=[Demand(source="c", destination="d", channels=3)])
    )

    source = bench.nodes["c"]
    assert not any(3 in source.sends(bench.now).get("c-d", ()) for _ in steps(bench, 3))
    assert source.sends(bench.now)


def test_a_resized_link_is_no_incumbent_before_its_source_has_confirmed():
    assert map_amid_a_resize(unconfirmed_by="a", heard_by="c")[5] != "#"


def test_a_link_that_outlasts_a_restore_is_not_taken_for_an_incumbent():
    bench = Bench()
    channels = bench.request("a", "b", 3).channels
    bench.nodes["b"].hears(SIGNAL, *channels)
    bench.disk = bench.disk.copy(marked=True)
    bench.restart()
    bench.nodes["a"].connected = False  # so that its destination reports first
    bench.run(1)
    bench.nodes["a"].connected = True
    bench.run(5)

    assert bench.nodes["a"].sends(bench.now) == {"a-b": channels}
