"""The share of time in which others are on a channel, and living with it."""

import pytest

from tests.support.receivers import Looped, Watched, radios, read_cu8

TOLERANT = {"tolerate": 0.05}
METERS = "wmbus_868.950M_1600k.cu8"


def shares(bench):
    return bench.controller.status().bands[0].busy_share


def bursts(channel, share, burst_s, snr_db=10):
    return {
        "channels": [channel],
        "snr_db": snr_db,
        "burst_s": burst_s,
        "period_s": burst_s / share,
    }


@pytest.mark.parametrize(("burst_s", "snr_db"), [(0.001, 10), (0.01, 10), (0.003, 35)])
def test_it_is_measured_within_a_tenth(burst_s, snr_db):
    truth = {3: 0.01, 9: 0.05, 15: 0.2, 31: 0.5, 37: 0.75, 43: 0.9}
    incumbents = [bursts(channel, share, burst_s, snr_db) for channel, share in truth.items()]
    bench = Watched(radios("b210", "a"), incumbents=[*incumbents, {"channels": [20], "snr_db": 4}])
    bench.run(4)

    measured = shares(bench)
    assert {c: measured[c] for c in truth} == pytest.approx(truth, abs=0.02, rel=0.1)
    assert (measured[20] > 0.9, measured[0], measured[25]) == (True, 0, 0)


def test_the_testbeds_own_links_are_not_counted():
    bench = Watched(radios("b210"))
    bench.run(0.5)
    for pair in ("ab", "cd"):
        bench.request(pair, 10)
    bench.run(4.5)

    assert set(shares(bench)) == {0}
    assert [(link.busy_share, link.packet_loss) for link in bench.links().values()] == [
        (0, pytest.approx(0, abs=0.03))
    ] * 2


def test_a_source_does_not_keep_the_share_that_it_saw_before_its_link():
    gone = bursts(2, 0.5, 0.01) | {"stop_s": 1.5, "heard_by": ["a"]}
    bench = Watched(radios("ideal", "ab"), incumbents=[gone])
    bench.run(4)
    assert shares(bench)[2] > 0.1

    assert 2 in bench.request("ab", 30).channels
    bench.run(3)
    assert bench.links()["a-b"].busy_share == 0


@pytest.mark.parametrize(("share", "is_busy"), [(0.03, False), (0.1, True)])
def test_a_channel_is_busy_above_what_is_tolerated(share, is_busy):
    bench = Watched(radios("b210", "a"), controller=TOLERANT, incumbents=[bursts(9, share, 0.002)])
    bench.run(3)

    assert bench.ever_busy == bench.busy == ({9} if is_busy else set())


def test_a_link_stays_on_sparse_bursts_and_says_what_they_cost():
    bench = Watched(radios("b210", "ab"), controller=TOLERANT)
    link = bench.request("ab", 6)
    bench.add_incumbent(**bursts(link.channels[2], 0.035, 0.0077, snr_db=40))
    bench.run(8)

    link = bench.links()["a-b"]
    assert not bench.moves
    assert link.busy_share == pytest.approx(0.035, abs=0.025)
    sent, received = bench.drain()["a-b"]
    assert link.packet_loss == pytest.approx(1 - received / sent, abs=0.03)
    assert link.packet_loss > 0.03


@pytest.mark.parametrize(
    ("place", "habit", "within_s"),
    [(2, {}, 0.2), (6, {}, 0.2), (2, {"burst_s": 0.004, "period_s": 0.011}, 4)],
    ids=["steady", "in a guard", "a third of the time"],
)
def test_a_link_leaves_what_is_not_tolerated(place, habit, within_s):
    bench = Watched(radios("b210", "ab"), controller=TOLERANT)
    first = bench.request("ab", 6).channels[0]
    bench.run(0.5)

    bench.add_incumbent(channels=[first + place], snr_db=10, **habit)

    assert bench.run_until(lambda: bench.moves) < within_s


def test_each_band_has_its_own():
    bands = {"ism": {"range": "902M:906M"} | TOLERANT, "own": {"range": "910M:914M"}}
    nodes = {"a": {"bands": ["ism"]}, "b": {"bands": ["own"]}}
    meters = [bursts(9, 0.03, 0.001) | {"band": band} for band in bands]
    bench = Watched(nodes, controller={"bands": bands}, incumbents=meters)
    bench.run(1)

    found = [(band.tolerate, band.map.count("#")) for band in bench.controller.status().bands]
    assert found == [(0.05, 0), (0, 1)]


def test_real_meters_close_only_the_channels_near_them(captures):
    bench = Watched(radios("ideal", "a"), tamper={"a": Looped(read_cu8(captures / METERS), 20)})
    bench.run(5)

    # The bursts' shoulders are 3 dB over the noise from channel 15 to 37.
    assert set(range(21, 28)) <= bench.ever_busy <= set(range(15, 38))
    assert shares(bench)[22] == pytest.approx(0.035, abs=0.01)


@pytest.mark.parametrize("seconds", [4, pytest.param(60, marks=pytest.mark.slow)])
def test_a_link_holds_its_place_among_real_meters(captures, seconds):
    meters = Looped(read_cu8(captures / METERS), 6)
    controller = TOLERANT | {"blocked": "0-17,32-49"}
    bench = Watched(radios("ideal", "ab"), tamper={"b": meters}, controller=controller)
    link = bench.request("ab", 10)
    bench.run(seconds)

    assert (bench.ever_busy, bench.moves) == (set(), [])
    assert bench.time_to_leave("a-b", link.channels[4], snr_db=17) < 0.2
