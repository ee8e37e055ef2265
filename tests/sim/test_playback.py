"""Files on the air: recordings and sweeps as incumbents, and a recording as a node's noise."""

import gzip
import json
import tracemalloc
import wave

import numpy as np
import pytest
import scipy.signal

from guardband.sim.medium import Medium
from guardband.sim.scenario import Scenario, load_scenario
from guardband_protocol.plan import BandPlan
from tests.support.captures import encode
from tests.support.commands import guardband, guardband_json
from tests.support.programs import peak_hz

RATE_HZ, TONE_HZ = 1_024_000, 915.3e6
NAME = "tone_915.2M_1024k.cu8"
ISM = {"bands": {"ism": {"range": "902M:928M"}}}


def noise(count, rms=0.01):
    return np.random.default_rng(0).normal(0, rms / 2**0.5, (count, 2)) @ [1, 1j]


def burst(seconds=0.1, on_s=(0.02, 0.05)):
    """At 915.2 MHz, with a tone 26 dB over all its noise."""
    times_s = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    is_on = (on_s[0] <= times_s) & (times_s < on_s[1])
    return noise(len(times_s)) + 0.2 * is_on * np.exp(2j * np.pi * 1e5 * times_s)


@pytest.fixture
def recording(tmp_path):
    (path := tmp_path / NAME).write_bytes(encode(burst(), "u1"))
    return path


