"""Which window linked nodes get, and when they retune."""

import pytest

from guardband import BadInput, BandPlan, Infeasible
from guardband_controller.config import ControllerConfig
from guardband_controller.occupancy.footprints import Footprint
from guardband_controller.occupancy.other_windows import Emitter
from guardband_protocol.bands import BandGrid
from guardband_protocol.masks import mask_of
from guardband_protocol.node_messages import Report
from guardband_protocol.operator_messages import Block, Defragment, Demand, Release, Resize
from guardband_protocol.sharing_messages import Book, Extend, Resume, Stop, TreatNode
from tests.support.band_bench import ISM, LAB, BandBench
from tests.support.occupancy import occupancy_of

SLOW = {"quick": False}


def assert_on_air(bench, *names):
    """Where the status says, by the agents' own plans, and with both ends in one window."""
    for name in names:
        link = bench.link(name)
        assert link.state == "active", link.reason
        assert bench.on_air_hz(link.source)[name] == (link.low_hz, link.high_hz)
        ends = (bench.nodes[end].agent.terms.plan for end in (link.source, link.destination))
        assert len(set(ends)) == 1


def test_free_nodes_scan_and_the_map_has_its_age():
    bench = BandBench("ab", incumbents=[(910, 912)])
    band = bench.band()
    assert band.map == "." * 256 + "#" * 64 + "." * 512
    assert all(1 <= age_s <= 1.6 for age_s in band.age_s)
    assert [(node.band, node.center_hz, node.scanning) for node in bench.status().nodes] == [
        ("ism", None, True)
    ] * 2


def test_what_nobody_senses_any_more_is_unknown_and_moves_no_link():
    bench = BandBench("ab")
    link = bench.request("ab", 49)
    bench.run(20)
    band = bench.band()
    assert band.map.count("?") == band.age_s.count(None) == 832 - 50
    assert bench.link("a-b").channels == link.channels and not bench.story("moved", "suspended")


def test_window_and_channels_are_chosen_together():
    """Only two blocks far up the band add up to the demand, and lie within one window."""
    gaps = [(902.5, 903), (904, 920), (920.25, 920.5), (921, 928)]
    bench = BandBench("ab", incumbents=gaps)
    done = bench.order(Book, demands=[Demand(source="a", destination="b", channels=20)])
    assert done.links[0].channels == [*range(577, 583), *range(593, 607)] and done.optimal
    assert_on_air(bench, "a-b")


def test_nodes_listen_before_they_send():
    bench = BandBench("ab")
    bench.incumbents.append((902, 903.6, "b"))  # since the last scan
    link = bench.request("ab", 10)
    assert link.low_hz > 903.6e6
    assert not bench.story("moved") and len(bench.story("granted")) == 1


@pytest.mark.parametrize("nodes", [{}, {"a": SLOW, "b": SLOW}], ids=["quick", "slow"])
def test_a_link_leaves_a_window_that_is_taken(nodes):
    bench = BandBench("ab", nodes=nodes)
    bench.request("ab", 10)
    bench.request("ba", 10)
    bench.run(20)
    bench.incumbents.append((902, 906))
    bench.run(1.5)
    assert_on_air(bench, "a-b", "b-a")
    assert min(link.low_hz for link in bench.status().links) > 906e6


def test_links_share_a_window_and_a_guard_while_it_has_room():
    bench = BandBench("abcdef")
    first, second, third = bench.request("ab", 20), bench.request("cd", 20), bench.request("ef", 20)
    assert second.channels[0] == first.channels[-1] + 2
    assert third.channels[0] == second.channels[-1] + 2
    centres = [bench.node(name).center_hz for name in "ace"]
    assert centres[0] == centres[1] != centres[2]
    assert centres[2] == pytest.approx((third.low_hz + third.high_hz) / 2, abs=32e3)
    assert_on_air(bench, "a-b", "c-d", "e-f")


def test_linked_nodes_retune_together_when_their_window_fills():
    bench = BandBench("abcde")
    bench.request("ab", 20)
    bench.request("cd", 20)
    bench.request("be", 25)
    assert_on_air(bench, "a-b", "b-e", "c-d")
    assert bench.node("a").center_hz == bench.node("e").center_hz != bench.node("c").center_hz
    assert ["a-b" in line and "its nodes retune" in line for line in bench.story("moved")] == [True]


def test_a_link_joins_two_groups_in_one_window():
    bench = BandBench("abcdef")
    bench.request("ab", 10)
    bench.request("ef", 45)
    bench.request("cd", 10)
    bench.request("bc", 10)
    assert_on_air(bench, "a-b", "b-c", "c-d", "e-f")
    assert len({bench.node(name).center_hz for name in "abcd"}) == 1


def test_a_resize_beyond_its_window_retunes():
    bench = BandBench()
    bench.request("ab", 10)
    bench.request("cd", 30)
    link = bench.order(Resize, link="a-b", channels=40).links[0]
    assert len(link.channels) == 40
    assert_on_air(bench, "a-b", "c-d")


