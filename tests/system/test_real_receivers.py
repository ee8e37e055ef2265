"""Noise is no incumbent, and incumbents are found in it. benchmarks/receivers.py tries more."""

import numpy as np
import pytest

from tests.support.receivers import Pulses, Watched, radios
from tests.support.unforeseen_flaws import LampBuzz

STEPS = {"gain_step_db": 6, "gain_steps_per_min": 90}
NOISES = {
    "clicks": {"clicks_per_s": 5, "click_db": 35},
    "mains": {"clicks_per_s": 100, "click_db": 30},
    "steps": STEPS,
    "drift": {"gain_drift_db": 10},
    "transmit noise": {"tx_noise_dbc": -45, "self_interference_db": 55, "tx_image_dbc": -60},
}
BAND = {"bands": {"ism": {"range": "902M:914M"}}}
LEAVE_S = 0.2


@pytest.mark.parametrize("profile", ["ideal", "b210"])
@pytest.mark.parametrize("noise", NOISES)
def test_noise_closes_no_channel_and_hides_no_incumbent(noise, profile):
    bench = Watched(radios(profile, "ab", a=NOISES[noise]))
    bench.run(1)
    link = bench.request("ab", 10)
    bench.run(1.5)

    assert (bench.ever_busy, bench.moves) == (set(), [])
    assert bench.time_to_leave("a-b", link.channels[4]) < LEAVE_S


class Gain:
    factor = 1

    def __call__(self, iq):
        return iq * self.factor


def test_a_node_that_cannot_tell_says_unknown_and_still_finds_an_incumbent():
    bench = Watched(radios("ideal", "a"), tamper={"a": (gain := Gain())})
    gain.factor = 2
    bench.run(0.4)
    assert (bench.controller.status().map, bench.ever_busy) == ("?" * 50, set())
    assert "whole spectrum has risen" in bench.warnings("a")[0]

    bench.add_incumbent(channels=[7], snr_db=10)
    bench.run(0.15)
    assert bench.controller.status().map == "?" * 7 + "#" + "?" * 42

    gain.factor = 1
    bench.run(0.7)
    assert bench.controller.status().map == "." * 7 + "#" + "." * 42


def test_its_dc_tells_a_node_that_it_was_the_gain():
    bench = Watched(radios("b210", "a"), tamper={"a": (gain := Gain())})
    gain.factor = 4
    bench.run(0.7)

    assert (bench.controller.status().map, bench.ever_busy) == ("." * 50, set())
    assert not bench.warnings("a")


def test_steps_at_two_nodes_in_turn_leave_the_band_known():
    gains = {"a": Gain(), "b": Gain()}
    bench = Watched(radios("ideal", "ab"), tamper=gains)
    for gain in gains.values():
        gain.factor = 2
        bench.run(1.2)

    assert (bench.controller.status().map, bench.ever_busy) == ("." * 50, set())


@pytest.mark.parametrize(("names", "state"), [("a", "?"), ("ab", ".")])
@pytest.mark.parametrize("lit_s", [0, 0.7])
def test_a_lamps_buzz_is_named_and_another_node_decides(names, state, lit_s):
    lamp = LampBuzz(np.random.default_rng(0))
    lamp.start, lamp.length, lamp.rise_db = lit_s, 0.004, 6
    bench = Watched(radios("b210", names), tamper={"a": lamp})
    bench.run(2)

    assert (bench.controller.status().map, bench.ever_busy) == (state * 50, set())
    assert "in step with the mains" in bench.warnings("a")[0]


@pytest.mark.parametrize("profile", ["ideal", "b210"])
@pytest.mark.parametrize("has_link", [False, True])
@pytest.mark.parametrize(
    "habit", [{}, {"burst_s": 0.001, "period_s": 0.1}], ids=["steady", "bursts"]
)
def test_a_signal_wider_than_the_radios_is_found(profile, has_link, habit):
    bench = Watched(radios(profile, "ab"))
    if has_link:
        bench.request("ab", 10)
        bench.run(0.3)

    bench.add_incumbent(range="910M:920M", snr_db=10, **habit)

    assert bench.run_until(lambda: len(bench.busy) > 35) < 0.25
    bench.run(2.5)
    assert len(bench.busy) == 50


@pytest.mark.parametrize(
    "radar",
    [
        {"width_s": 1e-6, "per_s": 300},
        {"width_s": 1e-6, "per_s": 3000},
        {"width_s": 50e-6, "per_s": 300},
        {"width_s": 50e-6, "per_s": 3000, "chirp_hz": 2e6},
        {"width_s": 5e-6, "per_s": 400, "stagger": 0.25},
    ],
    ids=str,
)
@pytest.mark.parametrize("has_link", [False, True])
def test_a_radar_is_found(radar, has_link):
    bench = Watched(radios("b210", "ab"), tamper={"b": (pulses := Pulses(**radar))})
    if has_link:
        bench.request("ab", 10)
        bench.run(0.3)

    pulses.is_on = True

    assert bench.run_until(lambda: 31 in bench.busy) < 0.25


def test_a_radars_beam_that_sweeps_past_is_found():
    bench = Watched(radios("b210", "a"), tamper={"a": (pulses := Pulses(1e-6, 1000, 35))})
    pulses.is_on = True
    bench.run(0.02)
    pulses.is_on = False
    bench.run(0.1)

    assert len(bench.busy) > 40


def test_a_scan_holds_through_clicks_and_steps_and_finds_what_is_there():
    flaws = STEPS | {"clicks_per_s": 20}
    wide = {"range": "904M:907M", "snr_db": 10}
    bench = Watched(radios("b210", "a", a=flaws), controller=BAND, incumbents=[wide])
    bench.run(4)

    assert set(range(64, 160)) <= bench.busy
    assert bench.ever_busy <= set(range(62, 162))


def test_samples_that_are_dropped_unannounced_close_no_channel():
    rng = np.random.default_rng(0)
    lossy = {"b": lambda iq: np.delete(iq, slice(7000, 7000 + 333 * (rng.random() < 0.05)))}
    bench = Watched(radios("b210", "ab"), tamper=lossy)
    bench.request("ab", 10)
    bench.run(2)

    assert (bench.ever_busy, bench.moves) == (set(), [])


def test_a_strong_dc_that_jumps_with_the_gain_closes_no_channel():
    steps = {"gain_step_db": 12, "gain_steps_per_min": 200}
    bench = Watched(radios("hackrf", "a", a=steps), seed=12)
    bench.run(5)

    assert not bench.ever_busy
