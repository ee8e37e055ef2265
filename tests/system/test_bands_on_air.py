"""Wide bands with the real sample paths and flawed radios, judged by what leaves the antennas."""

import numpy as np
import pytest

from guardband import sense
from guardband.sim.demo import demo_scenario
from guardband.sim.scenario import Scenario
from guardband.survey import replay_snr_db
from guardband_protocol.bands import BandGrid
from tests.support.air_bench import AirBench
from tests.support.antennas import Referee

PROFILES = ["b210", "pluto", "lime", "bladerf", "hackrf"]


def lab(frequencies, nodes, incumbents=(), slow=(), **fields):
    bands = {"bands": {"ism": {"range": frequencies}}}
    scenario = Scenario(controller=bands, nodes=nodes, incumbents=incumbents, **fields)
    return AirBench(scenario, tap=(referee := Referee(scenario)), slow=slow), referee


def alike(names, profile):
    return {name: {"profile": profile} for name in names}


def band_of(bench):
    return bench.controller.status().bands[0]


def busy_mhz(band):
    busy = np.flatnonzero(np.array(list(band.map)) == "#")
    return (band.low_hz + (busy + 0.5) * band.channel_width_hz) / 1e6


def assert_clean(referee):
    assert referee.lobes and (referee.fouls, referee.strays) == ([], [])


@pytest.mark.parametrize("profile", [*PROFILES, "rtlsdr"])
def test_one_node_scans_26_mhz_and_finds_what_is_wider_than_its_window(profile):
    incumbents = [{"range": "905M:913M", "snr_db": 10}, {"range": "920M:920.1M", "snr_db": 25}]
    bench, _ = lab("902M:928M", alike("a", profile), incumbents)

    bench.run_until(lambda: "?" not in band_of(bench).map)

    assert bench.now < 2
    bench.run(3)
    busy, off = busy_mhz(band_of(bench)), 0.12  # by the worst crystal
    wide, narrow = abs(busy - 909) < 4 + off, abs(busy - 920.05) < 0.05 + off
    assert wide.sum() >= 254 and narrow.sum() >= 3 and (wide | narrow).all(), busy


@pytest.mark.parametrize("frequencies", ["913.5M:916.5M", "912M:917M"])
def test_a_cells_faint_skirts_do_not_make_a_scan_take_noise_for_a_signal(frequencies):
    """They lift one window's floor, and no curve through the floors may dip beneath them all."""
    skirt = [-7, -5, -3, -2, 1]
    cell = {"range": "913.4M:915.2M", "snr_db": [*skirt, *[20] * 15, *skirt[::-1]]}
    bench, _ = lab(frequencies, alike("a", "ideal"), [cell])

    for _ in range(30):
        bench.run(0.2)
        assert (abs(busy_mhz(band_of(bench)) - 914.3) < 0.75).all()

    assert len(busy_mhz(band_of(bench))) > 30


@pytest.mark.parametrize("slow", ["", "ab"], ids=["quick", "reopened"])
def test_a_link_whose_window_is_taken_delivers_again(slow):
    incumbents = [{"range": "904M:914M"}, {"range": "902M:904M", "start_s": 4}]
    nodes = {"a": {"profile": "pluto"}, **alike("bc" if slow else "b", "b210")}
    bench, referee = lab("902M:928M", nodes, incumbents, slow)
    assert bench.request("ab", 10).high_hz < 904e6
    bench.run(4.1 - bench.now)

    bench.run_until(lambda: (bench.links()["a-b"].low_hz or 0) > 914e6)
    received = bench.counts()["a-b"][1]
    bench.run_until(lambda: bench.counts()["a-b"][1] > received)

    assert bench.now < (6.5 if slow else 5)
    assert bench.delivery(1, bench.drain())["a-b"] > 0.99
    bench.run(1.5)  # until the hold-off is over
    assert "." not in band_of(bench).map[:50], "the window that it has left reads as free"
    assert not [lobe for lobe in referee.lobes if lobe.at_s > 4.2 and lobe.low_hz < 914e6]
    assert_clean(referee)


def crowded(profile):
    """So narrow that the two windows must overlap, and so loud that ghosts are heard."""
    loss_db = 42 if profile == "hackrf" else 36  # or its 8 bits would clip
    bench, referee = lab("902M:904.6M", alike("abcde", profile), loss_db=loss_db)
    for pair, channels in (("ab", 30), ("cd", 36)):
        bench.request(pair, channels, power="fixed")
    return bench, referee


@pytest.mark.parametrize(
    "profile", [pytest.param(p, marks=() if p == "b210" else pytest.mark.slow) for p in PROFILES]
)
def test_windows_that_overlap_in_part_bring_no_foul_and_no_ghost_moves_a_link(profile):
    bench, referee = crowded(profile)

    bench.run(2)

    assert min(bench.delivery(1, bench.drain()).values()) > 0.99
    assert bench.story("moved", "suspended") == [] and "#" not in band_of(bench).map
    assert any(0 < np.ptp([*each] or [0]) < 1.5e6 for each in referee.windows)
    assert_clean(referee)


def test_such_a_ghost_would_pass_for_an_incumbent(monkeypatch):
    monkeypatch.setattr("guardband_controller.band.OtherWindows.ghosts", lambda *_: 0)

    bench, _ = crowded("b210")

    bench.run_until(lambda: bench.story("moved", "suspended"), timeout_s=2)


@pytest.mark.parametrize("honest", [True, False])
def test_a_cheap_crystal_stays_inside_the_range_unless_it_claims_to_be_good(honest):
    crystal = {"crystal_ppm": -25, "tolerance_ppm": 25 if honest else 0}
    bench, referee = lab("3400M:3403M", {"a": crystal, "b": crystal})

    bench.request("ab", 10)
    bench.run(0.3)

    assert referee.lobes and bool(referee.strays) != honest


def test_a_pinned_window_is_kept_and_others_go_elsewhere():
    pinned = BandGrid.of_range("ism", (902e6, 928e6)).window_near(915e6).plan
    bench, referee = lab("902M:928M", {"a": {"plan": pinned}, **alike("bcd", "b210")})

    first, second = bench.request("ab", 45), bench.request("cd", 45)

    assert 914.2e6 < first.low_hz < first.high_hz < 915.8e6 and second.state == "active"
    assert min(bench.delivery(0.5, bench.drain()).values()) > 0.99
    assert_clean(referee)


@pytest.mark.slow
def test_radios_of_2_ms_per_s_find_white_space_in_a_real_tv_sweep(captures):
    survey = sense(captures / "rtl_power_80-1000M_1M_uhf_tv.csv", "1M", band="470M:870M")
    levels = replay_snr_db(survey)
    scenario = demo_scenario([16, 40], levels, 10, "b210", wide=True, replay_hz=survey.band_hz)
    bench = AirBench(scenario, tap=(referee := Referee(scenario)))

    bench.run_until(lambda: "?" not in band_of(bench).map)
    bench.run(1)
    found = {int(mhz) - 470 for mhz in busy_mhz(band_of(bench))}
    links = [bench.request("ab", 16), bench.request("cd", 40)]

    taken = {at for at, cell in enumerate(survey.map) if cell == "#"}
    assert len(taken) > 50 and len(taken - found) <= 0.1 * len(taken)
    assert min(bench.delivery(1, bench.drain()).values()) > 0.99
    assert not {int(lobe.low_hz / 1e6) - 470 for lobe in referee.lobes} & taken
    assert all(470e6 < link.low_hz < 870e6 for link in links)
    assert_clean(referee)
