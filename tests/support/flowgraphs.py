"""The real GNU Radio, under the system's Python, which knows nothing of guardband."""

import os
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
    while True:
        with socket.socket() as first, socket.socket() as second, suppress(OSError, OverflowError):
            first.bind(("127.0.0.1", 0))
            port = first.getsockname()[1]
            second.bind(("127.0.0.1", port + 1))
            return port


@contextmanager
def flowgraph(script, *arguments, env, **options):
    command = [SYSTEM_PYTHON, script, *map(str, arguments)]
    with subprocess.Popen(command, env=env, **options) as process:
        try:
            yield process
        finally:
            process.kill()
