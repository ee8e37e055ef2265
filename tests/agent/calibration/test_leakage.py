"""A listener's figures for a frame, against flaws that numpy has put on."""

import numpy as np
import pytest

from guardband import BandPlan
from guardband_agent.calibration.monitor import FrameMonitor
from guardband_agent.modem import TransmitStream, channel_power
from guardband_protocol.calibration import Beacon

PLAN = BandPlan()
CHANNELS = tuple(range(4, 10))
LENGTH = 200_000
LEVEL_DB = 50


def measure(spoil):
    stream, rng = TransmitStream(PLAN, lambda: rng.bytes(400), "a-b"), np.random.default_rng(1)
    stream.retune(CHANNELS)
    sent = np.concatenate([np.zeros(20_000), stream.read(LENGTH - 20_000)]) * 10 ** (LEVEL_DB / 20)
    per_sample = channel_power(PLAN) * PLAN.fft_size / PLAN.subcarriers_per_channel
    noise = rng.normal(0, np.sqrt(per_sample / 2), 2 * LENGTH).view(complex)
    monitor = FrameMonitor(PLAN)
    monitor.follow([Beacon(link="a-b", channels=CHANNELS)])
    monitor.note_floor(np.full(PLAN.channels, channel_power(PLAN)))
    for block in np.array_split((spoil(sent) + noise).astype(np.complex64), 10):
        monitor.push(block, [], correction_hz=1000, now=0)
    ((leakage, _),) = monitor.leakages()
    return leakage


def test_a_clean_signal_has_its_level_and_no_leak():
    leakage = measure(lambda sent: sent)

    assert leakage.level_db == pytest.approx(LEVEL_DB, abs=0.7)
    for share, doubt in (leakage.mirror, leakage.floor, leakage.shoulder):
        assert abs(share) < doubt < 1e-5


@pytest.mark.parametrize("mirror_db", [-25, -40])
def test_a_mirror_is_measured(mirror_db):
    leakage = measure(lambda sent: sent + 10 ** (mirror_db / 20) * sent.conj())

    assert 10 * np.log10(leakage.mirror[0]) == pytest.approx(mirror_db, abs=1)


def test_a_carrier_is_measured_against_one_channel():
    line = np.sqrt(channel_power(PLAN) * 10 ** ((LEVEL_DB - 30) / 10))

    leakage = measure(lambda sent: sent + line)

    assert 10 * np.log10(leakage.carrier[0]) == pytest.approx(-30, abs=1)