def test_no_lower_priority_retunes_a_higher_link():
    bench = BandBench("abcde")
    before = bench.request("ab", 20, priority=1)
    bench.request("cd", 20)
    with pytest.raises(Infeasible, match="No room for 25 channels"):
        bench.request("be", 25)
    assert bench.link("a-b").channels == before.channels and not bench.story("moved")


def test_a_priority_takes_free_room_elsewhere_before_it_preempts():
    bench = BandBench("abcdef", incumbents=[(905.5, 928)])
    bench.request("ab", 45)
    bench.request("cd", 45, priority=1)
    assert not bench.story("suspended")
    bench.request("ef", 45, priority=2)
    assert [link.state for link in bench.status().links] == ["suspended", "active", "active"]


def test_what_no_window_holds_disturbs_nobody():
    bench = BandBench("abc")
    bench.request("ab", 30)
    with pytest.raises(Infeasible, match="No room for 30 channels"):
        bench.request("bc", 30)
    with pytest.raises(BadInput, match="A window of the band ism has 50 channels, too few for 51"):
        bench.request("bc", 51)
    assert not bench.story("moved")


def test_a_full_band_is_refused_with_its_name():
    bench = BandBench("ab", incumbents=[(902, 927.9)])
    with pytest.raises(Infeasible, match=r"any window of 1.5625 MHz in ism \(902-928 MHz\)"):
        bench.request("ab", 10)


def test_a_suspended_link_has_its_nodes_scan_for_room():
    bench = BandBench("ab")
    bench.request("ab", 10)
    bench.incumbents = [(902, 928)]
    bench.run(12)
    assert bench.link("a-b").state == "suspended" and bench.node("a").scanning
    bench.incumbents = [(902, 927)]
    bench.run(5)
    assert_on_air(bench, "a-b")


def test_a_batch_gets_a_window_for_each_group():
    bench = BandBench("abcdef")
    demands = [
        Demand(source=a, destination=b, channels=20) for a, b in ("ab", "ba", "cd", "dc", "ef")
    ]
    bench.order(Book, demands=demands)
    assert_on_air(bench, "a-b", "b-a", "c-d", "d-c", "e-f")


def test_doubt_about_a_crystal_stays_inside_the_range():
    """These nodes say nothing of their crystals, so 30 ppm are assumed."""
    bench = BandBench("ab", LAB, incumbents=[(3401, 3499)])
    link = bench.request("ab", 4, band="cbrs", max_fragments=1)
    assert link.low_hz - 3400e6 >= 105e3 and 3500e6 - link.high_hz >= 105e3
    with pytest.raises(Infeasible):
        bench.request("ba", 5, band="cbrs", max_fragments=1)


def test_a_node_that_pins_a_plan_keeps_it_and_its_peer_follows():
    bench = BandBench("ab", nodes={"a": {"plan": BandPlan()}})
    link = bench.request("ba", 10)
    assert bench.nodes["a"].windows == [915e6] and bench.nodes["b"].windows[-1] == 915e6
    assert 914.2e6 < link.low_hz < 915.8e6
    bench.incumbents.append((914, 916))
    bench.run(3)
    assert bench.link("b-a").state == "suspended" and bench.nodes["a"].windows == [915e6]


def test_a_flowgraph_is_given_the_window_that_it_is_in():
    bench = BandBench("ab", LAB, nodes={"a": SLOW})
    bench.nodes["a"].radio = bench.nodes["a"].radio.model_copy(update={"keeps_hz": 920e6})
    bench.run(0.5)
    assert bench.request("ab", 10).band == "ism"
    assert [bench.node(name).center_hz for name in "ab"] == [920e6, 920e6]


def test_a_plan_that_is_no_window_is_refused_with_the_nearest():
    bench = BandBench("a", nodes={"a": {"plan": BandPlan(center_hz=915.01e6)}})
    assert "(center_hz 915010000, not 915000976.562)" in bench.nodes["a"].refusals[0]


def test_two_nodes_that_keep_other_windows_get_one_sentence():
    pins = {"a": {"plan": BandPlan()}, "b": {"plan": BandPlan(center_hz=920e6)}}
    with pytest.raises(
        BadInput, match=r"Node a keeps the window 914.218-915.78 MHz, and node b 919"
    ):
        BandBench("ab", nodes=pins).request("ab", 5)


def test_a_restart_leaves_links_on_the_air_in_their_windows():
    bench = BandBench("abcd", LAB, incumbents=[(902, 915), (3400, 3450)])
    bench.request("ab", 10, band="ism")
    bench.request("cd", 10, band="cbrs")
    bench.order(Block, band="ism", channels=(), runs=[(800, 810)], blocked=True)
    before = [bench.on_air_hz(name) for name in "ac"]
    bench.restart()
    for _ in range(100):
        bench.run(0.05)
        assert [bench.on_air_hz(name) for name in "ac"] == before
    assert bench.band().blocked == list(range(800, 811))


