"""Programs on the air's ZeroMQ radio wire. tests/gnuradio has GNU Radio's own blocks on it."""

import socket
from contextlib import closing, contextmanager
from itertools import chain, cycle, repeat
from types import SimpleNamespace

import numpy as np
import pytest
import zmq

from guardband.sim.medium import Medium
from guardband.sim.ports.wire import Receiver
from guardband.sim.scenario import Scenario
from guardband_protocol.address import Address
from tests.support.antennas import serving
from tests.support.commands import guardband
from tests.support.programs import (
    PATIENCE_MS,
    dbfs,
    free_urls,
    peak_hz,
    program,
    read,
    sending,
    tone,
    wire_end,
    write,
)
from tests.support.rack import until

NOISE_DBFS = -60
SILENCE = np.zeros(20_000)


@contextmanager
def air_with(**scenario):
    """Yields a function that gives the notices so far."""
    medium = Medium(Scenario(**scenario))
    with serving(medium):
        yield lambda: [f"{about}: {text}" for _, about, text in medium.notices.after(0)]


def read_a_signal(rx, count):
    """From a little after something is first heard."""
    until(lambda: dbfs(read(rx, 10_000)) > NOISE_DBFS + 10, "a signal")
    return read(rx, 2 * count)[-count:]


def test_no_sample_is_lost_in_replies_of_any_size():
    ours, theirs = program(ends=["tx"]), program(ends=["rx"])
    bits = np.random.default_rng(0).choice([-0.1, 0.1], 1_500_000)
    replies = np.split(bits, np.cumsum([1, 7, 0, 300_000, 1920, 255, 700_001, 3]))
    with (
        air_with(programs={"ours": ours, "theirs": theirs}, loss_db=45),
        wire_end(zmq.REQ, theirs["rx"]) as rx,
    ):
        read(rx, 1)
        with sending(ours["tx"], chain(replies, repeat(SILENCE))):
            heard = until(lambda: abs(iq := read(rx, 1)).max() > 0.01 and [iq])[0]
            heard = np.concatenate([heard, read(rx, len(bits))])

    first = np.flatnonzero(abs(heard) > 0.01)[0]
    assert np.array_equal(np.sign(heard[first : first + len(bits)].real), np.sign(bits))


@pytest.mark.parametrize(
    ("tx_hz", "tx_rate_hz", "rx_hz", "rx_rate_hz"),
    [(915e6, 1.92e6, 915.2e6, 2e6), (2.68e9, 250e3, 2.679e9, 5.76e6), (915e6, 1e6 / 3, 915e6, 1e6)],
)
def test_each_has_its_own_centre_and_rate_and_the_snr_of_its_path(
    tx_hz, tx_rate_hz, rx_hz, rx_rate_hz
):
    ours, theirs = program(tx_hz, tx_rate_hz, ends=["tx"]), program(rx_hz, rx_rate_hz, ends=["rx"])
    paths = [{"between": ["ours", "theirs"], "loss_db": 40}]
    with (
        air_with(programs={"ours": ours, "theirs": theirs}, paths=paths),
        sending(ours["tx"], tone(50e3, tx_rate_hz, cycle([1000, 4321]))),
        wire_end(zmq.REQ, theirs["rx"]) as rx,
    ):
        heard = read_a_signal(rx, 200_000)

    assert peak_hz(heard, rx_rate_hz) == pytest.approx(tx_hz + 50e3 - rx_hz, abs=30)
    # As docs/programs.md has it, for a signal of -20 dBFS.
    snr_db = -20 + 94 - 40 + 10 * np.log10(tx_rate_hz / rx_rate_hz)
    assert dbfs(heard) - NOISE_DBFS == pytest.approx(snr_db, abs=0.3)


def test_a_duplex_pair_hears_each_other_and_not_itself():
    cell = program(2680e6, 1e6, rx_center_hz=2560e6, self_interference_db=60)
    phone = program(2560e6, 1e6, rx_center_hz=2680e6, crystal_ppm=2)
    with (
        air_with(programs={"cell": cell, "phone": phone}),
        sending(cell["tx"], tone(100e3, 1e6, repeat(1000))),
        sending(phone["tx"], tone(-200e3, 1e6, repeat(1000))),
    ):
        for listener, offset_hz in ((cell, -200e3 + 2 * 2560), (phone, 100e3 - 2 * 2680)):
            with wire_end(zmq.REQ, listener["rx"]) as rx:
                assert peak_hz(read_a_signal(rx, 100_000), 1e6) == pytest.approx(offset_hz, abs=20)


