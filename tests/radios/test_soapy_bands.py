"""Retunes through the real SoapySDR and Debian's drivers, over stand-ins for the hardware."""

from contextlib import closing
from dataclasses import replace

import pytest

from guardband.radios import RadioError
from guardband_agent.radios.soapy.radio import SoapyRadio
from guardband_protocol.bands import BandGrid
from guardband_protocol.errors import UnusablePlan
from tests.radios.benches import device
from tests.soapy_device.stand_in import PERMITTED
from tests.soapy_device.testbed import await_packets
from tests.support.cue import cue
from tests.support.rack import until

BANDS = {"bands": {"ism": {"range": "902M:905M", "channel_width": 31_250, "sample_rate_hz": 5e5}}}
GRID = BandGrid.of_range("ism", (902e6, 905e6), 31_250, 5e5)


def opened(plugged, **options):
    subject = device(SoapyRadio, plugged.argument, plan=GRID.plan, **PERMITTED | options)
    return closing(replace(subject, setup=replace(subject.setup, bands=(GRID,))).open())


@pytest.mark.parametrize("board", ["bladerf1", "bladerf2", "hackrf", "lime", "rtlsdr", "uhd"])
def test_no_sample_of_the_old_window_comes_after_a_retune(rack, stand_in, board):
    rack.start_air(controller=BANDS, incumbents=[{"range": "902M:902.5M", "snr_db": 25}])
    plugged = stand_in(board, "a", rack.air_url, band=GRID)

    def power():
        iq = until(lambda: radio.receive(0.05), "samples").iq
        return iq.var()

    with opened(plugged) as radio:
        loud = max(power() for _ in range(10))
        for first in (60, 40):
            radio.retune(center_hz := GRID.window(first).plan.center_hz)
            assert max(power() for _ in range(10)) < loud / 10
            assert plugged.setting("rx frequency") == pytest.approx(center_hz, abs=100)
            radio.retune(GRID.plan.center_hz)
            until(lambda: power() > loud / 2, "the incumbent")
            assert not plugged.radiating
    assert plugged.journal.count("opened") == 1


def test_an_oscillator_that_does_not_lock_after_a_retune_is_a_fault(rack, stand_in):
    rack.start_air(controller=BANDS)
    plugged = stand_in("lime", "a", rack.air_url, band=GRID)

    with opened(plugged) as radio, pytest.raises(RadioError, match="does not lock"):
        plugged.play("unlocked")
        radio.retune(GRID.window(40).plan.center_hz)
        until(lambda: radio.receive(0.05) and False)


def test_the_whole_band_must_be_permitted_and_not_only_the_window(stand_in):
    with pytest.raises(UnusablePlan, match=r"band ism runs from 902 MHz to 905 MHz, which is not"):
        opened(stand_in(), permitted_band="902M:903M")
    with opened(stand_in(), permitted_band=["433M:434M", "902M:905M"]) as radio:
        assert radio.transmits


@pytest.mark.parametrize("boards", [("bladerf2", "lime"), ("hackrf", "rtlsdr")], ids="-".join)
def test_two_agents_leave_a_window_that_is_taken_without_reopening(rack, stand_in, boards):
    incumbents = [{"range": "902M:903M", "start_s": 0.01}]
    rack.start_air("--wait-for-cue", controller=BANDS, incumbents=incumbents)
    rack.start_controller(**BANDS, lease_s=2.0, hold_off_s=0.2)
    radios = [
        stand_in(b, name, rack.air_url, band=GRID) for name, b in zip("ab", boards, strict=True)
    ]
    for name, radio in zip("ab", radios, strict=True):
        rack.start_agent(name, radio=radio.radio, radios={"soapy": PERMITTED})
    rack.await_nodes("a", "b")
    assert rack.client.request("a", "b", 3).high_hz < 903e6
    await_packets(rack)

    cue(rack.air_url)

    rack.await_link("a-b", lambda link: link.state == "active" and link.low_hz > 903e6)
    await_packets(rack, 30)
    assert [radio.journal.count("opened") for radio in radios] == [1, 1]
