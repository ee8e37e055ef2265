"""Corrections that reach their nodes late, or move a whole group."""

import pytest

from guardband_protocol.operator_messages import Calibrate
from tests.support.tuning import TuningBench

FAR_HZ = 22e3


def walls(*pairs):
    return {frozenset(pair) for pair in pairs}


def test_a_source_that_misses_its_correction_is_not_corrected_twice():
    bench = TuningBench({"a": FAR_HZ, "b": 0}, {"b": 0}, sounding=False, heartbeat_s=1)
    bench.deaf = walls("ab")
    bench.request("a", "b", 3)
    bench.nodes["a"].agent._follow = lambda guidance: None

    bench.deaf = set()

    for _ in range(100):
        bench.run(0.1)
        assert abs(bench.node("a").frequency_error_hz or 0) < 1.01 * FAR_HZ
    assert bench.node("a").frequency_error_hz > 0.99 * FAR_HZ


def test_neighbours_that_must_both_retune_do_not_meet_if_one_is_late():
    bench = TuningBench({"a": FAR_HZ, "b": FAR_HZ} | dict.fromkeys("cde", -FAR_HZ))
    bench.deaf = walls(*(left + right for left in "ab" for right in "cde"))
    bench.order(Calibrate)
    lower, upper = bench.request("a", "b", 3), bench.request("b", "a", 3)
    assert upper.channels[0] - lower.channels[-1] == 2
    bench.nodes["a"].agent._follow = lambda guidance: None

    bench.deaf = set()
    bench.run(15)
    del bench.nodes["a"].agent._follow
    bench.run(5)

    assert bench.fouls == []
    assert bench.spread_hz() < 200


def test_a_group_that_finds_the_reference_is_no_longer_tied_to_the_others():
    bench = TuningBench(dict.fromkeys("abcdef", FAR_HZ))
    bench.order(Calibrate)
    bench.deaf = walls(*(left + right for left in "abcd" for right in "efr"))
    bench.restart()  # which leaves e and f tied to the others by nothing but their word
    bench.run(4)
    bench.plug("r", 0, tolerance_ppm=0)
    bench.run(0.5)
    bench.order(Calibrate)
    assert abs(bench.residual_hz("e")) < 200 < FAR_HZ / 2 < bench.residual_hz("a")

    bench.request("a", "b", 3)
    bench.request("e", "r", 3)
    bench.run(1)

    assert bench.fouls == []


@pytest.mark.parametrize(("heard", "unheard"), ["bc", "cb"])
def test_a_destination_searches_for_each_of_its_links_in_turn(heard, unheard):
    bench = TuningBench({"a": -FAR_HZ, "b": FAR_HZ, "c": FAR_HZ}, sounding=False)
    bench.deaf = walls("ab", "ac", "bc")
    bench.request("b", "a", 2)
    bench.request("c", "a", 2)

    bench.deaf = walls("a" + unheard, "bc")
    bench.run(20)

    assert bench.spread_hz("a" + heard) < 200
