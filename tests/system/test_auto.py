"""The mcs auto, with real samples between flawed radios."""

import pytest

from guardband_agent.datalink import rating
from guardband_protocol.waveform import AUTO_MCS
from tests.support.air_bench import AirBench, rack_of
from tests.support.fades import link_bench
from tests.support.rack import SMALL_PLAN

SMALL = {"controller": {"plan": SMALL_PLAN}}


def test_it_finds_its_scheme_and_follows_a_sudden_drop():
    bench, traffic = link_bench(23, [(2.5, 9, 0)], **SMALL)
    bench.request("ab", 4, mcs=AUTO_MCS)
    traffic.offer()
    bench.run(2.5 - bench.now)
    before = bench.links()["a-b"]
    bench.run(1.3)
    after = bench.links()["a-b"]

    assert (before.scheme[:5], after.scheme) == ("qam64", "qpsk-3/4")
    assert traffic.goodput_bps(1.5, 2.5) > 0.95 * before.rate_bps
    assert traffic.goodput_bps(2.8, 3.8) > 0.95 * after.rate_bps


def loss_in_a_fade():
    bench, traffic = link_bench(26, [(2, 6, 10)], packet_bytes=1000, **SMALL)
    bench.request("ab", 6, mcs=AUTO_MCS)
    traffic.offer()
    bench.run(12.5 - bench.now)
    return traffic.loss(2, 12)


@pytest.mark.slow
def test_it_is_the_forecast_that_gets_it_through_a_fade(monkeypatch):
    assert loss_in_a_fade() < 0.02
    monkeypatch.setattr(rating, "_LEAD", 0)
    assert loss_in_a_fade() > 0.05


@pytest.mark.slow
def test_a_rate_is_held_through_a_fade_and_a_restart():
    bench, traffic = link_bench(30, [(5, 10, 10), (16, 30, 1)], **SMALL)
    first = bench.request("ab", rate=150e3, mcs=AUTO_MCS)
    traffic.offer(150e3)
    bench.restart()
    bench.run(16 - bench.now)
    widest = bench.links()["a-b"]
    bench.run(10)

    assert min(traffic.goodput_bps(at, at + 1) for at in range(3, 24)) > 0.93 * 150e3
    assert traffic.loss(3, 25) < 0.005
    assert widest.demand >= 3 * first.demand >= 3 * bench.links()["a-b"].demand


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"channels": 10}, {"rate": 500e3}], ids=str)
def test_it_comes_to_rest_beside_a_link_that_it_is_turned_down_for(size):
    paths, nodes = {"ab": 14, "cb": 62, "cd": 45}, {"c": {"distortion_dbc": -30}}
    bench = AirBench(rack_of(paths, 10, nodes=nodes))
    bench.request("cd", mcs=AUTO_MCS, **size)
    bench.request("ab", 10)
    bench.run(6)

    since, seen = bench.drain(), set()
    for _ in range(20):
        bench.run(0.4)
        link = bench.links()["c-d"]
        seen.add((link.attenuation_db, *link.channels))
    assert len(seen) == 1 and link.attenuation_db > 3, bench.story()
    assert bench.delivery(0, since)["a-b"] >= 0.99
    assert link.rate_bps >= size.get("rate", 0)
