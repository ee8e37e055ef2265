import numpy as np
import pytest

from guardband_agent.sensing.noise_floor import noise_floor_db

MARGIN_DB = 3
LAYOUTS = ["empty", "scattered", "low edge", "middle", "high edge"]


def band(rng, count, layout, *, tilt_db=0, sag_db=0, dome_db=0, strongest_db=30):
    """The measured power, the true floor, and which cells are busy: 70%, unless none."""
    position = np.linspace(-1, 1, count)
    sag = sag_db * np.clip((np.abs(position) - 0.8) / 0.2, 0, None) ** 2
    floor = -90 + tilt_db * position / 2 - dome_db * position**2 - sag
    busy, taken = np.zeros(count, dtype=bool), int(0.7 * count)
    starts = {"low edge": 0, "middle": (count - taken) // 2, "high edge": count - taken}
    if layout == "scattered":
        busy[rng.choice(count, taken, replace=False)] = True
    elif layout != "empty":
        busy[starts[layout] :][:taken] = True
    snr = busy * 10 ** (rng.uniform(3, strongest_db, count) / 10)
    return floor + 10 * np.log10(1 + snr) + rng.normal(0, 0.2, count), floor, busy


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("strongest_db", [3, 30])
@pytest.mark.parametrize(("tilt_db", "sag_db"), [(0, 0), (6, 0), (0, 10), (-4, 6)])
def test_finds_signals_and_raises_no_false_alarm(layout, strongest_db, tilt_db, sag_db):
    rng = np.random.default_rng(1)
    inner = np.abs(np.linspace(-1, 1, 50)) < (0.85 if sag_db else 2)
    missed = false_alarms = 0
    for _ in range(60):
        power, _, busy = band(
            rng, 50, layout, tilt_db=tilt_db, sag_db=sag_db, strongest_db=strongest_db
        )
        found = power > noise_floor_db(power) + MARGIN_DB
        missed += np.sum(busy & ~found & inner)
        false_alarms += np.sum(found & ~busy)
    assert false_alarms == 0
    assert missed <= 0.01 * 60 * 35


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("count", [65, 200, 4096, 65_536])
def test_long_spectra(layout, count):
    power, floor, _ = band(np.random.default_rng(2), count, layout, tilt_db=5)
    assert np.abs(noise_floor_db(power) - floor).max() < 1.5


def test_follows_a_bowed_floor():
    power, floor, _ = band(np.random.default_rng(3), 50, "empty", dome_db=4)
    assert np.abs(noise_floor_db(power) - floor).max() < 1


def test_does_not_climb_a_signal_with_soft_edges():
    hump = 100 * np.exp(-0.5 * (np.linspace(-1, 1, 50) / 0.2) ** 2)
    assert noise_floor_db(10 * np.log10(1 + hump)).max() < 1


def test_a_notch_does_not_drag_the_floor_down():
    power, _, busy = band(np.random.default_rng(4), 50, "low edge")
    power[42] -= 30
    assert np.array_equal(power > noise_floor_db(power) + MARGIN_DB, busy)


@pytest.mark.parametrize("power", [[0], [0, 5], [5, 0], [0, 20, 0], [5, 5, 0], [0, 5, 5, 5, 0]])
def test_a_few_cells(power):
    assert noise_floor_db(np.array(power, dtype=float)) == pytest.approx(0, abs=0.1)


def test_cells_without_a_measurement_have_no_say():
    power = np.array([np.nan, -80, -np.inf, -80, np.inf, -60, -80])
    assert noise_floor_db(power) == pytest.approx(-80)
    assert np.isnan(noise_floor_db(np.full(3, np.nan))).all()
