import numpy as np
import pytest

from guardband.survey import replay_snr_db
from guardband_protocol.errors import BadInput
from tests.support import captures as made
from tests.support.captures import MAP, sense

CLEAN = made.rtl_power()
QUIET = "." * 20
CROWDED = [MAP, "#" * 14 + "." * 6, "..." + "#" * 14 + "...", "##.###.##.##.##.###."]


@pytest.mark.parametrize("band_map", CROWDED)
@pytest.mark.parametrize("sag_db", [0, 8])
def test_finds_weak_signals_in_a_crowded_band(tmp_path, band_map, sag_db):
    text = made.rtl_power(band_map=band_map, snr_db=3, sag_db=sag_db)
    assert sense(tmp_path, text).map == band_map


def test_sag_and_dc_spikes_are_not_signals_even_in_narrow_channels(tmp_path):
    text = made.soapy_csv(band_map=QUIET, sag_db=10, spike_db=20)
    assert set(sense(tmp_path, text, channel_width_hz=50e3).map) == {"."}


def test_a_carrier_at_the_centre_of_one_hop_is_a_signal(tmp_path):
    rows = [
        made.csv_row(
            f"{low}, {low + 2.5e6}, {step}, 16384",
            levels + 30 * (low == 410e6) * (np.arange(64) == 32),
        )
        for low, step, levels in made.hops()
    ]
    assert sense(tmp_path, "".join(rows)).map == "..#....###.#...#...."


@pytest.mark.parametrize("sweeps", [1, 3, 200])
def test_unaveraged_noise_is_not_busy(tmp_path, sweeps):
    texts = (made.hackrf_csv(sweeps, bins=5, seed=seed, band_map=QUIET) for seed in range(15))
    surveys = [sense(tmp_path, text) for text in texts]
    assert {survey.map for survey in surveys} == {QUIET}
    assert any("little averaging" in text for text in surveys[0].warnings) == (sweeps < 10)


@pytest.mark.parametrize("record", [made.hackrf_csv, made.rtl_power])
def test_catches_a_user_of_one_sweep_in_a_hundred(tmp_path, record):
    survey = sense(tmp_path, record(sweeps=99, band_map=QUIET) + record(sweeps=1, seed=1))
    assert survey.map == MAP
    assert survey.bursty == (2, 7, 8, 9, 15)
    assert replay_snr_db(survey)[8] == pytest.approx(15, abs=3)


def test_a_sweep_with_more_gain_is_not_a_burst(tmp_path):
    louder = (
        made.rtl_power(sweeps=1, band_map=QUIET).replace(" -60.", " -55.").replace(" -59.", " -54.")
    )
    assert sense(tmp_path, made.rtl_power(sweeps=9, band_map=QUIET) + louder).map == QUIET


def total_powers(levels):
    return "".join(
        made.csv_row(f"{mhz}000000, {mhz + 1}000000, 1000000.00, 1", [level] * 2)
        for mhz, level in enumerate(levels, 100)
    )


