"""A station on a stand-in device, in the middle of a burst, when the device fails."""

import re
import time
from contextlib import closing
from itertools import islice

import numpy as np
import pytest

from guardband.radios import Grant, MaskUpdate, Permit, lease_clock
from guardband_agent.config import Behaviour
from guardband_agent.radios.soapy.radio import SoapyRadio
from guardband_agent.station import Station
from tests.radios.benches import PLAN, device, side_by_side
from tests.soapy_device.stand_in import PERMITTED
from tests.support.rack import SMALL_PLAN, scratch_rack

GRANT = Grant(link="a-b", peer="b", channels=(1, 2), guards=(0, 3), mcs="qpsk-1/2")

FAULTS = {
    ("uhd", "unplugged"): "stream broke",
    ("plutosdr", "unplugged"): "stream broke|stopped delivering",  # whichever side notices first
    ("uhd", "rx-stall"): "stopped delivering samples",
    ("bladerf", "rx-hang"): "stopped delivering samples",
    ("bladerf", "tx-stall"): "stopped taking samples",
    ("hackrf", "tx-stall"): "stopped taking samples",
    ("uhd", "tx-throw"): "usb tx transfer failed",
    ("uhd", "tx-hang"): "stopped taking samples",
    ("uhd", "crash"): r"process has ended \(Killed\)",
}
# These wait for a burst, which nobody can then end until the device is open again.
FATAL = {"tx-hang", "crash"}


class Driven:
    """Steps a station as the agent does, under a lease that the controller keeps renewing."""

    def __init__(self, radio):
        setup = device(SoapyRadio, radio.argument, **PERMITTED).setup
        self.station = Station(SoapyRadio, setup, Behaviour(), {}, lease_clock)
        self.news = self.station.news
        self.epoch, self.grants = 1, (GRANT,)

    def until(self, condition, what):
        deadline = lease_clock() + 40
        while not condition():
            assert lease_clock() < deadline, f"{what}: {self.news.state}"
            permits = tuple(Permit(grant, int(lease_clock()) + 4) for grant in self.grants)
            self.station.step(MaskUpdate(self.epoch, permits, ()))
            if not self.station.keeps_time:
                time.sleep(0.005)

    def close(self):
        self.station.close()


@pytest.fixture(scope="module")
def air():
    with scratch_rack() as rack:
        rack.start_air(controller={"plan": SMALL_PLAN})
        yield rack.air_url


def test_each_fault_is_reported_and_ends_in_silence_and_the_radio_recovers(air, stand_in):
    def run(case):
        driver, fault = case
        radio = stand_in(driver, f"{driver}-{fault}", air)
        with closing(Driven(radio)) as node:
            node.until(lambda: radio.played > 20_000, "the link")

            radio.play(fault)
            node.until(lambda: node.news.state.fault, f"{case} is noticed")
            state = node.news.state
            assert not (state.transmits or state.receives or node.news.reading)
            assert radio.radiating == (fault in FATAL), case
            assert radio.tx_gain_db == 0 or fault in ("crash", "unplugged"), case

            radio.play()
            node.epoch, node.grants = 2, ()
            node.until(lambda: node.news.state.transmits and node.news.applied == 2, "recovery")
            node.until(lambda: not radio.radiating, f"silence after {case}")
            node.epoch, node.grants = 3, (GRANT,)
            node.until(lambda: radio.radiating, f"the link after {case}")
        assert not radio.radiating, case
        return state.fault

    for case, fault in side_by_side(run, list(FAULTS)).items():
        assert re.search(FAULTS[case], fault), (case, fault)


def test_an_overflow_is_a_gap_wherever_the_driver_reports_it(air, stand_in):
    def gaps(driver):
        radio = stand_in(driver, driver, air)
        radio.play("overflow")
        with closing(device(SoapyRadio, radio.argument).open()) as opened:
            blocks = filter(None, (opened.receive(0.01) for _ in range(10_000)))
            return [block.after_gap for block in islice(blocks, 45)]

    for flags in side_by_side(gaps, ["uhd", "lime"]).values():
        assert 2 <= sum(flags) < len(flags) / 2


def test_the_queue_is_never_longer_than_it_says_however_deep_the_device(air, stand_in):
    """A mask is confirmed by this count. The stand-in Lime would take two seconds of samples."""

    def longest_queue_s(driver):
        radio, sent, longest = stand_in(driver, driver, air), 0, 0
        with closing(device(SoapyRadio, radio.argument, **PERMITTED).open()) as opened:
            while sent < PLAN.sample_rate_hz:
                room = opened.room()
                opened.transmit(np.zeros(room, np.complex64), lease_clock() + 60)
                sent += room
                opened.receive(0.01)
                waiting = sent - radio.played
                assert waiting <= opened.queued(), driver
                longest = max(longest, waiting)
        return longest / PLAN.sample_rate_hz

    assert max(side_by_side(longest_queue_s, ["lime", "plutosdr"]).values()) < 0.2
