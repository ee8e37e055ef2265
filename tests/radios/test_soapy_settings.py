"""What reaches the device, what is refused, and how the bindings are found."""

import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from guardband import BadInput, BandPlan
from guardband.radios import RadioError, lease_clock
from guardband_agent.radios.soapy import process, wire
from guardband_agent.radios.soapy.radio import SoapyRadio
from guardband_agent.setup import load_node
from guardband_protocol.errors import UnusablePlan
from tests.radios.benches import device
from tests.soapy_device.stand_in import PERMITTED


def test_every_setting_reaches_the_device_and_what_it_took_is_reported(stand_in):
    usrp = stand_in()
    options = PERMITTED | {
        "clock_source": "external",
        "correction_ppm": 10,
        "settings": {"biastee": True},
        "rx": {"antenna": "B", "gain_db": 33, "bandwidth_hz": "1.5M", "stream_args": {"n": 4}},
        "tx": {"gain_db": {"PGA": 20}},
    }

    with closing(device(SoapyRadio, usrp.argument, **options).open()) as radio:
        assert (radio.transmits, radio.receives) == (True, True)
        assert radio.description == "stand-in uhd, rx on B with 35 dB gain, tx on A with 20 dB gain"
        assert radio.tolerance_ppm == 10  # locked, and then mistuned by the correction

    assert set(usrp.journal) >= {
        *("clock external", "setting biastee=true", "rx antenna B", "rx agc off", "rx dc on"),
        *("rx bandwidth 1500000", "rx stream n=4", "rx frequency 914990850"),
        *("tx frequency 914990850", "tx gain 20", "closed"),
    }
    assert usrp.tx_gain_db == 0


def test_without_permission_the_transmit_chain_is_never_touched(stand_in):
    usrp = stand_in()

    with closing(device(SoapyRadio, usrp.argument, permitted_band="902M:928M").open()) as radio:
        assert (radio.transmits, radio.receives, radio.room()) == (False, True, 0)
        assert radio.tolerance_ppm is None
        with pytest.raises(RadioError, match="may not transmit"):
            radio.transmit(np.ones(100, np.complex64), lease_clock() + 1)

    assert "closed" in usrp.journal
    assert not [event for event in usrp.journal if event.startswith("tx") and "rate" not in event]


@pytest.mark.parametrize("band", ["902M:915.1M", "914.9M:928M", "2.4G:2.5G"])
def test_a_plan_that_leaves_the_permitted_band_opens_nothing(stand_in, band):
    usrp = stand_in()

    with pytest.raises(UnusablePlan, match=r"runs from 914\.8\d+ MHz .* not inside permitted_band"):
        device(SoapyRadio, usrp.argument, transmit=True, permitted_band=band).open()

    assert usrp.journal == []


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"transmit": True}, "name the band that you may use"),
        ({"transmit": True, "permitted_band": "928M:902M"}, "lower edge first"),
        ({"permited_band": "902M:928M"}, "did you mean permitted_band"),
        ({"oversampling": 1.5}, "oversampling should be a valid integer"),
        ({"python": "python3"}, "give the whole path"),
        ({"tx": {"gain": 3}}, "did you mean gain_db"),
        ({"rx": {"gain_db": "loud"}}, "gain_db should be a valid number"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(rack, table, words):
    config = rack.toml("agent", {"radios": {"soapy": table}})

    with pytest.raises(BadInput, match=words):
        load_node(config, name="a", radio="soapy:driver=uhd")


@pytest.mark.parametrize(
    ("options", "fault", "error", "words"),
    [
        ({"rx": {"antenna": "RX2"}}, "", BadInput, "no rx antenna 'RX2'; choose from A, B"),
        ({"tx": {"antenna": "B"}}, "stuck-antenna", BadInput, "kept its tx antenna A"),
        ({"rx": {"channel": 1}}, "", BadInput, "no rx channel 1"),
        ({"tx": {"gain_db": 61}}, "", BadInput, "set gain_db from 0 to 60"),
        ({"tx": {"gain_db": 23}}, "", BadInput, "raised its tx gain from 23 to 25"),
        ({"rx": {"gain_db": {"LNA": 3}}}, "", BadInput, "no rx gain 'LNA'; choose from PGA"),
        ({"clock_source": "gpsdo"}, "", BadInput, "choose from internal, external"),
        ({"clock_source": "external"}, "no-reference", RadioError, "does not lock"),
        ({}, "coarse-tx-rate", UnusablePlan, "rx rate to 505000 S/s, not 500000"),
        ({}, "unplugged", RadioError, r"does not open \(no such device\)"),
        (
            {"plan": BandPlan(center_hz=7e9), "permitted_band": "6.9G:7.1G"},
            *("", UnusablePlan, "tuned its rx to 6000000000 Hz"),
        ),
    ],
)
def test_what_the_device_cannot_do_is_refused_and_leaves_it_muted(
    stand_in, options, fault, error, words
):
    usrp = stand_in()
    usrp.play(fault)

    with pytest.raises(error, match=words):
        device(SoapyRadio, usrp.argument, **PERMITTED | options).open()

    assert usrp.tx_gain_db in (None, 0)
    assert not [event for event in usrp.journal if "stream" in event]


@pytest.mark.parametrize(
    ("argument", "words"),
    [("serial=31", "Name the device's driver"), ("driver=nope", "no driver 'nope'")],
)
def test_a_device_is_opened_only_by_a_driver_that_is_named_and_there(stand_in, argument, words):
    with pytest.raises(BadInput, match=words):
        device(SoapyRadio, argument).open()


def test_a_test_finds_no_driver_that_it_has_not_plugged_in(workshop):
    with pytest.raises(BadInput, match=r"no driver 'hackrf'.*apt install soapysdr-module-hackrf"):
        device(SoapyRadio, "driver=hackrf,serial=none").open()


def test_the_bindings_are_found_from_a_venv_and_no_numpy_is_loaded_beside_them(
    stand_in, tmp_path, monkeypatch, capfd
):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "v"], check=True)
    bare = str(tmp_path / "v/bin/python")
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setattr(sys, "executable", bare)
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    (tmp_path / "SoapySDR.py").write_text("raise SystemExit('taken from the working directory')")
    monkeypatch.chdir(tmp_path)

    device(SoapyRadio, stand_in().argument, **PERMITTED).open().close()

    imported = {line.rpartition("|")[2].strip() for line in capfd.readouterr().err.splitlines()}
    assert {"_SoapySDR", "guardband_agent.radios.soapy.host.transmitter"} <= imported
    assert not imported & {"numpy", "pydantic", "zmq"}
    assert "SoapySDR" not in sys.modules


def test_missing_bindings_are_explained(tmp_path, monkeypatch):
    (tmp_path / "SoapySDR.py").write_text("raise ImportError('not here')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))

    with pytest.raises(BadInput, match=r"apt install python3-soapysdr.*: not here"):
        process.start_host(None)
    with pytest.raises(BadInput, match="nowhere: No such file"):
        process.start_host(tmp_path / "nowhere")


def test_the_host_counts_leases_on_the_agents_clock():
    assert lease_clock() <= wire.now() <= lease_clock()
