"""Each of Debian's SoapySDR modules as a whole: the conformance suite, and packets in each role.

UHD is the real library, so all of these run in a network of their own.
"""

from contextlib import closing

import pytest

from guardband.radios import RadioError
from guardband_agent.radios.soapy.radio import SoapyRadio
from tests.radios.benches import device, failures_on_the_air
from tests.soapy_device.stand_in import PERMITTED
from tests.soapy_device.testbed import await_packets, start

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("network")]


@pytest.mark.parametrize("boards", [("hackrf", "rtlsdr", "b210"), ("bladerf1", "bladerf2", "lime")])
def test_it_passes_the_conformance_suite(rack, stand_in, boards):
    assert not failures_on_the_air(rack, stand_in, boards)


@pytest.mark.parametrize(
    "boards", [("b210", "lime"), ("bladerf1", "bladerf2"), ("plutosdr", "uhd")]
)
def test_it_is_a_source_and_a_destination_at_once(rack, stand_in, boards):
    radios = start(rack, stand_in, dict(zip("ab", boards, strict=True)))

    for source, destination in ("ab", "ba"):
        rack.client.request(source, destination, 2)
    for link in ("a-b", "b-a"):
        await_packets(rack, 20, link)

    for link in ("a-b", "b-a"):
        rack.client.release(link)
    for radio in radios:
        radio.await_silence()
        assert radio.journal.count("opened") == 1


def test_a_hackrf_that_may_not_transmit_is_a_destination(rack, stand_in):
    _, hackrf = start(rack, stand_in, {"a": "plutosdr", "b": "hackrf"}, only_listening="b")

    rack.client.request("a", "b", 3)
    link = await_packets(rack, 100)

    assert link.snr_db > 15
    assert "radiating" not in hackrf.journal


def test_a_b210_is_exact_only_while_it_shows_a_lock_and_says_what_it_needs(stand_in):
    usrp = stand_in("b210")

    def tolerance_ppm(**options):
        with closing(device(SoapyRadio, usrp.argument, **PERMITTED | options).open()) as radio:
            return radio.tolerance_ppm

    assert (tolerance_ppm(), tolerance_ppm(clock_source="external")) == (2, 0)
    assert usrp.setting("rx bandwidth") == usrp.setting("tx bandwidth") == 5e5
    usrp.play("no-reference")
    with pytest.raises(RadioError, match="clock does not lock"):
        tolerance_ppm(clock_source="external")
    usrp.play("unplugged")
    with pytest.raises(RadioError, match=r"does not open.*uhd_images_downloader"):
        tolerance_ppm()
