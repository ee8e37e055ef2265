"""The air between radios at different centres and rates, judged by tones and by scipy."""

import numpy as np
import pytest
import scipy.signal

from guardband.sim.medium import Medium
from guardband.sim.scenario import Scenario
from guardband.sim.translation import Passband, Translator
from guardband_protocol.plan import BandPlan

ISM = {"bands": {"ism": {"range": "902M:928M"}}}


def radio(center_hz, rate_hz):
    return BandPlan(center_hz=center_hz, sample_rate_hz=rate_hz)


def translated(iq, source, listener):
    translator, ratio = (
        Translator(Passband.of(source), Passband.of(listener)),
        listener.sample_rate_hz / source.sample_rate_hz,
    )
    blocks = np.split(iq.astype(np.complex64), 20)
    return np.concatenate([translator.push(each, round(len(each) * ratio)) for each in blocks])


@pytest.mark.parametrize(
    ("center_hz", "rate_hz"),
    [(915.3171e6, 2e6), (914.2e6, 2e6), (917e6, 10e6), (915.1e6, 1e6), (915e6, 1.92e6)],
)
def test_a_tone_keeps_its_true_frequency_and_its_level(center_hz, rate_hz):
    times_s = np.arange(200_000) / 2e6
    tone = np.exp(2j * np.pi * -123_456 * times_s)

    heard = translated(tone, radio(915e6, 2e6), radio(center_hz, rate_hz))[-40_000:]

    offset_hz = 915e6 - 123_456 - center_hz
    steady = heard * np.exp(-2j * np.pi * offset_hz * np.arange(len(heard)) / rate_hz)
    assert abs(steady.mean()) == pytest.approx(1, abs=1e-3)
    assert steady.std() < 10 ** (-70 / 20)


@pytest.mark.parametrize(
    ("source", "listener"),
    [
        (Passband(915e6, 1.92e6), Passband(915.2173e6, 2e6)),
        (Passband(868.625e6, 2.4e6), Passband(868.95e6, 1.2e6)),
        (Passband(915e6, 250e3), Passband(914.01e6, 5.76e6)),
        (Passband(915e6, 23.04e6), Passband(921e6, 2e6)),
        (Passband(915e6, 48e3), Passband(915.3e6, 2.048e6)),
        (Passband(915e6, 333_300), Passband(915.1e6, 1e6)),
    ],
)
def test_images_and_aliases_stay_70_db_down_wherever_a_tone_lies(source, listener):
    low_hz, high_hz = source.overlap_hz(*listener.edges_hz)
    seconds = min(0.3, 600_000 / max(source.sample_rate_hz, listener.sample_rate_hz))
    near_the_edges = np.linspace(-0.06, 0.06, 7) * min(source[1], listener[1])
    tones_hz = [*np.linspace(*source.edges_hz, 7), *near_the_edges + low_hz]
    times_s = np.arange(round(seconds * source.sample_rate_hz)) / source.sample_rate_hz
    count = round(seconds * listener.sample_rate_hz)

    for hz in (*tones_hz, *near_the_edges + high_hz):
        if source.overlap_hz(hz - 1, hz + 1):
            tone = np.exp(2j * np.pi * (hz - source.center_hz) * times_s).astype(np.complex64)
            heard = Translator(source, listener).push(tone, count)[count // 2 :]

            turns = (hz - listener.center_hz) / listener.sample_rate_hz * np.arange(len(heard))
            wanted = np.exp(2j * np.pi * turns) * (low_hz < hz < high_hz)
            rest = heard - wanted * np.vdot(wanted, heard) / len(heard)
            assert np.mean(abs(rest) ** 2) < 1e-7, hz


def test_noise_comes_out_as_scipy_shifts_and_resamples_it():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(200_000, 2)) @ [1, 1j]
    noise = scipy.signal.sosfilt(scipy.signal.butter(16, 0.5, output="sos"), noise)

    heard = translated(noise, radio(915e6, 2e6), radio(916.7e6, 10e6))

    expected = scipy.signal.resample(noise, len(heard))
    expected *= np.exp(-2j * np.pi * 0.17 * np.arange(len(heard)))
    delay = abs(scipy.signal.correlate(heard, expected)).argmax() - len(heard) + 1
    ours, theirs = heard[delay + 10_000 :], expected[10_000:-delay]
    gain = np.vdot(theirs, ours) / np.vdot(theirs, theirs)
    assert abs(gain) == pytest.approx(1, abs=1e-3)
    assert np.std(ours - gain * theirs) < 10 ** (-60 / 20) * np.std(theirs)


def test_what_lies_outside_a_window_does_not_alias_into_it():
    tone = np.exp(2j * np.pi * 0.3 * np.arange(200_000))  # at 915.6 MHz

    heard = translated(tone, radio(915e6, 2e6), radio(914.5e6, 2e6))

    assert abs(heard[-40_000:]).max() < 10 ** (-80 / 20)


@pytest.mark.parametrize("center_hz", [909.5e6, 910.4e6])
def test_an_incumbent_lies_at_its_frequencies_in_every_window(center_hz):
    medium = Medium(Scenario(controller=ISM, incumbents=[{"range": "909.9M:910.1M"}]))
    medium.attach("a", radio(902.8e6, 2e6))
    medium.tune("a", center_hz)

    iq = np.concatenate([iq for n in range(20) for _, iq in medium.mix(n, n * medium.block_s, {})])

    offsets_hz, power = scipy.signal.welch(iq, 2e6, nperseg=512, return_onesided=False)
    loud_hz = center_hz + offsets_hz[power > 10 * np.median(power)]
    assert (loud_hz.min(), loud_hz.max()) == pytest.approx((909.9e6, 910.1e6), abs=8e3)
    assert 10 * np.log10(power.max() / np.median(power)) == pytest.approx(15, abs=1)
