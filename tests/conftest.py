import os
import signal
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from guardband.sim.processes import Daemons
from tests.support.namespaces import private_network
from tests.support.rack import Rack

settings.register_profile(
    "seeded", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_configure():
    # A shell ignores it in a job that it starts with '&', and every child would inherit that.
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    # On a slow disk, one test's recordings or installs would block the logs and commits of
    # another's daemons for longer than a lease.
    if "TMPDIR" not in os.environ and os.access("/dev/shm", os.W_OK):
        memory = os.statvfs("/dev/shm")
        if memory.f_bavail * memory.f_frsize > 4e9 and not memory.f_flag & os.ST_NOEXEC:
            tempfile.tempdir = os.environ["TMPDIR"] = "/dev/shm"


@pytest.fixture(scope="session", autouse=True)
def no_real_drivers(tmp_path_factory):
    """SoapySDR's modules search the buses and the network, so it finds none but a test's own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOAPY_SDR_ROOT", str(tmp_path_factory.mktemp("no-modules")))
        patch.delenv("SOAPY_SDR_PLUGIN_PATH", raising=False)
        yield


@pytest.fixture(scope="session")
def captures():
    """The folder of real recordings, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "captures"
    folder = Path(os.environ.get("GUARDBAND_CAPTURES", default))
    if not folder.is_dir():
        pytest.skip("no real captures here; set GUARDBAND_CAPTURES")
    return folder


@pytest.fixture
def network():
    """Moves the test, and all that it starts, into a network namespace of its own."""
    with private_network() as entered:
        yield entered


@pytest.fixture
def daemons(tmp_path_factory):
    """Starts `guardband` daemons, stops them after the test, and shows their logs if it failed."""
    with Daemons(tmp_path_factory.mktemp("logs")) as started:
        yield started
    for daemon in started.started:
        print(f"--- {daemon.label}\n{daemon.log[-4000:]}")


@pytest.fixture
def rack(daemons, tmp_path):
    with closing(Rack(daemons, tmp_path)) as started:
        yield started
