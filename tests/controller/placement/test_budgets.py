import itertools
import math

import msgpack
import pytest

from guardband import Infeasible
from guardband_protocol.calibration import Leakage
from guardband_protocol.codec import BadMessage, decode
from guardband_protocol.node_messages import SIGNAL
from guardband_protocol.operator_messages import Release
from tests.support.levels import LevelBench

NEAR_FAR = {"ab": 14, "cb": 60, "cd": 55}
BAND = {"plan": {"channels": 21}}


def test_equal_links_stay_at_full_power_a_guard_apart():
    bench = LevelBench(dict.fromkeys(["ab", "cb", "cd", "ad"], 25))
    links = [bench.request("a", "b", 5), bench.request("c", "d", 5)]
    bench.run(2)

    assert [link.channels for link in links] == [[0, 1, 2, 3, 4], [6, 7, 8, 9, 10]]
    assert bench.attenuations("a") == bench.attenuations("c") == ()


def test_a_source_is_turned_down_for_a_weak_link_and_up_again_afterwards():
    bench = LevelBench(NEAR_FAR, **BAND)
    bench.request("a", "b", 10)
    bench.request("c", "d", 10)
    weak, strong = bench.link("a-b"), bench.link("c-d")

    assert bench.attenuations("c") == (("c-d", strong.attenuation_db),)
    assert 25 < strong.attenuation_db < 55 - 8.5
    assert min(weak.budget.margin_db, strong.budget.margin_db) >= 3
    assert (weak.budget.interferers[0].link, weak.budget.interferers[0].cause) == ("c-d", "mirror")

    bench.order(Release, link="a-b")
    bench.run(1)
    assert bench.attenuations("c") == ()


def test_a_weak_link_starts_only_once_the_strong_one_is_down():
    bench = LevelBench(NEAR_FAR, **BAND)
    bench.request("c", "d", 10)
    hear, levels_db = bench.hear, []

    def note_the_level(node, source, heard):
        if heard.link == "a-b":
            levels_db.append(bench.attenuations("c"))
        hear(node, source, heard)

    bench.hear = note_the_level
    bench.request("a", "b", 10)

    assert levels_db and all(levels_db)


def test_a_link_of_fixed_power_keeps_its_mirror_off_a_weak_one():
    bench = LevelBench(NEAR_FAR, plan={"channels": 20})
    bench.request("a", "b", 4)
    link = bench.request("c", "d", 8, power="fixed")

    assert not {*link.channels} & {16, 17, 18, 19}
    assert (link.power, bench.attenuations("c")) == ("fixed", ())
    bench.restart()
    assert bench.link("c-d").power == "fixed"


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("ab", "cd", r"link a-b would be 2\d\.?\d* dB short, mostly by the mirror of link c-d"),
        ("cd", "ab", r"it would be 2\d\.?\d* dB short, mostly by the mirror of link c-d"),
    ],
)
def test_a_refusal_names_the_link_at_fault_and_what_is_missing(first, second, words):
    bench = LevelBench(NEAR_FAR, **BAND)
    bench.request(*first, 10, power="fixed")

    with pytest.raises(Infeasible, match=words):
        bench.request(*second, 10, power="fixed")


def test_a_refused_path_is_measured_again():
    bench = LevelBench({"ab": 8})
    with pytest.raises(Infeasible, match=r"4 dB short, as its signal is too weak"):
        bench.request("a", "b", 4, mcs="qam16-1/2")

    bench.paths_db[frozenset("ab")] = 20
    bench.run(10)
    assert bench.request("a", "b", 4, mcs="qam16-1/2").state == "active"


def test_a_link_that_nobody_has_heard_is_granted():
    bench = LevelBench({"ab": 20, "cd": 20})
    bench.request("a", "b", 4)

    assert bench.request("c", "b", 4).state == "active"
    assert bench.link("c-b").budget is None


def test_without_link_budgets_all_is_as_published():
    bench = LevelBench(NEAR_FAR, link_budgets=False, **BAND)
    bench.request("a", "b", 10)
    bench.request("c", "d", 10)
    bench.run(1)

    assert (bench.attenuations("c"), bench.link("a-b").budget) == ((), None)


def test_a_restarted_controller_turns_nobody_up_before_it_knows_whom_that_harms():
    bench = LevelBench(NEAR_FAR, **BAND)
    bench.request("a", "b", 10)
    bench.request("c", "d", 10)
    bench.run(2)
    before = bench.link("c-d").attenuation_db
    del bench.paths_db[frozenset("cb")]  # so far down, b no longer makes it out

    bench.restart()
    bench.run(10)

    assert bench.link("c-d").attenuation_db == pytest.approx(before, abs=2)


def test_a_mirror_keeps_off_an_incumbent_where_that_costs_no_guard():
    bench = LevelBench({"ab": 40}, plan={"channels": 20})
    bench.nodes["b"].hears(SIGNAL, 16)
    bench.run(1)

    link = bench.request("a", "b", 5)

    assert 19 - 16 not in link.channels
    assert len(link.guards) <= 3 and bench.controller.status().efficiency == 5 / 6


LIES = [
    {"level_db": 1000},
    {"level_db": -1000},
    *(
        dict.fromkeys(("shoulder", "mirror", "carrier", "floor"), share)
        for share in [(1e15, 0), (-1e15, 0), (0, -1e15), (1e-300, 0), (0.003, 0)]
    ),
]


@pytest.mark.parametrize("lie", LIES, ids=str)
def test_a_lying_sensor_makes_no_links_overlap(lie):
    bench = LevelBench(dict.fromkeys(map("".join, itertools.combinations("abcde", 2)), 30))
    bench.lies["e"] = lie
    bench.request("a", "b", 6)
    for source, destination in ("ce", "cd", "ea", "be"):
        try:
            bench.request(source, destination, 5)
        except Infeasible as error:
            assert "dB short" in str(error)
    bench.run(3)

    assert bench.fouls == []
    assert bench.link("a-b").state == "active"
    assert bench.link("a-b").budget.margin_db >= 2.9


@pytest.mark.parametrize("figure", [math.nan, math.inf, -1e300])
@pytest.mark.parametrize("key", ["level_db", "mirror", "age_s"])
def test_a_figure_that_is_not_finite_spoils_only_its_message(key, figure):
    def heartbeat(**changes):
        leakage = Leakage(link="a-b", level_db=1).model_dump() | changes
        fields = {"node": "a", "session": "s", "sequence": 1, "epoch": 1, "applied": 1, "radio": {}}
        return msgpack.packb({"v": 1, "type": "heartbeat", "leakages": [leakage], **fields})

    assert decode(heartbeat()).leakages
    with pytest.raises(BadMessage):
        decode(heartbeat(**{key: (figure, 0) if key == "mirror" else figure}))
