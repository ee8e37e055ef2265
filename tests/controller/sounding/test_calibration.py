"""Soundings, frequency errors and the distance that doubt costs, on the state machines alone."""

import pytest

from guardband import BadInput, GuardbandError, Infeasible
from guardband_controller.calibration.frequencies import Frequencies
from guardband_protocol.operator_messages import Calibrate, Demand, Release, Request
from tests.support.tuning import TuningBench

PLUTOS = {"a": 21e3, "b": 14e3, "c": -22e3, "d": -3e3}
TENTH_HZ = 195


def gap(bench, first, second):
    """How many channels lie between two links."""
    one, other = bench.link(first).channels, bench.link(second).channels
    return min(abs(x - y) for x in one for y in other) - 1


def paths(bench):
    return {(path.source, path.destination) for path in bench.controller.paths(bench.now)}


def two_pairs(errors=PLUTOS, tolerances=None, **config):
    bench = TuningBench(errors, tolerances, **config)
    bench.request("a", "b", 5)
    bench.request("c", "d", 5)
    return bench


def islands(**config):
    bench = TuningBench(PLUTOS, **config)
    bench.deaf = {frozenset((one, other)) for one in "ab" for other in "cd"}
    return bench


def test_nobody_transmits_or_is_known_until_a_link_is_asked_for():
    bench = TuningBench(PLUTOS)
    bench.run(10)
    assert not bench.soundings
    assert [bench.node(name).frequency_error_hz for name in "abcd"] == [None] * 4


def test_one_sounding_tunes_all_who_hear_it_to_their_median():
    bench = TuningBench(PLUTOS)
    bench.request("a", "b", 5)

    errors = {name: bench.node(name).frequency_error_hz for name in "abcd"}
    assert errors == pytest.approx({name: hz - 5500 for name, hz in PLUTOS.items()}, abs=3)
    assert bench.spread_hz() < 3
    assert paths(bench) == {("a", "b"), ("a", "c"), ("a", "d")}
    assert [link.name for link in bench.controller.status().links] == ["a-b"]
    assert "heard by b, c, d" in bench.story("sounded")[0].reason


def test_only_a_sources_first_link_waits_for_a_sounding():
    bench = two_pairs()
    bench.request("a", "c", 3)
    assert bench.waited_s == 0
    assert [note.subject for note in bench.story("sounded")] == ["a", "c"]
    assert gap(bench, "a-b", "c-d") == 1
    assert not bench.fouls


def test_a_link_takes_the_channels_of_its_sounding_at_once():
    bench = TuningBench(PLUTOS)
    assert bench.request("a", "b", 40).state == "active"
    assert bench.waited_s <= 0.5


def test_a_sounding_in_the_way_delays_a_request_and_refuses_none():
    bench = TuningBench(PLUTOS)
    bench.order(Calibrate, nodes=["a"])
    bench.deaf = {frozenset("cd")}  # so that it lasts
    bench.send("operator", Calibrate(id="o1", nodes=["c"]))
    assert bench.request("a", "b", 40).state == "active"


def test_a_link_is_not_placed_round_its_own_sounding():
    bench = TuningBench({"a": 0, "b": 0}, {"a": 0, "b": 0}, plan={"channels": 12}, blocked="9-11")
    bench.nodes["a"].confirms = False
    order = Request(id="o1", demands=[Demand(source="a", destination="b", channels=3)])
    for _ in range(3):
        bench.send("operator", order)
        bench.run(0.3)
    bench.nodes["a"].confirms = True
    bench.run(0.1)
    bench.send("operator", order)
    assert bench.link("a-b").channels == [0, 1, 2]


