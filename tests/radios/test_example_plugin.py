import json

import pytest

from tests.support.environments import PROJECT, Environment
from tests.support.rack import SMALL_PLAN


@pytest.mark.slow
def test_installed_in_a_clean_environment_it_is_found_by_name_and_passes(tmp_path, rack):
    clean = Environment(tmp_path / "venv")
    radio = f"cable:{tmp_path / 'cable'}"
    config = rack.toml("agent", {"plan": SMALL_PLAN, "radios": {"cable": {"loss_db": 40}}})
    check = ("guardband", "check-radio", radio, "--witness", radio, "--config", config, "--json")
    before = clean.run(*check)
    assert (before.returncode, "There is no radio 'cable'" in before.stderr) == (2, True)

    clean.install(PROJECT / "examples" / "radio_plugin")
    done = clean.run(*check)

    assert done.returncode == 0, done.stdout + done.stderr
    assert [each["verdict"] for each in json.loads(done.stdout)["checks"]] == ["ok"] * 11
