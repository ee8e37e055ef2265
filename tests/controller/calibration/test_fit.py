import numpy as np
import pytest

from guardband_controller.calibration.fit import fit, groups_of


def graph(rng, size, extra):
    """A chain, and some more edges."""
    plus = np.concatenate([np.arange(1, size), rng.integers(size, size=extra)])
    minus = np.concatenate([np.arange(size - 1), rng.integers(size, size=extra)])
    return plus[plus != minus], minus[plus != minus]


@pytest.mark.parametrize(("size", "extra"), [(2, 0), (5, 9), (60, 0), (1000, 7000)])
def test_it_agrees_with_numpys_least_squares(size, extra):
    rng = np.random.default_rng(size)
    truth, (plus, minus) = rng.uniform(-6e4, 6e4, size), graph(rng, size, extra)
    differences = truth[plus] - truth[minus] + rng.normal(0, 3, len(plus))
    spreads = 10 ** rng.uniform(1.3, 3.5, len(plus))

    values = fit(np.zeros(size), plus, minus, differences, spreads)

    rows = (np.eye(size)[plus] - np.eye(size)[minus]) / spreads[:, None]
    expected = np.linalg.solve((rows.T @ rows)[1:, 1:], (rows.T @ (differences / spreads))[1:])
    assert values[1:] - values[0] == pytest.approx(expected, abs=0.5)


def test_one_wild_measurement_is_outvoted():
    truth = np.array([0, 21e3, -22e3, 5e3])
    plus, minus = np.array([(a, b) for a in range(4) for b in range(4) if a != b]).T
    differences = truth[plus] - truth[minus]
    differences[0] += 30e3
    values = fit(truth, plus, minus, differences, np.full(12, 20.0))
    assert values - values[0] == pytest.approx(truth, abs=20)


def test_groups():
    groups = groups_of("abcdef", ["ab", "cd", "da", "bc"])
    assert sorted(map(sorted, groups)) == [["a", "b", "c", "d"], ["e"], ["f"]]
