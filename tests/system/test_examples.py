"""The examples run as their README says, and show what they claim to."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.commands import needs
from tests.support.environments import PROJECT

EXAMPLES = PROJECT / "examples"
ALONE = {
    "python assign.py": r"exact: .* new guards \[\]\n(.|\n)*jointly",
    "python sense.py": r"^\.{12}#\.{7} \[14, 15, 16, 17, 18, 19\]",
    "python modem.py": r"(packet \d at 3\d dB\n){3}",
}
WITH_DAEMONS = {
    "./testbed.sh python packets.py": r"(packet \d came over channels \[0, .*\n){3}",
    "./testbed.sh python book.py": r"(?s)(?=.*bulk is suspended)(?=.*urgent is active).*later is",
    "./testbed.sh python defragment.py": r"moved (.|\n)* grew from 10 to 26",
    "unshare --net ./ping.sh": r" 3 received",
    "./standby.sh": r"leader tcp://127.0.0.1:5572, no standby(.|\n)*active +0-7",
}


def run(command, tmp_path):
    folder = shutil.copytree(EXAMPLES, tmp_path / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with subprocess.Popen(
        command.split(),
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as example:
        try:
            printed, _ = example.communicate(timeout=400)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(example.pid, signal.SIGKILL)
    assert example.returncode == 0, printed
    return printed


@pytest.mark.parametrize("command", ALONE)
def test_by_itself(command, tmp_path):
    assert re.search(ALONE[command], run(command, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("command", WITH_DAEMONS)
def test_with_daemons(command, network, tmp_path):
    """In a network of its own, as they use the default ports."""
    needs(shutil.which("etcd") and shutil.which("ping"), "etcd-server and ping")

    assert re.search(WITH_DAEMONS[command], run(command, tmp_path))


def test_the_readme_lists_each_example_and_no_untested_command():
    readme = (EXAMPLES / "README.md").read_text()

    assert set(re.findall(r"\| `([^`]+)` \|", readme)) == {*ALONE, *WITH_DAEMONS}
    assert [path.name for path in EXAMPLES.glob("[a-z]*") if path.name not in readme] == []
