"""The radio and the real block, judged by what reaches the antenna and when."""

import json
import subprocess
from contextlib import ExitStack, closing, suppress
from itertools import pairwise
from pathlib import Path

import pytest
import zmq

from guardband.radios import Grant, MaskUpdate, Permit, RadioError, RadioSetup, lease_clock
from guardband_agent.radios.gnuradio import GnuRadio, GnuRadioOptions
from guardband_protocol.plan import BandPlan
from tests.support.flowgraphs import SYSTEM_PYTHON, environment, flowgraph, free_port_pair
from tests.support.rack import until

# GNU Radio's usual buffer holds 127 of these symbols, which is a quarter of a second.
PLAN = BandPlan(channels=12, subcarriers_per_channel=4, fft_size=64, sample_rate_hz=40e3)
BUFFER_S = 0.5


def grant(*channels, peer="b", **more):
    return Grant(link=f"a-{peer}", peer=peer, channels=channels, guards=(), mcs="qpsk", **more)


def update(epoch, *grants, lease_s=600, receive=()):
    return MaskUpdate(epoch, tuple(Permit(g, lease_clock() + lease_s) for g in grants), receive)


class Rig:
    def __init__(self, home, folder, cleanup):
        self._env = environment(home, PYTHONPATH=str(home / ".grc_gnuradio"))
        self._log = folder / "antenna.jsonl"
        self._cleanup = cleanup
        self.url = f"tcp://127.0.0.1:{free_port_pair()}"
        no_samples = cleanup.enter_context(cleanup.enter_context(zmq.Context()).socket(zmq.PUB))
        no_samples.bind("tcp://127.0.0.1:0")
        self._options = GnuRadioOptions(samples=no_samples.last_endpoint.decode())

    def start(self, **changes):
        settings = {"address": self.url, "prefix_samples": 16, "buffer_s": BUFFER_S}
        settings |= PLAN.model_dump(include={"fft_size", "sample_rate_hz", "center_hz"}) | changes
        script = Path(__file__).with_name("antenna_flowgraph.py")
        self._log.write_text("")
        self.process = self._cleanup.enter_context(
            flowgraph(script, self._log, json.dumps(settings), env=self._env, stdin=subprocess.PIPE)
        )
        until(self.symbols, "the flowgraph")

    def radio(self, node="a", plan=PLAN):
        setup = RadioSetup(node, self.url, plan, self._options)
        return self._cleanup.enter_context(closing(GnuRadio(setup)))

    def command(self, word):
        self.process.stdin.write(f"{word}\n".encode())
        self.process.stdin.flush()
        until(lambda: word in [line["done"] for line in self.lines("done")], word)

    def lines(self, key):
        whole = self._log.read_text().split("\n")[:-1]
        return [json.loads(line) for line in whole if line.startswith(f'{{"{key}"')]

    def symbols(self):
        return self.lines("at")

    def await_playing(self, *channels):
        wanted = PLAN.subcarriers(channels)
        until(lambda: self.symbols()[-1]["subcarriers"] == wanted, f"channels {channels}")


@pytest.fixture
def rig(home, tmp_path):
    with ExitStack() as cleanup:
        yield Rig(home, tmp_path, cleanup)


def confirm(radio, masks):
    radio.apply(masks)
    until(lambda: radio.applied() == masks.epoch, f"epoch {masks.epoch}")


def last_on_air(symbols, *channels):
    return max(s["at"] for s in symbols if s["subcarriers"] == PLAN.subcarriers(channels))


def stalled_s(symbols, first_at, last_at):
    """How long a busy machine held up the sink, which then plays its buffer late."""
    times = pairwise(symbol["at"] for symbol in symbols)
    gaps = (end - start for start, end in times if first_at < end <= last_at)
    return sum(gap for gap in gaps if gap > 0.1)


