import pytest

from guardband import Infeasible
from guardband_controller.occupancy import isolation
from guardband_controller.sounding import soundings
from guardband_protocol.node_messages import FOREIGN, QUIET, SIGNAL
from guardband_protocol.operator_messages import Calibrate, Release
from tests.support.levels import LevelBench

APART = {"ab": 25, "cd": 25}


def sharing(paths=APART, channels=10):
    bench = LevelBench(paths, spatial_reuse=True, plan={"channels": 24})
    assert bench.request("a", "b", channels).channels == bench.request("c", "d", channels).channels
    return bench


def overlap(bench):
    return {*bench.link("a-b").channels} & {*bench.link("c-d").channels}


def test_nothing_is_shared_unless_the_config_says_so():
    bench = LevelBench(APART, plan={"channels": 24})
    bench.request("a", "b", 24)
    with pytest.raises(Infeasible):
        bench.request("c", "d", 24)


def test_a_link_that_has_the_whole_band_pauses_for_the_next_ones_sounding():
    bench = sharing(channels=24)
    bench.run(1)

    assert [bench.link(name).state for name in ("a-b", "c-d")] == ["active"] * 2
    assert bench.nodes["a"].sends(bench.now) and not bench.story("moved")


@pytest.mark.parametrize("crossing", ["ad", "cb"])
def test_one_path_across_is_enough_to_keep_links_apart(crossing):
    bench = LevelBench(APART | {crossing: 4}, spatial_reuse=True)
    bench.request("a", "b", 10)
    bench.request("c", "d", 10)

    assert not overlap(bench)


def test_a_node_that_was_not_listening_counts_as_hearing():
    bench = LevelBench(APART, spatial_reuse=True)
    bench.request("a", "b", 10)
    bench.nodes["b"].omits = {"seeking": ()}
    bench.request("c", "d", 10)

    assert not overlap(bench)


def test_a_node_that_was_out_of_session_during_a_sounding_counts_as_hearing():
    bench = LevelBench(APART | {"cb": 20}, spatial_reuse=True)
    bench.request("a", "b", 10)
    bench.controller.revoke("b", "node b", is_node=True)
    bench.nodes["b"].connected = False
    bench.order(Calibrate, nodes=["c"])
    bench.nodes["b"].connected = True
    bench.nodes["b"].omits = {"hearings": (), "seeking": ()}
    bench.run(1)
    bench.request("c", "d", 10)

    assert not overlap(bench)


def test_isolation_is_kept_fresh_and_ends_when_it_is_stale(monkeypatch):
    monkeypatch.setattr(isolation, "FRESH_S", 15)
    monkeypatch.setattr(isolation, "_RENEW_S", 10)
    monkeypatch.setattr(soundings, "_RETRY_S", 5)
    bench = sharing()
    bench.run(25)
    assert overlap(bench) and not bench.story("moved")

    bench.nodes["b"].omits = {"seeking": ()}
    bench.run(15)
    assert not overlap(bench)
    assert bench.link("a-b").channels == list(range(10))


def test_the_later_link_moves_when_a_destination_is_disturbed():
    bench = sharing()
    bench.nodes["b"].hears(FOREIGN, *range(10))
    bench.run(0.2)
    bench.nodes["b"].hears(QUIET)
    bench.run(1)

    assert [note.subject for note in bench.story("moved")] == ["c-d"]
    assert not overlap(bench)


def test_an_incumbent_under_shared_channels_still_moves_the_link_that_it_meets():
    bench = sharing()
    bench.nodes["b"].hears(FOREIGN, 4)
    bench.run(1.5)

    assert not {3, 4, 5} & {*bench.link("a-b").channels}


def test_an_incumbent_closes_channels_only_for_links_that_it_can_meet():
    bench = LevelBench(APART | {"ce": 10}, spatial_reuse=True, plan={"channels": 24})
    bench.nodes["e"].hears(SIGNAL, 12)
    bench.run(1)

    assert bench.request("a", "b", 24).state == "active"
    with pytest.raises(Infeasible):
        bench.request("c", "d", 24)

    bench.nodes["b"].hears(FOREIGN, 12)
    bench.run(0.5)
    assert bench.link("a-b").state == "suspended"


@pytest.mark.parametrize("reuse", [True, False])
def test_a_restarted_controller_lets_nothing_overlap_that_it_has_not_measured(reuse):
    bench = sharing()
    bench.config = bench.config.model_copy(update={"spatial_reuse": reuse})
    bench.restart()
    bench.run(1)
    assert not overlap(bench) and not bench.nodes["c"].sends(bench.now)

    bench.run(8)
    assert [bench.link(name).state for name in ("a-b", "c-d")] == ["active"] * 2


def test_neighbours_that_cease_to_be_isolated_part_by_the_doubt_about_their_frequencies():
    bench = LevelBench(APART, spatial_reuse=True, plan={"channels": 24})
    for name in "cd":
        bench.plug(name, 0, tolerance_ppm=25)
    bench.run(1)
    assert bench.request("a", "b", 3).channels == bench.request("c", "d", 3).channels == [0, 1, 2]
    assert bench.request("c", "d", 3).channels == [4, 5, 6]
    bench.order(Release, link="c-d")
    bench.run(2)

    bench.controller.revoke("b", "node b", is_node=True)  # so it may have moved since its survey
    bench.run(0.5)

    assert bench.link("c-d-2").channels[0] > 4
