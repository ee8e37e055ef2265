"""How a station opens, loses and regains a radio, on a clock that the test turns."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from guardband import BadInput
from guardband.radios import IqRadio, MaskUpdate, Permit, RadioError, Samples, Sweep
from guardband_agent import station as station_module
from guardband_agent.config import Behaviour
from guardband_agent.station import Station
from guardband_protocol.bands import BandGrid
from guardband_protocol.errors import UnusablePlan
from guardband_protocol.node_messages import Grant
from tests.radios.benches import device
from tests.support.rack import until

SWEEP = Sweep("." * 12, [0.0] * 12, took_s=0, valid_s=2)


class Rig:
    def __init__(self):
        rig = self
        self.now, self.opened, self.closed = 0.0, 0, 0
        self.on_open = self.on_receive = None
        self.retuned = []
        self.arrival, self.may_open = SWEEP, threading.Event()
        self.may_open.set()

        class Scripted(IqRadio):
            transmits = receives = retunes = True
            room = queued = staticmethod(lambda: 0)
            transmit = end_burst = None

            def __init__(self, setup):
                assert rig.may_open.wait(60)
                rig.opened += 1
                if rig.on_open:
                    raise rig.on_open

            def receive(self, timeout_s):
                if rig.on_receive:
                    raise rig.on_receive
                return rig.arrival

            def retune(self, center_hz):
                rig.retuned.append(center_hz)

            def close(self):
                rig.closed += 1
                raise OSError("even this fails")

        self.station = Station(Scripted, device(Scripted, "").setup, Behaviour(), {}, self.clock)

    def clock(self):
        return self.now

    def step(self, after_s=0.0):
        self.now += after_s
        self.station.step(MaskUpdate(1, (), ()))
        return self.station.news.state


@pytest.fixture
def rig(monkeypatch):
    for wait in ("_OPEN_WAIT_S", "_REOPEN_WAIT_S"):
        monkeypatch.setattr(station_module, wait, 60)
    return Rig()


@pytest.mark.parametrize("error", [RadioError("It fell off."), KeyError("bug"), BadInput("No.")])
def test_any_error_closes_the_radio_until_it_shows_a_sign_of_life(rig, error):
    assert rig.step().transmits
    rig.on_receive = error
    state = rig.step()
    assert (state.transmits, state.receives, rig.closed) == (False, False, 1)
    assert error.args[0] in state.fault
    assert rig.station.news.reading is None

    rig.on_receive = rig.arrival = None
    assert (rig.step(0.9).transmits, rig.opened) == (False, 1)
    assert (rig.step(0.2).transmits, rig.opened) == (False, 2)
    rig.arrival = SWEEP
    assert rig.step().transmits


@pytest.mark.parametrize("stuck", [range(60_000), range(150_000, 163_000)], ids=str)
def test_samples_that_are_stuck_do_not_pass_for_the_noise_floor(rig, stuck):
    rails = np.random.default_rng(0).normal(0, 0.7, 1_000_000).round() / 128
    stream = rails.astype(np.float32).view(np.complex64)
    stream[stuck] = 0.01 + 0.02j
    for block in np.split(stream, 100):
        rig.arrival = Samples(block)
        rig.step(0.01)
    assert set(rig.station.news.reading.evidence) == {"."}


def test_bad_settings_stop_the_agent_but_a_missing_device_is_waited_for(rig):
    rig.on_open = RadioError("Not plugged in.")
    assert [rig.step(1).fault for _ in range(5)] == ["Not plugged in."] * 5
    assert rig.opened == 5
    rig.on_open = BadInput("No such antenna.")
    with pytest.raises(BadInput):
        rig.step(1)


def test_a_plan_that_the_radio_refuses_is_waited_out(rig):
    rig.on_open = UnusablePlan("It cannot tune there.")

    assert [rig.step(1).fault for _ in range(3)] == ["It cannot tune there."] * 3


def test_a_radio_that_keeps_relapsing_stays_closed_for_longer_each_time(rig):
    def closed_for_s():
        rig.on_receive = RadioError("Again.")
        rig.step()
        rig.on_receive = None
        return next(seconds for seconds in range(1, 100) if rig.step(1).transmits)

    rig.step()
    assert [closed_for_s() for _ in range(7)] == [1, 2, 4, 8, 16, 16, 16]
    rig.step(60)
    assert closed_for_s() == 1


@pytest.mark.parametrize("abandoned", [False, True])
def test_a_slow_device_does_not_hold_up_the_loop(rig, monkeypatch, abandoned):
    monkeypatch.setattr(station_module, "_OPEN_WAIT_S", 0)
    rig.may_open.clear()
    assert [rig.step(5).fault for _ in range(3)] == ["It is still opening."] * 3

    if abandoned:
        rig.station.close()
    rig.may_open.set()

    until(lambda: rig.closed if abandoned else rig.step().transmits)
    assert rig.opened == 1


def test_a_station_that_falls_behind_its_radio_says_so_in_its_reports(rig):
    rng = np.random.default_rng(0)
    for _ in range(40):
        noise = rng.standard_normal(20_000, np.float32).view(np.complex64) / 100
        rig.arrival = Samples(noise, after_gap=True)
        rig.step(0.1)

    assert "holds only 100 kS/s of the plan's 500 kS/s" in rig.station.news.reading.warning


@pytest.mark.parametrize(("channels", "opened"), [((), 2), ((1, 2), 3)], ids=["silent", "sending"])
def test_a_radio_is_retuned_only_when_silent_and_else_opened_anew(rig, channels, opened):
    grid = BandGrid.of_range("ism", (902e6, 928e6))
    low, high = (
        replace(rig.station.setup, plan=grid.window(n).plan, bands=(grid,)) for n in (0, 99)
    )
    permit = Permit(Grant(link="x", peer="b", channels=channels, guards=(), mcs="qpsk-1/2"), 9)
    rig.step()
    rig.arrival = None
    rig.station.tune(low)
    rig.station.step(MaskUpdate(2, (permit,), ()))

    rig.station.tune(high)
    rig.step()

    assert (rig.opened, rig.retuned) == (opened, [] if channels else [high.plan.center_hz])