def test_calibrate_is_done_only_once_its_soundings_have_fallen_silent():
    """Or the next link would be placed round the last of them, at the cost of a guard."""
    bench = TuningBench({"a": 0, "b": 0}, {"a": 0, "b": 0})
    bench.nodes["b"].confirms = False
    order = Calibrate(id="o1", nodes=["b"])
    for _ in range(3):
        bench.send("operator", order)
        bench.run(0.3)
    assert bench.story("sounded") and order.id not in bench.answers

    bench.nodes["b"].confirms = True
    bench.run(0.1)
    bench.send("operator", order)
    assert bench.answers[order.id].soundings[0].heard_by == ["a"]


def test_the_tightest_crystals_anchor_the_frame():
    bench = two_pairs(PLUTOS | {"d": 900}, {"d": 2})
    assert bench.node("d").frequency_error_hz == 0
    assert bench.node("a").frequency_error_hz == pytest.approx(21e3 - 900, abs=3)


def test_a_node_that_joins_learns_from_running_links_and_moves_nobody():
    bench = two_pairs()
    before = {name: bench.residual_hz(name) for name in "abcd"}
    bench.plug("e", -1500, 2)
    bench.run(3)
    assert bench.spread_hz() < 5
    assert {name: bench.residual_hz(name) for name in "abcd"} == pytest.approx(before, abs=5)
    assert len(bench.soundings) == 2
    assert not bench.story("moved")


def test_a_reference_draws_a_busy_testbed_to_the_truth_slowly():
    bench = two_pairs()
    bench.plug("e", 0, 0)
    for _ in range(130):
        before_hz = bench.residual_hz("a")
        bench.run(0.5)
        assert abs(bench.residual_hz("a") - before_hz) < 100
        assert bench.spread_hz("abcd") < TENTH_HZ
    assert {name: bench.node(name).frequency_error_hz for name in "abcde"} == pytest.approx(
        PLUTOS | {"e": 0}, abs=3
    )
    assert not bench.story("moved")


def test_a_reference_is_the_truth_from_the_first_sounding():
    bench = two_pairs(PLUTOS | {"e": 0, "f": 0}, {"e": 0, "f": 0})
    assert max(abs(bench.residual_hz(name)) for name in "abcd") < 3
    assert bench.correction_hz("e") == bench.correction_hz("f") == 0


def test_a_heartbeat_that_was_held_up_doubles_no_correction():
    bench = TuningBench(PLUTOS, sounding=False)
    bench.deaf = {frozenset(("a", other)) for other in "bc"}
    bench.request("a", "b", 5)
    late, held_up = bench.nodes["c"], []
    bench.deaf = {frozenset("ad"), frozenset("ab")}
    send, bench.send = (
        bench.send,
        lambda peer, said: (held_up.append if peer is late else lambda said: send(peer, said))(
            said
        ),
    )
    bench.run(0.6)
    stale = next(said for said in held_up if said.hearings)
    bench.deaf = {frozenset("ac")}
    bench.run(2)
    before_hz = bench.correction_hz("a")
    assert abs(before_hz) > 1000

    send(late, stale)
    bench.send = send
    bench.run(1)
    assert bench.spread_hz("abd") < 5
    assert bench.node("c").frequency_error_hz is None


def test_drift_is_followed():
    bench = two_pairs(plan={"channels": 40, "center_hz": 2.4e9})
    bench.drifts = {"a": 40, "d": -40}  # 1 ppm a minute
    for _ in range(120):
        bench.run(0.5)
        assert bench.spread_hz() < TENTH_HZ
    assert not bench.story("moved")


def test_without_soundings_links_keep_their_distance_and_then_teach():
    bench = TuningBench(PLUTOS, sounding=False)
    demands = [Demand(source=s, destination=d, channels=5) for s, d in ("ab", "cd")]
    assert not bench.order(Request, demands=demands).optimal
    assert gap(bench, "a-b", "c-d") == 3
    bench.run(8)
    assert bench.spread_hz() < 5
    assert not (bench.soundings or bench.fouls or bench.story("moved"))
    with pytest.raises(BadInput, match="sounding = false"):
        bench.order(Calibrate)


