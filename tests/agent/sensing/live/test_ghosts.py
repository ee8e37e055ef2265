"""Flawed radios on a loaded band: their own ghosts stay off the map, and incumbents do not."""

import numpy as np
import pytest

from guardband_agent.sensing.live.ghosts import GhostEstimate, GhostEstimator
from guardband_agent.sensing.live.lo_leakage import LoLeakageNotch
from tests.support.crowd import Crowd
from tests.support.scene import Scene

# Their mirrors lie on 40-49, 29-38 and 9-20, and the carriers on 24-25.
LINKS = {"a-b": range(10), "b-a": range(11, 21), "c-d": range(29, 41)}
WORSE = {"tx_image_dbc": -29, "carrier_dbc": -35, "distortion_dbc": -34}
RACKS = {
    "b210": dict.fromkeys("abcd", "b210"),
    "worse": {name: {"profile": "b210", **WORSE} for name in "abcd"},
    "mixed": {"a": "b210", "b": "pluto", "c": "hackrf", "d": "lime"},
}


def loaded(nodes, packets_per_s=None, **scenario):
    crowd = Crowd(nodes, **scenario)
    return crowd, crowd.run(0.25) | crowd.load(LINKS, packets_per_s)


def marked(evidence, grades="-+#"):
    return [channel for channel, grade in enumerate(evidence) if grade in grades]


@pytest.mark.parametrize(("rack", "center_hz"), [("worse", 915e6), ("mixed", 2.4e9)])
def test_links_that_start_move_and_stop_leave_no_ghost(rack, center_hz):
    crowd, busy = loaded(RACKS[rack], center_hz=center_hz)
    for link, channels in [("c-d", range(22, 34)), ("a-b", ()), ("a-b", (44, 45)), ("b-a", [3])]:
        crowd.tune(link, channels)
        busy |= crowd.run(0.17)

    assert not busy


@pytest.mark.parametrize(
    ("owner", "method", "broken", "ghosts"),
    [
        (
            GhostEstimator,
            "find",
            lambda _, p, __, floor, **___: GhostEstimate.none(p.shape[1], floor),
            {45},
        ),
        (LoLeakageNotch, "cut", lambda *_: None, {24, 25}),
    ],
)
def test_that_air_does_make_ghosts(monkeypatch, owner, method, broken, ghosts):
    monkeypatch.setattr(owner, method, broken)
    crowd, busy = loaded(RACKS["worse"])

    assert ghosts & (busy | crowd.run(0.1))


def test_a_carrier_is_seen_right_beside_the_edge_of_a_strong_link():
    leaky = {"carrier_dbc": -35, "frequency_offset_hz": 33_500}
    crowd = Crowd({"a": {"self_interference_db": 40}, "b": leaky})
    crowd.run(0.25)

    assert not crowd.load({"a-nobody": (24, 25), "b-nobody": (45, 46)}) | crowd.run(1.5)


def test_two_carriers_that_beat_at_the_edge_of_a_link_are_cut_from_each_report():
    offsets_hz = {"b": 1000, "c": 1012}
    leaky = {n: {"carrier_dbc": -22, "frequency_offset_hz": hz} for n, hz in offsets_hz.items()}
    crowd = Crowd({"a": "ideal", "d": {"frequency_offset_hz": -12_000}} | leaky)
    crowd.run(0.25)
    crowd.load({"a-nobody": range(17, 25), "b-nobody": range(7), "c-nobody": range(8, 15)})
    crowd.run(0.3)

    for _ in range(15):
        crowd.run(0.05)
        reading = crowd.nodes["d"].reading
        assert 25 not in marked(reading.without_lines or reading.evidence)


def test_sparse_traffic_leaves_no_ghost():
    crowd, busy = loaded(RACKS["worse"], packets_per_s=30)

    assert not busy | crowd.run(0.7)


def test_incumbents_are_found_among_the_ghosts():
    """Under a link, under a link and a mirror, in guards, on the carriers, and in a mirror."""
    crowd, _ = loaded(RACKS["b210"] | {"c": "hackrf"})
    crowd.run(0.2)
    channels = {5, 34, 10, 21, 24, 25, 27, 45}

    crowd.add_incumbent(channels=sorted(channels), snr_db=10)

    assert crowd.run(0.2) == channels
    crowd.run(0.6)  # longer than the fit remembers
    assert crowd.run(0.02) == channels


