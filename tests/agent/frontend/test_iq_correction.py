import numpy as np
import pytest

from guardband_agent.frontend.iq_correction import IqCorrector
from guardband_protocol.masks import mask_of
from guardband_protocol.plan import BandPlan

PLAN = BandPlan()
BLOCK, NOISE_RMS = 20_480, 1e-3
MIRROR = 10 ** (-35 / 20) * np.exp(1j)


def noise(seed, blocks=30):
    rails = np.random.default_rng(seed).standard_normal(2 * blocks * BLOCK, dtype=np.float32)
    return rails.view(np.complex64) * np.float32(NOISE_RMS / np.sqrt(2))


def signal(channels, snr_db, blocks=30):
    spectrum = np.fft.fft(noise(99, blocks)) * 10 ** (snr_db / 20)
    low, high = np.array(PLAN.edges_hz(channels)) - PLAN.center_hz
    hz = np.fft.fftfreq(len(spectrum), 1 / PLAN.sample_rate_hz)
    return np.fft.ifft(spectrum * ((hz > low) & (hz < high)))


def mirrored(iq, mirror=MIRROR):
    return (iq + mirror * iq.conj()).astype(np.complex64)


def cleaned(iq, block=BLOCK, corrector=None):
    corrector = corrector or IqCorrector(PLAN)
    return np.concatenate([corrector.push(iq[at : at + block]) for at in range(0, len(iq), block)])


def mirror_db(iq, truth):
    """How much of the truth's mirror image the last block holds."""
    error, truth = (iq - truth)[-BLOCK:], truth[-BLOCK:]
    return 20 * np.log10(abs(np.sum(error * truth)) / np.sum(abs(truth) ** 2))


@pytest.mark.parametrize("channels", [None, range(5, 15), range(20, 32), range(50)])
def test_a_flawless_radio_is_left_alone(channels):
    iq = (noise(1) + (signal(channels, 30) if channels else 0)).astype(np.complex64)

    assert np.array_equal(cleaned(iq), iq)


@pytest.mark.parametrize("block", [BLOCK, 256])
@pytest.mark.parametrize("snr_db", [-99, 40], ids=["an empty band", "a strong signal"])
def test_the_mirror_and_dc_are_removed(snr_db, block):
    truth = noise(2) + signal(range(5, 15), snr_db)

    iq = cleaned(mirrored(truth) + np.complex64(0.02 - 0.01j), block)

    assert mirror_db(iq, truth) < -50
    assert abs(np.mean((iq - truth)[-BLOCK:])) < NOISE_RMS / 30


def test_a_strong_signal_leaves_no_mirror_even_in_its_first_block():
    truth = noise(3, 1) + signal(range(5, 15), 50, 1)

    assert mirror_db(cleaned(mirrored(truth)), truth) < -55


def test_the_mirror_of_the_nodes_own_transmitter_is_not_taken_for_the_receivers():
    iq = (noise(4) + mirrored(signal(range(5, 15), 40))).astype(np.complex64)
    corrector = IqCorrector(PLAN)
    corrector.avoid(mask_of(range(5, 15)), 0, 0)

    assert np.array_equal(cleaned(iq, corrector=corrector), iq)
    assert not np.array_equal(cleaned(iq), iq)


def test_a_link_on_the_same_reference_does_not_undo_what_the_noise_has_shown():
    corrector, truth = IqCorrector(PLAN), noise(9) + mirrored(signal(range(5, 15), 40), 0.03)
    cleaned(mirrored(noise(10)), corrector=corrector)
    corrector.avoid(0, mask_of(range(5, 15)), 0)

    assert mirror_db(cleaned(mirrored(truth), corrector=corrector), truth) < -50


def test_an_incumbent_shows_the_mirror_where_the_noise_is_the_converters_own():
    corrector, truth = IqCorrector(PLAN), signal(range(5, 15), 50, 60)
    cleaned(noise(11), corrector=corrector)

    assert mirror_db(cleaned(mirrored(truth) + noise(12, 60), corrector=corrector), truth) < -55


def test_real_samples_are_no_flaw():
    iq = noise(5).real.astype(np.complex64)

    assert np.array_equal(cleaned(iq), iq)


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_what_a_deaf_receiver_gives_passes_and_is_forgotten(value):
    corrector, deaf = IqCorrector(PLAN), np.full(BLOCK, value, np.complex64)
    cleaned(noise(6, 3) + np.complex64(0.01), corrector=corrector)

    np.testing.assert_array_equal(corrector.push(deaf), deaf)
    assert abs(corrector.push(noise(7, 1) + np.complex64(0.01)).mean()) < NOISE_RMS / 10


@pytest.mark.parametrize(("gain", "clips"), [(200, False), (350, True), (600, True)])
def test_it_notices_a_converter_that_clips(gain, clips):
    corrector = IqCorrector(PLAN)

    cleaned(
        np.clip(noise(8).view(np.float32) * gain, -1, 1).view(np.complex64), corrector=corrector
    )

    assert corrector.clips == clips