def test_without_that_distance_the_referee_sees_a_foul(monkeypatch):
    monkeypatch.setattr(Frequencies, "_channels", lambda self, doubt_hz: 0)
    bench = TuningBench(PLUTOS, sounding=False)
    bench.order(
        Request, demands=[Demand(source=s, destination=d, channels=5) for s, d in ("ab", "cd")]
    )
    assert bench.fouls


def test_groups_that_do_not_hear_each_other_stay_apart():
    bench = islands()
    bench.request("a", "b", 5)
    bench.request("c", "d", 5)
    bench.run(5)
    assert gap(bench, "a-b", "c-d") > 1
    assert max(bench.spread_hz("ab"), bench.spread_hz("cd")) < 3
    assert not bench.fouls


def test_links_are_parted_when_their_sources_have_long_lost_touch():
    bench = two_pairs(plan={"channels": 40, "center_hz": 5.8e9, "sample_rate_hz": 4e6})
    bench.deaf = {frozenset((one, other)) for one in "ab" for other in "cd"}
    bench.drifts = {"a": 95, "b": 95, "c": -95, "d": -95}
    bench.run(100)
    assert "in doubt" in bench.story("moved")[0].reason
    assert not bench.fouls


def test_a_source_that_was_long_silent_is_granted_at_once_and_measured_again():
    bench = two_pairs()
    for link in ("a-b", "c-d"):
        bench.order(Release, link=link)
    bench.drifts = {"b": 15}
    bench.run(200)
    bench.request("a", "b", 5)
    assert (bench.waited_s, len(bench.soundings)) == (0, 2)
    bench.run(3)
    assert bench.spread_hz() < TENTH_HZ


def test_no_room_for_doubt_is_explained_and_sounded_again_later():
    bench = islands()
    bench.request("a", "b", 20)
    with pytest.raises(Infeasible, match=r"Links from c keep further.*calibrate"):
        bench.request("c", "d", 19)
    bench.deaf = {frozenset(pair) for pair in ("ac", "ad")}
    bench.run(31)
    assert len(bench.request("c", "d", 19).channels) == 19
    assert not bench.fouls


@pytest.mark.parametrize("error_hz", [0, 400e3])
def test_an_unheard_sounding_says_why_and_stalls_nothing(error_hz):
    bench = TuningBench({"a": error_hz, "b": 0})
    bench.deaf = set() if error_hz else {frozenset("ab")}
    assert bench.request("a", "b", 5).state == "active"
    assert bench.waited_s <= 1
    (warning,) = bench.node("a").warnings
    assert "none of b heard it" in warning
    assert "183 kHz" in warning
    assert bench.story("unheard")[0].subject == "a"


def test_a_warning_ends_when_the_node_is_heard():
    bench = TuningBench({"a": 0, "b": 0})
    bench.deaf = {frozenset("ab")}
    bench.request("a", "b", 5)
    bench.deaf = set()
    bench.run(2)
    assert bench.node("a").warnings == []


def test_a_source_that_stalls_holds_its_soundings_channels_for_a_lease():
    bench = TuningBench(PLUTOS)
    bench.deaf = {frozenset(("a", other)) for other in "bcd"}
    bench.send("operator", Calibrate(id="o1", nodes=["a"]))
    bench.run(0.1)
    bench.nodes["a"].connected = False
    assert bench.nodes["a"].sends(bench.now)
    bench.request("c", "d", 20)
    bench.run(4)
    assert "did not send it in time" in bench.story("unheard")[0].reason
    assert not bench.fouls


@pytest.mark.parametrize(
    ("errors", "tolerances", "words"),
    [
        ({"d": 80e3}, {}, "more than 30 ppm explains"),
        ({"d": 5e3}, dict.fromkeys("abcd", 0), "not locked"),
    ],
)
def test_a_crystal_that_breaks_its_word_is_named(errors, tolerances, words):
    bench = TuningBench(dict.fromkeys("abcd", 0) | errors, tolerances)
    bench.order(Calibrate)
    bench.run(3)
    assert [note.subject for note in bench.story("warned")] == ["d"]
    assert words in bench.node("d").warnings[0]