def test_bursts_are_found_among_the_ghosts():
    crowd, _ = loaded(RACKS["b210"])

    crowd.add_incumbent(channels=[5, 25, 34, 45], snr_db=10, burst_s=0.002, period_s=0.007)

    assert crowd.run(0.7) == {5, 25, 34, 45}


def test_an_incumbent_that_was_always_under_a_link_is_no_mirror_of_another():
    links = {"a": range(5, 15), "b": range(33, 43)}
    scene = Scene(links, loss_db=45, incumbents=[{"channels": "37-38", "snr_db": 8}])
    scene.advance("b", 0.02)

    assert marked(scene.evidence(0.6)[-1], "#") == [37, 38]


def test_the_weak_shoulders_of_a_bursty_incumbent_are_no_ghosts():
    crowd = Crowd({"a": "ideal"})
    crowd.run(0.25)

    crowd.add_incumbent(channels="10-13", snr_db=[10, 35, 35, 10], burst_s=0.02, period_s=0.03)

    assert crowd.run(0.2) == {10, 11, 12, 13}


def test_a_strong_incumbent_has_no_mirror():
    crowd = Crowd({"a": "b210"})
    crowd.run(0.25)

    crowd.add_incumbent(channels="10-13", snr_db=45)

    assert crowd.run(0.3) - {9, 14} == {10, 11, 12, 13}  # it clicks as it starts


def test_a_line_near_the_centre_is_reported_apart():
    def tone(iq):
        turns = 400 * np.arange(len(iq)) / len(iq)  # 39 kHz
        return iq + (1e-5 * np.exp(2j * np.pi * turns)).astype(np.complex64)

    reading = Scene().readings(0.3, tone)[-1]

    assert marked(reading.evidence) == [26]
    assert not marked(reading.without_lines)
    assert reading.lines_hz == pytest.approx([39e3], abs=300)


@pytest.mark.parametrize(
    ("flaws", "words"),
    [
        (
            {"self_interference_db": 52},
            "channels 35-44, by the mirror image of its own transmitter",
        ),
        (
            {"self_interference_db": 52, "tx_image_dbc": -60, "distortion_dbc": -26},
            "by the distortion of its own transmitter",
        ),
        ({"self_interference_db": 50, "bits": 8}, "converter clips"),
    ],
)
def test_a_blinded_node_says_by_what_in_steady_words(flaws, words):
    crowd = Crowd({"a": {"profile": "b210", **flaws}})
    crowd.run(0.25)
    crowd.tune("a-nobody", range(5, 15))

    warnings = []
    while crowd.now_s < 2.8:
        crowd.run(0.1)
        warnings.append(crowd.warnings().get("a"))

    assert words in warnings[-1]
    assert set(warnings) == {None, warnings[-1]}


def test_a_warning_names_another_nodes_signal_and_ends_with_it():
    crowd = Crowd({"a": {"tx_image_dbc": -30}, "b": "ideal"}, snr_db=48)
    crowd.run(0.25)
    crowd.tune("a-nobody", range(5, 15))
    crowd.run(1.6)
    assert "by the mirror image of the signal on channels 5-14" in crowd.warnings()["b"]

    crowd.tune("a-nobody", ())
    crowd.run(4)
    assert not crowd.warnings()


@pytest.mark.slow
@pytest.mark.parametrize("packets_per_s", [None, 10])
@pytest.mark.parametrize("rack", ["worse", "mixed"])
def test_no_ghost_shows_under_fading(rack, packets_per_s):
    paths = [{"between": tuple(pair), "fading_db": 3} for pair in ("ab", "ac", "bc", "bd", "cd")]
    crowd, busy = loaded(RACKS[rack], packets_per_s, seed=1, paths=paths)

    assert not busy | crowd.run(3)


def test_no_node_is_called_blind_where_it_hears_a_strong_incumbent():
    crowd = Crowd({"a": "b210"})
    crowd.add_incumbent(channels="34-43", snr_db=42)
    crowd.run(0.25)
    crowd.tune("a-nobody", range(18, 24))

    crowd.run(2.5)

    assert not crowd.warnings()
