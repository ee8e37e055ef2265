"""The real GNU Radio, under the system's Python, which knows nothing of guardband."""

import os
import random
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support.commands import needs

SYSTEM_PYTHON = "/usr/bin/python3"


def needs_gnuradio():
    probe = "import importlib.util as u, sys; sys.exit(not u.find_spec('gnuradio'))"
    exists = Path(SYSTEM_PYTHON).exists()
    needs(exists and not subprocess.run([SYSTEM_PYTHON, "-c", probe]).returncode, "gnuradio")


def environment(home, **more):
    """GNU Radio keeps caches under the home folder, and Companion looks for blocks there."""
    return {"PATH": os.defpath, "HOME": str(home), "OPENBLAS_NUM_THREADS": "1", **more}


def free_port_pair():
    """Below the ports that the kernel hands out, so no other test gets one before it is bound."""
    for port in random.SystemRandom().sample(range(20_000, 32_000, 2), 100):
        with socket.socket() as first, socket.socket() as second, suppress(OSError):
            first.bind(("127.0.0.1", port))
            second.bind(("127.0.0.1", port + 1))
            return port
    raise OSError("Found no two free ports in a row.")


@contextmanager
def flowgraph(script, *arguments, env, **options):
    command = [SYSTEM_PYTHON, script, *map(str, arguments)]
    with subprocess.Popen(command, env=env, **options) as process:
        try:
            yield process
        finally:
            process.kill()
