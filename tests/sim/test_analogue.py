"""Each flaw, measured from samples as one would on a bench, against the figure that was set."""

import numpy as np
import pytest
import scipy.signal
import scipy.stats

from guardband import BandPlan
from guardband.sim.medium import Medium
from guardband.sim.scenario import Scenario
from guardband_agent.modem import TransmitStream

RATE_HZ, CENTER_HZ, CHANNEL_HZ = 2e6, 915e6, 31_250
SETTLING = 100


def tones(amplitude, *frequencies_hz):
    return lambda n: amplitude * sum(np.exp(2j * np.pi * f / RATE_HZ * n) for f in frequencies_hz)


def link(channels):
    rng = np.random.default_rng(0)
    stream = TransmitStream(BandPlan(), lambda: rng.bytes(200))
    stream.retune(channels)
    return lambda n: stream.read(len(n))


def bench(signal, a=None, b=None, blocks=8, **scenario):
    """What leaves a's antenna, and what a and b hear, while a sends `signal` (None: nothing)."""
    streams = {"antenna": [], "a": [], "b": []}
    medium = Medium(
        Scenario(**{"loss_db": 0, "nodes": {"a": a or {}, "b": b or {}}} | scenario),
        tap=lambda at_s, antennas: streams["antenna"].append(antennas.get("a", [np.zeros(0)])[-1]),
    )
    medium.attach("a")
    medium.attach("b")
    count = 0
    for block in range(blocks):
        numbers = count + np.arange(medium.wanted("a"))
        count += len(numbers)
        iq = signal(numbers) if signal else None
        sent = {} if iq is None else {"a": iq.astype(np.complex64)}
        for name, heard in medium.mix(block, block * medium.block_s, sent):
            streams[name].append(heard)
    return {name: np.concatenate(each)[SETTLING:].astype(complex) for name, each in streams.items()}


def db(power):
    return 10 * np.log10(power)


def line_db(iq, frequency_hz):
    window = scipy.signal.windows.blackmanharris(len(iq))
    return db(
        abs(np.average(iq * tones(1, -frequency_hz)(np.arange(len(iq))), weights=window)) ** 2
    )


def band_db(iq, low_hz, high_hz):
    hz, density = scipy.signal.welch(
        iq, RATE_HZ, nperseg=2048, detrend=False, return_onesided=False
    )
    return db(density[(low_hz <= hz) & (hz < high_hz)].mean() * (high_hz - low_hz))


def phase_fit(iq, degree):
    """The polynomial through the turns of a tone, by seconds, and what it leaves, in degrees."""
    times_s, turns = np.arange(len(iq)) / RATE_HZ, np.unwrap(np.angle(iq)) / (2 * np.pi)
    fit = np.polynomial.Polynomial.fit(times_s, turns, degree)
    return fit.convert().coef, 360 * (turns - fit(times_s))


@pytest.mark.parametrize("tone_hz", [-700e3, 0, 500e3])
@pytest.mark.parametrize(("a_ppm", "b_ppm"), [(23, 0), (0, -85), (2, -1)])
def test_one_crystal_drives_the_carrier_and_the_sample_clock(tone_hz, a_ppm, b_ppm):
    heard = bench(tones(0.5, tone_hz), {"crystal_ppm": a_ppm}, {"crystal_ppm": b_ppm})["b"]

    ratio = (1 + a_ppm * 1e-6) / (1 + b_ppm * 1e-6)
    (_, found_hz), left_deg = phase_fit(heard, 1)
    assert found_hz == pytest.approx((CENTER_HZ + tone_hz) * ratio - CENTER_HZ, abs=0.05)
    assert left_deg.std() < 0.15  # no seam between blocks
    assert abs(heard) == pytest.approx(0.5, rel=0.01)


def test_a_fast_crystal_takes_more_samples():
    lengths = [len(bench(None, b={"crystal_ppm": ppm})["b"]) for ppm in (-100, 100)]

    assert lengths[1] - lengths[0] == pytest.approx(8 * 20_480 * 200e-6, abs=1)


def test_a_crystal_drifts_without_a_jump_in_phase():
    sent = bench(tones(0.5, 1e5), {"crystal_ppm": 5, "drift_ppm_per_min": 6}, blocks=30)["antenna"]

    (_, start_hz, half_slope), left_deg = phase_fit(sent, 2)
    assert start_hz == pytest.approx(1e5 + 5 * 915.1, abs=1)
    assert 2 * half_slope * 60 == pytest.approx(6 * 915.1, rel=0.01)
    assert abs(left_deg).max() < 1


def test_the_mirror_and_the_carrier_lie_about_the_senders_own_carrier():
    flaws = {"frequency_offset_hz": 20e3, "tx_image_dbc": -35, "carrier_dbc": -50}
    sent = bench(tones(0.5, 300e3), flaws)["antenna"]
    full_band = bench(link(range(50)), blocks=3)["antenna"]

    assert line_db(sent, -280e3) - line_db(sent, 320e3) == pytest.approx(-35, abs=0.05)
    assert line_db(sent, 20e3) - db(np.var(full_band)) == pytest.approx(-50, abs=0.2)
    assert max(line_db(sent, -320e3), line_db(sent, 0)) < -110


