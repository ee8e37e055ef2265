import numpy as np
import pytest
from scipy.optimize import lsq_linear

from guardband_agent.dsp.kernels import warm_up
from guardband_agent.sensing.live.least_squares import fit


@pytest.mark.parametrize("count", [1, 4, 12])
def test_it_fits_as_well_as_scipy(count):
    warm_up()
    rng = np.random.default_rng(count)
    columns = (rng.random((count, 200)) < 0.93).astype(np.float32)
    columns[-1] = columns[0]  # links that pause together
    truth = rng.exponential(size=(30, count)) * (rng.random((30, count)) < 0.5)
    powers = ((1 + truth @ columns) * rng.gamma(30, 1 / 30, (30, 200))).astype(np.float32)
    used, most = rng.random(powers.shape) < 0.8, rng.uniform(0.1, 2, truth.shape)
    used[0], used[1] = True, False

    weights = fit(columns, powers, used, np.ones(30), most)

    assert not weights[1].any()
    assert np.all((weights > -1e-9) & (weights < most + 1e-9))
    for channel in (0, *range(2, 30)):
        power = powers[channel, used[channel]].astype(float)
        matrix, target = (columns[:, used[channel]] / power).T, 1 - 1 / power
        best = lsq_linear(matrix, target, bounds=(0, most[channel])).cost
        assert np.sum((matrix @ weights[channel] - target) ** 2) / 2 <= 1.001 * best
