import subprocess
from pathlib import Path

import pytest

from tests.support.commands import guardband
from tests.support.flowgraphs import environment, needs_gnuradio


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """The home folder of a user of GNU Radio who has followed docs/gnuradio.md."""
    needs_gnuradio()
    folder = tmp_path_factory.mktemp("home")
    done = guardband("gnuradio", folder / ".grc_gnuradio")
    assert done.returncode == 0, done.stderr
    return folder


@pytest.fixture(scope="session")
def compiled(home):
    """The folder of companion_example.py and listener.py, as `grcc` makes them."""
    sources = [home / ".grc_gnuradio/example.grc", Path(__file__).with_name("listener.grc")]
    subprocess.run(["grcc", "-o", home, *sources], env=environment(home), check=True, timeout=120)
    return home
