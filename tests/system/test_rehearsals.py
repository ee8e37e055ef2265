"""`guardband run --air`, and an air that is slow or too large."""

import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

from guardband import AirRadio
from tests.support.commands import GUARDBAND, guardband, guardband_json
from tests.support.programs import a_third_of_real_time, dbfs, peak_hz, program, sending
from tests.support.rack import SMALL_PLAN, until

TONE = """
import os, zmq, numpy as np
tx = zmq.Context().socket(zmq.REP)
tx.bind(os.environ["GUARDBAND_TX_URL"])
while tx.recv():
    tx.send((0.1 * np.exp(2j * np.pi * np.arange(1000) / 10)).astype("c8"))
"""
NOISE = TONE.replace("np.arange(1000) / 10", "np.random.rand(1000)")
LISTEN = """
import os, zmq, numpy as np
rx = zmq.Context().socket(zmq.REQ)
rx.connect(os.environ["GUARDBAND_RX_URL"])
iq = np.concatenate([np.frombuffer(rx.send(b"1") or rx.recv(), "c8") for _ in range(20)])
print(np.fft.fftfreq(len(iq), 1 / 250e3)[abs(np.fft.fft(iq)).argmax()])
"""


def run_flags(rack, *flags, script):
    air = "--air", rack.air_url, "--sample-rate", "250k"
    command = "--", sys.executable, "-c", script
    return ["run", "--controller", rack.url, "--width", "250k", *air, *flags, *command]


@contextmanager
def running(rack, *flags):
    with subprocess.Popen([*GUARDBAND, *run_flags(rack, *flags, script=TONE)]) as run:
        try:
            yield run
        finally:
            run.terminate()


def test_the_command_sends_at_its_reservation_wherever_that_goes(rack):
    rack.start_controller()
    rack.start_air()

    def center_hz():
        held = rack.client.status().reservations
        return held and held[0].state == "active" and held[0].center_hz

    def await_tone_at(hz):
        until(lambda: abs(915e6 + peak_hz(radio.receive(200_000), 2e6) - hz) < 20, "the tone")

    with AirRadio("915M", "2M", air=rack.air_url) as radio, running(rack, "--restart"):
        await_tone_at((first_hz := until(center_hz)) + 25e3)

        rack.client.block("0-20")

        await_tone_at(until(lambda: center_hz() != first_hz and center_hz()) + 25e3)
        rack.client.stop("a test")
        until(lambda: dbfs(radio.receive(200_000)) < -59, "silence")


@pytest.mark.parametrize("bands", [{}, {"bands": {"ism": {"range": "913M:917M"}}}])
def test_a_lone_free_node_finds_a_spill(bands, rack):
    rack.start_controller(**bands)
    rack.start_air(controller=bands)
    rack.start_agent("a")
    rack.await_nodes("a")

    done = guardband(*run_flags(rack, "--sample-rate", "500k", script=NOISE), timeout_s=120)

    assert done.returncode == 3 and "may come from the reservation" in done.stderr


def test_the_command_ends_with_its_air_though_another_follows(rack):
    rack.start_controller()
    rack.start_air()
    with running(rack) as run:
        until(lambda: "band sends" in rack.air.log)
        rack.daemons.stop([rack.air])
        rack.start_air()

        assert run.wait(120) == 1


def test_with_a_duplex_pair_it_listens_on_the_uplink(rack):
    bands = {"bands": {"ism": {"range": "902M:928M"}}}
    rack.start_controller(**bands)
    rack.start_air(controller=bands, incumbents=[{"range": "905.049M:905.051M", "snr_db": 20}])

    done = guardband(*run_flags(rack, "--center", "925M", "--duplex", "-20M", script=LISTEN))

    assert float(done.stdout) == pytest.approx(50e3, abs=1100), done.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--air", "127.0.0.1:1"], "go together"),
        (["--sample-rate", "1M"], "go together"),
        (["--air", "{air}", "--sample-rate", "10"], "50 kS/s to 100 MS/s"),
        (["--air", "{air}", "--sample-rate", "fast"], "fast"),
        (["--air", "{controller}", "--sample-rate", "1M"], "start it with 'guardband air'"),
    ],
)
def test_without_a_radio_the_command_does_not_start(flags, words, rack):
    rack.start_controller()
    rack.start_air()
    flags = [flag.format(air=rack.air_url, controller=rack.url) for flag in flags]

    refused = guardband(
        "run", "--controller", rack.url, "--width", "1k", *flags, "--", "echo", "on"
    )

    assert refused.returncode and not refused.stdout and words in refused.stderr
    assert rack.client.status().reservations == []


@pytest.mark.slow
def test_a_slow_air_says_so_until_it_has_caught_up(rack):
    config, sluggish = {"plan": SMALL_PLAN}, program(sample_rate_hz=5e5, ends=["tx"])
    rack.start_controller(**config)
    rack.start_air(controller=config, programs={"sluggish": sluggish})
    rack.start_agent("a")
    rack.await_nodes("a")

    with sending(sluggish["tx"], a_third_of_real_time()):
        until(lambda: (rack.client.status().air_speed or 1) < 0.4, "the air to be slow")
        until(lambda: "as it waits for sluggish" in rack.air.log)
        assert re.search(r"slow air: \d+% of", guardband("status", "--controller", rack.url).stdout)
        assert "the air ran at" in guardband(*run_flags(rack, script=LISTEN)).stderr

    until(lambda: rack.client.status().air_speed is None, "the air to catch up")


@pytest.mark.slow
def test_a_simulation_gives_the_speed_at_which_it_ran(rack):
    sluggish = program(sample_rate_hz=5e5, ends=["tx"])
    scenario = {"controller": {"plan": SMALL_PLAN}, "programs": {"sluggish": sluggish}}
    path = rack.toml("slow", scenario | {"seconds": 1, "nodes": {"a": {}}})

    with sending(sluggish["tx"], a_third_of_real_time()):
        assert guardband_json("sim", path)["air_speed"] < 0.4
        assert re.search(r"slow air: \d+% of real time", guardband("sim", path).stdout)


def crowd(rack, **more):
    plan = {"fft_size": 65_536, "channels": 4096, "subcarriers_per_channel": 12}
    incumbents = [{"channels": [2 * each]} for each in range(64)]
    scenario = {"controller": {"plan": plan}, "nodes": {"a": {}}, "incumbents": incumbents}
    return rack.toml("crowd", scenario | more)


@pytest.mark.parametrize("command", [["air", "--scenario"], ["sim"]])
def test_a_scenario_that_would_not_fit_in_memory_is_refused(command, rack):
    refused = guardband(*command, crowd(rack), prefix=["prlimit", f"--as={1200 << 20}"])

    assert refused.returncode == 2 and "most of it for its incumbents" in refused.stderr


@pytest.mark.slow
def test_one_that_is_let_in_does_fit(rack):
    limit = "prlimit", f"--as={1600 << 20}"
    air = rack.daemons.start(
        "air", "air", "--listen", "127.0.0.1:0", "--scenario", crowd(rack), prefix=limit
    )

    with AirRadio("915M", "2M", air=air.address()) as radio:
        assert dbfs(radio.receive(500_000)) > -60