class Stack:
    """Writes up to a time before it reads up to that time, as srsRAN does."""

    def __init__(self, tx, rx):
        self._tx, self._rx = tx, rx
        self._heard = np.empty(0, np.complex64)
        rx.send(b"\xff")

    def write(self, samples):
        write(self._tx, samples)

    def read(self, count):
        while len(self._heard) < count:
            self._heard = np.append(self._heard, np.frombuffer(self._rx.recv(), np.complex64))
            self._rx.send(b"\xff")
        samples, self._heard = np.split(self._heard, [count])
        return samples


@pytest.mark.parametrize(("flaws", "most_delay"), [({}, 0), ({"crystal_ppm": -40}, 64)])
def test_a_stack_that_writes_no_further_than_it_reads_hears_itself_without_delay(flaws, most_delay):
    cell = program(sample_rate_hz=1.92e6, self_interference_db=50, **flaws)
    with (
        air_with(programs={"cell": cell}) as notices,
        wire_end(zmq.REP, cell["tx"]) as tx,
        wire_end(zmq.REQ, cell["rx"]) as rx,
    ):
        stack, heard = Stack(tx, rx), []
        for subframe, size in zip(range(300), cycle([1920, 1920, 3, 9600, 1917])):
            stack.write(0.1 * np.eye(1, size)[0] * (subframe == 250))
            heard.append(stack.read(size))

    assert notices() == []
    assert 0 <= abs(np.concatenate(heard[250:])).argmax() <= most_delay


def test_programs_come_go_and_restart_while_the_air_runs_on():
    ours, theirs = program(ends=["tx"]), program(ends=["rx"])
    with air_with(programs={"ours": ours, "theirs": theirs}) as notices:
        for offset_hz in range(100_000, 600_000, 100_000):
            with wire_end(zmq.REQ, theirs["rx"]) as rx:
                until(lambda: dbfs(read(rx, 50_000)) < NOISE_DBFS + 1, "silence")
                with sending(ours["tx"], tone(offset_hz, 2e6, repeat(5000))):
                    heard = read_a_signal(rx, 20_000)
            assert peak_hz(heard, 2e6) == pytest.approx(offset_hz)

    assert notices() == []


def test_a_restart_between_two_looks_at_the_wire_loses_no_request():
    handlers = {}
    watch = SimpleNamespace(add=handlers.__setitem__, remove=handlers.pop)
    (url,) = free_urls(1)
    with closing(Receiver("theirs", Address.parse(url, example=url), watch, pytest.fail)) as ours:
        (requests, read_request), (_, read_events) = handlers.items()
        for _ in range(5):
            with wire_end(zmq.REQ, url) as rx:
                rx.send(b"\xff")
                assert requests.poll(PATIENCE_MS)
                read_request()  # before it learns that the one before has gone
                read_events()
                ours.put(np.ones(3, np.complex64))

                assert not ours.queue
                assert len(rx.recv()) == 24


