"""Reservations by centre, raster and operating band, and duplex pairs."""

import random

import nrarfcn
import pytest

from guardband import BadInput, Infeasible
from guardband_controller.placement.centers import CenterSearch, Leg
from guardband_controller.records import Carrier
from guardband_protocol.bands import BandGrid
from guardband_protocol.carriers import OPERATING_BANDS
from guardband_protocol.operator_messages import Block, Release
from guardband_protocol.sharing_messages import Extend, GetSchedule, Reserve, Resume, Stop
from tests.support.band_bench import LAB, BandBench
from tests.support.bench import Bench
from tests.support.brute_force import bits, guards_of
from tests.support.lab import Lab

BAND_7 = {"down": {"range": "2620M:2650M"}, "up": {"range": "2510M:2540M"}}


@pytest.mark.parametrize("name", OPERATING_BANDS)
def test_the_operating_bands_agree_with_nrarfcn(name):
    band, (kind, number) = OPERATING_BANDS[name], name.split("-")
    center_hz = (band.low_hz + 2_500_000) // band.raster_hz * band.raster_hz
    arfcn = band.arfcn(center_hz)
    if kind == "lte":
        down, up = (nrarfcn.get_lte_earfcn_range(int(number), way) for way in ("dl", "ul"))
        frequency = nrarfcn.get_frequency_by_lte_earfcn
        low, up_low, up_high = frequency(down[0]), frequency(up[0]), frequency(up[1]) + 0.1
    else:
        low, (up_low, up_high) = (
            nrarfcn.get_frequency_range(f"n{number}", "dl")[0],
            nrarfcn.get_frequency_range(f"n{number}", "ul"),
        )
        frequency = nrarfcn.get_frequency
        assert f"n{number}" in nrarfcn.get_bands_by_nrarfcn(arfcn)
    assert frequency(arfcn) == pytest.approx(center_hz / 1e6, abs=1e-6)
    ours = band.low_hz, band.low_hz + band.duplex_hz, band.high_hz + band.duplex_hz
    assert ours == pytest.approx([1e6 * low, 1e6 * up_low, 1e6 * up_high], abs=1)


def test_the_frequencies_that_a_user_is_told_name_the_same_channels_again():
    lab = Lab("ab")
    lab.order(Block, channels=[0, 1, 2], blocked=True)
    first = lab.reserve("r", 8)
    lab.order(Release, link="r")

    (again,) = lab.order(Reserve, name="r", width=250e3, center=first.center_hz).reservations

    assert again.channels == first.channels
    grid = lab.config.grids[first.band]
    assert list(grid.channels_in(f"{first.low_hz}:{first.high_hz}")) == first.channels


