"""The cache of compiled kernels, tried on a small kernel of its own."""

import json
import os
import subprocess
import sys

import pytest

PROGRAM = """
import json
from guardband_agent.modem import kernels

kernels._kernels.clear()

@kernels.kernel("(i8,)")
def double(n):
    return 2 * n

kernels.warm_up()
assert double(21) == 42
print(json.dumps(sum(double.stats.cache_hits.values())))
"""


@pytest.fixture
def start(tmp_path):
    """Starts the program from a folder in which not even root can make a __pycache__."""
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "__pycache__").touch()
    started = []

    def start(home):
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
        command = [sys.executable, tmp_path / "program.py"]
        environment = {**kept, "HOME": str(home)}
        started.append(subprocess.Popen(command, env=environment, stdout=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def cache_hits(process):
    return json.loads(process.communicate(timeout=120)[0])


def test_of_processes_that_start_together_one_compiles_into_the_home(start, tmp_path):
    processes = [start(tmp_path / "home") for _ in range(2)]
    assert sorted(map(cache_hits, processes)) == [0, 1]
    assert list((tmp_path / "home").rglob("*.nbc"))


def test_nowhere_to_write_is_no_error(start, tmp_path):
    assert cache_hits(start(tmp_path / "program.py" / "impossible")) == 0
