"""The default demo, its picture, and a simulation that stays up for its dashboard."""

import json
import re
import signal
import socket

import numpy as np
import pytest
from matplotlib.image import imread

from guardband import Client
from guardband.dashboard import DEFAULT_PORT
from guardband.sim.analyzer import Analyzer, Spectrogram
from guardband_protocol.plan import BandPlan
from tests.support.commands import guardband
from tests.support.cue import cue
from tests.support.rack import SMALL_PLAN, until
from tests.support.web import fetch, metric

OUTLINE = np.array([0x5E, 0xEA, 0xD4]) / 255


def test_the_demo_tells_its_story_in_words_and_in_its_picture(tmp_path):
    done = guardband("demo", "--plot", "demo.png", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert [path.name for path in tmp_path.iterdir()] == ["demo.png"]
    text, picture = done.stdout, imread(tmp_path / "demo.png")[..., :3]
    # A sounding goes where a-b is measured to leak least, which varies with the noise.
    assert re.findall(r"^ +[\d.]+ s  (.*?)(?:,|$|(?<=sounded):)", text, re.MULTILINE) == [
        "a sounded",
        "a-b granted: channels 0-7",
        "c sounded",
        "c-d granted: channels 27-38",
        "incumbent appeared: on channels 2-5",
        "a-b moved: from channels 0-7 to channels 13-20",
    ]
    assert ".-####-.-###-AAAAAAAA-####-BBBBBBBBBBBB-###-......  A=a-b  B=c-d" in text
    counts = re.findall(r"active .* kbit/s +(\d+) +(\d+)", text)
    assert [int(received) > 0.9 * int(sent) > 300 for sent, received in counts] == [True, True]

    # Under the legend, the outlines reach from the first grant to 8 s, and over channels 0 to 38.
    first_s = float(re.search(r"([\d.]+) s  a-b granted", text)[1])
    picture = picture[len(picture) // 15 :]
    rows, columns = np.nonzero(np.abs(picture - OUTLINE).max(axis=2) < 0.01)

    def brightness(at_s, channel):
        x = round(np.interp(at_s, (first_s, 8), (columns.min(), columns.max())))
        y = round(np.interp(channel + 0.5, (0, 39), (rows.max(), rows.min())))
        return picture[y - 3 : y + 4, x - 10 : x + 10].mean()

    for link in ((3.5, 3), (7, 16), (3.5, 32), (7, 32)):
        assert brightness(*link) > 0.5, link
    for incumbent in ((7, 3), (7, 10), (7, 23)):
        assert 0.15 < brightness(*incumbent) < 0.5, incumbent
    for nothing in ((1.4, 16), (1.4, 36), (7, 0), (7, 7)):
        assert brightness(*nothing) < 0.1, nothing


def test_the_analyzer_puts_even_a_hidden_signal_at_its_time_frequency_and_level(rack):
    incumbent = {"channels": "2-3", "snr_db": 20, "start_s": 0.5, "heard_by": ["a"]}
    plan = BandPlan(**SMALL_PLAN)
    rack.start_air(
        "--wait-for-cue", controller={"plan": SMALL_PLAN}, nodes={"a": {}}, incumbents=[incumbent]
    )
    spectrogram = Spectrogram(plan, 1)
    with Analyzer(rack.air_url, spectrogram):
        cue(rack.air_url)
        until(lambda: not np.isnan(spectrogram.above_noise_db()).any(), "a full spectrogram")

    power = 10 ** (spectrogram.above_noise_db() / 10)
    frequency_hz = np.linspace(*spectrogram.edges_hz(), len(power), endpoint=False)
    low_hz, high_hz = plan.edges_hz(range(2, 4))
    inside = (frequency_hz > low_hz) & (frequency_hz < high_hz)
    level_db = 10 * np.log10(power[inside].mean(axis=0))
    assert np.argmax(level_db > 10) / len(level_db) == pytest.approx(0.5, abs=0.005)
    assert np.median(level_db[-100:]) == pytest.approx(20, abs=1)
    assert 10 * np.log10(power[~inside].mean()) == pytest.approx(0, abs=0.5)


def test_a_day_takes_no_more_memory_than_ten_seconds():
    day, moment = (Spectrogram(BandPlan(), seconds) for seconds in (86_400, 10))
    assert day.above_noise_db().shape == moment.above_noise_db().shape


def test_a_bad_plot_name_is_refused_before_the_run(tmp_path):
    done = guardband("demo", "--plot", tmp_path / "missing" / "demo.png")
    assert (done.returncode, done.stdout) == (2, "")
    assert "There is no folder" in done.stderr


@pytest.fixture
def usual_port_taken(network):
    with socket.create_server(("127.0.0.1", DEFAULT_PORT)):
        yield


@pytest.mark.slow
def test_a_simulation_runs_on_for_its_dashboard(usual_port_taken, rack):
    scenario = {
        "seconds": 0.1,
        "controller": {"plan": SMALL_PLAN},
        "nodes": {"a": {"sense_only": True}},
        "incumbents": [{"channels": "4-5", "start_s": 0.5}],
    }
    sim = rack.daemons.start("sim", "sim", rack.toml("short", scenario), "--dashboard", "--json")
    until(lambda: sim.check_running() or "incumbent appeared" in sim.log, "an event past the end")
    (document,) = [json.loads(line) for line in sim.log.splitlines() if line.startswith("{")]
    assert document["seconds"] == 0.1

    url, controller_url = (re.search(rf"{scheme}://\S+", sim.log)[0] for scheme in ("http", "tcp"))
    until(lambda: metric(url, "guardband_channels", state="busy") == 2, "the incumbent")
    with Client(controller_url) as testbed:
        assert [node.name for node in testbed.status().nodes] == ["a"]
    assert fetch(url, "/").status == 200
    sim.process.send_signal(signal.SIGINT)
    assert sim.process.wait(60) == 0
