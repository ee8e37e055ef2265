import pytest

from tests.soapy_device.stand_in import StandIn, build_module


@pytest.fixture(scope="session")
def stand_in_module(tmp_path_factory):
    return build_module(tmp_path_factory.mktemp("soapy-module"))


@pytest.fixture
def stand_in(stand_in_module, monkeypatch, tmp_path):
    """Makes SoapySDR devices. Without an air, one can be set up but hears nothing."""
    for name, value in stand_in_module.items():
        monkeypatch.setenv(name, value)

    def make(driver="uhd", node="a", air_url="inproc://nowhere"):
        return StandIn(tmp_path, air_url, node, driver)

    return make
