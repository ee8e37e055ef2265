import json

import numpy as np
import pytest

from guardband import BandPlan
from guardband.doctor.cpu import check_cpu
from guardband.doctor.examination import examine
from guardband.doctor.loopback import Loopback
from guardband.doctor.radio import check_device
from guardband.radios import Samples, Settings
from guardband_agent.config import AgentConfig, SensingConfig
from guardband_agent.setup import NodeSetup, load_node
from guardband_protocol.keys import CONTROLLER, Identity, KeyFolder
from tests.radios.benches import PLAN
from tests.radios.broken_radios import Sweeper
from tests.soapy_device.stand_in import PERMITTED
from tests.support.band_bench import LAB
from tests.support.commands import guardband
from tests.support.rack import SMALL_PLAN, until


def first(check, **flags):
    return next(each for each in examine(load_node(None, **flags)) if each.check == check)


def test_it_passes_a_sound_node_and_tells_how_to_mend_a_broken_one(rack, stand_in):
    rack.start_air(controller={"plan": SMALL_PLAN})
    rack.start_controller(plan=SMALL_PLAN)
    usrp = stand_in(air_url=rack.air_url)
    config = rack.toml("agent", {"name": "a", "radio": usrp.radio, "radios": {"soapy": PERMITTED}})
    doctor = ("doctor", "--config", config, "--controller", rack.url)

    report = json.loads(guardband(*doctor, "--json").stdout)
    checks = {each["check"]: each for each in report["checks"]}
    assert report["ok"], report
    assert list(checks) == ["keys", "controller", "plan", "bindings", "device", "cpu"]
    assert "500 kS/s, from the controller" in checks["plan"]["detail"]
    assert "tx on A with 60 dB gain" in checks["device"]["detail"]
    assert [decision.kind for decision in rack.client.history()] == ["started"]

    usrp.play("unplugged")
    broken = guardband(*doctor)
    assert broken.returncode == 1
    assert "failed   device      The uhd device does not open" in broken.stdout

    pinned = rack.toml("pinned", {"plan": {"channels": 40}})
    findings = examine(load_node(pinned, name="a", controller=rack.url))
    assert next(each for each in findings if each.check == "plan").verdict == "failed"

    usrp.play("slow-open")
    rack.start_agent("a", radio=usrp.radio)
    until(lambda: [node for node in rack.client.status().nodes if node.fault], "the agent")
    held = first("device", name="a", controller=rack.url, radio=usrp.radio)
    assert held.detail == "The running agent reports: It is still opening."


def test_it_tells_one_trouble_with_keys_from_another(rack):
    keys = KeyFolder(rack.folder / "keys")
    a, b, stranger = (Identity("node", name) for name in ("a", "b", "stranger"))
    for holder in (CONTROLLER, Identity("operator", "me"), a, b, stranger):
        keys.create(holder)
    keys.revoke(stranger)
    keys.file(b, ".key_secret").write_bytes(keys.file(a, ".key_secret").read_bytes())
    rack.start_controller(keys=str(keys.path))

    def detail(check, name):
        return first(check, name=name, controller=rack.url, keys=keys.path).detail

    assert "accepts this node's key" in detail("controller", "a")
    assert "Assuming the default" in detail("plan", "a")
    assert "cannot speak for node b" in detail("controller", "b")
    assert "guardband keys enrol" in detail("controller", "stranger")
    assert "Cannot read the key" in detail("keys", "c")
    assert "give --keys" in first("controller", name="a", controller=rack.url).detail
    keys.file(a, ".key_secret").chmod(0o644)
    assert "chmod 600" in detail("keys", "a")
    assert detail("controller", "a") == "Mend the keys first."


def test_a_controller_that_is_down_and_missing_bindings_each_get_their_remedy(rack, monkeypatch):
    monkeypatch.setattr("guardband.doctor.controller._PATIENCE_S", 0.1)
    rack.start_controller()
    rack.daemons.stop([rack.controller])
    config = rack.toml("agent", {"radios": {"soapy": {"python": str(rack.folder / "none")}}})

    node = load_node(config, name="a", controller=rack.url, radio="soapy:driver=uhd")
    findings = {each.check: each for each in examine(node)}

    assert "start one with 'guardband controller'" in findings["controller"].detail
    assert "apt install python3-soapysdr" in findings["bindings"].detail
    assert (findings["bindings"].verdict, findings["device"].verdict) == ("failed", "skipped")


@pytest.mark.parametrize(
    ("level", "after_gap", "verdict", "words"),
    [
        (0.01, False, "ok", "hears -40 dBFS"),
        (0, False, "failed", "no noise at all"),
        (1, False, "warning", "lower its rx gain"),
        (0.01, True, "warning", "lost samples"),
    ],
)
def test_it_judges_what_the_device_hears(level, after_gap, verdict, words):
    class Hears(Sweeper):
        sweep = Samples(np.full(50_000, level, np.complex64), after_gap)

    finding = check_device(NodeSetup("a", AgentConfig(), Hears, Settings()), PLAN)

    assert (finding.verdict, words in finding.detail) == (verdict, True), finding


def test_a_rate_beyond_any_cpu_fails_with_one_that_it_holds():
    node = load_node(None, name="a", radio="soapy:driver=uhd")

    finding = check_cpu(node, BandPlan(sample_rate_hz=1e9))

    assert (finding.verdict, "Lower its sample_rate_hz to" in finding.detail) == ("failed", True)
    assert check_cpu(node, BandPlan(sample_rate_hz=1e4)).verdict == "ok"


def test_the_path_that_it_times_carries_packets_senses_and_corrects():
    loop = Loopback(BandPlan(), SensingConfig(), "qam256-5/6")
    while loop.air_s() < 1:
        loop.measure_rate_hz(0.01)

    news = loop.station.news
    sent, received = (counters.packets for counters in news.counters)
    assert sent - 200 < received > 2000  # a frame is under way
    assert news.reading and news.correction_hz and loop.station._corrector._imbalance.applied


@pytest.mark.parametrize(
    ("bands", "verdict", "words"),
    [(["ism"], "ok", "It serves ism (902-928 MHz)"), (["vhf"], "failed", "choose from cbrs, ism")],
)
def test_it_checks_the_bands_that_a_node_names(rack, bands, verdict, words):
    rack.start_controller(bands=LAB)
    node = load_node(rack.toml("agent", {"bands": bands}), name="a", controller=rack.url)

    finding = next(each for each in examine(node) if each.check == "plan")

    assert (finding.verdict, words in finding.detail) == (verdict, True), finding
