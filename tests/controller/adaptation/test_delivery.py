"""A loaded link that delivers nothing says so, and shows no old measurement as current."""

import pytest

from guardband_protocol.sharing_messages import Resume, Stop
from tests.support.traffic import TrafficBench

DEAD_DB = -50
# c hears both ends, so their soundings succeed whatever lies between them.
TRIANGLE = {"ab": 25, "ac": 25, "bc": 25}


def warning(bench, name="a-b"):
    return bench.link(name).warning


def told(bench, kind):
    return [note.subject for note in bench.story(kind) if note.subject not in bench.nodes]


def running(**config):
    bench = TrafficBench(TRIANGLE, **config)
    bench.request("a", "b", 5)
    bench.run(2)
    return bench


@pytest.mark.parametrize("config", [{}, {"link_budgets": False}, {"sounding": False}], ids=str)
def test_a_link_whose_path_dies_is_warned_of_once_until_it_delivers_again(config):
    bench = running(**config)
    bench.set_path("ab", DEAD_DB)
    bench.run(1.5)
    assert not warning(bench)

    bench.run(3.5)
    assert warning(bench)
    bench.run(15)
    assert warning(bench) and bench.link("a-b").state == "active"
    assert (told(bench, "warned"), told(bench, "recovered")) == (["a-b"], [])

    bench.set_path("ab", 25)
    bench.run(2)
    assert not warning(bench)
    assert (told(bench, "warned"), told(bench, "recovered")) == (["a-b"], ["a-b"])


def test_the_last_good_measurement_is_not_shown_as_current():
    bench = running()
    assert bench.link("a-b").snr_db == 25 and bench.link("a-b").budget

    bench.set_path("ab", DEAD_DB)
    bench.run(10)
    link = bench.link("a-b")
    assert (link.snr_db, link.budget) == (None, None)
    assert link.measured_age_s == pytest.approx(10, abs=1.5)

    bench.set_path("ab", 20)
    bench.run(2)
    link = bench.link("a-b")
    assert link.snr_db == 20 and link.budget and link.measured_age_s < 1.5


def test_a_path_that_never_was():
    bench = TrafficBench(TRIANGLE | {"ab": DEAD_DB})
    bench.request("a", "b", 5)
    bench.run(5)

    link = bench.link("a-b")
    assert warning(bench) and told(bench, "warned") == ["a-b"]
    assert (link.snr_db, link.budget, link.measured_age_s) == (None, None, None)


def test_a_link_that_is_heard_but_too_faintly_for_its_scheme():
    bench = running()
    bench.set_path("ab", 3)
    bench.run(5)

    assert warning(bench)


def test_only_the_link_that_fails_is_warned_of():
    bench = running()
    bench.request("a", "c", 5)
    bench.set_path("ab", DEAD_DB)
    bench.run(5)

    assert told(bench, "warned") == ["a-b"] and not warning(bench, "a-c")


def test_a_restarted_controller_finds_the_fault_again():
    bench = running()
    bench.set_path("ab", DEAD_DB)
    bench.run(5)
    bench.restart()
    bench.run(6)

    assert warning(bench) and bench.link("a-b").snr_db is None


def test_a_link_with_nothing_to_send_is_not_warned_of():
    bench = running()
    bench.idle.add("a-b")
    bench.run(8)
    bench.idle.clear()
    bench.run(2)

    assert not warning(bench) and not told(bench, "warned")


@pytest.mark.parametrize("end", ["sent", "received"])
def test_counters_that_begin_anew_are_no_fault(end):
    bench = running()
    bench.run(6)
    getattr(bench, end).clear()
    bench.run(5)

    assert not told(bench, "warned")


def test_a_destination_that_cannot_report_is_not_taken_for_a_dead_path():
    bench = running()
    bench.nodes["b"].connected = False
    bench.run(2.5)
    bench.nodes["b"].connected = True
    bench.run(3)

    assert not told(bench, "warned")


def test_neither_a_suspension_nor_a_restart_makes_an_old_snr_new():
    bench = TrafficBench({"ab": 30})
    bench.request("a", "b", 4)
    bench.run(3)
    bench.set_path("ab", -50)
    bench.run(10)
    bench.idle.add("a-b")
    bench.order(Stop)
    bench.order(Resume)
    bench.run(1)
    link = bench.link("a-b")
    assert (link.state, link.snr_db) == ("active", None)
    assert link.warning and link.measured_age_s > 10

    bench.restart()
    bench.run(2)
    assert (bench.link("a-b").snr_db, bench.link("a-b").measured_age_s) == (None, None)