def test_one_that_stalls_is_named_and_left_behind_until_it_wakes():
    ours, theirs, deaf = program(ends=["tx"]), program(ends=["rx"]), program(ends=["rx"])
    with (
        air_with(programs={"ours": ours, "theirs": theirs, "deaf": deaf}) as notices,
        wire_end(zmq.REP, ours["tx"]) as tx,
        wire_end(zmq.REQ, theirs["rx"]) as rx,
        wire_end(zmq.REQ, deaf["rx"]) as stalling,
    ):
        read(stalling, 1)
        write(tx, SILENCE)
        read(rx, 2_000_000)
        assert sorted(notice.split(";")[0] for notice in notices()) == [
            "deaf: Its receiver has stalled",
            "ours: Its transmitter has stalled",
        ]

        read(stalling, 1)
        write(tx, next(tone(1e5, 2e6, [250_000])))
        assert peak_hz(read_a_signal(stalling, 20_000), 2e6) == pytest.approx(1e5)


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (bytes(8001), "no whole number of samples"),
        (np.full(1000, np.nan), "not all finite"),
        (np.r_[np.zeros(999), -np.inf], "not all finite"),
        (np.full(1000, 1e30), "pass full scale"),
        (bytes(8 * (1 << 22) + 8), "over 4,194,304 samples in one reply"),
    ],
    ids=["odd", "nan", "inf", "loud", "long"],
)
def test_a_bad_reply_gets_a_message_and_the_air_runs_on(reply, words):
    ours, theirs = program(ends=["tx"]), program(ends=["rx"])
    with (
        air_with(programs={"ours": ours, "theirs": theirs}, loss_db=50) as notices,
        wire_end(zmq.REQ, theirs["rx"]) as rx,
        sending(ours["tx"], chain([reply], tone(1e5, 2e6, repeat(5000)))),
    ):
        heard = read_a_signal(rx, 20_000)

    assert peak_hz(heard, 2e6) == pytest.approx(1e5)
    assert len(notices()) == 1 and notices()[0].startswith("ours: ") and words in notices()[0]


def test_a_socket_of_the_wrong_kind_is_named():
    ours = program(ends=["tx"])
    with air_with(programs={"ours": ours}) as notices, wire_end(zmq.PUB, ours["tx"]):
        assert f"{ours['tx']} is no ZeroMQ REP socket" in until(notices)[0]


def test_a_port_that_is_taken_is_named_and_used_once_it_is_free():
    theirs = program(ends=["rx"])
    port = int(theirs["rx"].rpartition(":")[2])
    with (
        socket.create_server(("127.0.0.1", port)) as taken,
        air_with(programs={"theirs": theirs}) as notices,
    ):
        assert notices()[0].startswith(f"theirs: Port {port} is taken")
        taken.close()
        with wire_end(zmq.REQ, theirs["rx"]) as rx:
            assert dbfs(read(rx, 100_000)) == pytest.approx(NOISE_DBFS, abs=0.1)


def test_a_reply_is_no_longer_than_is_asked_or_than_all_stacks_take():
    theirs = program(sample_rate_hz=61.44e6, ends=["rx"])
    with air_with(programs={"theirs": theirs}), wire_end(zmq.REQ, theirs["rx"]) as rx:
        assert len(read(rx, 1)) == 300_000
        rx.send((1234).to_bytes(4, "little"))
        assert len(rx.recv()) == 8 * 1234


@pytest.mark.parametrize("key", ["tx", "rx", "--rtl-tcp"])
def test_its_ports_keep_to_loopback_unless_it_is_insecure(key, rack, network):
    flags = [key, "0.0.0.0:1234"] if key == "--rtl-tcp" else []
    programs = {"ours": program() | ({} if flags else {key: "tcp://0.0.0.0:2000"})}
    scenario = rack.toml("open", {"programs": programs, "nodes": {"a": {}}})

    for command in (["air", "--scenario", scenario], ["sim", scenario]):
        refused = guardband(*command, *flags)
        assert refused.returncode == 2 and "0.0.0.0" in refused.stderr
        assert "--insecure" in refused.stderr
    rack.start_air("--insecure", *flags, programs=programs)


@pytest.mark.parametrize(
    ("programs", "words"),
    [
        ({"x": {"tx": "127.0.0.1:2000"}}, "give center_hz and sample_rate_hz"),
        ({"x": {"center_hz": 1e9}}, "give tx, rx or both"),
        ({"x": program(sample_rate_hz=48e3)}, "50 kS/s to 100 MS/s, not 48 kS/s"),
        ({"x": program() | {"tx": "2000"}}, "is not an address"),
        ({"x": program() | dict.fromkeys(["tx", "rx"], *free_urls(1))}, "is given twice"),
        ({"x": program(profile="rtlsdr")}, "only receives"),
        ({"a": program()}, "both a node and a program"),
        ({"x": program(2.4e9, ends=["rx"], profile="rtlsdr")}, "tunes no higher"),
    ],
)
def test_a_program_that_cannot_be_gets_one_sentence(programs, words):
    with pytest.raises(ValueError, match=words):
        Scenario(nodes={"a": {}}, programs=programs)
