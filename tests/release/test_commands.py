"""A script's view of the commands and the dashboard: exit codes, JSON fields and metrics."""

import json
import random
import socket
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from guardband.sim.processes import Daemons
from tests.release.compatibility import shape
from tests.release.mixed_rack import PLAN, MixedRack
from tests.release.versions import TODAY, Version
from tests.support.rack import until
from tests.support.web import fetch

SCENARIO = """
seconds = 2.5
controller = { lease_s = 1.5, plan = { channels = 12, fft_size = 256, sample_rate_hz = 5e5 } }
nodes = { a = {}, b = {} }
actions = [{ request = { source = "a", destination = "b", channels = 3 } }]
"""
MAP = "..#.......#...."


def both(release, job, *arguments):
    """Side by side, as these mostly wait. Either version finds the release's plugins."""
    with ThreadPoolExecutor(2) as pool:
        versions = [each.with_plugins_of(release) for each in (release, TODAY)]
        return list(pool.map(lambda version: job(version, *arguments), versions))


def answer(version, *arguments, exit_code=0):
    done = version.guardband(*arguments, "--json")
    assert done.returncode == exit_code, done.stderr + done.stdout
    return json.loads(done.stdout)


def write_sweep(path):
    """As rtl_power does: 40 MHz of noise, and a station from 480 to 484 MHz."""
    draw = random.Random(0)
    with path.open("w") as file:
        for second in range(10):
            levels = [draw.gauss(-30 if 40 <= n < 56 else -60, 0.3) for n in range(160)]
            start = f"2024-01-01, 12:00:0{second}, 470000000, 510000000, 250000.00, 100"
            print(start, *(f"{level:.2f}" for level in levels), sep=", ", file=file)
    return path


def test_assignments_keep_their_fields_and_efficiency(release):
    for demands in (["--channels", 6], ["--channels", 4, "--channels", 5]):
        old, new = both(release, answer, "assign", "--map", MAP, *demands)
        assert shape(old) - shape(new) == set()
        assert new["efficiency"] == old["efficiency"]


@pytest.mark.slow
def test_commands_that_need_no_testbed_keep_their_fields(release, tmp_path):
    sweep, keys = write_sweep(tmp_path / "scan.csv"), tmp_path / "keys"
    for holder in (["controller"], ["node", "a"]):
        assert release.guardband("keys", "new", *holder, "--keys", keys).returncode == 0
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    for command in [
        ("sense", sweep, "--channel-width", "2M"),
        ("assign", "--capture", sweep, "--channel-width", "2M", "--channels", 3),
        ("keys", "list", "--keys", keys),
        ("sim", tmp_path / "scenario.toml"),
    ]:
        old, new = both(release, answer, *command)
        assert shape(old) - shape(new) == set(), command


