"""Bands through real processes: sweep nodes, recordings, commands and views."""

import json
import os
import re

import numpy as np
import pytest
import sigmf

from tests.support.commands import guardband, guardband_json
from tests.support.cue import cue
from tests.support.rack import until
from tests.system.test_replay import UHF_BUSY

NARROW = {"channel_width": 31_250, "sample_rate_hz": 5e5}
BANDS = {"ism": {"range": "902M:905M", **NARROW}, "tv": {"range": "470M:530M"}}


def sweep_lines(low_mhz, high_mhz, busy_mhz, rng):
    """As rtl_power writes them, in hops of 1 MHz."""
    for mhz in range(low_mhz, high_mhz):
        levels = rng.normal(-60 + 20 * (mhz in busy_mhz), 0.2, 128)
        head = f"2026-01-01, 00:00:00, {mhz}000000, {mhz + 1}000000, 7812.50, 64"
        yield f"{head}, {', '.join(f'{level:.2f}' for level in levels)}\n"


def test_a_sweep_node_covers_what_it_sweeps_and_the_rest_is_granted_with_a_warning(rack):
    os.mkfifo(fifo := rack.folder / "sweeps")
    rack.start_controller(bands=BANDS)
    rack.start_agent("dongle", radio=f"sweep:{fifo}")
    rng, flags = np.random.default_rng(0), ("--controller", rack.url)

    def swept():
        pipe.writelines(sweep_lines(470, 500, range(470, 478), rng))
        pipe.flush()
        return (band := rack.client.status().bands[1]).map[0] == "#" and band

    with fifo.open("w") as pipe:
        until(lambda: rack.client.status().granting)
        band = until(swept)
        watched = rack.client.reserve("10M")
    unwatched = guardband("run", "--width", "5M", "--center", "520M", *flags, "--", "true")

    assert re.fullmatch(r"#{256,258}\.+\?{960}", band.map) and band.age_s[-1] is None
    assert (watched.band, watched.warning) == ("tv", None) and 478e6 < watched.low_hz < 478.2e6
    assert (unwatched.returncode, "No node senses its channels" in unwatched.stderr) == (0, True)


def test_run_hands_its_command_the_pair_and_the_arfcn(rack):
    rack.start_controller(bands={"down": {"range": "2640M:2660M"}, "up": {"range": "2520M:2540M"}})
    flags = "--width", "10M", "--carrier", "lte-7", "--controller", rack.url

    done = guardband("run", *flags, "--", "env")

    given = {k: int(v) for k, v in re.findall(r"^GUARDBAND_(\w+)=(\d+)$", done.stdout, re.M)}
    assert given["CENTER_HZ"] in (2645e6, 2655e6), done.stderr
    assert given["UPLINK_CENTER_HZ"] == given["CENTER_HZ"] - 120e6
    assert given["ARFCN"] == 2750 + (given["CENTER_HZ"] - 2620e6) / 1e5


def test_a_link_changes_its_window_and_views_and_recordings_follow(rack):
    incumbents = [{"range": "902M:903M", "start_s": 0.01}]
    rack.start_air("--wait-for-cue", controller={"bands": BANDS}, incumbents=incumbents)
    rack.start_controller(bands=BANDS)
    rack.start_agent("a", "--record", rack.folder / "iq", bands=["ism"])
    rack.start_agent("b", bands=["ism"])
    rack.await_nodes("a", "b")
    flags = "--controller", rack.url
    before = guardband_json("request", "a", "b", "--channels", 3, *flags)
    rack.await_link("a-b", lambda link: link.packets_received > 5)

    cue(rack.air_url)
    after = rack.await_link("a-b", lambda link: link.state == "active" and link.low_hz > 903e6)
    rack.await_link("a-b", lambda link: link.packets_received > after.packets_received + 20)

    shown = guardband("status", *flags).stdout
    assert max(map(len, shown.splitlines())) <= 100 and "tv: 470-530 MHz, 1,920 channels" in shown
    assert re.search(r"tuned to 90[\d.]+-90[345][\d.]* MHz: a, b", shown), shown
    assert "tv" not in guardband("status", "--band", "ism", *flags).stdout
    assert "choose from ism, tv" in guardband("status", "--band", "vhf", *flags).stderr
    rack.daemons.stop([rack.agents["a"]])
    path = rack.folder / "iq/a-tx@ism.sigmf-meta"
    sigmf.sigmffile.fromfile(str(path)).validate()
    meta = json.loads(path.read_text())
    for low_hz in (before["low_hz"], after.low_hz):
        grant = next(n for n in meta["annotations"] if abs(n["core:freq_lower_edge"] - low_hz) < 1)
        stays = [
            c for c in meta["captures"] if c["core:sample_start"] <= grant["core:sample_start"]
        ]
        assert abs(stays[-1]["core:frequency"] - low_hz) < 2e5


@pytest.mark.slow
def test_the_wide_demo_shows_a_link_that_moves_by_over_10_mhz(tmp_path):
    outcome = guardband_json("demo", "--wide", "--plot", tmp_path / "wide.png", timeout_s=170)

    (link,), events = outcome["links"], {each["kind"]: each for each in outcome["events"]}
    assert "(902." in events["granted"]["reason"] and "incumbent" in events["moved"]["reason"]
    assert link["state"] == "active" and link["low_hz"] > 914e6 and link["goodput_bps"] > 0
    assert (tmp_path / "wide.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_wide_demo_plays_a_real_tv_sweep_at_its_true_frequencies(captures):
    capture = captures / "rtl_power_80-1000M_1M_uhf_tv.csv"
    flags = "--band", "470M:870M", "--channel-width", "8M", "--link", 16, "--seconds", 4

    outcome = guardband_json("demo", "--wide", "--replay", capture, *flags, timeout_s=170)

    (band,), (link,) = outcome["bands"], outcome["links"]
    assert (band["low_hz"], band["high_hz"], band["plan"]["sample_rate_hz"]) == (470e6, 870e6, 2e6)
    assert link["packets_received"] > 0 and (link["low_hz"] - 470e6) // 8e6 not in UHF_BUSY