def test_follows_a_drifting_floor_but_not_a_wide_signal(tmp_path):
    mhz = np.arange(800)
    busy = (mhz // 8 % 25 >= 10) & (mhz // 8 % 25 < 15)
    levels = -30 + 4 * np.sin(mhz / 80) + 8 * busy
    found = sense(tmp_path, total_powers(levels), channel_width_hz=8e6).map
    assert found == ("." * 10 + "#" * 5 + "." * 10) * 4


def test_a_band_that_is_all_busy_takes_its_floor_from_around_it(tmp_path):
    assert sense(tmp_path, made.rtl_power(snr_db=4), band_hz=(407e6, 410e6)).map == "###"


def test_a_skirt_is_not_a_signal_but_a_weak_neighbour_is(tmp_path):
    def found(neighbour_db):
        levels = np.r_[np.zeros(160), np.full(16, 60), neighbour_db, np.zeros(128)] - 90
        return sense(tmp_path, made.csv_row("4e8, 4.2e8, 62500, 1e6", levels)).map[9:13]

    assert found(np.linspace(25, 0, 16)) == ".#.."
    assert found(np.full(16, 15)) == ".##."
    assert found(np.r_[np.linspace(25, 0, 12), 0, 20, 0, 0]) == ".##."


def test_a_skirt_that_reaches_beyond_one_channel_is_busy_without_a_hole(tmp_path):
    levels = np.r_[np.zeros(160), np.full(16, 110), np.linspace(80, 0, 32), np.zeros(112)] - 130
    assert sense(tmp_path, made.csv_row("4e8, 4.2e8, 62500, 1e6", levels)).map[9:14] == ".###."


def test_a_line_that_is_too_narrow_for_its_channel_gets_a_warning(tmp_path):
    levels = 9.0 * (np.arange(320) == 100) - 90
    survey = sense(tmp_path, made.csv_row("4e8, 4.2e8, 62500, 1e6", levels))
    assert survey.map == QUIET
    assert "stands out in channel 6, but" in survey.warnings[0]


@pytest.mark.parametrize("token", ["nan", "-nan", "-1.#J", "1.#J", "-nan(ind)", "inf"])
def test_an_overflowed_level_is_never_free(tmp_path, token):
    head, _, tail = CLEAN.partition("256, ")
    survey = sense(tmp_path, f"{head}256, {token}{tail[tail.index(',') :]}")
    assert survey.map == "#" + MAP[1:]
    assert replay_snr_db(survey)[0] >= 6
    assert "overflowed (nan) in channel 0," in survey.warnings[0]


def test_a_file_full_of_overflows_says_so(tmp_path):
    survey = sense(tmp_path, total_powers([np.nan] * 5))
    assert (survey.map, survey.noise_floor_db, survey.power_db) == ("#####", None, (None,) * 5)
    assert "overflowed (nan) in all 5 channels" in survey.warnings[0]


def test_what_was_not_measured_is_unknown(tmp_path):
    assert sense(tmp_path, total_powers([-30, -np.inf, -30, -30])).map == ".?.."
    survey = sense(tmp_path, CLEAN, band_hz=(398e6, 422e6))
    assert survey.map == f"??{MAP}??"
    assert survey.power_db[0] is None
    assert "does not cover channels 0-1,22-23" in survey.warnings[0]
    assert sense(tmp_path, CLEAN, band_hz=(418.5e6, 420.5e6)).map == ".?"
    elsewhere = sense(tmp_path, CLEAN, band_hz=(500e6, 502e6))
    assert elsewhere.map == "??"
    assert "(500 MHz to 502 MHz) lies outside" in elsewhere.warnings[0]


def test_channels_narrower_than_a_bin_share_it(tmp_path):
    survey = sense(tmp_path, total_powers([-30, -10, -30, -30]), channel_width_hz=500e3)
    assert survey.map == "..##...."
    assert "wider than a channel" in survey.warnings[0]


def test_margin_and_threshold(tmp_path):
    assert sense(tmp_path, CLEAN, margin_db=12).map == MAP
    assert sense(tmp_path, CLEAN, margin_db=18).map == QUIET
    assert sense(tmp_path, CLEAN, threshold_db=-50).map == MAP
    assert sense(tmp_path, CLEAN, threshold_db=-40).map == QUIET
    assert sense(tmp_path, CLEAN, threshold_db=-65).map == "#" * 20


def test_incumbents_for_a_replay_keep_clear_of_the_live_margin(tmp_path):
    levels = [-30] * 3 + [-27.5, -26.5, -10, 60] + [-30] * 9
    survey = sense(tmp_path, total_powers(levels), band_hz=(99e6, 107e6))
    assert replay_snr_db(survey) == pytest.approx((6, None, None, None, -6, 6, 20, 40), abs=0.1)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channel_width_hz": 0}, "cannot be 0 Hz wide"),
        ({"channel_width_hz": 8}, "choose wider channels"),
        ({"channel_width_hz": 1e9}, "choose narrower channels"),
        ({"margin_db": -1}, "margin cannot be"),
        ({"threshold_db": np.nan}, "threshold cannot be"),
    ],
)
def test_refuses_options_that_make_no_sense(tmp_path, options, cause):
    with pytest.raises(BadInput, match=cause):
        sense(tmp_path, CLEAN, **options)


def test_progress_runs_to_the_size_of_the_file(tmp_path):
    calls = []
    sense(tmp_path, CLEAN * 100, progress=lambda *call: calls.append(call))
    assert calls == sorted(calls)
    assert calls[0][0] < calls[-1][0] == calls[-1][1] == 100 * len(CLEAN)


@pytest.mark.parametrize("band_map", CROWDED)
def test_finds_strong_signals_in_one_crowded_noisy_sweep(tmp_path, band_map):
    assert sense(tmp_path, made.hackrf_csv(sweeps=1, band_map=band_map, snr_db=22)).map == band_map


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(16))
def test_levels_at_both_ends_of_their_range_overflow_nothing(tmp_path, seed):
    rng = np.random.default_rng(seed)
    hops, bins = rng.choice([1, 4, 10]), rng.choice([20, 200])
    levels = rng.choice([-299.0, 299.0], (2 * hops, bins), p=rng.dirichlet([1, 1]))
    levels[:, 0], span = -299, 2e7 / hops  # Or they may pass for linear power.
    edges = [
        f"{4e8 + hop * span}, {4e8 + (hop + 1) * span}, {span / bins}, 1e6" for hop in range(hops)
    ]
    survey = sense(tmp_path, "".join(map(made.csv_row, edges * 2, levels)))
    assert np.isfinite([*survey.power_db, *survey.threshold_db]).all()
