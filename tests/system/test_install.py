import json

import pytest

from tests.support.environments import PROJECT, Environment


@pytest.mark.slow
@pytest.mark.skipif(not (PROJECT / ".git").exists(), reason="not a git checkout")
def test_the_demo_runs_when_installed_from_a_git_url(tmp_path):
    installed = Environment(tmp_path, f"git+{PROJECT.as_uri()}")

    done = installed.run("guardband", "demo", "--link", 2, "--seconds", 1, "--json")

    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["links"][0]["packets_received"] > 0
    where = installed.run("python", "-c", "import guardband_agent as it; print(it.__file__)")
    assert where.stdout.startswith(str(tmp_path))
