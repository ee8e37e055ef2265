"""The playbook against this machine, where each of two hosts is a prefix of its own."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from base64 import b64decode
from contextlib import ExitStack
from pathlib import Path

import pytest
import tomli_w

from guardband_agent.setup import load_node
from guardband_controller.config import ControllerConfig
from guardband_protocol.keys import Identity, KeyFolder, read_key
from tests.support.commands import needs
from tests.support.environments import PROJECT, Environment
from tests.support.etcd import Etcd
from tests.support.flowgraphs import free_port_pair
from tests.support.rack import until
from tests.support.systemd import service

ANSIBLE = PROJECT / "deploy/ansible"
BIN = Path(sys.executable).parent
CONTENT = r'"content": "([\w+/=]{40,})"'


def ansible(tool, *arguments, scratch, playbooks=ANSIBLE):
    needs((BIN / tool).exists(), f"{tool}, from the deploy extra")
    env = {"PATH": f"{BIN}:{os.defpath}", "HOME": str(scratch), "LANG": "C.UTF-8"}
    env |= {"ANSIBLE_HOME": str(scratch), "ANSIBLE_REMOTE_TEMP": str(scratch / "tmp")}
    return subprocess.run(
        [BIN / tool, *arguments],
        cwd=playbooks,
        env=env,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=400,
    )


class Site:
    def __init__(self, folder):
        self.folder, self.hub, self.rack = folder, folder / "hub", folder / "rack"
        build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
        subprocess.run(build, cwd=PROJECT, check=True, timeout=120)
        for host in (self.hub, self.rack):
            # So that the playbook's pip finds the dependencies without a network.
            Environment(host / "opt/guardband/venv", source=None)
        os.mkfifo(folder / "sweeps")
        self.node = {"radio": f"sweep:{folder}/sweeps", "traffic": {"b.2": {"queue_bytes": 4096}}}
        self.operator = {"guardband_operator_role": "user"}
        self.standbys = {}
        self.shared = {
            "ansible_connection": "local",
            "ansible_python_interpreter": sys.executable,
            "guardband_wheel": str(next(folder.glob("*.whl"))),
            "guardband_pip_args": ["--no-index"],
            "guardband_controller_host": "127.0.0.1",
            "guardband_listen_host": "127.0.0.1",
            "guardband_port": free_port_pair(),
        }

    def play(self, *flags):
        hub = {
            "guardband_prefix": str(self.hub),
            "guardband_controller_config": {"blocked": [0, 1], "plan": {"center_hz": "868M"}},
        }
        rack = {"guardband_prefix": str(self.rack), "guardband_nodes": {"a": self.node}}
        inventory = {
            "all": {"vars": self.shared},
            "guardband_controller": {"hosts": {"hub": hub} | self.standbys},
            "guardband_operators": {
                "hosts": {"hub": {"guardband_operator": "lab"} | self.operator}
            },
            "guardband_agents": {"hosts": {"rack": rack}},
        }
        path = self.folder / "inventory.json"
        path.write_text(json.dumps(inventory))
        return ansible("ansible-playbook", "-i", path, "site.yml", *flags, scratch=self.folder)

    def files(self):
        """What the playbook wrote on both hosts, but for the installed packages."""
        folders = [host / top for host in (self.hub, self.rack) for top in ("etc", ".config")]
        paths = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
        return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def changes(done):
    assert done.returncode == 0, done.stdout
    return [int(count) for count in re.findall(r" changed=(\d+)", done.stdout)]


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_from_an_inventory_to_a_running_testbed(tmp_path):
    needs((BIN / "ansible-playbook").exists(), "the deploy extra")
    site = Site(tmp_path)
    first = site.play("-vvv")
    assert all(changes(first)[-2:])
    written = site.files()

    secrets = {path for path in written if path.suffix == ".key_secret"}
    assert secrets == {
        site.hub / "etc/guardband/controller/keys/controller.key_secret",
        site.hub / ".config/guardband/keys/operators/lab.key_secret",
        site.rack / "etc/guardband/agents/keys/nodes/a.key_secret",
    }
    for path in secrets:
        secret = read_key(path, "secret")
        assert [other for other, (text, _) in written.items() if secret in text] == [path]
    fetched = [b64decode(text) for text in re.findall(CONTENT, first.stdout)]
    assert len(set(fetched)) == 3
    assert not any(b"secret-key" in text for text in fetched)
    config = tomllib.loads((site.rack / "etc/guardband/agents/a.toml").read_text())
    assert config.items() >= site.node.items()

    with ExitStack() as running:
        running.enter_context((tmp_path / "sweeps").open("r+b", buffering=0))
        for host, unit, instance in [(site.hub, "controller", ""), (site.rack, "agent@", "a")]:
            unit = host / f"etc/systemd/system/guardband-{unit}.service"
            next_message = running.enter_context(service(unit, host, instance)).message
            assert [next_message(), next_message()] == [b"WATCHDOG=1"] * 2
        checked = site.play("--tags", "check")
        assert re.search(r"hub +: ok=1 ", checked.stdout), checked.stdout
        as_operator = f". {site.hub}/.config/guardband/env && guardband status --json"
        status = json.loads(subprocess.check_output(["sh", "-c", as_operator], timeout=120))
    assert [(node["name"], node["online"]) for node in status["nodes"]] == [("a", True)]
    assert (status["plan"]["center_hz"], status["blocked"]) == (868e6, [0, 1])

    # A second run changes nothing: it does not even bring back a key that was revoked meanwhile.
    # Nor does it undo a change of role, unless the inventory names one.
    enrolled = KeyFolder(site.hub / "etc/guardband/controller/keys")
    assert {each.name: each.access for each in enrolled.enrolled().values()}["lab"] == "user"
    enrolled.set_access(Identity("operator", "lab", "viewer"))
    enrolled.revoke(Identity("node", "a"))
    site.operator = {}
    written = site.files()
    assert changes(site.play()) == [0, 0]
    assert site.files() == written

    site.node["sensing"] = {"margin": 6}
    refused = site.play("--limit", "rack", "--start-at-task", "Write each node's config")
    assert refused.returncode != 0
    assert "did you mean margin_db?" in refused.stdout
    assert site.files() == written


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_standby_gets_the_same_keys_and_takes_over(tmp_path):
    needs((BIN / "ansible-playbook").exists(), "the deploy extra")
    site, spare = Site(tmp_path), tmp_path / "spare"
    Environment(spare / "opt/guardband/venv", source=None)
    port = until(lambda: abs((p := free_port_pair()) - site.shared["guardband_port"]) > 1 and p)
    site.standbys["spare"] = {
        "guardband_prefix": str(spare),
        "guardband_standby_host": "127.0.0.1",
        "guardband_port": port,
    }
    assert "one and the same guardband_state" in site.play().stdout
    ours, theirs = (KeyFolder(host / "etc/guardband/controller/keys") for host in (site.hub, spare))
    theirs.create(Identity("operator", "stale"))
    (tmp_path / "password").write_text("hunter2")

    with ExitStack() as running:
        site.shared["guardband_state"] = running.enter_context(Etcd(tmp_path)).url()
        site.shared["guardband_etcd_files"] = [str(tmp_path / "password")]
        played = site.play("-vvv", "--diff")
        assert all(changes(played)[-3:])
        fetched = [b64decode(text) for text in re.findall(CONTENT, played.stdout)]
        assert not any(b"secret-key" in text for text in [*fetched, played.stdout.encode()])
        assert "hunter2" not in played.stdout
        assert (spare / "etc/guardband/controller/password").stat().st_mode & 0o777 == 0o600
        assert theirs.enrolled() == ours.enrolled()
        assert {each.name: each.access for each in theirs.enrolled().values()}["lab"] == "user"

        def status():
            as_operator = f". {site.hub}/.config/guardband/env && guardband status --json"
            return json.loads(subprocess.check_output(["sh", "-c", as_operator], timeout=120))

        units = "etc/systemd/system"
        running.enter_context((tmp_path / "sweeps").open("r+b", buffering=0))
        running.enter_context(
            service(site.rack / units / "guardband-agent@.service", site.rack, "a")
        )
        with service(site.hub / units / "guardband-controller.service", site.hub):
            first = status()["leader"]
            running.enter_context(service(spare / units / "guardband-controller.service", spare))
            until(lambda: status()["standbys"] == [f"tcp://127.0.0.1:{port}"], "the standby")
        until(lambda: [node["online"] for node in status()["nodes"]] == [True], "the node")
        assert status()["leader"] != first
        assert status()["blocked"] == [0, 1]


def test_the_example_inventory_holds_settings_that_load(tmp_path):
    needs((BIN / "ansible-playbook").exists(), "the deploy extra")
    import yaml

    groups = yaml.safe_load((ANSIBLE / "inventory.example.yml").read_text())
    (hub,) = groups["guardband_controller"]["hosts"].values()
    assert ControllerConfig(**hub["guardband_controller_config"]).blocked
    for host in groups["guardband_agents"]["hosts"].values():
        for name, settings in host["guardband_nodes"].items():
            (tmp_path / "node.toml").write_text(tomli_w.dumps(settings))
            assert load_node(tmp_path / "node.toml", name=name).config.radio == settings["radio"]


def test_a_host_gets_the_packages_of_the_drivers_that_its_nodes_name(tmp_path):
    radios = [
        "soapy:serial=31, driver=uhd",
        "soapy:driver=lime,x=1",
        "soapy:driver=plutosdr",
        "sim",
    ]
    nodes = {f"n{number}": {"radio": radio} for number, radio in enumerate(radios)}
    hosts = {"rack": {"guardband_nodes": nodes | {"bare": None}}, "hub": {"guardband_nodes": {}}}
    (inventory := tmp_path / "inventory.json").write_text(json.dumps({"all": {"hosts": hosts}}))
    shown = "msg='{{ inventory_hostname }} has {{ guardband_driver_packages | join(\",\") }}'"

    done = ansible(
        *("ansible", "all", "-i", inventory, "-c", "local", "-e", "@roles/guardband/vars/main.yml"),
        *("-m", "debug", "-a", shown),
        scratch=tmp_path,
    )

    assert dict(re.findall(r'"msg": "(\w+) has (.*)"', done.stdout)) == {
        "hub": "",
        "rack": "python3-soapysdr,soapysdr-module-uhd,uhd-host,soapysdr-module-lms7,limesuite-udev",
    }, done.stdout


@pytest.mark.slow
def test_ansible_lint_passes(tmp_path):
    # On a copy, as it leaves a cache in the project.
    shutil.copytree(ANSIBLE.parent, tmp_path / "deploy")
    flags = ["--offline", "--strict", "--profile", "production"]
    done = ansible("ansible-lint", *flags, scratch=tmp_path, playbooks=tmp_path / "deploy/ansible")
    assert done.returncode == 0, done.stdout
    assert "Passed: 0 failure(s), 0 warning(s)" in done.stdout