class Listener:
    """Its samples are scaled so that the air's noise is 1."""

    def __init__(self, center_hz=915e6, rate_hz=2e6, controller=ISM, **scenario):
        self.medium = Medium(Scenario(controller=controller, **scenario))
        self.medium.attach("a", BandPlan(center_hz=center_hz, sample_rate_hz=rate_hz))
        self.rate_hz, self.clock_s = rate_hz, 0

    def hear(self, seconds):
        medium, blocks = self.medium, []
        for _ in range(round(seconds / medium.block_s)):
            blocks += [iq for _, iq in medium.mix(medium.block, self.clock_s, {})]
            self.clock_s += medium.block_s
        return np.concatenate(blocks) / medium.noise_power("a") ** 0.5

    def bursts_s(self, seconds):
        """When each begins and ends."""
        began_s, iq = self.clock_s, self.hear(seconds)
        is_on = (abs(iq[: len(iq) // 500 * 500]) ** 2).reshape(-1, 500).mean(axis=1) > 5
        return began_s + np.flatnonzero(np.diff(is_on, prepend=False)) * 500 / self.rate_hz

    def notices(self):
        return [text for _, _, text in self.medium.notices.after(0)]


def playing(path, **keys):
    return {"incumbents": [{"file": str(path), **keys}]}


def as_cu8(folder):
    (path := folder / NAME).write_bytes(encode(burst(), "u1"))
    return {"file": str(path)}


def as_gzip(folder):
    (path := folder / f"{NAME}.gz").write_bytes(gzip.compress(encode(burst(), "u1")))
    return {"file": str(path)}


def as_nameless(folder):
    (path := folder / "capture.bin").write_bytes(encode(burst(), "<i2"))
    return {"file": str(path), "center_hz": "915.2M", "sample_rate_hz": "1.024M"} | {
        "sample_format": "cs16"
    }


def as_sigmf(folder):
    (folder / "tone.sigmf-data").write_bytes(encode(burst(), "<f4"))
    meta = {
        "global": {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ},
        "captures": [{"core:sample_start": 0, "core:frequency": 915.2e6}],
    }
    (path := folder / "tone.sigmf-meta").write_text(json.dumps(meta))
    return {"file": str(path)}


def as_wav(folder):
    with wave.open(
        str(path := folder / "baseband_915200000Hz_12-00-00_01-05-2024.wav"), "w"
    ) as wav:
        wav.setparams((2, 2, RATE_HZ, 0, "NONE", ""))
        wav.writeframes(encode(burst(), "<i2"))
    return {"file": str(path)}


@pytest.mark.parametrize("save", [as_cu8, as_gzip, as_nameless, as_sigmf, as_wav])
@pytest.mark.parametrize(("center_hz", "rate_hz"), [(915e6, 2e6), (915.35e6, 250e3)])
def test_a_recording_plays_at_its_true_frequency(save, center_hz, rate_hz, tmp_path):
    listener = Listener(center_hz, rate_hz, incumbents=[save(tmp_path)])

    assert center_hz + peak_hz(listener.hear(0.1), rate_hz) == pytest.approx(TONE_HZ, abs=20)
    assert listener.notices() == []


@pytest.mark.parametrize(
    ("keys", "edges_s"),
    [
        ({}, [0.02, 0.05]),
        ({"start_s": 0.105}, [0.125, 0.155]),
        ({"loop": True}, [0.02, 0.05, 0.12, 0.15, 0.22, 0.25]),
        ({"loop": True, "stop_s": 0.13}, [0.02, 0.05, 0.12, 0.13]),
    ],
)
def test_it_keeps_its_timing_once_or_in_a_loop(recording, keys, edges_s):
    assert Listener(**playing(recording, **keys)).bursts_s(0.3) == pytest.approx(edges_s, abs=0.003)


def test_it_waits_for_the_run_and_begins_again_at_a_cue(recording):
    listener = Listener(**playing(recording))
    listener.clock_s = -100
    assert not len(listener.bursts_s(0.1))

    for _ in range(2):
        listener.clock_s = 0
        assert listener.bursts_s(0.15) == pytest.approx([0.02, 0.05], abs=0.003)


@pytest.mark.parametrize("snr_db", [None, 10, 40])
def test_its_own_noise_lies_under_the_airs_unless_a_level_is_given(recording, snr_db):
    iq = Listener(**playing(recording, snr_db=snr_db)).hear(0.1)

    times_s = np.arange(60_000, 90_000) / 2e6
    tone = abs(np.mean(iq[60_000:90_000] * np.exp(-2j * np.pi * 3e5 * times_s))) ** 2
    over_a_channel_db = 10 * np.log10(tone * 2e6 / 31.25e3)
    recorded_db = 26 + 10 * np.log10(RATE_HZ / 31.25e3)
    assert over_a_channel_db == pytest.approx(snr_db or recorded_db - 6, abs=1)
    assert snr_db or np.mean(abs(iq[120_000:]) ** 2) < 1.2


def test_a_long_file_streams(tmp_path):
    (path := tmp_path / "long_915M_16000k.cf32").write_bytes(encode(burst(0.5), "<f4") * 40)
    listener = Listener(916.5e6, **playing(path))

    tracemalloc.start()
    try:
        loud = [np.mean(abs(listener.hear(0.01)) ** 2) > 1.5 for _ in range(120)]
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    assert any(loud[-10:]) and peak_bytes < path.stat().st_size / 5


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        (NAME, None, "There is no file"),
        (NAME, b"", "empty"),
        ("tone_915M_1024k.cf32", bytes(800_000), "zeros"),
        ("tone.cu8", encode(burst(), "u1"), "sample_rate_hz"),
        ("tone_433.92M_1024k.cu8", encode(burst(), "u1"), "outside 902-928 MHz"),
        (NAME, encode(noise(100_000, 0.05), "u1"), "nothing stands out"),
    ],
    ids=["missing", "empty", "zeros", "untuned", "outside", "noise"],
)
def test_a_file_that_will_not_be_heard_is_named_and_the_air_runs_on(name, content, words, tmp_path):
    if content is not None:
        (tmp_path / name).write_bytes(content)

    listener = Listener(**playing(tmp_path / name))

    assert np.mean(abs(listener.hear(0.1)) ** 2) == pytest.approx(1, abs=0.2)
    (notice,) = listener.notices()
    assert name in notice and words in notice


def test_so_is_one_that_vanishes_while_it_plays(tmp_path):
    (path := tmp_path / NAME).write_bytes(encode(burst(0.4), "u1"))
    listener = Listener(**playing(path, loop=True))
    assert len(listener.bursts_s(0.1))

    path.unlink()

    assert not len(listener.bursts_s(0.8))
    assert NAME in listener.notices()[0]


def sweeps(path, rows):
    """As rtl_power writes them: for each time of day, the stretches that are 20 dB up."""
    rng, bins_hz = np.random.default_rng(0), 912e6 + 25e3 * np.arange(241)
    with path.open("w") as file:
        for clock, stretches in rows:
            levels = -60 + rng.normal(0, 0.1, len(bins_hz))
            for low_hz, high_hz in stretches:
                levels[(low_hz <= bins_hz) & (bins_hz < high_hz)] += 20
            head = f"2024-05-01, {clock}, 912000000, 918000000, 25000.00, 256"
            print(head, *(f"{level:.2f}" for level in levels), sep=", ", file=file)
    return path


def loud_mhz(iq):
    offsets_hz, power = scipy.signal.welch(iq, 2e6, nperseg=256, return_onesided=False)
    loud = 915 + offsets_hz[power * 2e6 > 30] / 1e6
    return [loud.min(), loud.max()] if len(loud) else []


@pytest.mark.parametrize("loop", [False, True])
def test_a_sweep_plays_as_it_changed_over_time(loop, tmp_path):
    rows = [("23:59:59", [(914.5e6, 914.8e6)]), ("00:00:01", [(915.2e6, 915.6e6)])]
    listener = Listener(**playing(sweeps(tmp_path / "scan.csv", rows), loop=loop))

    first, second = [914.5, 914.8], [915.2, 915.6]
    for expected in (first, first, second, second, first if loop else []):
        assert loud_mhz(listener.hear(1)[-400_000:-200_000]) == pytest.approx(expected, abs=0.06)


def test_a_sweep_does_not_drop_out_at_the_cue(tmp_path):
    listener = Listener(**playing(sweeps(tmp_path / "scan.csv", [("12:00:00", [(914e6, 916e6)])])))
    listener.clock_s = -100
    before = np.mean(abs(listener.hear(0.05)[-20_000:]) ** 2)

    listener.clock_s = 0

    assert np.mean(abs(listener.hear(0.01)[:2000]) ** 2) > before / 2 > 10


def test_a_real_sweep_is_heard_where_it_was_measured(captures):
    tv = playing(captures / "rtl_power_80-1000M_1M_uhf_tv.csv")
    uhf = {"bands": {"uhf": {"range": "470M:870M", "channel_width": "250k"}}}

    def power(channel):
        return np.mean(abs(Listener(474e6 + 8e6 * channel, 4e6, uhf, **tv).hear(0.05)) ** 2)

    assert min(map(power, [5, 11, 36])) > 2 > 1.1 > max(map(power, [0, 8, 22]))


def test_a_nodes_noise_can_be_a_recording_with_its_spurs(tmp_path):
    spur = 0.02 * np.exp(2j * np.pi * 0.125 * np.arange(80_000))
    (path := tmp_path / "dongle.cu8").write_bytes(encode(noise(80_000, 0.05) + spur, "u1"))

    for center_hz in (905e6, 920e6):
        iq = Listener(center_hz, nodes={"a": {"noise": str(path)}}).hear(0.2)

        assert peak_hz(iq, 2e6) == pytest.approx(250e3, abs=10)
        assert np.mean(abs(iq) ** 2) == pytest.approx(1 + (0.02 / 0.05) ** 2, rel=0.1)


def test_files_are_found_beside_the_scenario(recording):
    (path := recording.with_name("lab.toml")).write_text(
        f'nodes.a.noise = "{NAME}"\nincumbents = [{{ file = "{NAME}" }}]'
    )

    scenario = load_scenario(path)

    assert scenario.nodes["a"].noise == scenario.incumbents[0].file == str(recording)


def test_a_run_tells_of_its_recordings_and_draws_them(recording, rack):
    far = recording.with_name("tone_433.92M_1024k.cu8")
    far.write_bytes(recording.read_bytes())
    incumbents = [{"file": NAME, "loop": True, "start_s": 0.5}, {"file": far.name}]
    scenario = rack.toml("lab", {"seconds": 1.5, "nodes": {"a": {}}, "incumbents": incumbents})

    outcome = guardband_json("sim", scenario, "--plot", plot := rack.folder / "air.svg")

    told = {event["kind"]: event["reason"] for event in outcome["events"]}
    assert told["appeared"] == f"from {NAME}" and far.name in told["warned"]
    assert outcome["map"][30:39:4] == ".#."
    assert "a recording starts at 0.5 s" in plot.read_text()


@pytest.mark.parametrize("keys", [playing("gone.cu8"), {"nodes": {"a": {"noise": "gone.cu8"}}}])
def test_a_run_does_not_start_without_its_files(keys, rack):
    refused = guardband("sim", rack.toml("lab", {"nodes": {"a": {}}} | keys))

    assert (refused.returncode, refused.stdout) == (2, "") and "gone.cu8" in refused.stderr
