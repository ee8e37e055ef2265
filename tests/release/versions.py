"""The releases, each installed from the repository's history, and the checkout beside them."""

import fcntl
import json
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from tests.support.commands import needs
from tests.support.environments import PROJECT

RELEASES = [
    "c223e2e1d0ec1606c962af15985be6dc3426ee77",
    "998363e80d76d3ff2c593091dabd9d1bd5f475f0",
]

FIRST, *LATER = RELEASES
"""The first has no roles, times, budgets, backups or etcd, and only four schemes."""

PROGRAMS = Path(__file__).with_name("programs")
_SETTINGS = ["GUARDBAND_CONTROLLER", "GUARDBAND_KEYS", "GUARDBAND_OPERATOR"]


@dataclass(frozen=True)
class Version:
    """Runs under the tests' Python, where `path` hides the editable install and its metadata."""

    source: Path
    path: tuple[Path, ...] = ()
    operator: str | None = None

    @property
    def prefix(self):
        unset = [f"--unset={name}" for name in _SETTINGS]
        operator = [f"GUARDBAND_OPERATOR={self.operator}"] if self.operator else []
        return ["env", *unset, *operator, f"PYTHONPATH={os.pathsep.join(map(str, self.path))}"]

    def as_operator(self, name):
        return replace(self, operator=name)

    def with_plugins_of(self, release):
        return Version(self.source, (*self.path, release.source.with_name("plugins")))

    def guardband(self, *arguments):
        return self._python("-m", "guardband", *arguments)

    def run(self, program, given=None):
        """What one of `programs/` prints. It reads `given`; both are JSON."""
        done = self._python(PROGRAMS / f"{program}.py", input=json.dumps(given))
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def _python(self, *arguments, input=""):
        command = [*self.prefix, sys.executable, "-P", *map(str, arguments)]
        return subprocess.run(command, input=input, capture_output=True, text=True, timeout=400)


TODAY = Version(PROJECT)


def installed(commit):
    """Kept between runs, and with it the kernels that numba compiles beside their source."""
    needs(_in_history(commit), f"a git checkout with the release {commit[:7]} in its history")
    folder = _cache() / commit
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "whole").exists():
            _install(commit, folder)
            (folder / "whole").touch()
    release = Version(folder / "source", (folder / "site",))
    origins = release.run("origins")
    assert all(Path(origin).is_relative_to(folder / "site") for origin in origins), origins
    return release


def _in_history(commit):
    probe = ["git", "-C", PROJECT, "cat-file", "-e", f"{commit}^{{tree}}"]
    return shutil.which("git") and not subprocess.run(probe, capture_output=True).returncode


def _cache():
    folder = Path(tempfile.gettempdir()).resolve() / f"guardband-releases-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.lstat().st_uid == os.getuid(), f"{folder} is another user's; set TMPDIR."
    return folder


def _install(commit, folder):
    shutil.rmtree(folder, ignore_errors=True)
    source, archive = folder / "source", folder / "source.tar"
    source.mkdir(parents=True)
    _check("git", "-C", PROJECT, "archive", "--output", archive, commit)
    _check("tar", "-xf", archive, "-C", source)
    archive.unlink()
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-deps"]
    pip += ["--no-build-isolation", "--target"]
    _check(*pip, folder / "site", source)
    _check(*pip, folder / "plugins", *source.glob("examples/*_plugin"))


def _check(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
