"""GNU Radio's own blocks on the simulated air, beside real agents."""

import os
import re
import signal
import subprocess
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import pytest

from guardband_protocol.plan import BandPlan
from tests.support.commands import GUARDBAND
from tests.support.flow import Flow
from tests.support.flowgraphs import SYSTEM_PYTHON, environment, flowgraph, free_port_pair
from tests.support.programs import program
from tests.support.rack import until

pytestmark = pytest.mark.slow

STOCK_OFDM = Path(__file__).parents[2] / "examples/ofdm_flowgraph.py"
CENTER_HZ = round(sum(BandPlan().edges_hz(range(21, 29))) / 2)


def lines_of(path):
    return path.read_text().split("\n")[:-1]


class Lab:
    """A loaded link of ours, one guard above the place of a stock OFDM transmitter."""

    def __init__(self, rack, home, cleanup):
        self._rack, self._env = rack, environment(home)
        receiver = program(CENTER_HZ, 250e3, ends=["rx"])
        rack.start_controller(blocked="0-19,39-49")  # which leaves room for just the two
        rack.start_air(programs={"receiver": receiver})
        self.flow = cleanup.enter_context(closing(Flow()))
        for name in "ab":
            rack.start_agent(name, *self.flow.flags[name])
        rack.await_nodes("a", "b")
        held = rack.client.reserve("250k", center=CENTER_HZ)
        self.link = rack.client.request("a", "b", 8)
        assert self.link.channels[0] == held.channels[-1] + 2
        rack.client.release(held)
        self.flow.start()
        self._decoded = rack.folder / "decoded.txt"
        out = cleanup.enter_context(self._decoded.open("w"))
        cleanup.enter_context(
            flowgraph(STOCK_OFDM, "receive", receiver["rx"], env=self._env, stdout=out)
        )
        until(lambda: "receiver listens" in rack.air.log)

    def decoded(self):
        return [int(line) for line in lines_of(self._decoded) if line.isdigit()]

    def await_packets(self, count):
        wanted = len(self.decoded()) + count
        until(lambda: len(self.decoded()) >= wanted, "the stock receiver")

    @contextmanager
    def transmitter(self, sample_rate):
        """Yields `run`, and the flowgraph's process id."""
        rack = self._rack
        command = [
            *(*GUARDBAND, "run", "--controller", rack.url, "--width", "250k"),
            *("--center", str(CENTER_HZ), "--air", rack.air_url, "--sample-rate", sample_rate),
            *("--", "sh", "-c", 'echo $$; exec "$@"', "-", SYSTEM_PYTHON, STOCK_OFDM, "send"),
        ]
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=self._env | {"LOGNAME": "ada"}, **streams) as run:
            try:
                yield run, int(run.stdout.readline() or pytest.fail(run.stderr.read()))
            finally:
                run.terminate()

    def assert_our_link_is_undisturbed(self):
        self.flow.await_more(100)
        self.flow.assert_nothing_lost()
        assert self._rack.link("a-b").channels == self.link.channels
        assert self._rack.client.status().totals.moves == 0


@pytest.fixture
def lab(rack, home):
    with ExitStack() as cleanup:
        yield Lab(rack, home, cleanup)


def test_a_stock_receiver_decodes_a_stock_transmitter_beside_our_link(lab):
    with lab.transmitter("250k") as (run, _):
        lab.await_packets(500)
        assert run.poll() is None

    assert (decoded := lab.decoded()) == list(range(len(decoded)))
    lab.assert_our_link_is_undisturbed()


def test_one_that_is_too_wide_is_a_spill_with_its_owners_name(lab, rack):
    with lab.transmitter("400k") as (run, _):
        assert run.wait(120) != 0
        assert "may come from the reservation ada-band of ada" in run.stderr.read()

    assert "of ada" in next(each for each in rack.client.history() if each.kind == "spilled").reason


def test_killed_and_started_again_ten_times_it_disturbs_nobody(lab, rack):
    for _ in range(10):
        with lab.transmitter("250k") as (run, pid):
            lab.await_packets(20)
            os.kill(pid, signal.SIGKILL)
            assert run.wait(120) == 128 + signal.SIGKILL

    assert lab.decoded().count(0) == 10
    lab.assert_our_link_is_undisturbed()


def test_two_flowgraphs_exchange_data_on_their_subcarriers_across_a_resize(rack, home):
    programs = {name: program() for name in "ab"}
    rack.start_controller()
    rack.start_air(programs=programs)

    def counts(name):
        found = re.findall(r"heard (\d+) packets, lost (\d+)\n", (rack.folder / name).read_text())
        return tuple(map(int, found[-1])) if found else (0, 0)

    def await_packets():
        before = {name: counts(name)[0] for name in programs}
        until(lambda: all(counts(name)[0] > before[name] + 300 for name in programs), "packets")

    with ExitStack() as cleanup:
        for name, spec in programs.items():
            arguments = "--port", (port := free_port_pair()), "--tx", spec["tx"], "--rx", spec["rx"]
            out = cleanup.enter_context((rack.folder / name).open("w"))
            example = home / ".grc_gnuradio/example_link.py"
            cleanup.enter_context(flowgraph(example, *arguments, env=environment(home), stdout=out))
            rack.start_agent(name, radio=f"gnuradio:tcp://127.0.0.1:{port}")
        rack.await_nodes(*programs)
        until(lambda: all(node.sensing and not node.fault for node in rack.client.status().nodes))
        rack.client.request("a", "b", channels=6)
        rack.client.request("b", "a", channels=4)
        await_packets()
        lost = [counts(name)[1] for name in programs]

        for channels in (14, 3):
            rack.client.resize("a-b", channels=channels)
            await_packets()

        assert [counts(name)[1] for name in programs] == lost
        assert rack.client.status().totals.moves == 0
