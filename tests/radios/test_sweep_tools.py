"""The real rtl_power and hackrf_sweep as radios, over stand-ins for the libraries beneath them."""

import os
import shutil
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager

import pytest

from guardband.radios import RadioError
from guardband_agent.radios.sweep_pipe import open_pipe
from tests.support.commands import GUARDBAND, needs
from tests.support.rack import until

FIXED_AND_WINDOWED = ("-g", "25", "-w", "blackman-harris")
INCUMBENT = {"channels": "30-35", "snr_db": 20}


@contextmanager
def piped(rack, *tool):
    """Runs `TOOL | guardband agent`, and gives the tool's process and its log."""
    needs(shutil.which(tool[0]), tool[0])
    agent = [*GUARDBAND, "agent", "--name", "dongle", "--radio", "sweep:-"]
    log = rack.folder / "tool.log"
    with ExitStack() as cleanup:

        def run(command, **streams):
            process = cleanup.enter_context(subprocess.Popen(command, **streams))
            cleanup.callback(process.kill)
            return process

        sweeps = run(tool, stdout=subprocess.PIPE, stderr=cleanup.enter_context(log.open("w")))
        run([*agent, "--controller", rack.url], stdin=sweeps.stdout)
        yield sweeps, log


def await_the_incumbent(rack):
    def seen():
        found = rack.client.status().map
        return set(found[30:36]) == {"#"} and set(found[:29] + found[37:]) == {"."}

    until(seen, "the incumbent, and nothing else")


@pytest.mark.slow
def test_rtl_power_finds_an_incumbent(rack, stand_in):
    rack.start_air(incumbents=[INCUMBENT])
    rack.start_controller()
    stand_in("rtlsdr", "dongle", rack.air_url, plan={})

    with piped(rack, "rtl_power", "-f", "914M:916M:5k", "-i", "1", *FIXED_AND_WINDOWED, "-"):
        await_the_incumbent(rack)


@pytest.mark.slow
def test_hackrf_sweep_outlasts_a_late_controller_and_finds_an_incumbent(rack, stand_in):
    rack.start_air(incumbents=[INCUMBENT | {"snr_db": 45}])
    rack.start_controller()
    rack.daemons.stop([rack.controller])
    hackrf = stand_in("hackrf", "dongle", rack.air_url, plan={})

    with piped(rack, "hackrf_sweep", "-d", hackrf.serial, "-f", "903:923", "-w", "5000") as running:
        tool, log = running
        # It counts its sweeps each second, and gives up at the first without any.
        until(
            lambda: log.read_text().count("sweeps completed") > 3 or "Couldn't" in log.read_text()
        )
        assert "Couldn't" not in log.read_text()

        rack.start_controller()
        await_the_incumbent(rack)
        assert tool.poll() is None


def test_a_pipe_that_nobody_reads_flows_on_and_resumes_at_a_whole_line(tmp_path):
    os.mkfifo(fifo := tmp_path / "sweeps")
    lines = [b"%0999d\n" % number for number in range(3000)]

    with closing(open_pipe(str(fifo))) as pipe:
        writer = threading.Thread(target=fifo.write_bytes, args=[b"".join(lines)], daemon=True)
        writer.start()
        writer.join(30)
        assert not writer.is_alive()

        pieces = []
        with pytest.raises(RadioError, match="has ended"):
            while True:
                pieces.append(pipe.read(30))

    kept = b"".join(data for data, _ in pieces).splitlines(keepends=True)
    assert pieces[0][1] and 0 < len(kept) < 1000
    assert kept == lines[-len(kept) :]


def test_a_reader_that_is_only_slow_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("guardband_agent.radios.sweep_pipe._READER_GONE_S", 30)
    os.mkfifo(fifo := tmp_path / "sweeps")
    written, read = os.urandom(3_000_000), b""

    with closing(open_pipe(str(fifo))) as pipe:
        pipe.read(0)
        writer = threading.Thread(target=fifo.write_bytes, args=[written], daemon=True)
        writer.start()
        writer.join(0.2)
        assert writer.is_alive()
        while len(read) < len(written):
            read += pipe.read(30)[0]

    assert read == written
