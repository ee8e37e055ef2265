"""The cache of compiled kernels, tried on a small kernel of its own."""

import fcntl
import json
import os
import shutil
import subprocess
import sys

import pytest

from guardband_agent.dsp import kernels

PROGRAM = """
import json, sys
import kernels

exec(sys.argv[1])

@kernels.kernel("(i8,)")
def double(n):
    return 2 * n

kernels.warm_up()
assert double.signatures and double(21) == 42
print(json.dumps(sum(double.stats.cache_hits.values())))
"""


@pytest.fixture
def program(tmp_path):
    """In a folder in which not even root can make a __pycache__, like a read-only install."""
    (tmp_path / "__pycache__").touch()
    shutil.copy(kernels.__file__, tmp_path)  # alone, it starts without the rest of the modem
    (tmp_path / "program.py").write_text(PROGRAM)
    return tmp_path / "program.py"


@pytest.fixture
def start(program, tmp_path):
    started = []

    def start(prelude="", home=tmp_path / "home"):
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
        environment = {**kept, "HOME": str(home), "OPENBLAS_NUM_THREADS": "1"}
        command = [sys.executable, program, prelude]
        started.append(subprocess.Popen(command, env=environment, stdout=subprocess.PIPE))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def cache_hits(process):
    return json.loads(process.communicate(timeout=120)[0])


def test_of_processes_that_start_together_one_compiles_into_the_home(start, tmp_path):
    processes = [start() for _ in range(2)]
    assert sorted(map(cache_hits, processes)) == [0, 1]
    assert list((tmp_path / "home").rglob("*.nbc"))


def test_a_cache_that_a_power_cut_truncated_is_rebuilt(start, tmp_path):
    assert cache_hits(start()) == 0
    (code,) = (tmp_path / "home").rglob("*.nbc")
    os.truncate(code, 100)
    assert cache_hits(start()) == 0
    assert code.stat().st_size > 100


def test_a_full_disk_is_no_error(start, tmp_path):
    assert cache_hits(start("from resource import *; setrlimit(RLIMIT_FSIZE, (0, 0))")) == 0
    assert not list((tmp_path / "home").rglob("*.nbc"))


def test_with_nowhere_to_write_nobody_is_waited_for(start, program):
    with program.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert cache_hits(start("kernels._PATIENCE_S = 1e9", home=program / "impossible")) == 0


def test_a_stalled_process_is_not_waited_for_forever(start, program):
    with program.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert cache_hits(start("kernels._PATIENCE_S = 0.1")) == 0
