"""The units and example configs as they are shipped."""

import re
import shutil
import subprocess
import sys

import pytest

from guardband_agent.setup import load_node
from guardband_controller.config import ControllerConfig
from guardband_protocol.settings import load_settings
from tests.support.commands import needs
from tests.support.environments import PROJECT
from tests.support.systemd import settings_of

DEPLOY = PROJECT / "deploy"
UNITS = ["guardband-controller.service", "guardband-agent@.service"]


def systemd(tool, *arguments):
    needs(shutil.which(tool), "systemd")
    return subprocess.run([tool, *arguments], capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize("name", UNITS)
def test_systemd_finds_no_fault_in_a_unit(name, tmp_path):
    def verify(text):
        (tmp_path / name).write_text(text.replace("/opt/guardband/venv", sys.prefix))
        done = systemd("systemd-analyze", "verify", tmp_path / name)
        # It only warns of a misspelt setting, and also reports on the machine's other units.
        return done.returncode, [line for line in done.stderr.splitlines() if "guardband" in line]

    text = (DEPLOY / "systemd" / name).read_text()
    assert verify(text) == (0, [])
    assert verify(text.replace("ProtectHome", "ProtectHom")) != (0, [])


@pytest.mark.parametrize("name", UNITS)
def test_a_unit_is_hardened_and_has_a_user_of_its_own(name, tmp_path):
    unit = DEPLOY / "systemd" / name
    done = systemd("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
    assert done.returncode == 0, done.stdout

    (tmp_path / "etc").mkdir()
    users = DEPLOY / "systemd/guardband.conf"
    done = systemd("systemd-sysusers", "--dry-run", "--root", tmp_path, users)
    settings = settings_of(unit.read_text())
    assert f"Creating user '{settings['User']}'" in done.stderr
    assert (settings["Type"], settings["Restart"]) == ("notify", "always")
    assert int(settings["WatchdogSec"]) > 0


def test_an_agent_is_restarted_whatever_it_refused_and_its_radio_may_end_its_burst():
    settings = settings_of((DEPLOY / "systemd/guardband-agent@.service").read_text())

    assert "RestartPreventExitStatus" not in settings
    assert settings["KillMode"] == "control-group"


def controller_settings(path):
    return load_settings(path, ControllerConfig)


def agent_settings(path):
    node = load_node(path, name="a")
    return node.config.model_dump(exclude={"radios"}), node.radio_options


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("controller.toml", controller_settings),
        ("agent.toml", agent_settings),
    ],
)
def test_an_example_config_loads_and_its_comments_show_the_defaults(name, load, tmp_path):
    path, text = tmp_path / name, (DEPLOY / "config" / name).read_text()
    path.write_text(text)
    as_shipped = load(path)
    uncommented, count = re.subn(r"^#(?=\w)", "", text, flags=re.M)
    path.write_text(uncommented)
    assert count >= 5
    assert load(path) == as_shipped