def test_masks_change_between_symbols_and_are_confirmed_once_the_old_one_has_left(rig):
    rig.start()
    radio = rig.radio()
    confirm(radio, update(1, grant(1, 2)))
    confirm(radio, update(2, grant(5, 6, 9), receive=(grant(11, previous=((0,),)),)))
    confirmed_at = lease_clock()
    confirm(radio, update(3, grant(3)))
    radio.close()
    rig.await_playing()

    symbols = rig.symbols()
    assert last_on_air(symbols, 1, 2) < confirmed_at
    masks = [PLAN.subcarriers(channels) for channels in [(), (1, 2), (5, 6, 9), (3,), ()]]
    assert [s["tag"] for s in symbols if s["tag"] is not None] == masks
    allowed = None
    for symbol in symbols:
        allowed = allowed if symbol["tag"] is None else symbol["tag"]
        assert symbol["subcarriers"] in ([], allowed)
    counts = [count for symbol in symbols for count in symbol["counts"]]
    assert counts == list(range(1, len(counts) + 1))

    (published,) = [line["masks"] for line in rig.lines("masks") if line["masks"]["epoch"] == 2]
    assert published["transmit"][0]["channels"] == [5, 6, 9]
    assert published["receive"] == [
        {
            "link": "a-b",
            "peer": "b",
            "mcs": "qpsk",
            "channels": [11],
            "subcarriers": [20, 21, 22, 23],
            "previous": [[-24, -23, -22, -21]],
        }
    ]


def test_each_peer_has_its_input_and_each_link_its_lease(rig):
    rig.start(peers=["b", "idle", "c"])
    radio = rig.radio()
    ends_at = lease_clock() + 1.5
    permits = [
        Permit(grant(8, peer="b"), ends_at),
        Permit(grant(4, peer="idle"), ends_at + 600),
        Permit(grant(1, peer="c"), ends_at + 600),
        Permit(grant(2, peer="c"), float("-inf")),
        Permit(grant(10, peer="stranger"), ends_at + 600),
    ]
    radio.apply(MaskUpdate(1, tuple(permits), ()))  # and then not a word, as if the agent hung
    until(lambda: rig.symbols()[-1]["at"] > ends_at + BUFFER_S, "the lease to end")
    rig.await_playing(1)

    symbols = rig.symbols()
    last_at = last_on_air(symbols, 1, 8)
    assert last_at < ends_at + stalled_s(symbols, ends_at - BUFFER_S, last_at)
    sources = {pair for s in symbols for pair in zip(s["subcarriers"], s["inputs"], strict=True)}
    assert sources == {(index, 2) for index in PLAN.span(1)} | {(i, 0) for i in PLAN.span(8)}


def test_a_stalled_sink_confirms_nothing_and_strangers_are_refused(rig):
    rig.start()
    radio = rig.radio()
    rig.command("relock")
    confirm(radio, update(1, grant(1)))
    with pytest.raises(RadioError, match="already serves node a"):
        rig.radio("b")
    rig.command("stall")
    radio.apply(update(2))
    with pytest.raises(RadioError, match="sink has stopped"):
        until(lambda: radio.applied() == 2, "a fault")
    radio.close()
    rig.command("resume")

    def reopened():
        with suppress(RadioError):
            return rig.radio()

    radio = until(reopened, "the flowgraph to recover")
    confirm(radio, update(2))
    radio.close()
    with pytest.raises(RadioError, match="center_hz 915000000, but the band plan has 868000000"):
        rig.radio(plan=PLAN.model_copy(update={"center_hz": 868e6}))


def test_buffers_larger_than_declared_keep_the_flowgraph_silent(rig):
    rig.start(buffer_s=0.001, sample_rate_hz=1e4)
    with pytest.raises(RadioError, match=r"buffers hold at least .* but buffer_s is 0\.001"):
        rig.radio()


def test_the_block_listens_on_loopback_only(home):
    script = """if True:
        from guardband_blocks import Masks
        taken = "tcp://localhost:%d"
        for address in ["tcp://*:5590", "tcp://0.0.0.0:5590", "5590", taken, taken]:
            try:
                block = Masks(address, fft_size=64, sample_rate_hz=1e6, center_hz=1e9)
                print("listening")
            except (ValueError, OSError) as error:
                print(error)
    """
    done = subprocess.run(
        [SYSTEM_PYTHON, "-c", script % free_port_pair()],
        env=environment(home, PYTHONPATH=str(home / ".grc_gnuradio")),
        capture_output=True,
        text=True,
        timeout=120,
    )
    *refused, first, second = done.stdout.splitlines()
    assert len(refused) == 3
    assert all("is not a port on loopback" in line for line in refused)
    assert first == "listening"
    assert second.startswith("Cannot listen")
