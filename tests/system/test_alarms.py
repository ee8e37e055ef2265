"""A link falls silent at the first pause that an incumbent fills, and for nothing else."""

import pytest

from guardband.sim.scenario import IncumbentSpec
from guardband_agent.sensing.live import pause_detector
from guardband_protocol.operator_messages import Release
from guardband_protocol.sharing_messages import TreatNode
from tests.support.air_bench import AirBench, rack_of
from tests.support.fades import link_bench
from tests.support.rack import SMALL_PLAN


def running(**fields):
    bench, traffic = link_bench(25, controller={"plan": SMALL_PLAN}, **fields)
    link = bench.request("ab", 3)
    traffic.offer()
    bench.run(0.4)
    return bench, traffic, link


def intrude(bench, channel, **spec):
    spec = {"channels": [channel], "snr_db": 10, "start_s": bench.now} | spec
    bench.medium.add_incumbent(IncumbentSpec(**spec))


def is_silent(bench):
    return not bench.nodes["a"].radio.written


@pytest.mark.parametrize(
    ("place", "listener"), [("channels", "a"), ("guards", "a"), ("channels", "b")]
)
def test_it_is_silent_within_a_frame_and_stays_so_until_it_has_moved(place, listener):
    bench, traffic, link = running()
    intrude(bench, getattr(link, place)[-1], heard_by=[listener])

    assert bench.run_until(lambda: is_silent(bench)) < 0.08
    bench.run_until(lambda: not is_silent(bench))
    assert bench.links()["a-b"].channels != link.channels
    bench.run(0.4)
    assert traffic.loss(bench.now - 0.25, bench.now - 0.15) == 0


def test_a_source_needs_no_controller_for_that():
    bench, _, link = running()
    bench.controller.receive = lambda *_: None
    intrude(bench, link.channels[0])

    assert bench.run_until(lambda: is_silent(bench)) < 0.08


def test_one_burst_hushes_it_for_a_moment_and_moves_nothing():
    bench, _, link = running()
    bench.controller.receive = lambda *_: None
    intrude(bench, link.channels[0], stop_s=bench.now + 0.07)

    bench.run_until(lambda: is_silent(bench))
    assert bench.run_until(lambda: not is_silent(bench)) < 0.08


def test_an_alarm_that_no_report_bears_out_ends_for_good():
    bench, traffic, link = running()
    bench.controller.receive = lambda *_: None
    intrude(bench, link.guards[-1])
    bench.run(1.5)

    assert traffic.goodput_bps(bench.now - 0.8, bench.now) > 0.9 * link.rate_bps


def test_the_alarms_of_an_ignored_node_count_for_nothing():
    bench, traffic, link = running(nodes={"c": {}})
    for name in "ab":
        bench.order(TreatNode, node=name, treatment="ignore")
    bench.run(0.5)
    intrude(bench, link.guards[-1], heard_by=["a", "b"])
    bench.run(0.6)

    assert traffic.goodput_bps(bench.now - 0.6, bench.now) > 0.9 * link.rate_bps


def alarms_while_others_come_and_go(profile):
    bench = AirBench(rack_of({"ab": 20, "cd": 30}, 42, profile=profile))
    bench.request("ab", 20)
    raised, run = [], bench.step

    def step():
        run()
        raised.extend(link for node in bench.nodes.values() for link in node.station._sensor.alarms)

    bench.step = step
    for count in 25, 12:
        bench.run(1.6)
        bench.request("cd", count)
        bench.run(0.4)
        bench.order(Release, link="c-d")
    return raised


@pytest.mark.slow
@pytest.mark.parametrize("profile", ["b210", "pluto"])
def test_the_ghosts_of_a_link_that_starts_raise_none(profile):
    assert not alarms_while_others_come_and_go(profile)


@pytest.mark.slow
def test_they_would_without_the_allowance_for_what_is_new(monkeypatch):
    monkeypatch.setattr(pause_detector, "LARGEST_GHOST_RATIO", 0)
    assert alarms_while_others_come_and_go("b210")
