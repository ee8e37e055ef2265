"""A wide signal never passes for the floor. benchmarks/detection.py tries many more."""

import numpy as np
import pytest

from guardband import BandPlan
from tests.support import captures as made
from tests.support import wide_signals as wide
from tests.support.recorders import trace
from tests.support.scene import Scene
from tests.support.wide_signals import Case

PLAN = BandPlan()
EDGES, LIVE_EDGES = np.linspace(-0.5, 0.5, 21), wide.edges_of(PLAN)
HOLDS_DB = 6
LIVE_SAMPLES = 5 << 17


def survey_of(iq, **options):
    return made.sense_file(iq, center_hz=410e6, sample_rate_hz=20e6, **options)


@pytest.mark.parametrize("habit", wide.HABITS)
@pytest.mark.parametrize("waveform", wide.WAVEFORMS)
def test_no_channel_of_a_signal_is_plain_free_in_a_file(waveform, habit):
    for case in wide.cases([10, 30], [0.1, 0.8, 0.95]):
        if case[:2] == (waveform, habit):
            iq, snr_db = wide.receive(case, 1 << 15, EDGES)
            survey = survey_of(iq)
            assert wide.outcome(survey.map, survey.warnings, snr_db > HOLDS_DB) != "free", case


@pytest.mark.parametrize("roll_off", wide.ROLL_OFFS)
def test_noise_is_never_busy_and_without_roll_off_never_doubted(roll_off):
    surveys = [survey_of(wide.noise(seed, roll_off, 1 << 15)) for seed in range(15)]
    assert not any("#" in survey.map for survey in surveys)
    assert roll_off != "none" or not any(survey.warnings for survey in surveys)


def plateau(low, high, count=1 << 16):
    """A steady signal of 20 dB with sharp edges, and no noise."""
    frequency = np.fft.fftfreq(count)
    spectrum = np.fft.fft(wide.white(np.random.default_rng(1), count))
    return 10 * np.fft.ifft(spectrum * ((low < frequency) & (frequency < high)))


NOISE = wide.white(np.random.default_rng(2), 1 << 16)
TICKS = np.arange(1 << 16)


def test_short_pauses_show_the_floor_even_for_narrow_channels():
    iq = NOISE + plateau(-0.5, 0.5) * (TICKS % 3000 > 320)
    survey = survey_of(iq, channel_width_hz=100e3)
    assert (set(survey.map), survey.warnings) == ({"#"}, ())
    assert survey.noise_floor_db == pytest.approx(-23, abs=1)


def test_weak_bursts_over_all_of_the_band_get_a_warning():
    survey = survey_of(NOISE * (1 + 0.7 * (TICKS % 4000 > 2000)))
    assert "rises and falls by" in survey.warnings[0]


def test_a_step_on_one_side_is_a_signal():
    assert survey_of(NOISE + plateau(-0.5, 0.395)).map == "#" * 18 + ".."


def test_the_faint_edge_of_a_signal_gets_a_warning():
    iq = NOISE + plateau(-0.4, -0.3) / 3
    assert survey_of(iq).warnings == ()
    survey = survey_of(iq + 0.07 * plateau(-0.3, -0.25) + 0.07 * plateau(0.2, 0.25))
    assert survey.map == "..##" + "." * 16
    assert "may reach into channel 4, below" in survey.warnings[0]


def test_steps_on_both_sides_may_be_a_filter_until_a_threshold_decides():
    iq = NOISE + plateau(-0.47, 0.47)
    survey = survey_of(iq)
    assert survey.map == "?" * 20
    assert "cannot be told in all 20 channels" in survey.warnings[0]
    decided = survey_of(iq, threshold_db=-8)
    assert (decided.map, decided.warnings) == ("#" * 20, ())
    advised_db = float(survey.warnings[0].partition("--threshold ")[2].split()[0])
    assert survey_of(iq, threshold_db=advised_db).map == "." * 20


