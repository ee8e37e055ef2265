import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from guardband import BandPlan
from guardband_agent.frontend.resampling import Decimator, Interpolator

PLANS = [BandPlan(), BandPlan(channels=60), BandPlan(channels=4)]
SIZE = 1024


def tone(cycles, period, count):
    return np.exp(2j * np.pi * cycles * np.arange(count) / period).astype(np.complex64)


def levels_db(iq, size):
    return 20 * np.log10(np.abs(np.fft.fft(iq[-size:], norm="forward")) + 1e-12)


def subcarriers(plan):
    used = plan.subcarriers(tuple(range(plan.channels)))
    return [*used[:: len(used) // 7], used[-1]]


@pytest.mark.parametrize("multiple", [2, 3, 16])
@pytest.mark.parametrize("plan", PLANS)
def test_every_channel_passes_unchanged_and_its_images_and_aliases_do_not(plan, multiple):
    for index in subcarriers(plan):
        fast = Interpolator(plan, multiple).push(tone(index, SIZE, 2 * SIZE))
        sent = levels_db(fast, multiple * SIZE)
        assert sent[index] == pytest.approx(0, abs=0.01)
        assert np.delete(sent, index).max() < -70

        for fold in range(multiple):
            fast = tone(index + fold * SIZE, multiple * SIZE, 2 * multiple * SIZE)
            heard = levels_db(Decimator(plan, multiple).push(fast), SIZE)[index]
            assert heard < -70 if fold else heard == pytest.approx(0, abs=0.01)


@settings(max_examples=30)
@given(st.sampled_from([Interpolator, Decimator]), st.lists(st.integers(0, 3000), max_size=6))
def test_it_does_not_matter_where_the_samples_are_cut(kind, cuts):
    iq = np.random.default_rng(0).standard_normal(6000, np.float32).view(np.complex64)
    in_pieces = kind(BandPlan(), 3)

    joined = np.concatenate([in_pieces.push(piece) for piece in np.split(iq, sorted(cuts))])

    np.testing.assert_allclose(joined, kind(BandPlan(), 3).push(iq), atol=1e-5)


def test_a_restart_leaves_no_trace_of_what_came_before_and_no_ramp():
    up, down = Interpolator(BandPlan(), 4), Decimator(BandPlan(), 4)
    for each in (up, down):
        each.push(np.full(501, 9, np.complex64))
        each.restart()

    assert not up.push(np.zeros(100, np.complex64)).any()
    np.testing.assert_allclose(down.push(np.ones(400, np.complex64)), 1, atol=1e-4)


def test_the_last_sample_is_out_after_as_many_more_as_it_holds():
    up = Interpolator(BandPlan(), 4)
    up.push(np.ones(1, np.complex64))

    assert up.push(np.zeros(up.held, np.complex64))[-4:].any()
    assert not up.push(np.zeros(50, np.complex64)).any()
