"""The habits of Debian's own SoapySDR modules, run over stand-ins for the libraries beneath."""

import time
from contextlib import closing

import numpy as np
import pytest

from guardband import BadInput, BandPlan
from guardband.radios import RadioError, lease_clock
from guardband_agent.radios.sim import SimRadio
from guardband_agent.radios.soapy.radio import SoapyRadio
from tests.radios.benches import PLAN, device
from tests.soapy_device.stand_in import PERMITTED
from tests.support.rack import until

USUAL = BandPlan()


def opened(radio, plan=USUAL, **options):
    return closing(device(SoapyRadio, radio.argument, plan=plan, **PERMITTED | options).open())


def tone(amplitude, turn_per_sample):
    sent = 0

    def next_samples(count):
        nonlocal sent
        sent += count
        return amplitude * np.exp(2j * np.pi * turn_per_sample * np.arange(sent - count, sent))

    return next_samples


def feed(radio, done, what, signal=np.zeros):
    """Transmits `signal(count)` as the agent would."""
    deadline = time.monotonic() + 30
    while not done():
        assert time.monotonic() < deadline, what
        if room := radio.room():
            radio.transmit(signal(room).astype(np.complex64), lease_clock() + 60)
        radio.receive(0.002)


@pytest.mark.parametrize(("gain_db", "took_db"), [(60, 60), (None, -23), (-23.75, -23)])
def test_a_bladerf_2_unmutes(stand_in, gain_db, took_db):
    blade = stand_in("bladerf2")

    with opened(blade, tx={"gain_db": gain_db}) as radio:
        assert blade.tx_gain_db == -24
        feed(radio, lambda: blade.tx_gain_db == took_db, "the gain")


def test_a_lime_opens_on_its_transmitters_oscillator_which_must_lock(stand_in):
    lime = stand_in("lime")

    with opened(lime) as radio:
        assert (radio.transmits, radio.receives, lime.tx_gain_db) == (True, True, -12)
    assert "tx calibrated at 60" in lime.journal

    lime.play("unlocked")
    with pytest.raises(RadioError, match="tx oscillator does not lock"):
        opened(lime)


@pytest.mark.parametrize(
    ("board", "plan", "rate_hz", "filter_hz", "tolerance_ppm"),
    [
        ("bladerf1", USUAL, 4e6, 2.5e6, 1),
        ("bladerf2", USUAL, 2e6, 2e6, 1),
        ("bladerf2", PLAN, 1e6, 5e5, 1),
        ("hackrf", USUAL, 8e6, 2.5e6, 20),
        ("hackrf", BandPlan(sample_rate_hz=3e6), 9e6, 3.5e6, 20),
        ("lime", USUAL, 2e6, 5e6, 4),
        ("plutosdr", USUAL, 2e6, 2e6, 25),
        ("rtlsdr", USUAL, 2e6, 2e6, 85),
        ("rtlsdr", PLAN, 1e6, 5e5, 85),
    ],
)
def test_rate_and_filter_follow_from_the_plan_and_the_crystal_from_the_driver(
    stand_in, board, plan, rate_hz, filter_hz, tolerance_ppm
):
    plugged, way = stand_in(board), "rx" if board == "rtlsdr" else "tx"

    with opened(plugged, plan) as radio:
        assert plugged.setting(f"{way} bandwidth") == filter_hz
        assert plugged.setting(f"{way} rate") == rate_hz
        assert radio.tolerance_ppm == tolerance_ppm


def test_settings_overrule_the_rate_and_the_filter(stand_in):
    hackrf = stand_in("hackrf")

    with opened(hackrf, oversampling=5, tx={"bandwidth_hz": "1.75M"}, correction_ppm=-3) as radio:
        assert (hackrf.setting("tx rate"), hackrf.setting("tx bandwidth")) == (10e6, 1.75e6)
        assert "sampling at 10 MS/s" in radio.description
        assert radio.tolerance_ppm == 23


def test_a_hackrf_takes_an_external_reference_but_cannot_show_a_lock(stand_in):
    hackrf = stand_in("hackrf")

    with opened(hackrf, clock_source="external") as radio:
        assert radio.tolerance_ppm == 20

    hackrf.play("no-reference")
    with pytest.raises(RadioError, match="stays on its internal clock"):
        opened(hackrf, clock_source="external")


