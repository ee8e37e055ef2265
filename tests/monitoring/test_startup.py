import subprocess
import sys

import pytest
from typer.testing import CliRunner

import guardband
from guardband.cli.app import app
from guardband.cli.commands import SECTIONS

HEAVY = {"numba", "llvmlite", "numpy", "scipy", "matplotlib", "sigmf", "starlette", "uvicorn"}
COMMANDS = [entry.name for entries in SECTIONS.values() for entry in entries]
RUN_AND_LIST_MODULES = """
import atexit, runpy, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
runpy.run_module("guardband", run_name="__main__")
"""


def loaded_by(*arguments):
    command = [sys.executable, "-c", RUN_AND_LIST_MODULES, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    return {module.partition(".")[0] for module in done.stderr.split()}


def test_help_loads_only_the_parser():
    loaded = loaded_by("--help")
    assert "typer" in loaded
    assert not loaded & {*HEAVY, "pydantic", "zmq"}


def test_status_loads_no_heavy_library(rack):
    rack.start_controller()
    loaded = loaded_by("status", "--controller", rack.url)
    assert "zmq" in loaded
    assert not loaded & {*HEAVY, "guardband_controller", "guardband_agent"}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_is_listed_and_has_an_example(command):
    assert f"\n  {command} " in CliRunner().invoke(app, ["--help"]).output
    _, example = CliRunner().invoke(app, [command, "--help"]).output.split("Example:")
    assert f"guardband {command}" in example


def test_the_lazy_package_has_its_public_names_and_no_others():
    assert [getattr(guardband, name).__name__ for name in guardband.__all__] == guardband.__all__
    assert set(dir(guardband)) >= set(guardband.__all__)
    assert not hasattr(guardband, "check_algorithm")