def test_an_error_that_the_samples_have_no_room_for_is_named():
    bench = TuningBench({"a": 0, "b": 0, "c": 90e3}, {"c": 100}, plan={"channels": 60})
    bench.order(Calibrate)
    bench.run(1)
    assert "outer channels" in bench.node("c").warnings[0]


def test_a_link_whose_source_leaps_out_of_its_receivers_reach_is_found_again():
    bench = two_pairs()
    bench.errors["a"] -= 30e3
    bench.run(20)
    assert bench.spread_hz() < TENTH_HZ


def test_a_swapped_radio_keeps_its_distance_until_it_has_been_measured_anew():
    bench = two_pairs()
    bench.plug("a", -25e3)
    bench.run(3)
    assert bench.spread_hz() < 5
    assert bench.link("a-b").state == "active"
    assert not bench.fouls


def test_a_restarted_controller_goes_on_with_the_agents_corrections():
    bench = two_pairs()
    before = {name: bench.node(name).frequency_error_hz for name in "abcd"}
    bench.restart()
    for _ in range(100):
        bench.run(0.05)
        assert bench.spread_hz() < 5
        assert bench.nodes["a"].sends(bench.now) and bench.nodes["c"].sends(bench.now)
    assert {n: bench.node(n).frequency_error_hz for n in "abcd"} == pytest.approx(before, abs=5)


def test_a_node_that_cannot_be_corrected_is_left_alone_and_others_come_to_it():
    bench = TuningBench({"b": 22e3})
    bench.plug("a", -9e3, correctable=False)
    bench.run(1)
    assert bench.request("a", "b", 40).state == "active"
    bench.run(3)
    assert bench.nodes["a"].agent.guidance is None
    assert bench.spread_hz() < 5
    assert not bench.soundings
    with pytest.raises(BadInput, match="Node a cannot be calibrated"):
        bench.order(Calibrate, nodes=["a"])


def test_a_node_in_doubt_does_not_take_a_link_for_an_incumbent():
    bench = two_pairs()
    bench.plug("e", 25e3)
    bench.deaf = {frozenset(("e", other)) for other in "abcd"}
    bench.nodes["e"].hears("+", *(channel + 1 for channel in bench.link("c-d").channels))
    bench.run(2)
    assert "#" not in bench.controller.status().map
    bench.nodes["e"].hears("+", 30)
    bench.run(0.2)
    assert bench.controller.status().map[30] == "#"


def test_calibrate_sounds_all_or_some_beside_running_links():
    bench = two_pairs()
    bench.plug("rtl", 60e3, 85, transmits=False)
    bench.run(0.2)
    assert [each.source for each in bench.order(Calibrate, nodes=["b", "b"]).soundings] == ["b"]
    soundings = bench.order(Calibrate, nodes=["rtl"]).soundings
    assert [(each.source, len(each.heard_by)) for each in soundings] == [(n, 4) for n in "abcd"]
    assert len(paths(bench)) == 16
    assert not (bench.fouls or bench.story("moved"))

    bench.deaf = {frozenset("bd")}
    bench.order(Calibrate, nodes=["b"])
    assert ("b", "d") not in paths(bench)


def test_calibrate_names_what_stands_in_its_way():
    bench = TuningBench(PLUTOS)
    with pytest.raises(BadInput, match="There is no node z"):
        bench.order(Calibrate, nodes=["z"])
    bench.request("a", "b", 40)
    assert "no channel was idle" in bench.order(Calibrate, nodes=["c"]).soundings[0].problem
    bench.nodes["d"].connected = False
    bench.run(4)
    with pytest.raises(GuardbandError, match="node d is offline"):
        bench.order(Calibrate, nodes=["d"])
