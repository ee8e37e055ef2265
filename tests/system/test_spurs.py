"""A receiver's own lines: named in a warning, recorded on request, or found by retuning."""

import numpy as np
import pytest

from guardband import BadInput, GuardbandError
from tests.support.commands import guardband
from tests.support.rack import SMALL_PLAN, until
from tests.support.receivers import Watched, radios
from tests.support.unforeseen_flaws import FlickerNoise, SupplyHumps

SPURS = {"spurs": 4, "spur_db": 15}
BAND = {"bands": {"ism": {"range": "902M:910M"}}}


class Tone:
    """`level_db` over the noise in a channel."""

    def __init__(self, offset_hz, level_db):
        self.offset_hz, self.level_db, self._count, self._noise_rms = offset_hz, level_db, 0, None

    def __call__(self, iq):
        self._noise_rms = self._noise_rms or iq.std() / 8
        ticks, self._count = self._count + np.arange(len(iq)), self._count + len(iq)
        tone = np.exp(2j * np.pi * self.offset_hz / 2e6 * ticks)
        return iq + self._noise_rms * 10 ** (self.level_db / 20) * tone


def settle(bench):
    bench.run(2.6)  # the hold-off
    bench.ever_busy.clear()


@pytest.mark.parametrize("profile", ["ideal", "pluto"])
def test_spurs_are_named_and_a_baseline_excuses_them_across_a_restart(profile):
    bench = Watched(radios(profile, "ab", a=SPURS | {"gain_step_db": 6, "gain_steps_per_min": 40}))
    bench.run(2)
    closed = bench.busy
    assert len(closed) >= 4
    assert any("run 'guardband baseline a'" in each for each in bench.warnings("a"))
    assert not bench.warnings("b")

    (baseline,) = bench.baseline("a")
    assert [spur.db for spur in baseline.spurs] == pytest.approx([15] * 4, abs=1)
    bench.restart()
    bench.run(3.3)
    bench.ever_busy.clear()
    link = bench.request("ab", 44)
    bench.run(1)

    assert (bench.ever_busy, bench.moves) == (set(), [])
    assert bench.time_to_leave("a-b", min(closed & {*link.channels}), heard_by=["a"]) < 0.2


def test_a_line_is_excused_only_up_to_its_level_and_until_it_is_forgotten():
    bench = Watched(radios("ideal", "a"), tamper={"a": (tone := Tone(300e3, 10))})
    bench.baseline()
    settle(bench)
    tone.level_db = 11
    bench.run(0.3)
    assert not bench.ever_busy

    tone.level_db = 13
    assert bench.run_until(lambda: bench.busy == {34}) < 0.15
    tone.level_db = 10
    settle(bench)
    assert not bench.busy

    assert bench.baseline(forget=True)[0].spurs == []
    assert bench.run_until(lambda: bench.busy == {34}) < 0.15
    assert not bench.disk.state.baselines


def test_a_baseline_beside_a_loaded_link_has_the_lines_true_level():
    bench = Watched(radios("ideal", "ab"), tamper={"b": Tone(600e3, 15)})
    bench.request("ab", 30)
    bench.run(0.3)

    (spur,) = bench.baseline("b")[0].spurs
    assert spur.db == pytest.approx(15, abs=1)


def test_strong_spurs_that_jump_with_the_gain_close_no_channel():
    flaws = {"spurs": 6, "spur_db": 25, "gain_step_db": 10, "gain_steps_per_min": 120}
    bench = Watched(radios("b210", "a", a=flaws))
    bench.baseline()
    settle(bench)
    bench.run(3)

    assert not bench.ever_busy


def test_two_lines_that_nearly_touch_are_both_excused():
    low, high = Tone(300e3, 10), Tone(304.3e3, 10)
    bench = Watched(radios("ideal", "a"), tamper={"a": lambda iq: low(iq) + high(iq) - iq})

    assert len(bench.baseline()[0].spurs) == 2
    settle(bench)
    bench.run(0.3)
    assert not bench.ever_busy


