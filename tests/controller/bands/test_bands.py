"""Several bands on one controller: their config, who reaches them, and what they share."""

from functools import partial

import pytest

from guardband import BadInput, ControllerError, Infeasible
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Caller
from guardband_protocol.operator_messages import Block, Demand, Release
from guardband_protocol.settings import load_settings
from guardband_protocol.sharing_messages import Book, GetSchedule, Reserve
from tests.support.band_bench import LAB, BandBench


def config_of(tmp_path, text):
    (path := tmp_path / "lab.toml").write_text(text)
    return load_settings(path, ControllerConfig)


@pytest.mark.parametrize(
    ("keys", "channels", "width_hz", "rate_hz", "window"),
    [
        ("", 832, 31_250, 2e6, 50),
        ('sample_rate_hz = "10M"', 166, 156_250, 10e6, 50),
        ('channel_width = "100k"', 260, 100e3, 6.4e6, 50),
        ('channel_width = "200k"\nsample_rate_hz = "10M"', 130, 200e3, 10e6, 39),
        ('channel_width = "180k"\nsample_rate_hz = "7.68M"', 144, 180e3, 7.68e6, 33),
        ('channel_width = "1M"', 26, 1e6, 64e6, 26),
    ],
)
def test_a_band_is_cut_from_its_lower_edge(tmp_path, keys, channels, width_hz, rate_hz, window):
    grid = config_of(tmp_path, f'[bands.ism]\nrange = "902M:928M"\n{keys}').grids["ism"]
    assert (grid.channels, grid.plan.sample_rate_hz, grid.plan.channels) == (
        channels,
        rate_hz,
        window,
    )
    for first in (0, channels - window):
        edges_hz = grid.window(first).plan.edges_hz(range(window))
        assert edges_hz == pytest.approx(
            [902e6 + at * width_hz for at in (first, first + window)], abs=1e-3
        )


@pytest.mark.parametrize(
    ("text", "sentence"),
    [
        (
            '[bands.a]\nrange = "902M:928M"\n[bands.b]\nrange = "920M:930M"',
            r"bands a \(902-928 MHz\) and b \(920-930 MHz\) overlap; give each its own range\.$",
        ),
        ('[bands.a]\nrange = "928M:902M"', "give the lower edge first"),
        ('[bands.a]\nrange = "915M"', "write it as LO:HI"),
        ("[bands.a]\nguard = 1", "bands.a.range is missing"),
        (
            '[bands.a]\nrange = "1M:6G"',
            "191,968 channels of 31.25 kHz, and a band takes 1 to 20,000",
        ),
        ('[bands.a]\nrange = "902M:902.01M"', "make channel_width narrower"),
        ('[bands.a]\nrange = "1G:1.4G"\n[bands.b]\nrange = "2G:2.4G"', "25,600 channels in all"),
        (
            '[bands.a]\nrange = "902M:928M"\nchannel_width = "33.3k"\nsample_rate_hz = "2M"',
            "no FFT cuts",
        ),
        ('[bands.a]\nrange = "902M:928M"\nchanel_width = "1M"', "did you mean channel_width"),
        ('[bands.a]\nrange = "902M:928M"\nblocked = "900"', "There is no channel 900"),
        ('[bands."a b"]\nrange = "902M:928M"', "cannot name a band"),
        ('[plan]\nchannels = 9\n[bands.a]\nrange = "902M:928M"', r"either \[plan\] or \[bands\]"),
        ('blocked = "3"\n[bands.a]\nrange = "902M:928M"', "move blocked under its table"),
        ('[bands.a]\nrange = "902M:928M"\n[users.kim]\nbands = ["b"]', "name the band b"),
    ],
)
def test_a_band_that_cannot_be_gets_one_sentence(tmp_path, text, sentence):
    with pytest.raises(BadInput, match=sentence):
        config_of(tmp_path, text)


def test_a_request_gets_the_first_band_that_both_nodes_reach():
    bench = BandBench("abcd", LAB, nodes={"c": {"bands": ["ism"]}})
    assert [bench.request(pair, 5).band for pair in ("ab", "cd")] == ["cbrs", "ism"]


