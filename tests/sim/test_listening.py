"""Listening to the air: over rtl_tcp, with the real rtl_433 too, and from Python."""

import json
import re
import shutil
import socket
import struct
import subprocess
from contextlib import closing, contextmanager

import numpy as np
import pytest

from guardband import AirRadio, BadInput, GuardbandError
from guardband.sim.medium import Medium
from guardband.sim.scenario import Scenario
from tests.support.antennas import serving
from tests.support.captures import encode
from tests.support.commands import needs
from tests.support.cue import cue
from tests.support.flow import Flow
from tests.support.programs import dbfs, peak_hz
from tests.support.rack import until

SET_CENTER, SET_RATE, SET_GAIN, SET_BIAS_TEE = 1, 2, 4, 14
METER = range(33, 38)  # 868.95 MHz, and 75 kHz to each side
LINE = {"range": "915.299M:915.301M", "snr_db": 25}


def rtl_tcp_port(air):
    return int(re.search(r"serving rtl_tcp at 127.0.0.1:(\d+)", air.log)[1])


class Dongle:
    def __init__(self, air):
        self._tcp = socket.create_connection(("127.0.0.1", rtl_tcp_port(air)), timeout=60)
        self._stream = self._tcp.makefile("rb")
        self.header = self._stream.read(12)

    def send(self, data):
        self._tcp.sendall(data)

    def command(self, number, value):
        self.send(struct.pack(">BI", number, value))

    def read(self, count=100_000):
        rails = (np.frombuffer(self._stream.read(2 * count), np.uint8) - 127.5) / 128
        return rails.view(complex)

    def await_line(self, offset_hz, rate_hz):
        until(lambda: abs(peak_hz(self.read(), rate_hz) - offset_hz) < 1100, "the line")

    def close(self):
        self._stream.close()
        self._tcp.close()


def test_a_client_sets_its_own_centre_rate_and_gain(rack):
    rack.start_air("--rtl-tcp", "127.0.0.1:0", incumbents=[LINE])

    with closing(Dongle(rack.air)) as one, closing(Dongle(rack.air)) as other:
        assert one.header == b"RTL0\0\0\0\5\0\0\0\x1d"  # an R820T, with its 29 gains
        other.command(SET_BIAS_TEE, 1)
        for byte in struct.pack(">BIBI", SET_RATE, 250_000, SET_CENTER, 915_350_000):
            other.send(bytes([byte]))
        other.await_line(-50e3, 250e3)
        one.await_line(300e3, 2.048e6)

        other.command(SET_CENTER, 433_920_000)
        until(lambda: abs(dbfs(other.read(20_000)) + 30) < 0.3, "noise alone")
        other.command(SET_GAIN, 400)
        until(lambda: abs(dbfs(other.read(20_000)) + 20) < 0.3, "10 dB more")


def test_a_client_that_misbehaves_is_named_and_holds_up_nobody(rack):
    rack.start_air("--rtl-tcp", "127.0.0.1:0", incumbents=[LINE])

    with closing(Dongle(rack.air)) as asleep, closing(Dongle(rack.air)) as awake:
        asleep.command(SET_RATE, 4_000_000_000)
        asleep.command(SET_CENTER, 0)
        until(lambda: len(awake.read()) and "rtl-tcp: It reads too slowly" in rack.air.log)
        assert "not 4 GS/s" in rack.air.log and "center_hz" in rack.air.log

    until(lambda: rack.air.log.count("has left") == 2)
    clients = [Dongle(rack.air) for _ in range(5)]
    assert [len(each.header) for each in clients] == [12, 12, 12, 12, 0]
    until(lambda: "at most 4 clients" in rack.air.log)
    for each in clients:
        each.close()


def test_a_port_that_is_taken_is_named_and_served_once_it_is_free(rack):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        rack.start_air("--rtl-tcp", f"127.0.0.1:{(port := taken.getsockname()[1])}")
        assert f"Port {port} is taken" in rack.air.log

    until(lambda: "serving rtl_tcp" in rack.air.log)
    with closing(Dongle(rack.air)) as dongle:
        assert len(dongle.read()) == 100_000


def real_meter(request, folder):
    recording = request.getfixturevalue("captures") / "wmbus_868.625M_2400k.cu8"
    return recording, ["-f", "868.95M", "-s", "1200k"], {"id": 60168569}


def made_up_meter(request, folder):
    """Its number in FSK at 50 kbit/s, where the real one sends, for rtl_433's general decoder."""
    bits = np.unpackbits(np.frombuffer(bytes.fromhex("aa" * 60 + "2dd460168569aaaa"), np.uint8))
    offsets_hz = 325e3 + 50e3 * np.repeat(2.0 * bits - 1, 48)
    iq = np.pad(0.4 * np.exp(2j * np.pi * np.cumsum(offsets_hz) / 2.4e6), 40_000)
    iq += np.random.default_rng(0).normal(0, 0.02, (len(iq), 2)) @ [1, 1j]
    (recording := folder / "meter_868.625M_2400k.cu8").write_bytes(encode(iq, "u1"))
    decoder = "n=meter,m=FSK_PCM,s=20,l=20,r=400,preamble=2dd4,get=@0:{32}:id,unique"
    return recording, ["-f", "868.95M", "-s", "1M", "-R", "0", "-X", decoder], {"id": 0x60168569}