def test_the_mirror_and_dc_lie_about_the_listeners_own_carrier():
    flaws = {"frequency_offset_hz": 20e3, "rx_image_dbc": -35, "dc_db": 20}
    heard = bench(tones(0.5, 300e3), b=flaws)["b"]

    assert line_db(heard, -280e3) - line_db(heard, 280e3) == pytest.approx(-35, abs=0.05)
    channel_noise_db = band_db(heard, 600e3, 900e3) - db(300e3 / CHANNEL_HZ)
    assert line_db(heard, 0) - channel_noise_db == pytest.approx(20, abs=0.2)


def test_the_carrier_leaks_only_while_the_radio_is_given_samples():
    def zeros_then_nothing(numbers):
        return np.zeros(len(numbers) // 2) if numbers[0] == 0 else None

    sent = bench(zeros_then_nothing, {"profile": "b210", "tx_noise_dbc": -200})["antenna"]

    assert db(abs(sent[:10_000]) ** 2 * 32) == pytest.approx(-50, abs=0.2)
    assert not sent[10_240:].any()


@pytest.mark.parametrize(("channels", "expected_dbc"), [(10, -30), (20, -24), (5, -36)])
def test_distortion_is_rated_for_a_fifth_of_the_band(channels, expected_dbc):
    clean, bent = (
        bench(link(range(26, 26 + channels)), flaws, blocks=4)["antenna"]
        for flaws in ({}, {"distortion_dbc": -30})
    )

    linear = clean * np.vdot(clean, bent) / np.vdot(clean, clean)
    assert db(np.var(bent - linear) / np.var(clean)) == pytest.approx(expected_dbc, abs=0.7)


@pytest.mark.parametrize("loss_db", [42, 48])
def test_two_tones_find_the_receivers_intercept(loss_db):
    heard = bench(tones(0.4, 100e3, 150e3), b={"iip3_dbm": -35}, loss_db=loss_db)["b"]

    tone_db, product_db = line_db(heard, 150e3), line_db(heard, 200e3)
    noise_db_per_hz = band_db(heard, -900e3, -200e3) - db(700e3)
    intercept_dbm = tone_db + (tone_db - product_db) / 2 - noise_db_per_hz - 174 + 8
    assert intercept_dbm == pytest.approx(-35, abs=0.6)


def test_a_swamped_receiver_saturates():
    levels_db = [
        line_db(bench(tones(0.5, 1e5), b={"iip3_dbm": -60}, loss_db=loss_db, blocks=1)["b"], 1e5)
        for loss_db in (80, 70, 20, 0)
    ]

    assert np.diff(levels_db)[[0, 2]] == pytest.approx([10, 0], abs=0.3)


@pytest.mark.parametrize("side", ["a", "b"])
def test_phase_noise_has_its_rms_and_falls_beyond_the_loop(side):
    heard = bench(tones(0.5, 0), **{side: {"phase_noise_deg": 2}})["b"]

    assert phase_fit(heard, 1)[1].std() == pytest.approx(2, rel=0.03)
    assert band_db(heard, 200e3, 240e3) - band_db(heard, 400e3, 440e3) == pytest.approx(5.5, abs=1)
    assert abs(heard) == pytest.approx(0.5, rel=0.001)


@pytest.mark.parametrize("bits", [8, 12])
def test_a_converter_has_six_db_a_bit(bits):
    signal = tones(0.99, 123_457)
    sent = bench(signal, {"bits": bits})["antenna"]

    error = sent - signal(SETTLING + np.arange(len(sent)))
    assert db(np.var(sent) / np.var(error)) == pytest.approx(6.02 * bits + 1.76, abs=0.3)


@pytest.mark.parametrize(("bits", "headroom_db"), [(8, 42), (12, 66)])
def test_a_receiver_gives_whole_steps_and_clips(bits, headroom_db):
    noise = bench(None, b={"bits": bits})["b"]
    steps = bench(tones(0.9, 123_457), b={"bits": bits})["b"].view(float) * 2 ** (bits - 1)

    assert db(np.var(noise)) == pytest.approx(-headroom_db, abs=0.7)
    assert np.array_equal(steps, np.round(steps))
    assert (steps.min(), steps.max()) == (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)


def test_a_flawed_radios_noise_is_as_white_gaussian_and_strong_as_an_ideal_ones():
    ideal, flawed = (bench(None, b=flaws)["b"] for flaws in ({}, {"crystal_ppm": 50}))

    assert scipy.stats.ks_2samp(ideal.view(float), flawed.view(float)).pvalue > 0.01
    for twin in (flawed, flawed.conj()):
        likeness = abs(scipy.signal.correlate(flawed, twin)) / np.vdot(flawed, flawed).real
        assert np.sort(likeness)[-2] < 0.012


def test_a_node_hears_its_own_link_where_it_sends_it_whatever_its_crystal():
    flaws = {"self_interference_db": 40, "crystal_ppm": 60}
    heard = bench(link([30, 31]), flaws, blocks=4)["a"]

    own_db, noise_db = (band_db(heard, k * CHANNEL_HZ, (k + 2) * CHANNEL_HZ) for k in (5, -20))
    assert own_db - noise_db == pytest.approx(40, abs=0.5)


def test_a_half_duplex_radio_hears_nothing_while_it_sends():
    def levels_db(duplex):
        def first_half(numbers):
            return np.zeros(len(numbers)) if numbers[0] < 40_000 else None

        incumbent = {"channels": "0-49", "snr_db": 20}
        heard = bench(first_half, {"duplex": duplex}, blocks=4, incumbents=[incumbent])["a"]
        return db(np.var(heard[41_000:]) / np.var(heard[:40_000]))

    assert [levels_db("half"), levels_db("full")] == pytest.approx([19, 0], abs=0.5)


def test_a_receive_only_radio_radiates_nothing():
    assert not bench(tones(0.5, 0), {"profile": "rtlsdr"})["antenna"].size


def test_a_path_fades_slowly_by_its_depth_and_alike_both_ways():
    path = {"between": ["a", "b"], "loss_db": 10, "fading_db": 3, "fading_hz": 5}
    plan = {"sample_rate_hz": 102_400}
    medium = Medium(Scenario(nodes={"a": {}, "b": {}}, paths=[path], controller={"plan": plan}))
    medium.attach("a")
    medium.attach("b")
    sent = dict.fromkeys("ab", np.ones(medium.block_samples, np.complex64))

    blocks = [dict(medium.mix(block, 0, sent)) for block in range(1000)]

    there, back = (np.concatenate([block[name] for block in blocks]) for name in "ab")
    levels_db = db(abs(there) ** 2)
    assert [levels_db.mean(), levels_db.std()] == pytest.approx([-10, 3], abs=0.4)
    assert abs(there - back).max() < 1e-3
    assert abs(np.diff(there)).max() < 1e-3
    hz, density = scipy.signal.welch(levels_db[::1024], 100, nperseg=250)
    assert density[hz > 6].sum() < 0.01 * density[hz > 3].sum()


def test_a_transmitters_noise_is_white_and_lasts_while_it_is_given_samples():
    heard = bench(lambda n: np.zeros(len(n)), {"tx_noise_dbc": -45}, loss_db=25)["b"]
    floor = bench(None, {"tx_noise_dbc": -45}, loss_db=25)["b"]

    for low_hz in (-900e3, 0, 600e3):
        rise_db = band_db(heard, low_hz, low_hz + 2e5) - band_db(floor, low_hz, low_hz + 2e5)
        assert rise_db == pytest.approx(db(1 + 10), abs=0.3)


def test_clicks_have_their_rate_their_length_and_their_level():
    flaws = {"clicks_per_s": 200, "click_s": 50e-6, "click_db": 30}
    power, floor = (abs(bench(None, b=b, blocks=100)["b"]) ** 2 for b in (flaws, {}))

    loud = np.convolve(power > 30 * floor.mean(), np.ones(5), "same") > 2
    count = np.sum(np.diff(loud.astype(int)) > 0)
    assert count == pytest.approx(205, rel=0.2)
    assert loud.sum() / count == pytest.approx(100, rel=0.05)
    assert db(power[loud].mean() / floor.mean()) == pytest.approx(30, abs=0.3)


def test_spurs_are_lines_at_their_level():
    heard = bench(None, b={"spurs": 3, "spur_db": 12}, blocks=20)["b"]

    spectrum = abs(np.fft.fft(heard * np.hanning(len(heard)), 1 << 21))
    peaks, _ = scipy.signal.find_peaks(spectrum, spectrum.max() / 2)
    noise_db = band_db(bench(None)["b"], 0, 10 * CHANNEL_HZ) - 10
    levels_db = [line_db(heard, hz) for hz in np.fft.fftfreq(1 << 21, 1 / RATE_HZ)[peaks]]
    assert np.array(levels_db) - noise_db == pytest.approx([12] * 3, abs=0.3)


@pytest.mark.parametrize(
    ("flaws", "blocks", "range_db"),
    [({"gain_step_db": 6, "gain_steps_per_min": 600}, 50, 6), ({"gain_drift_db": 2}, 1500, None)],
)
def test_gain_moves_the_noise_and_the_dc_alike(flaws, blocks, range_db):
    plan = {"sample_rate_hz": 2e5} if blocks > 100 else {}
    heard = bench(None, b=flaws | {"dc_db": 30}, blocks=blocks, controller={"plan": plan})["b"]

    rows = heard[: len(heard) // 8192 * 8192].reshape(-1, 8192)
    noise_db, dc_db = db(rows.var(axis=1)), db(abs(rows.mean(axis=1)) ** 2)
    assert np.median(abs(dc_db - noise_db - np.median(dc_db - noise_db))) < 0.1
    assert (
        np.ptp(dc_db) == pytest.approx(range_db, abs=0.1) if range_db else 2 < np.ptp(dc_db) < 4.1
    )