@pytest.mark.slow
def test_failures_keep_their_exit_codes(release, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for exit_code, *command in [
            (2, "assign", "--map", "..x", "--channels", 1),
            (2, "assign", "--no-such-flag"),
            (2, "sense", tmp_path / "missing.csv", "--channel-width", "1M"),
            (3, "assign", "--map", MAP, "--channels", 14),
            (4, "status", "--controller", "{}:{}".format(*deaf.getsockname())),
        ]:
            codes = [done.returncode for done in both(release, Version.guardband, *command)]
            assert codes == [exit_code] * 2, command


def forget(document, field):
    """Keeps only the name of a field that is null or not, as the heartbeats fall."""
    assert field in document
    document[field] = None


def metrics_of(url):
    """Each metric with its type, its labels, and the states that it counts."""
    return {
        f"{family.type} {sample.name} {sorted(sample.labels)} {sample.labels.get('state', '')}"
        for family in text_string_to_metric_families(fetch(url, "/metrics").text)
        for sample in family.samples
    }


def fields_of_a_testbed(version, rack):
    rack.of(version).start_controller(plan=PLAN)
    rack.start_air(controller={"plan": PLAN})
    for name in "ab":
        rack.start_agent(name)
    at = ("--controller", rack.url)
    dashboard = rack.daemons.start("dashboard", "dashboard", "--port", 0, *at)
    rack.await_nodes("a", "b")

    documents = {"request": answer(version, "request", "a", "b", "--channels", 2, *at)}
    documents["resize"] = answer(version, "resize", "a-b", "--rate", "30k", *at)
    for link in documents.values():
        forget(link, "snr_db")
    assert version.guardband("block", "23", *at).returncode == 0
    assert version.guardband("resize", "a-b", "--channels", 24, *at).returncode == 3
    assert version.guardband("release", "nothing", *at).returncode == 2
    rack.await_delivery("a-b")
    documents["status"] = answer(version, "status", *at)
    documents["history"] = answer(version, "history", *at)
    lines = version.guardband("history", "--jsonl", "--last", 2, *at).stdout.splitlines()
    documents["history --jsonl"] = [json.loads(line) for line in lines]

    url = dashboard.address()
    until(lambda: any("link_snr_db" in metric for metric in metrics_of(url)), "the link's metrics")
    assert "<html" in fetch(url, "/").text
    documents["/news"] = json.loads(fetch(url, "/news?after=0").text)
    for link in documents["/news"]["testbed"]["links"]:
        forget(link, "loss")
    metrics = metrics_of(url)

    rack.daemons.stop([dashboard, *rack.agents.values(), rack.air])
    missing = ("--radio", f"sweep:{rack.folder / 'missing'}")
    documents["doctor"] = answer(version, "doctor", "--name", "c", *missing, *at, exit_code=1)
    cable = f"cable:{rack.folder / 'cable'}"
    documents["check-radio"] = answer(version, "check-radio", cable, "--only", "reopens")
    return shape(documents) | metrics


def fields_of_a_shared_testbed(version, rack):
    rack.of(version).start_controller(plan=PLAN)
    rack.start_air(controller={"plan": PLAN}, incumbents=[{"channels": [23]}])
    for name in "ab":
        rack.start_agent(name)
    at = ("--controller", rack.url)
    dashboard = rack.daemons.start("dashboard", "dashboard", "--port", 0, *at)
    rack.await_nodes("a", "b")

    def ask(line):
        return answer(version, *line.split(), *at)

    documents = {
        "calibrate": ask("calibrate"),
        "pair": ask("request a b --channels 2 --both-ways --for 1h --priority 1"),
        "booking": ask("request a b --rate 40k --mcs auto --name later --at +2h --for 1h"),
        "reserve": ask("reserve --width 60k --name lte --for 1h"),
        "extend": ask("extend lte --for 1h"),
    }
    for link in documents["pair"]["links"]:
        forget(link, "snr_db")
    for name in "a-b", "b-a":
        rack.await_delivery(name)
        rack.await_link(name, lambda link: link.budget)
    for line in "schedule", "paths", "explain a-b", "defragment --dry-run", "status":
        documents[line] = ask(line)
    for link in (documents["explain a-b"]["link"], *documents["status"]["links"]):
        forget(link["budget"], "interferers")
    for node in (*documents["calibrate"]["nodes"], *documents["status"]["nodes"]):
        forget(node, "warnings")
    url, backup = dashboard.address(), rack.folder / "backup.db"
    until(lambda: any("link_margin_db" in metric for metric in metrics_of(url)), "the budgets")
    metrics = metrics_of(url)

    documents["release"] = ask("release a-b --both-ways")
    documents["stop"] = ask("stop --reason lunch")
    documents["stopped"] = ask("status")["stopped"]
    documents["backup"] = answer(version, "backup", backup, *at)
    rack.daemons.stop([rack.controller])
    documents["restore"] = answer(version, "restore", backup, "--state", rack.folder / "state.db")
    return shape(documents) | metrics


def on_a_rack_of_its_own(version, job, parent):
    folder = Path(tempfile.mkdtemp(dir=parent))
    with Daemons(folder) as daemons, closing(MixedRack(daemons, folder)) as rack:
        return job(version, rack)


@pytest.mark.slow
def test_a_running_testbed_keeps_its_fields_routes_and_metrics(release, tmp_path):
    old, new = both(release, on_a_rack_of_its_own, fields_of_a_testbed, tmp_path)
    assert old - new == set()


@pytest.mark.slow
def test_a_shared_testbed_keeps_its_fields_and_metrics(later_release, tmp_path):
    old, new = both(later_release, on_a_rack_of_its_own, fields_of_a_shared_testbed, tmp_path)
    assert old - new == set()
