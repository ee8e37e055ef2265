"""Algorithm plugins in a folder of their own, where they are found through their entry points."""

import os
import subprocess
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parents[2] / "examples" / "algorithm_plugin"

_FAULTY = '''
def wrong(problem):
    return range(problem.demand)

def fragile(problem):
    print("a researcher's trace")
    (only_block,) = problem.blocks
    return only_block[-problem.demand :]

def moody(problem):
    """Does as the file that MOOD names says, and notes its process there."""
    import ctypes, os, pathlib
    mood = (path := pathlib.Path(os.environ["MOOD"])).read_text()
    path.with_suffix(".pid").write_text(str(os.getpid()))
    if mood == "hang":
        ctypes.PyDLL(None).sleep(600)  # in C, holding the interpreter's lock
    if mood == "crash":
        os.kill(os.getpid(), 9)
    return [channel for block in problem.blocks for channel in block][-problem.demand :]
'''
_ENTRY_POINTS = """
[guardband.algorithms]
missing = no_such_module:function
wrong = faulty_plugins:wrong
fragile = faulty_plugins:fragile
moody = faulty_plugins:moody
"""


def plugin_folder(tmp_path_factory):
    """The example, which pip builds and installs, beside some faulty ones."""
    folder = tmp_path_factory.getbasetemp() / "algorithm-plugins"
    if not folder.exists():
        _install(folder)
    return folder


def environment_with_plugins(tmp_path_factory):
    return {**os.environ, "PYTHONPATH": str(plugin_folder(tmp_path_factory))}


def _install(folder):
    pip = [sys.executable, "-m", "pip", "install", "--no-index", "--no-build-isolation"]
    done = subprocess.run(
        [*pip, "--target", folder, EXAMPLE], capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr

    (folder / "faulty_plugins.py").write_text(_FAULTY)
    metadata = folder / "faulty-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: faulty\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(_ENTRY_POINTS)