def test_a_request_goes_on_to_a_band_with_room():
    bench = BandBench("ab", LAB, incumbents=[(3400, 3500)])
    assert bench.request("ab", 5).band == "ism"
    bench.order(Release, link="a-b")
    bench.incumbents.append((902, 928))
    bench.run(12)
    with pytest.raises(Infeasible, match=r"^In cbrs: No room .* In ism: No room"):
        bench.request("ab", 5)


def test_a_rate_gets_a_band_whose_window_carries_it():
    bench = BandBench("ab", dict(reversed(LAB.items())))
    assert bench.request("ab", rate="3M").band == "cbrs"


def test_nodes_with_no_band_in_common_get_one_sentence():
    bench = BandBench("abc", LAB, nodes={"a": {"bands": ["ism"]}, "b": {"bands": ["cbrs"]}})
    with pytest.raises(
        BadInput, match="no band in common: a serves ism, and b serves cbrs; choose"
    ):
        bench.request("ab", 5)
    with pytest.raises(BadInput, match="The band cbrs is out of reach: a serves ism;"):
        bench.request("ac", 5, band="cbrs")
    with pytest.raises(BadInput, match="There is no band vhf; choose from cbrs, ism"):
        bench.request("ac", 5, band="vhf")


def test_a_node_that_names_an_unknown_band_is_told_so():
    bench = BandBench("a", LAB, nodes={"a": {"bands": ["ims"]}})
    assert "serves the band ims, which the controller does not have" in bench.nodes["a"].refusals[0]


def test_a_node_is_in_one_band_at_a_time():
    bench = BandBench("abc", LAB)
    bench.request("ab", 5, band="ism", for_s=30)
    assert bench.request("bc", 5, for_s=30).band == "ism"
    with pytest.raises(Infeasible, match="Node a is needed for a-b in the band ism"):
        bench.request("ac", 5, band="cbrs")
    booked = bench.request("ac", 5, band="cbrs", at=bench.today + 31)
    with pytest.raises(Infeasible, match="Node a is needed for a-c in the band cbrs"):
        bench.request("ab", 5, band="ism")
    bench.run(35)
    assert (bench.link("a-c").state, bench.link("a-c").channels) == ("active", booked.channels)


def test_free_nodes_spread_over_the_bands_and_a_lone_one_takes_turns():
    bench = BandBench("abcd", LAB)
    assert sorted(node.band for node in bench.status().nodes) == ["cbrs", "cbrs", "ism", "ism"]
    bench = BandBench("a", LAB)
    bench.run(4)
    for _ in range(30):
        bench.run(1)
        assert all("?" not in band.map for band in bench.status().bands)


def test_names_and_the_calendar_are_the_testbeds():
    bench = BandBench("", LAB)
    for number, band in enumerate(["ism", "cbrs", "ism"]):
        bench.reserve("1M", band=band, at=bench.today + 100 - number)
    with pytest.raises(BadInput, match="The name band is in use"):
        bench.reserve("1M", band="cbrs", name="band")
    bookings = bench.controller.schedule(GetSchedule(id="q")).bookings
    assert [(each.name, each.band) for each in bookings] == [
        ("band-3", "ism"),
        ("band-2", "cbrs"),
        ("band", "ism"),
    ]


def test_a_block_names_its_band():
    bench = BandBench("ab", LAB)
    link = bench.request("ab", 5, band="ism")
    with pytest.raises(BadInput, match="name one of cbrs, ism with --band"):
        bench.order(Block, channels=link.channels, blocked=True)
    bench.order(Block, channels=link.channels, blocked=True, band="cbrs")
    assert bench.link("a-b").channels == link.channels
    bench.order(Block, channels=(), runs=[(0, 99)], blocked=True, band="ism")
    assert not bench.on_air_hz("a")
    bench.run(1)
    assert bench.link("a-b").channels[0] == 101


