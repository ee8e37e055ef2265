import pytest

from tests.soapy_device.building import Workshop
from tests.soapy_device.stand_in import Bus
from tests.support.rack import SMALL_PLAN, scratch_rack


@pytest.fixture(scope="session")
def workshop(tmp_path_factory):
    return Workshop(tmp_path_factory.mktemp("stand-ins"))


@pytest.fixture
def stand_in(workshop, monkeypatch, tmp_path):
    """Makes SoapySDR devices; see `Bus.plug`."""
    bus = Bus(workshop, tmp_path / "bus")
    for name, value in bus.environment.items():
        monkeypatch.setenv(name, str(value))
    return bus.plug


@pytest.fixture(scope="module")
def air():
    with scratch_rack() as rack:
        rack.start_air(loss_db=40, controller={"plan": SMALL_PLAN})
        yield rack.air_url