def test_the_centre_with_the_fewest_new_guards_is_found():
    """Against a look at every point of the raster."""
    rng, found = random.Random(3), 0
    for _ in range(400):
        guard, count = rng.randint(1, 3), 60
        grid = BandGrid.of_range("x", (1e9, 1e9 + count * 1e5), 1e5, guard=guard)
        busy = bits(rng.sample(range(count), rng.randint(0, 4)))
        width, raster = rng.choice([2e5, 3.3e5, 5e5]), rng.choice([3e4, 1e5, 1.7e5])
        duplex = rng.choice([0, 0, 1.23e6, 2e6])
        steps = int((count * 1e5 - width - duplex) // raster)
        centers = [1e9 + width / 2 + step * raster for step in range(steps + 1)]
        legs = [
            Leg(grid, Carrier(width, centers[0], centers[-1], raster, 0, duplex, up), busy)
            for up in (False, True)[: 1 + bool(duplex)]
        ]
        costs, closed = {}, busy | guards_of(busy, count, guard)
        for hz in centers:
            edges = [
                (hz + off - width / 2 - 1e9, hz + off + width / 2 - 1e9) for off in {0, duplex}
            ]
            taken = bits(
                c
                for c in range(count)
                for lo, hi in edges
                if lo + 1 < (c + 1) * 1e5 and hi - 1 > c * 1e5
            )
            if not taken & closed:
                costs[hz] = (guards_of(taken, count, guard) & ~closed).bit_count()
        chosen = CenterSearch(tuple(legs), reuse=True).solve()
        assert costs.get(chosen) == min(costs.values(), default=None)
        found += bool(costs)
    assert found > 300


def test_an_nr_cell_lies_on_its_raster_beside_an_incumbent():
    bench = BandBench("a", LAB, incumbents=[(3400, 3430)])
    cell = bench.reserve("20M", carrier="nr-78")
    assert (cell.band, cell.width_hz, cell.uplink_center_hz, cell.warning) == (
        "cbrs",
        20e6,
        None,
        None,
    )
    assert cell.arfcn % 2 == 0 and cell.center_hz == 3e9 + 15e3 * (cell.arfcn - 600_000)
    assert cell.guards[0] == 192 and cell.low_hz >= 3400e6 + 193 * 156_250


def test_a_centre_is_kept_to_the_hertz_and_finds_its_band():
    held = BandBench("", LAB).reserve("1.4M", center="915.123M")
    assert (held.band, held.center_hz, held.low_hz, held.high_hz) == (
        "ism",
        915_123_000,
        914_423_000,
        915_823_000,
    )


def test_a_whole_band_can_be_reserved_and_no_more():
    held = BandBench("", LAB).reserve("100M")
    assert (held.low_hz, held.high_hz) == (3400e6, 3500e6)


def test_a_plan_takes_a_centre_too():
    held = Bench("").order(Reserve, width="100k", center="915.1M").reservations[0]
    assert (held.center_hz, held.channels) == (915_100_000, [11, 12, 13, 14])


@pytest.mark.parametrize(
    ("terms", "sentence"),
    [
        (
            {"center": "3395M"},
            r"takes 3392.5-3397.5 MHz, which does not lie inside cbrs \(3400-3500 MHz\) or ism",
        ),
        (
            {"center": "3498M", "band": "cbrs"},
            r"inside cbrs \(3400-3500 MHz\); choose another centre",
        ),
        (
            {"raster": "1G"},
            "no place for 5 MHz on a raster of 1 GHz in cbrs .* or ism .*; give a finer raster",
        ),
        (
            {"center": "3450.015M", "carrier": "nr-78"},
            "not on the raster of nr-78; take 3450 MHz or 3450.03 MHz",
        ),
        ({"carrier": "lte-7"}, "The downlink of lte-7 is 2620-2690 MHz, where cbrs"),
        ({"carrier": "lte-8"}, "no place for 5 MHz, with its uplink -45 MHz away"),
        ({"carrier": "n78"}, "There is no carrier 'n78'; choose one of lte-1, "),
        ({"carrier": "nr-78", "raster": "1M"}, "A carrier has its own raster"),
        (
            {"duplex": "5M"},
            "leaves no guard between the two; give a --duplex of at least 5.3125 MHz",
        ),
        ({"center": "3450"}, "A centre is in hertz"),
        ({"center": "3450M", "duplex": "60M"}, "Its uplink would take 3507.5-3512.5 MHz"),
        ({"duplex": "500M"}, "give another --duplex"),
    ],
)
def test_a_carrier_that_cannot_be_gets_one_sentence(terms, sentence):
    with pytest.raises(BadInput, match=sentence):
        BandBench("", LAB).reserve("5M", **terms)


def test_a_pair_in_one_band_holds_both_runs():
    bench = BandBench("", LAB)
    pair = bench.reserve("5M", raster="100k", duplex="-45M", name="lte")
    assert pair.center_hz % 100_000 == 0 and pair.uplink_center_hz == pair.center_hz - 45e6
    assert (pair.uplink_band, len(pair.channels)) == ("cbrs", 64) and {*pair.uplink_channels} < {
        *pair.channels
    }
    for center_hz in (pair.center_hz, pair.uplink_center_hz):
        with pytest.raises(Infeasible, match="No room for 1 MHz at 3"):
            bench.reserve("1M", center=center_hz)
    assert [each.name for each in bench.status().reservations] == ["lte"]
    bench.order(Release, link="lte")
    assert bench.reserve("100M").state == "active"


def test_a_pair_in_two_bands_is_granted_both_or_neither():
    bench = BandBench("", BAND_7)
    bench.reserve("14M", center="2517M", name="other")
    with pytest.raises(Infeasible, match="with its uplink -120 MHz away"):
        bench.reserve("10M", carrier="lte-7")
    assert bench.disk.state.links.keys() == {"other"}
    pair = bench.reserve("5M", carrier="lte-7")
    assert (pair.band, pair.uplink_band) == ("down", "up")
    assert (
        pair.arfcn == 2750 + (pair.center_hz - 2620e6) / 100e3 and pair.uplink_center_hz > 2526.5e6
    )


@pytest.mark.parametrize("band", BAND_7)
def test_a_plain_pair_is_lost_and_comes_back_as_one(band):
    bench = BandBench("", BAND_7)
    pair = bench.reserve("5M", carrier="lte-7", name="lte")
    block = {
        "band": band,
        "channels": (pair.channels if band == "down" else pair.uplink_channels)[:1],
    }
    bench.order(Block, **block, blocked=True)
    assert not any(record.channels for record in bench.disk.state.links.values())
    assert "blocked" in bench.reservation("lte").reason
    bench.restart()
    bench.run(4)
    bench.order(Block, **block, blocked=False)
    bench.run(3)
    back = bench.reservation("lte")
    assert (back.state, back.center_hz, back.uplink_channels) == (
        "active",
        pair.center_hz,
        pair.uplink_channels,
    )


def settled(bench, holder, kept=None):
    for _ in range(20):
        kept = bench.keep(holder, kept)
        bench.run(0.1)
    return kept


def test_a_run_moves_both_legs_for_an_incumbent_beside_its_uplink():
    bench = BandBench("ab", BAND_7)
    pair = bench.reserve("1.4M", carrier="lte-7", holder="h")
    kept = settled(bench, "h")
    assert kept.reservation.state == "active"
    bench.incumbents.append((pair.uplink_center_hz / 1e6 - 1, pair.uplink_center_hz / 1e6 + 1))
    bench.run(1)
    lost = bench.keep("h", kept)
    assert "its uplink was lost: an incumbent" in lost.lost and lost.reservation.state != "active"
    moved = settled(bench, "h", lost).reservation
    assert moved.state == "active" and moved.center_hz != pair.center_hz
    assert (moved.uplink_center_hz, moved.arfcn) == (
        moved.center_hz - 120e6,
        2750 + (moved.center_hz - 2620e6) / 1e5,
    )
    bench.run(4)  # in which its run is silent
    assert not bench.disk.state.links


def test_the_lack_of_a_centre_stands_only_while_nothing_comes_free():
    grid, carrier = (
        BandGrid.of_range("x", (1e9, 1.006e9), 1e5),
        Carrier(5e6, 1.003e9, 1.003e9, 1, 0),
    )
    asked, fuller, freer = (
        CenterSearch((Leg(grid, carrier, bits(busy)),), True) for busy in ([30], [30, 40], [])
    )

    assert asked.solve() is None
    assert fuller.stands(None, asked) and not freer.stands(None, asked)


def test_one_without_room_leaves_the_planner_to_others_until_some_comes_free():
    bench = BandBench("ab", BAND_7)
    bench.reserve("1.4M", carrier="lte-7", holder="h")
    kept, everything = settled(bench, "h"), {"channels": (), "runs": [(0, 959)], "band": "up"}
    bench.controller.broker.inline_steps = 0
    bench.send("operator", Block(id="all", blocked=True, **everything))
    kept = settled(bench, "h", kept)

    bench.plugins_answer = False
    kept = settled(bench, "h", kept)
    assert kept.reservation.state != "active" and bench.jobs == []

    bench.order(Block, blocked=False, **everything | {"runs": [(500, 700)]})
    bench.plugins_answer = True
    assert settled(bench, "h", kept).reservation.state == "active"


def test_a_pair_preempts_in_both_bands():
    bench = BandBench("abcd", BAND_7, incumbents=[(2620, 2630), (2631.6, 2650), (2511.6, 2540)])
    bench.request("ab", 30, band="down")
    bench.request("cd", 30, band="up")
    pair = bench.reserve("1.4M", carrier="lte-7", priority=1)
    bench.run(3)
    assert (
        pair.state == "active"
        and [link.state for link in bench.status().links] == ["suspended"] * 2
    )
    assert len(bench.story("suspended")) == 2


def test_a_pair_is_booked_extended_stopped_and_ended_as_one():
    bench = BandBench("", BAND_7)
    pair = bench.reserve("5M", carrier="lte-7", name="lte", at=bench.today + 5, for_s=10)
    (entry,) = bench.controller.schedule(GetSchedule(id="q")).bookings
    assert (entry.name, entry.uplink_center_hz) == ("lte", pair.uplink_center_hz)
    bench.reserve("1M", center=pair.uplink_center_hz, name="later", at=pair.ends_at + 10, for_s=5)
    with pytest.raises(Infeasible, match="promised to another"):
        bench.order(Extend, link="lte", for_s=20)
    bench.order(Extend, link="lte", for_s=5)
    bench.run(6)
    assert bench.reservation("lte").center_hz == pair.center_hz
    (unenforced,) = bench.order(Stop).reservations
    assert unenforced.uplink_center_hz == pair.uplink_center_hz
    bench.order(Resume)
    bench.run(11)
    assert bench.reservation("lte").state == "active"
    bench.run(4)
    assert bench.disk.state.links.keys() == {"later"}


def test_an_uplink_does_not_wait_for_its_own_overtaken_downlink():
    bench = BandBench("ab", BAND_7)
    bench.controller.broker.inline_steps, bench.plugins_answer = 0, False
    order = Reserve(id="pair", width="1.4M", carrier="lte-7")
    bench.send("operator", order)
    bench.order(Block, channels=(), runs=[(0, 640)], blocked=True, band="down")
    bench.plugins_answer = True

    (pair,) = bench.order(Reserve, **order.model_dump()).reservations

    assert pair.center_hz > 2640e6