def test_limits_name_bands_and_count_channels_in_each():
    users = {"kim": {"bands": ["ism"]}, "lee": {"channels": 10}}
    bench = BandBench("ab", LAB, users=users)

    def order(user, kind, **fields):
        bench.send = lambda peer, said: bench.controller.receive(
            peer, said, bench.now, Caller(user, is_admin=False)
        )
        return bench.order(kind, **fields)

    assert (
        order("kim", Book, demands=[Demand(source="a", destination="b", channels=2)]).links[0].band
        == "ism"
    )
    with pytest.raises(ControllerError, match="kim may use only the bands ism, not cbrs"):
        order("kim", Reserve, width="1M", band="cbrs")
    with pytest.raises(BadInput, match=r"does not lie inside ism"):
        order("kim", Reserve, width="1M", center="3450M")
    with pytest.raises(BadInput, match="no place"):
        order("kim", Reserve, width="1M", duplex="2500M")
    order("lee", Reserve, width="1.5M", band="cbrs")
    order("lee", Reserve, width="300k", band="ism")
    with pytest.raises(ControllerError, match="hold 10 channels at once in the band ism"):
        order("lee", Reserve, width="30k", band="ism")


def test_a_reservation_prefers_what_is_watched_and_else_says_so():
    bench = BandBench("a", nodes={"a": {"quick": False}})
    watched = bench.reserve("500k")
    assert watched.warning is None and watched.high_hz < 903.6e6
    unwatched = bench.reserve("5M")
    assert unwatched.warning.startswith("No node senses channels 50-")
    bench.nodes["a"].connected = False
    bench.run(5)
    assert [each.state for each in bench.status().reservations] == ["active", "active"]
    assert "No node senses its channels" in bench.reservation(watched.name).warning


def test_a_link_that_is_granted_unwatched_says_so():
    bench = BandBench("ab", require_sensing=False)
    bench.news_of = lambda node, news_of=bench.news_of: type(news := news_of(node))(
        news.state, news.applied
    )
    bench.run(5)
    assert "No node senses its channels" in bench.request("ab", 5).warning


def test_ranges_that_touch_keep_a_guard_between_them():
    bench = BandBench("", {"low": {"range": "902M:903M"}, "high": {"range": "903M:904M"}})

    below, above = bench.reserve("1M", band="low"), bench.reserve("900k", band="high")

    assert above.low_hz - below.high_hz >= 31_250


def test_a_request_goes_on_to_the_next_band_when_its_nodes_find_the_first_full():
    bands = {"low": {"range": "902M:904M"}, "high": {"range": "2400M:2404M"}}
    slow = {name: {"quick": False} for name in "ab"}
    bench = BandBench("ab", bands, slow, incumbents=[(902, 904)])

    assert bench.request("ab", 5).band == "high"
    assert bench.waited_s < 2


def test_a_users_limit_in_one_band_leaves_them_the_next():
    bands = {"fine": {"range": "902M:928M"}, "coarse": LAB["cbrs"]}
    bench = BandBench("", bands, limits={"channels": 40})
    as_user = partial(bench.controller.receive, "operator", caller=Caller("ann", is_admin=False))

    as_user(Reserve(id="wide", width="5M"), bench.now)
    as_user(Reserve(id="more", width="5M"), bench.now)
    bench.run(0.1)

    assert bench.answers["wide"].reservations[0].band == "coarse"
    assert "may hold 40 channels at once in the band" in bench.answers["more"].reason


@pytest.mark.parametrize(
    ("setting", "channels"),
    [("902M:902.04M", (0, 1)), ("901M:902.01M, 927.99M:929M", (0, 831)), ("3-4", (3, 4))],
)
def test_channels_can_be_given_by_their_frequencies(setting, channels):
    assert (
        tuple(BandBench("", {"ism": {**LAB["ism"], "blocked": setting}}).band().blocked) == channels
    )


def test_what_nodes_only_remember_is_not_watched():
    bench = BandBench("ab")
    bench.request("ab", 5)
    bench.run(1)

    held = bench.reserve("1M", center="920M")

    assert bench.band().map[570] == "." and held.warning.startswith("No node senses its channels")
