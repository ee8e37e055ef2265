"""The shipped scenarios do what their comments say."""

import re
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from guardband import simulate
from tests.support.commands import GUARDBAND, guardband, guardband_json, needs
from tests.support.environments import PROJECT
from tests.support.rack import until

SCENARIOS = PROJECT / "examples" / "scenarios"


def play(name):
    outcome = guardband_json("sim", SCENARIOS / f"{name}.toml")
    story = [f"{event['subject']} {event['kind']}" for event in outcome["events"]]
    story = [line for line in story if not line.endswith(" sounded")]
    for link in outcome["links"]:
        assert link["state"] == "active"
        assert link["packets_received"] > 100
    return outcome, story


def test_each_scenario_has_a_test():
    assert all(f"test_{path.stem}" in globals() for path in SCENARIOS.glob("*.toml"))


@pytest.mark.slow
def test_wide():
    outcome, story = play("wide")

    (link,) = outcome["links"]
    assert story[0] == "a-b granted"
    assert outcome["map"] == "." * 50
    assert link["goodput_bps"] > 40e6


@pytest.mark.slow
def test_near_far():
    outcome, story = play("near_far")

    far, near = outcome["links"]
    assert story == ["a-b granted", "c-d granted", "c-d turned"]
    assert (far["attenuation_db"], near["channels"][0] - far["channels"][-1]) == (0, 2)


@pytest.mark.slow
def test_fade():
    outcome, story = play("fade")

    sizes = [event["reason"] for event in outcome["events"] if event["kind"] == "resized"]
    widest = max(int(last) for reason in sizes for last in re.findall(r"0-(\d+)", reason)) + 1
    assert set(story[1:]) == {"a-b resized"}
    assert widest >= 2 * len(outcome["links"][0]["channels"])


@pytest.mark.slow
def test_reuse():
    outcome, story = play("reuse")

    assert story == ["a-b granted", "c-d granted"]
    assert [len(link["channels"]) for link in outcome["links"]] == [40, 40]


def test_wifi():
    outcome, story = play("wifi")

    # Its channels may be found one after another, which can take a second move.
    assert story[2] == "incumbent appeared"
    assert set(story[3:]) == {"video moved"}
    assert outcome["map"].startswith(".####.")
    bulk = outcome["links"][1]
    assert bulk["packets_sent"] - bulk["packets_received"] < bulk["packets_sent"] / 25  # in flight


def test_on_off():
    """Its hour is for simulated time."""
    scenario = tomllib.loads((SCENARIOS / "on_off.toml").read_text())

    result = simulate(scenario | {"seconds": 300})

    assert {"granted", "moved"} <= {event["kind"] for event in result.events}


@pytest.mark.slow
def test_crowded():
    outcome, story = play("crowded")

    assert [line for line in story if not line.startswith("incumbent")] == [
        "a-b granted",
        "request refused",
        "a-b suspended",
        "a-b resumed",
    ]
    assert outcome["map"] == "#" * 20 + "." * 10 + "#" * 15 + "." * 5


@pytest.mark.slow
def test_field():
    outcome, story = play("field")

    assert story == ["down granted", "down resized", "channels 10-12 blocked", "down moved"]
    assert outcome["map"].startswith("########..###.")
    assert outcome["links"][0]["rate_bps"] >= 200_000


def test_an_action_after_the_end_gets_a_warning(tmp_path):
    path = tmp_path / "late.toml"
    path.write_text('seconds = 0.2\n[nodes.a]\n[[actions]]\nat_s = 5\nblock = "3"')

    assert "1 of its actions yet to come" in guardband("sim", path).stderr


def test_ctrl_c_leaves_nothing_running():
    needs(sys.platform == "linux", "Linux")
    command = [*GUARDBAND, "demo", "--link", "1", "--seconds", "600"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as demo:
        try:
            children = Path(f"/proc/{demo.pid}/task/{demo.pid}/children")
            pids = until(lambda: len(found := children.read_text().split()) == 4 and found)
            demo.send_signal(signal.SIGINT)
            _, errors = demo.communicate(timeout=60)
        finally:
            demo.kill()

    assert b"Traceback" not in errors
    until(lambda: not any(Path("/proc", pid).exists() for pid in pids), "the daemons to end")
