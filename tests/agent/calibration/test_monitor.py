"""Finding and measuring empty frames, with the offset put on by numpy and not by our mixer."""

import numpy as np
import pytest

from guardband import BandPlan
from guardband.modem import Receiver
from guardband_agent.calibration.monitor import FrameMonitor
from guardband_agent.modem import TransmitStream, channel_power
from guardband_protocol.calibration import Beacon, search_reach_hz

PLAN = BandPlan(center_hz=2.4e9)
CHANNELS = (20, 21)
WIDE = Beacon(link="s1", channels=CHANNELS, reach_hz=search_reach_hz(PLAN))
LENGTH = 300_000


def frames(link, channels, offset_hz, snr_db, packet=None):
    stream = TransmitStream(PLAN, lambda: packet, link)
    stream.retune(channels, "bpsk-1/2")
    stream.frames_owed = 16
    turns = offset_hz / PLAN.sample_rate_hz * np.arange(LENGTH)
    return stream.read(LENGTH) * np.exp(2j * np.pi * turns) * 10 ** (snr_db / 20)


def hear(beacon, signal, correction_hz=0):
    per_sample = channel_power(PLAN) * PLAN.fft_size / PLAN.subcarriers_per_channel
    noise = np.random.default_rng(3).normal(0, np.sqrt(per_sample / 2), 2 * LENGTH).view(complex)
    monitor = FrameMonitor(PLAN)
    monitor.follow([beacon])
    for block in np.array_split((signal + noise).astype(np.complex64), 15):
        monitor.push(block, [], correction_hz, now=0)
    return monitor.heard(now=0)


@pytest.mark.parametrize("snr_db", [5, 30])
@pytest.mark.parametrize("offset_hz", [0, 11.7e3, -46e3, 120.4e3, -470e3])
def test_a_sounding_is_measured_anywhere_within_reach(offset_hz, snr_db):
    (heard,) = hear(WIDE, frames("s1", CHANNELS, offset_hz, snr_db), correction_hz=1000)
    assert heard.offset_hz == pytest.approx(offset_hz - 1000, abs=20)
    assert heard.snr_db == pytest.approx(snr_db, abs=3)


def test_a_far_stronger_link_within_the_search_is_no_hindrance():
    link = frames("a-b", range(25, 35), 0, 40, packet=bytes(200))
    (heard,) = hear(WIDE, link + frames("s1", CHANNELS, 50e3, 12))
    assert heard.offset_hz == pytest.approx(50e3, abs=20)


@pytest.mark.parametrize(
    ("beacon", "link", "offset_hz"),
    [(WIDE, "s2", 0), (WIDE, "s1", 520e3), (Beacon(link="s1", channels=CHANNELS), "s1", 40e3)],
    ids=["another sender", "beyond the search", "beyond a narrow search"],
)
def test_what_is_not_measured(beacon, link, offset_hz):
    assert not hear(beacon, frames(link, CHANNELS, offset_hz, 30))


def test_empty_frames_deliver_nothing():
    receiver = Receiver(CHANNELS, PLAN)
    assert receiver.push(frames("s1", CHANNELS, 0, 0)) == []
    assert receiver.snr_db is not None
