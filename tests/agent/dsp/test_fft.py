import numpy as np
import pytest

from guardband_agent.dsp.fft import fft, ifft
from guardband_agent.dsp.kernels import warm_up


@pytest.mark.parametrize("size", [8, 96, 1056, *(2**n for n in range(4, 19))])
def test_it_agrees_with_numpy_in_place_on_rows_at_any_address(size):
    warm_up()
    rails = np.random.default_rng(size).standard_normal(4 * size + 2, np.float32)
    rows = rails.view(np.complex64)[1:].reshape(2, size)
    given = rows.astype(complex)

    assert fft(rows) is rows
    assert np.abs(rows - np.fft.fft(given)).max() < 2e-6 * np.sqrt(size)
    assert np.abs(ifft(rows) / size - given).max() < 4e-6
