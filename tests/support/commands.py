"""Running the command line as a user does."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

GUARDBAND = [sys.executable, "-m", "guardband"]


def guardband(*arguments, timeout_s=400, prefix=(), **options):
    return subprocess.run(
        [*prefix, *GUARDBAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout_s,
        **options,
    )


def guardband_json(*arguments, **options):
    done = guardband(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr + done.stdout
    return json.loads(done.stdout)


def has_ended(pid):
    try:
        return ") Z " in Path("/proc", pid, "stat").read_text()
    except OSError:
        return True


def needs(available, what):
    """Skips a test on a laptop that lacks `what`. CI must have it."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