def test_an_analyser_has_no_filter_to_blame(tmp_path):
    hertz, rng = np.linspace(400e6, 420e6, 401), np.random.default_rng(0)
    levels = rng.normal(-100, 0.5, 401) + 12 * (np.abs(hertz - 410e6) < 8.9e6)
    text = trace(pairs=list(zip(hertz, levels, strict=True)))
    assert made.sense(tmp_path, text).map == "." + "#" * 18 + "."


@pytest.mark.parametrize(
    "gain",
    [1 + 9 * (TICKS % 700 < 20), 1 + 0.6 * (TICKS > 30_000), TICKS % 20_000 > 7000],
    ids=["clicks", "a step in gain", "a squelch"],
)
def test_noise_that_is_not_steady_is_still_noise(gain):
    assert survey_of(NOISE * gain).map == "." * 20


@pytest.mark.parametrize(
    ("case", "share_of", "expected"),
    [
        (Case("ofdm", "steady", 10, 0.9, "none", 0), "plan", {"busy", "unknown"}),
        (Case("ofdm", "faded", 20, 0.95, "gentle", 1), "plan", {"busy", "unknown", "warned"}),
        (Case("ofdm", "bursty", 20, 0.95, "steep", 2), "plan", {"busy", "unknown"}),
        (Case("single carrier", "steady", 10, 0.95, "steep", 3), "plan", {"busy", "warned"}),
        (Case("ofdm", "steady", 10, 0.95, "gentle", 4), "rate", {"warned"}),
        (Case("single carrier", "steady", 10, 0.95, "steep", 5), "rate", {"warned"}),
        # The one dip of its fade passes for the floor.
        (Case("ofdm", "faded", 30, 0.9, "none", 10156), "rate", {"busy", "warned"}),
    ],
    ids=range(7),
)
def test_a_live_sensor_that_starts_under_a_signal(case, share_of, expected):
    band = LIVE_EDGES[-1] - LIVE_EDGES[0] if share_of == "plan" else 1
    iq, snr_db = wide.receive(case, LIVE_SAMPLES, LIVE_EDGES, band)
    readings = wide.live(iq, PLAN)
    assert wide.outcome(readings[-1].evidence, readings[-1].warning, snr_db > HOLDS_DB) in expected


@pytest.mark.parametrize("roll_off", wide.ROLL_OFFS)
def test_a_live_sensor_has_no_doubt_of_noise(roll_off):
    readings = wide.live(wide.noise(0, roll_off, LIVE_SAMPLES), PLAN)
    assert {(each.evidence, each.warning) for each in readings} == {("." * 50, None)}


def test_a_signal_that_comes_later_is_busy_and_leaves_the_edges_free():
    scene = Scene(incumbents=[{"channels": "2-47", "snr_db": 10, "start_s": 0.4}])
    assert scene.evidence(1.2)[-1] == ".." + "#" * 46 + ".."


def test_a_link_beside_a_wide_signal_is_no_intruder_and_hides_nothing():
    scene = Scene({"a": range(2)}, incumbents=[{"channels": "4-49", "snr_db": 10}])
    readings = scene.readings(1, lambda iq: iq)
    assert not set(readings[-1].evidence[4:]) & {"."}
    assert "#" not in readings[-1].evidence[:4]


@pytest.mark.parametrize(
    "case",
    [
        Case("single carrier", "bursty", 10, 0.1, "gentle", 10217),
        Case("single carrier", "faded", 10, 0.8, "steep", 10281),
    ],
    ids=["the flank of short bursts", "a slope that the floor climbs"],
)
def test_a_signals_faint_edge_is_not_plain_free_live(case):
    iq, snr_db = wide.receive(case, LIVE_SAMPLES, LIVE_EDGES, LIVE_EDGES[-1] - LIVE_EDGES[0])
    reading = wide.live(iq, PLAN)[-1]

    assert wide.outcome(reading.evidence, reading.warning, snr_db > 3) != "free"


def test_the_sides_of_a_fade_are_no_step_of_gain():
    case = Case("ofdm", "faded", 10, 0.95, "none", 10123)
    iq, snr_db = wide.receive(case, 5 << 17, LIVE_EDGES, 1)

    for reading in wide.live(iq, PLAN):
        assert wide.outcome(reading.evidence, reading.warning, snr_db > 6) == "busy"