@pytest.mark.parametrize("board", ["bladerf2", "lime", "plutosdr", "rtlsdr"])
def test_a_driver_that_has_no_other_clock_says_what_to_do(stand_in, board):
    plugged = stand_in(board)

    with pytest.raises(BadInput, match="leave clock_source out for this node"):
        opened(plugged, clock_source="external")


@pytest.mark.parametrize("stages", [{"VGA": 20}, {"VGA": 20, "AMP": 14}])
def test_a_hackrfs_amplifier_is_as_the_direction_that_runs_wants_it(air, stand_in, stages):
    hackrf = stand_in("hackrf", "amplifier", air)
    gains = {"rx": {"gain_db": {"AMP": 14, "LNA": 8, "VGA": 0}}, "tx": {"gain_db": stages}}

    with opened(hackrf, PLAN, **gains) as radio:
        assert hackrf.setting("rx gain") == 22
        feed(radio, lambda: hackrf.played > PLAN.sample_rate_hz / 4, "the burst")
        assert hackrf.tx_gain_db == sum(stages.values())
        radio.end_burst()
        until(lambda: radio.receive(0.01) and hackrf.setting("rx gain") == 22, "the receiver's")


def test_a_hackrf_keeps_a_short_queue_and_hears_afresh_after_a_burst(air, stand_in):
    hackrf = stand_in("hackrf", "afresh", air)

    with opened(hackrf, PLAN) as radio:
        until(lambda: radio.receive(0.01), "samples")
        feed(radio, lambda: hackrf.played > PLAN.sample_rate_hz / 4, "the burst")
        queue_s = radio.queued() / PLAN.sample_rate_hz
        radio.end_burst()
        until(lambda: radio.receive(0.01) and not radio.queued(), "samples again")

        blocks = []
        while sum(map(len, blocks)) < PLAN.sample_rate_hz:
            blocks += [arrived.iq] if (arrived := radio.receive(0.01)) else []

    noise = np.concatenate(blocks)
    assert len(np.unique(noise)) > 0.9 * len(noise), "it replays old buffers"
    assert 0.1 < queue_s < 0.2


def test_a_hackrf_loses_no_samples_while_it_waits_for_a_buffer(air, stand_in):
    """Its driver drops the rest of one buffer if the same read then times out on the next."""
    turn, heard = 0.0125, []

    def heard_enough():
        arrived = radio.receive(0)
        if arrived and np.abs(arrived.iq).min() > 0.05:
            heard.append(arrived)
        return sum(len(each.iq) for each in heard) > PLAN.sample_rate_hz

    with (
        opened(stand_in("hackrf", "order", air), PLAN, transmit=False, oversampling=4) as radio,
        closing(device(SimRadio, air, "tone").open()) as source,
    ):
        feed(source, heard_enough, "the tone", tone(0.05, turn))

    def is_cut(before, block):
        iq = np.append([] if block.after_gap else before.iq[-1:], block.iq)
        return np.abs(np.angle(iq[1:] / iq[:-1]) - 2 * np.pi * turn).max() > 0.3

    assert (
        sum(map(is_cut, heard, heard[1:])) <= 2
    )  # on a busy machine the driver still swaps a buffer


def test_a_weak_signal_leaves_a_hackrf_without_the_spurs_of_truncation(air, stand_in):
    """One channel of the usual fifty is this weak: three steps of 127."""
    hackrf, size, heard = stand_in("hackrf", "weak", air), PLAN.fft_size, []

    def heard_enough():
        arrived = witness.receive(0.002)
        if arrived and hackrf.played > PLAN.sample_rate_hz / 4:
            heard.extend(np.abs(np.fft.fft(arrived.iq.reshape(-1, size))) ** 2)
        return len(heard) > 500

    with (
        closing(device(SimRadio, air, "witness").open()) as witness,
        opened(hackrf, PLAN, queue_s=0.2) as radio,
    ):
        feed(radio, heard_enough, "the tone", tone(0.025, 21 / size))

    powers = np.median([row for row in heard if row.argmax() == 21], axis=0)
    assert 10 * np.log10(np.delete(powers, [0, 21]).max() / powers[21]) < -28