@pytest.mark.parametrize(
    ("bands", "cause"),
    [
        (
            {"ism": {"range": "903M:928M"}},
            "the band ism .902-928 MHz., which the config has changed",
        ),
        ({"cbrs": LAB["cbrs"]}, "which the config lacks"),
        ({}, "which the config lacks"),
    ],
)
def test_a_band_cannot_change_under_its_links(bands, cause):
    bench = BandBench("ab")
    bench.request("ab", 10)
    bench.config = type(bench.config)(bands=LAB)
    bench.restart()  # another band may come
    bench.config = type(bench.config)(bands=bands)
    with pytest.raises(BadInput, match=cause):
        bench.restart()


def test_after_a_stop_links_return_to_their_own_channels():
    bench = BandBench("abcd", LAB)
    before = [bench.request("ab", 30, band="ism"), bench.request("cd", 30, band="cbrs")]
    bench.order(Stop)
    assert not any(bench.on_air_hz(name) for name in "abcd")
    bench.run(10)
    assert all(node.scanning for node in bench.status().nodes)
    bench.order(Resume)
    bench.run(1)
    assert [bench.link(each.name).channels for each in before] == [each.channels for each in before]
    assert_on_air(bench, "a-b", "c-d")


def test_a_booking_begins_on_its_channels():
    bench = BandBench("abcd", incumbents=[(902, 910)])
    bench.request("cd", 45)
    there = bench.request("ab", 20, at=bench.today + 10, for_s=20)
    back = bench.request("ba", 20, at=bench.today + 12, for_s=20)
    assert max(back.high_hz, there.high_hz) - min(back.low_hz, there.low_hz) <= 1_562_500
    bench.order(Extend, link="a-b", for_s=5)
    bench.run(13)
    assert [bench.link(each.name).channels for each in (there, back)] == [
        there.channels,
        back.channels,
    ]
    assert_on_air(bench, "a-b", "b-a")


def test_defragmenting_keeps_each_link_in_its_window():
    bench = BandBench("abcdef")
    for pair, channels in (("ab", 10), ("cd", 10), ("ef", 45)):
        bench.request(pair, channels)
    bench.order(Release, link="a-b")
    centres = [bench.node(name).center_hz for name in "ce"]
    assert bench.order(Defragment).defragmentation.guards_after <= 3
    assert [bench.node(name).center_hz for name in "ce"] == centres
    assert_on_air(bench, "c-d", "e-f")


def test_a_node_retunes_only_once_its_source_is_silent():
    bench = BandBench("ab")
    bench.request("ab", 10)
    bench.nodes["a"].confirms, windows = False, list(bench.nodes["b"].windows)
    bench.incumbents.append((902, 904))
    bench.run(2)
    assert bench.nodes["b"].windows == windows and bench.link("a-b").state == "suspended"
    bench.nodes["a"].confirms = True
    bench.run(1)
    assert_on_air(bench, "a-b")


def test_a_node_that_falls_silent_while_it_retunes_leaves():
    bench = BandBench("ab", ISM)
    bench.nodes["b"].connected = False
    bench.send("operator", Book(id="o", demands=[Demand(source="a", destination="b", channels=4)]))
    assert bench.node("b").online
    bench.run(4)
    assert not bench.node("b").online and bench.status().totals.missed_leases == 1


def test_two_requests_that_need_one_node_in_different_windows_are_both_answered():
    grid = BandGrid.of_range("ism", (902e6, 928e6))
    bench = BandBench(
        "abc",
        nodes={n: {"plan": grid.window(at).plan} for n, at in zip("ac", (0, 400), strict=True)},
    )
    orders = [
        Book(id=end, demands=[Demand(source=end, destination="b", channels=4)]) for end in "ac"
    ]

    for _ in range(50):
        for order in orders:
            bench.send("operator", order)
        bench.run(0.1)

    assert [bench.answers[order.id].type for order in orders] == ["done", "refusal"]


def test_nodes_whose_word_does_not_count_stop_going_from_window_to_window():
    bench = BandBench("ab", {"ism": {"range": "902M:906M"}})
    bench.request("ab", 10)
    for name in "ab":
        bench.order(TreatNode, node=name, treatment="ignore")
    bench.run(20)
    assert bench.link("a-b").state == "suspended" and len(bench.story("retuned")) < 12

    bench.order(TreatNode, node="a", treatment="trust")
    bench.run(5)
    assert_on_air(bench, "a-b")


@pytest.mark.parametrize(("heard_by", "is_busy"), [(["c"], False), ([], True)])
def test_only_a_source_that_a_node_can_hear_has_ghosts_there(heard_by, is_busy):
    occupancy, _ = occupancy_of(ControllerConfig(bands=ISM, spatial_reuse=True))
    theirs, ours = (BandGrid.of_range("ism", (902e6, 928e6)).window(at) for at in (0, 30))
    sent = mask_of(range(10, 15))
    occupancy.isolation.meet("c", 0)
    occupancy.isolation.survey("a", 0, heard_by, ())
    emitters = frozenset({Emitter.of("a", theirs, sent, (0, 0))})
    occupancy.set_footprint(Footprint(sent, emitters=emitters), 0)

    in_the_mirror = Report(evidence="." * 6 + "###" + "." * 41, age_s=0)
    occupancy.hear("c", in_the_mirror, ours, 1)

    assert bool(occupancy.busy) == is_busy