@contextmanager
def rtl_433(air, flags, folder):
    """Yields a function that gives what it has decoded."""
    decoded = folder / "decoded.json"
    command = ["rtl_433", "-c", "0", "-d", f"rtl_tcp:127.0.0.1:{rtl_tcp_port(air)}", "-F", "json"]
    with decoded.open("w") as out, subprocess.Popen([*command, *flags], stdout=out) as process:
        try:
            yield lambda: [json.loads(line) for line in decoded.read_text().split("\n")[:-1]]
        finally:
            process.kill()


@pytest.mark.slow
@pytest.mark.parametrize("meter", [real_meter, made_up_meter])
def test_a_link_steps_aside_for_a_meter_which_rtl_433_reads(meter, rack, request):
    needs(shutil.which("rtl_433"), "rtl_433")
    recording, flags, reading = meter(request, rack.folder)
    config = {"plan": {"center_hz": 868.625e6}}
    incumbents = [{"file": str(recording), "loop": True, "start_s": 0.01}]
    rack.start_controller(**config)
    # rtl_433 filters nothing within its rate, so it must be far from the link.
    paths = [{"between": ["a", "rtl-tcp"], "loss_db": 100}]
    radios = {"nodes": {"a": {}}, "programs": {"rtl-tcp": {}}, "paths": paths}
    serving_flags = "--wait-for-cue", "--rtl-tcp", "127.0.0.1:0"
    rack.start_air(*serving_flags, controller=config, incumbents=incumbents, **radios)
    with closing(Flow()) as flow, rtl_433(rack.air, flags, rack.folder) as decoded:
        for name in "ab":
            rack.start_agent(name, *flow.flags[name])
        rack.await_nodes("a", "b")
        rack.client.block("0-29")
        link = rack.client.request("a", "b", 8)
        rack.client.unblock("0-29")
        flow.start()
        assert {*link.channels} >= {*METER} and decoded() == []

        cue(rack.air_url)

        rack.await_link("a-b", lambda link: link.channels and not {*link.channels} & {*METER})
        flow.await_more(20)
        until(lambda: any(each.items() >= reading.items() for each in decoded()), "the meter")


@pytest.fixture
def air():
    with serving(
        Medium(Scenario(incumbents=[LINE | {"heard_by": ["x"]}], programs={"x": {}}))
    ) as url:
        yield url


def test_numpy_samples_go_onto_the_air_and_come_off_it(air):
    bits = np.random.default_rng(0).choice([-0.5, 0.5], 300_001)

    with AirRadio("915M", "1M", air=air) as listener:
        listener.receive(1)
        with AirRadio(915e6, 1e6, air=air) as sender:
            sender.transmit(bits[:7])
            sender.transmit(list(bits[7:]))
        heard = until(lambda: abs(iq := listener.receive(10_000)).max() > 0.01 and [iq])[0]
        heard = np.concatenate([heard, listener.receive(2 * len(bits))])

    assert np.array_equal(np.sign(heard[abs(heard) > 0.01].real), np.sign(bits))


def test_its_name_gives_it_a_place_in_the_scenario(air):
    with AirRadio("915.2M", "500k", air=air, name="x") as radio:
        assert peak_hz(radio.receive(50_000), 500e3) == pytest.approx(100e3, abs=1100)
        with pytest.raises(BadInput, match="x is already on the air"):
            AirRadio("915M", "1M", air=air, name="x")


def test_what_it_cannot_do_is_said(air):
    with pytest.raises(BadInput, match="50 kS/s to 100 MS/s"):
        AirRadio("915M", 100, air=air)
    radio = AirRadio("915M", "1M", air=air)
    for samples in ([np.nan], [[1, 2]], "text", 1e300):
        with pytest.raises(BadInput, match="one row of finite"):
            radio.transmit(samples)
    with pytest.raises(BadInput, match="whole number"):
        radio.receive(1e3)
    radio.transmit([2] * 1000)
    with pytest.warns(UserWarning, match="pass full scale"):
        radio.close()
    with pytest.raises(GuardbandError, match="closed"):
        radio.transmit([0])


@pytest.mark.slow
def test_it_notices_that_the_air_has_gone(rack):
    rack.start_air()
    with AirRadio("915M", "1M", air=rack.air_url) as radio:
        rack.air.process.kill()
        with pytest.raises(GuardbandError, match="stopped answering"):
            radio.receive(10**9)
    with pytest.raises(GuardbandError, match="start it with 'guardband air'"):
        AirRadio("915M", "1M", air=rack.air_url)
