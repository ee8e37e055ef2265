import pytest

from tests.support.commands import guardband
from tests.support.flowgraphs import needs_gnuradio


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    """The home folder of a user of GNU Radio who has followed docs/gnuradio.md."""
    needs_gnuradio()
    folder = tmp_path_factory.mktemp("home")
    done = guardband("gnuradio", folder / ".grc_gnuradio")
    assert done.returncode == 0, done.stderr
    return folder
