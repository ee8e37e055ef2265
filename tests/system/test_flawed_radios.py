"""Real daemons on flawed air. benchmarks/flawed_radios.py has every profile, and longer runs."""

import json

import pytest

from tests.support.commands import guardband, guardband_json
from tests.support.flawed import judge, three_links
from tests.support.rack import SMALL_PLAN


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "center_hz"), [("b210", 915e6), ("pluto", 2.4e9), ("mixed", 915e6)]
)
def test_three_links_hold(profile, center_hz):
    verdict = judge(three_links(profile, center_hz, seconds=8))
    assert verdict.is_clean, verdict
    assert verdict.worst_error_subcarriers < 0.1


def test_calibrate_and_paths_through_radios_that_declare_nothing(rack):
    nodes = {"a": {"crystal_ppm": 22}, "b": {"crystal_ppm": -18}, "c": {"crystal_ppm": 2}, "d": {}}
    cut_off = [{"between": ["d", name], "loss_db": 200} for name in "abc"]
    rack.start_air(controller={"plan": SMALL_PLAN}, nodes=nodes, paths=cut_off)
    rack.start_controller(plan=SMALL_PLAN)
    for name in nodes:
        rack.start_agent(name)
    rack.await_nodes(*nodes)
    url = ("--controller", rack.url)
    assert "guardband calibrate" in guardband("paths", *url).stdout

    heard = guardband("calibrate", "a", "b", *url)
    assert heard.returncode == 0
    assert heard.stdout.splitlines()[1].split()[:4] == ["a", "+18.3", "kHz", "b"]
    unheard = guardband("calibrate", "d", "--json", *url)
    assert unheard.returncode == 1
    assert "none of a, b, c heard it" in json.loads(unheard.stdout)["soundings"][0]["problem"]

    errors_hz = [node["frequency_error_hz"] for node in guardband_json("status", *url)["nodes"]]
    assert errors_hz == pytest.approx([20 * 915, -20 * 915, 0, None], abs=20)
    paths = guardband_json("paths", *url)["paths"]
    assert [path["source"] + path["destination"] for path in paths] == ["ab", "ac", "ba", "bc"]
    assert [path["snr_db"] for path in paths] == pytest.approx([25] * 4, abs=3)
    assert "d: Its sounding measured nothing" in guardband("status", *url).stdout

    rack.client.request("a", "b", 4)
    rack.await_link("a-b", lambda link: link.packets_received > 100)
