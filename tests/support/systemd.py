"""Runs a unit's command as systemd would, as far as that goes without systemd: no sandbox."""

import os
import re
import shlex
import socket
import subprocess
from contextlib import contextmanager
from types import SimpleNamespace


def settings_of(unit_text):
    lines = re.findall(r"^(\w+)=(.*)$", unit_text.replace("\\\n", " "), re.M)
    return dict(lines)


@contextmanager
def service(unit, root, instance=""):
    """Starts `unit` with /var under `root`. Once it is ready, yields its `pid` and `message()`."""
    state, cache = root / "var/lib", root / "var/cache"
    text = unit.read_text().replace("%i", instance)
    settings = settings_of(text.replace("%S", str(state)).replace("%C", str(cache)))
    for base, key in [(state, "StateDirectory"), (cache, "CacheDirectory")]:
        (base / settings.get(key, "")).mkdir(parents=True, exist_ok=True)
    env = dict(pair.split("=", 1) for pair in shlex.split(settings.get("Environment", "")))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        notify.bind("")  # a free abstract name
        notify.settimeout(120)
        env |= {
            "NOTIFY_SOCKET": "@" + notify.getsockname()[1:].decode(),
            "WATCHDOG_USEC": "400000",
            "GUARDBAND_PARENT": str(os.getpid()),
        }
        with subprocess.Popen(shlex.split(settings["ExecStart"]), env=env, cwd="/") as process:
            try:
                assert notify.recv(256) == b"READY=1"
                yield SimpleNamespace(pid=process.pid, message=lambda: notify.recv(256))
                process.terminate()
                assert process.wait(30) == 0
            finally:
                process.kill()
