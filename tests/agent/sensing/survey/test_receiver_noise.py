"""A recording with what real receivers add: none of it is busy, and a signal in it is."""

import re

import numpy as np
import pytest

import guardband
from tests.support import captures as made
from tests.support.commands import guardband as command
from tests.support.receivers import Pulses, read_cu8
from tests.support.wide_signals import white

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COUNT, RATE_HZ = 1 << 20, 2e6
TICKS = np.arange(COUNT)
NOISE = white(np.random.default_rng(0), COUNT)
FREE, ONE = "." * 40, "." * 9 + "#" + "." * 30


def sense(iq, **options):
    return guardband.sense(iq, "50k", center="915M", sample_rate=RATE_HZ, **options)


def signal(channel, snr_db, seed=1):
    place = (np.fft.fftfreq(COUNT) + 0.5) * 40 - channel
    spectrum = np.fft.fft(white(np.random.default_rng(seed), COUNT))
    return np.fft.ifft(spectrum * (abs(place - 0.5) < 0.45)) * 10 ** (snr_db / 20) / 0.9**0.5


def tone(offset_hz, level_db):
    return 10 ** (level_db / 20) / 40**0.5 * np.exp(2j * np.pi * offset_hz / RATE_HZ * TICKS)


def clicks(count, level_db=35):
    starts = np.random.default_rng(2).integers(COUNT, size=count)
    is_on = np.isin(TICKS, starts[:, None] + np.arange(40))
    return white(np.random.default_rng(3), COUNT) * is_on * 10 ** (level_db / 20)


INCUMBENT, SECOND_HALF = signal(9, 10), TICKS > 600_000
RECEIVERS = {
    "a click": lambda iq: iq + clicks(1),
    "many clicks": lambda iq: iq + clicks(60),
    "a step up": lambda iq: iq * (1 + SECOND_HALF),
    "a step down": lambda iq: iq * (2 - SECOND_HALF),
    "large steps, with DC": lambda iq: (iq + 1) * (1 + 4 * (TICKS % 300_000 > 200_000)),
    "drift": lambda iq: (iq + 1) * 10 ** (0.5 * TICKS / COUNT),
}


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_it_is_no_incumbent_and_hides_none(receiver):
    assert sense(RECEIVERS[receiver](NOISE)).map == FREE
    survey = sense(RECEIVERS[receiver](NOISE + INCUMBENT))
    assert (survey.map, survey.busy_share[9]) == (ONE, pytest.approx(1, abs=0.1))


@pytest.mark.parametrize("sends", [SECOND_HALF, ~SECOND_HALF], ids=["seldom", "mostly"])
def test_a_transmitters_noise_closes_only_its_own_channel(sends):
    own = (signal(30, 55) + 10**0.5 * white(np.random.default_rng(4), COUNT)) * sends

    assert sense(NOISE + own + INCUMBENT).map.replace("#", ".", 1)[:29] == "." * 29
    assert sense(NOISE + own + INCUMBENT).map[9] == sense(NOISE + own).map[30] == "#"


def test_a_large_step_that_nothing_explains_is_unknown():
    survey = sense((NOISE + INCUMBENT / 1.5) * (1 + 3 * SECOND_HALF))

    assert survey.map == ONE.replace(".", "?")
    assert "steps by 12 dB" in survey.warnings[0]
    assert survey.busy_share[0] is None


def test_a_wide_signal_leaves_a_carrier_as_it_was():
    wide = 3 * white(np.random.default_rng(4), COUNT) * SECOND_HALF

    assert sense(NOISE + tone(3e5, 20) + wide).map == "#" * 40


@pytest.mark.parametrize("has_step", [False, True])
@pytest.mark.parametrize(
    ("level_db", "burst_s", "period_s"),
    [(20, 0.002, 0.013), (25, 0.001, 0.01), (15, 0.02, 0.2), (10, 0.05, 0.3), (40, 0.002, 0.013)],
)
def test_bursts_that_are_wider_than_the_recording_are_busy(level_db, burst_s, period_s, has_step):
    is_on = TICKS / RATE_HZ % period_s < burst_s
    bursts = 10 ** (level_db / 20) * white(np.random.default_rng(4), COUNT) * is_on

    assert sense((NOISE + bursts) * (1 + has_step * SECOND_HALF)).map == "#" * 40


