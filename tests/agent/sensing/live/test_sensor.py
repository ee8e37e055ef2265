import numpy as np
import pytest

from guardband_agent.config import SensingConfig
from guardband_agent.frontend.iq_correction import IqCorrector
from guardband_agent.sensing.live.floor_tracker import FloorTracker
from guardband_agent.sensing.live.sensor import LiveSensor
from guardband_protocol.node_messages import Report
from guardband_protocol.plan import BandPlan
from tests.support.scene import Scene


def marked(evidence, grades="-+#"):
    return [channel for channel, grade in enumerate(evidence) if grade in grades]


def crooked(iq):
    """A cheap receiver: 6 dB of slope, 4 dB of roll-off at the band's edges, and a DC spike."""
    place = np.fft.fftfreq(len(iq)) / 0.39
    gain_db = 3 * place - 4 * place**8
    return (np.fft.ifft(np.fft.fft(iq) * 10 ** (gain_db / 20)) + 1e-3).astype(np.complex64)


def test_noise_is_quiet():
    assert set(Scene().evidence(2)) == {"." * 50}


def test_a_signal_at_3_db_is_found_in_every_report():
    reports = Scene(incumbents=[{"channels": "7,30-33", "snr_db": 3}]).evidence(2)

    assert all(marked(report) == [7, 30, 31, 32, 33] for report in reports)


@pytest.mark.parametrize("busy", [[], [*range(5, 25), *range(30, 45)], list(range(35))])
def test_the_floor_is_found_through_a_crooked_receiver_in_a_crowded_band(busy):
    scene = Scene(incumbents=[{"channels": busy, "snr_db": 15}] if busy else [])

    assert all(marked(report) == busy for report in scene.evidence(0.5, crooked))


def test_bursts_are_found_although_the_mean_is_near_the_noise():
    wifi = {"channels": "10-13", "snr_db": 10, "burst_s": 0.002, "period_s": 0.045}

    assert all(
        marked(report) == [10, 11, 12, 13] for report in Scene(incumbents=[wifi]).evidence(1)
    )


@pytest.mark.parametrize(
    ("sensing", "found"), [({}, [5, 20]), ({"margin_db": 15}, [20]), ({"threshold_db": 0}, [])]
)
def test_users_set_the_margin_or_a_threshold(sensing, found):
    scene = Scene(sensing=sensing, incumbents=[{"channels": "5,20", "snr_db": [6, 25]}])

    assert marked(scene.evidence(0.3)[-1]) == found


@pytest.mark.parametrize("loss_db", [30, 55, 75])
def test_links_and_their_skirts_are_never_evidence_of_an_intruder(loss_db):
    links = {"a": range(6), "b": range(7, 12), "c": [13, 25, 27]}
    scene = Scene(
        links, received="abc", loss_db=loss_db, nodes={"a": {"frequency_offset_hz": 3900}}
    )
    data = {channel for channels in links.values() for channel in channels}

    for report in scene.evidence(1.5):
        assert not marked(report, "#")
        assert set(marked(report, "+")) <= data
        assert set(marked(report)) <= data | {6, 12, 14, 24, 26, 28}


def test_an_incumbent_15_db_under_a_link_shows_in_its_pauses():
    scene = Scene({"a": range(6)}, incumbents=[{"channels": "2", "snr_db": 10, "start_s": 0.5}])
    scene.evidence(0.5)

    assert marked(scene.evidence(0.2)[-1], "#") == [2]


@pytest.mark.parametrize("snr_db", [12, 30])
def test_bursts_under_a_link_are_found_by_its_destination(snr_db):
    wifi = {"channels": "2-3", "snr_db": snr_db, "burst_s": 0.002, "period_s": 0.02}

    reports = Scene({"a": range(6)}, received="a", incumbents=[wifi]).evidence(1.5)

    assert {channel for report in reports for channel in marked(report, "#")} == {2, 3}


def test_a_signal_over_the_whole_band_is_not_taken_for_the_floor():
    scene = Scene(incumbents=[{"channels": "0-49", "start_s": 0.5}])

    assert len(marked(scene.evidence(1.5)[-1])) == 50


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_a_deaf_receiver_reports_nothing(value):
    assert Scene().evidence(0.3, lambda iq: np.full_like(iq, value)) == []


def test_one_low_slot_in_a_pause_does_not_tilt_the_floor():
    levels_db = [25, 6, 15, 5, 25, 6, 0, 15, 15, 15, 5, 25, 25, 25, 6, 15, 0, 0, 0, 0]
    slots = np.tile(10 ** (np.array(levels_db) / 10), (49, 1))
    slots[0, [0, 4, 11, 12, 13]] = 1  # the links pause
    floor = FloorTracker(bins=64, margin_db=3, report_s=0.05)
    for _ in range(20):
        floor.update(slots, slots.mean(axis=0))

    slots[0, 13] = 10 ** (-3.1 / 10)

    assert np.abs(10 * np.log10(floor.update(slots, slots.mean(axis=0)))).max() < 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [1e-9, 3e4])
@pytest.mark.parametrize(
    "plan",
    [
        {"channels": 1, "subcarriers_per_channel": 1, "fft_size": 64, "sample_rate_hz": 1e5},
        {"channels": 2, "subcarriers_per_channel": 32, "fft_size": 64, "sample_rate_hz": 1e5},
        {"channels": 16, "subcarriers_per_channel": 4, "fft_size": 64, "sample_rate_hz": 1e5},
        {"channels": 255, "subcarriers_per_channel": 1, "fft_size": 256, "sample_rate_hz": 3e5},
        {"channels": 7, "subcarriers_per_channel": 9, "fft_size": 96, "sample_rate_hz": 1e5},
    ],
)
def test_any_plan_and_any_units_give_a_valid_report(plan, scale):
    plan, rng = BandPlan(**plan), np.random.default_rng(0)
    sensor, corrector = LiveSensor(plan, SensingConfig()), IqCorrector(plan)
    sensor.incumbents = 1 << 5000
    readings = []
    for _ in range(120):
        ticks = np.arange(rng.integers(round(plan.sample_rate_hz / 40)))
        tone = rng.choice([0, 0, 30, 1000]) * np.exp(1j * rng.uniform(-3, 3) * ticks)
        iq = (rng.standard_normal(2 * len(ticks)).view(complex) + tone) * scale
        iq[: rng.choice([0] * 9 + [500])] = rng.choice([0, np.nan])
        sensor.correction_hz = rng.uniform(-1, 1) * plan.sample_rate_hz
        corrector.avoid(1, sensor.links, sensor.correction_hz)
        iq = corrector.push(iq.astype(np.complex64))
        sensor.follow(corrector, transmitting=1, is_keyed=True)
        readings.append(sensor.push(iq, 0, after_gap=rng.random() < 0.05))

    assert any(readings)
    for reading in filter(None, readings):
        assert len(reading.evidence) == len(reading.levels) == plan.channels
        assert all(reading.levels)
        assert Report(**vars(reading)).lines_hz == reading.lines_hz