@pytest.mark.parametrize("kind", [FlickerNoise, SupplyHumps])
def test_humps_of_noise_are_recorded_too_and_hide_no_stronger_signal(kind):
    bench = Watched(radios("ideal", "a"), tamper={"a": kind(np.random.default_rng(0))})
    bench.run(0.5)
    closed = min(bench.busy)

    assert any(spur.is_hump for spur in bench.baseline()[0].spurs)
    settle(bench)
    bench.run(0.5)
    assert not bench.ever_busy

    bench.add_incumbent(channels=[closed], snr_db=20)
    assert bench.run_until(lambda: closed in bench.busy) < 0.15


def test_bursts_are_no_hump():
    meter = {"channels": "40-42", "snr_db": 15, "burst_s": 0.003, "period_s": 0.05}
    bench = Watched(radios("ideal", "a"), incumbents=[meter])

    assert [bench.baseline()[0].spurs for _ in range(4)] == [[]] * 4


@pytest.mark.parametrize("offset_hz", [4e3, 8e3, 15e3])
def test_nor_are_bursts_that_lie_across_two_channels(offset_hz):
    meter = {"channels": [3], "snr_db": 20, "burst_s": 0.002, "period_s": 0.05}
    bench = Watched({"a": {"frequency_offset_hz": offset_hz}}, incumbents=[meter])

    assert bench.baseline()[0].spurs == []


def test_a_spur_leaves_no_busy_share_behind():
    bench = Watched(radios("ideal", "a"), tamper={"a": Tone(300e3, 10)})
    bench.run(2.5)
    assert bench.controller.status().bands[0].busy_share[34] > 0.9

    bench.baseline()
    bench.run(2.5)
    assert bench.controller.status().bands[0].busy_share[34] == 0


def test_a_carrier_that_all_hear_is_not_called_a_spur():
    bench = Watched(radios("ideal", "ab"), tamper={name: Tone(300e3, 10) for name in "ab"})
    bench.run(2.5)

    assert (bench.busy, bench.story("warned")) == ({34}, [])


def test_a_radio_that_retunes_finds_its_own_but_not_a_carrier():
    carrier = {"range": "905.01M:905.012M", "snr_db": 25}
    bench = Watched(radios("b210", "ab", a=SPURS, b=SPURS), controller=BAND, incumbents=[carrier])
    bench.run(1)
    bench.request("ab", 30)
    bench.run(1)

    assert (bench.ever_busy, bench.moves) == ({96}, [])


def test_a_scanning_nodes_baseline_covers_its_band():
    harmonics = [{"range": f"{mhz}.01M:{mhz}.01001M", "snr_db": 50} for mhz in (903, 908)]
    bench = Watched(radios("ideal", "a"), controller=BAND, incumbents=harmonics)
    bench.run(0.5)
    assert bench.busy == {32, 192}

    (baseline,) = bench.baseline()

    assert [round(spur.low_hz / 1e6, 1) for spur in baseline.spurs] == [903, 908]


def test_who_cannot_take_one_is_named():
    bench = Watched({"a": {"sensing": {"enabled": False}}})
    with pytest.raises(BadInput, match="Node a cannot take a baseline"):
        bench.baseline("a")
    with pytest.raises(GuardbandError, match="No node can take a baseline"):
        bench.baseline()
    with pytest.raises(BadInput, match="no node b"):
        bench.baseline("b")


def test_the_command_and_both_daemons_keep_it(rack):
    scenario = {"controller": {"plan": SMALL_PLAN}, "nodes": {"a": {"spurs": 2, "spur_db": 15}}}
    rack.start_air(**scenario)
    rack.start_controller(plan=SMALL_PLAN)
    rack.start_agent("a")
    rack.await_nodes("a")
    assert "#" in rack.client.status().map

    done = guardband("baseline", "--controller", rack.url)
    assert done.stdout.startswith("a: 2 spurs\n  91"), done.stderr
    rack.daemons.stop([rack.agents["a"], rack.controller])
    rack.start_controller(plan=SMALL_PLAN)
    rack.start_agent("a")
    rack.await_nodes("a")

    until(lambda: set(rack.client.status().map) == {"."}, "a clear map")
    assert guardband("baseline", "--forget", "--controller", rack.url).stdout == "a: no baseline\n"
    until(lambda: "#" in rack.client.status().map, "the spurs")