@pytest.mark.parametrize("at", [60_000, 550_000, 700_000, 970_000])
@pytest.mark.parametrize("step_db", [6, -6])
def test_a_real_recording_with_a_step(captures, step_db, at):
    iq = read_cu8(captures / "wmbus_868.950M_1600k.cu8")
    stepped = iq * np.where(np.arange(len(iq)) > at, 10 ** (step_db / 20), 1)
    plain, survey = (guardband.sense(x, "100k", None, "868.95M", "1.6M") for x in (iq, stepped))

    for each in (plain, survey):
        assert (each.map[2:5], each.map[7:9], each.map[12:]) == ("...", "##", "....")
    # Which it says depends on whether a spur or a burst has shown that it was the gain.
    assert re.search("(noise moves|rises and falls) by [5-7] dB", survey.warnings[0])
    assert plain.busy_share[7] == pytest.approx(0.035, abs=0.005)


@pytest.mark.parametrize(("width_s", "per_s"), [(1e-6, 300), (1e-6, 3000), (20e-6, 1000)])
def test_a_radar_is_busy(width_s, per_s):
    radar = Pulses(width_s, per_s)
    radar.is_on = True
    survey = sense(radar(NOISE))

    assert (survey.map[24], survey.busy_share[24]) == ("#", pytest.approx(1, abs=0.05))
    assert any("radar" in each for each in survey.warnings)


def test_spurs_are_excused_by_a_baseline_up_to_their_level(tmp_path):
    spurs = tone(-525e3, 15) + tone(310e3, 6)
    quiet = (white(np.random.default_rng(5), COUNT) + spurs)[: 1 << 18] / 2
    assert sense(NOISE + spurs).map.count("#") == 2

    assert sense(NOISE + spurs, baseline=quiet).map == FREE
    assert sense(NOISE + spurs + INCUMBENT, baseline=quiet).map == ONE
    assert sense(NOISE + spurs + tone(-525e3, 10), baseline=quiet).map == ONE

    assert "excuses nothing" in sense(NOISE + spurs, baseline=NOISE).warnings[0]

    for name, iq in (
        ("beside_915.1M_2Msps", quiet),
        ("quiet_915M_2Msps", quiet),
        ("now_915M_2Msps", NOISE + spurs),
        ("far_1G_2Msps", quiet),
    ):
        (iq / 100).astype("c8").tofile(tmp_path / f"{name}.cf32")
    flags = "sense", tmp_path / "now_915M_2Msps.cf32", "--channel-width", "50k", "--baseline"
    assert "busy: none" in command(*flags, tmp_path / "quiet_915M_2Msps.cf32").stdout
    assert "another centre" in command(*flags, tmp_path / "beside_915.1M_2Msps.cf32").stderr
    assert "lies outside the band" in command(*flags, tmp_path / "far_1G_2Msps.cf32").stderr


@pytest.mark.parametrize("burst_s", [0.001, 0.005])
@pytest.mark.parametrize("kind", ["noise", "carrier"])
def test_busy_shares_are_within_a_tenth(kind, burst_s):
    truth, iq = {2: 0.01, 8: 0.1, 14: 0.3, 26: 0.6, 32: 0.85}, NOISE
    for channel, share in truth.items():
        is_on = TICKS % (burst_s * RATE_HZ / share) < burst_s * RATE_HZ
        iq = iq + is_on * (
            signal(channel, 10) if kind == "noise" else tone((channel - 19.5) * 5e4, 10)
        )

    shares = sense(iq).busy_share

    assert {c: shares[c] for c in truth} == pytest.approx(truth, abs=0.02, rel=0.1)
    assert shares[20] == 0


def test_in_a_sweep_it_is_the_share_of_the_sweeps(tmp_path):
    rng, rows = np.random.default_rng(0), []
    for sweep in range(40):
        levels = rng.normal(-60, 0.3, 100)
        levels[20:30] += 15 * (sweep % 4 == 0)
        levels[70:80] += 10
        head = "400000000, 410000000, 100000, 1000"
        rows.append(made.csv_row(head, levels))

    shares = made.sense(tmp_path, "".join(rows)).busy_share

    assert shares == (0, 0, 0.25, 0, 0, 0, 0, 1, 0, 0)
