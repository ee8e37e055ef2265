import numpy as np
import pytest

from guardband import BandPlan
from guardband.modem import Receiver, Transmitter
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.frontend.mixer import Mixer

PLAN = BandPlan()


@pytest.fixture
def mixer():
    warm_up()
    return Mixer(PLAN)


def in_blocks(mixer, iq):
    cuts = np.sort(np.random.default_rng(1).integers(len(iq), size=len(iq) // 10_000))
    return np.concatenate([mixer.shift(block) for block in np.split(iq, [0, *cuts])])


def test_blocks_of_any_size_make_one_tone(mixer):
    mixer.jump_to(-61_234.5)
    tone = in_blocks(mixer, np.frombuffer(np.ones(400_000, np.complex64).tobytes(), np.complex64))
    exact = np.exp(-2j * np.pi * 61_234.5 / PLAN.sample_rate_hz * np.arange(len(tone)))
    assert np.abs(tone - exact).max() < 1e-5


def test_a_glide_arrives_without_a_step_in_phase(mixer):
    mixer.glide_to(200)
    tone = in_blocks(mixer, np.ones(1_400_000, np.complex64)).astype(complex)
    hertz = np.angle(tone[1:] / tone[:-1]) / (2 * np.pi) * PLAN.sample_rate_hz
    assert hertz[:1000].mean() == pytest.approx(0, abs=10)
    assert hertz[-1000:].mean() == pytest.approx(200, abs=0.1)
    assert np.abs(np.diff(np.angle(tone[1:] / tone[:-1]))).max() < 0.01


@pytest.mark.parametrize(("change", "arrive"), [("glide_to", True), ("jump_to", False)])
def test_a_frame_survives_a_glide_but_not_a_jump(mixer, change, arrive):
    payload = bytes(range(256)) * 8
    frame = np.pad(Transmitter(range(10), "qam16-1/2").modulate(payload), 5000)
    first = mixer.shift(frame[:20_000])
    getattr(mixer, change)(450)
    stream = np.concatenate([first, mixer.shift(frame[20_000:])])
    assert (Receiver(range(10)).push(stream) == [payload]) is arrive
