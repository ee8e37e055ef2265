"""A virtual environment outside the checkout, into which tests install packages as users do."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

PROJECT = Path(__file__).parents[2]


class Environment:
    """Starts with guardband installed from `source`, if any. It needs no network: the libraries
    that guardband depends on are borrowed from the environment that runs the tests."""

    def __init__(self, folder, source=PROJECT):
        self.folder = folder
        self.python = folder / "bin" / "python"
        venv.create(folder, symlinks=True)
        (packages,) = folder.glob("lib/python*/site-packages")
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        if source:
            self.install(source)

    def install(self, source):
        """From a project's folder, a wheel or a git URL."""
        pip = [sys.executable, "-m", "pip", "--python", self.python, "install", "--quiet"]
        offline = ["--no-index", "--no-deps", "--no-build-isolation", "--ignore-installed"]
        done = subprocess.run([*pip, *offline, source], capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, done.stderr

    def run(self, program, *arguments, timeout_s=400, **options):
        """Runs one of its programs, such as `guardband` or `python`, away from the checkout."""
        return subprocess.run(
            [self.folder / "bin" / program, *map(str, arguments)],
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=timeout_s,
            **options,
        )
