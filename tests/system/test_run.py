"""`guardband run` around real processes, which do their best to survive it."""

import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import pytest

from guardband import Infeasible
from guardband_controller.records import State
from guardband_controller.state.sqlite import SqliteStore
from tests.support.commands import GUARDBAND, guardband, needs
from tests.support.rack import until

LEASE_S = 3
# It ignores SIGTERM, and so does a grandchild that leaves its session and loses its parent.
STUBBORN = """
trap '' TERM
(setsid sh -c 'echo $$ > daemon.new; mv daemon.new daemon; exec sleep 600' &)
echo $GUARDBAND_LOW_HZ >> starts
echo $$ $PPID > pids.new; mv pids.new pids
exec sleep 600
"""


class Runs:
    def __init__(self, rack):
        self.rack, self.folder, self.started = rack, rack.folder, []

    def start(self, *flags, script=STUBBORN, **popen):
        command = [*GUARDBAND, "run", "--controller", self.rack.url, "--width", "100k", *flags]
        popen = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | popen
        process = subprocess.Popen(
            [*command, "--", "sh", "-c", script], cwd=self.folder, start_new_session=True, **popen
        )
        self.started.append(process)
        return process

    def family(self):
        """The command, its daemon and its keeper, once they run."""
        files = [self.folder / name for name in ("pids", "daemon")]
        until(lambda: all(file.exists() for file in files), "the command to start")
        command, keeper, daemon = (int(pid) for file in files for pid in file.read_text().split())
        for file in files:
            file.unlink()
        return command, daemon, keeper

    def held(self):
        return self.rack.client.status().reservations


def alive(*pids):
    def lives(pid):
        with suppress(OSError):
            return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"

    return any(map(lives, pids))


@pytest.fixture
def runs(rack):
    needs(sys.platform == "linux", "Linux")
    rack.start_controller(plan={"channels": 12}, lease_s=LEASE_S)
    runs = Runs(rack)
    yield runs
    for process in runs.started:
        process.kill()
        process.communicate(timeout=30)


def test_streams_signals_the_band_and_the_exit_code_pass_through(runs):
    script = """
        read word; echo "$word $GUARDBAND_LOW_HZ $GUARDBAND_HIGH_HZ"; echo aside >&2
        trap 'echo $GUARDBAND_CENTER_HZ $GUARDBAND_WIDTH_HZ; exit 7' USR1
        sleep 600 & echo $!; wait
    """
    run = runs.start(script=script, stdin=subprocess.PIPE)
    print("hello", file=run.stdin, flush=True)
    assert run.stdout.readline() == "hello 914811523 914936523\n"
    leftover = int(run.stdout.readline())
    run.send_signal(signal.SIGUSR1)
    out, errors = run.communicate(timeout=30)
    assert (out, run.returncode) == ("914874023 125000\n", 7)
    assert errors.endswith("aside\n")
    assert not (alive(leftover) or runs.held())

    assert runs.start(script="yes | head -c1; kill -SEGV $$").wait(30) == 128 + signal.SIGSEGV
    timed = runs.start("--for", "1s", script="trap 'exit 5' TERM; sleep 600 & wait")
    assert timed.wait(30) == 5


def test_all_is_dead_before_a_higher_priority_has_the_channels(runs):
    run = runs.start()
    command, daemon, _ = runs.family()
    runs.rack.client.reserve("375k", name="urgent", priority=1)
    assert not alive(command, daemon)
    assert run.wait(30) == Infeasible.exit_code
    assert "urgent" in run.stderr.read()
    assert [held.name for held in runs.held()] == ["urgent"]


def test_with_restart_it_follows_blocks_stops_and_outages(runs):
    rack, run = runs.rack, runs.start("--restart")
    family = runs.family()
    rack.client.block("0")
    assert not alive(*family)
    family = runs.family()
    assert rack.client.stop() == []
    assert not alive(*family)
    rack.client.resume()
    family = runs.family()

    rack.controller.process.kill()
    until(lambda: not alive(*family), "the lease to end it", timeout_s=LEASE_S + 1)
    rack.start_controller(plan={"channels": 12}, lease_s=LEASE_S)
    runs.family()
    assert (runs.folder / "starts").read_text().split() == ["914811523", *["914874023"] * 3]
    assert run.poll() is None


@pytest.mark.parametrize("blow", ["run", "its group", "the keeper", "a freeze"])
def test_no_blow_to_run_leaves_the_command_alive_for_the_next_user(runs, blow):
    run = runs.start()
    command, daemon, keeper = runs.family()
    if blow == "its group":
        os.killpg(run.pid, signal.SIGKILL)
    else:
        number = signal.SIGSTOP if blow == "a freeze" else signal.SIGKILL
        os.kill(keeper if blow == "the keeper" else run.pid, number)
    until(lambda: not runs.held(), "the reservation to end")
    assert not alive(command, daemon)


@pytest.mark.slow
def test_a_controller_that_restarts_within_a_lease_goes_unnoticed(runs):
    runs.rack.controller.process.kill()
    runs.rack.start_controller(plan={"channels": 12}, lease_s=10)
    runs.start()
    family = runs.family()
    runs.rack.controller.process.kill()
    runs.rack.start_controller(plan={"channels": 12}, lease_s=10)
    until(lambda: runs.rack.client.status().granting, "the quiet start to end")
    assert all(map(alive, family))


@pytest.mark.slow
def test_the_command_ends_if_an_older_state_has_its_reservation_only_booked(runs):
    runs.rack.controller.process.kill()
    runs.rack.start_controller(plan={"channels": 12}, lease_s=10)
    run = runs.start()
    family = runs.family()
    runs.rack.controller.process.kill()
    runs.rack.controller.process.wait(30)
    with closing(SqliteStore(runs.folder / "state.db")) as store:
        (held,) = store.load().links.values()
        later = time.time() + 3600
        booked = replace(held, booked=True, channels=0, claim=held.channels, starts_at=later)
        store.commit(State(links={held.name: booked}), [])

    runs.rack.start_controller(plan={"channels": 12}, lease_s=10)

    assert run.wait(30) == Infeasible.exit_code
    assert "it is only booked" in run.stderr.read()
    assert not alive(*family)


def test_ctrl_c_at_a_terminal_reaches_the_command_once(runs):
    ours, theirs = pty.openpty()
    script = """
        trap 'echo -n x >> interrupts' INT; touch ready
        until [ -e interrupts ] && read line; do sleep 0.05; done; echo "$line"
    """

    def own_the_terminal():
        os.close(os.open(os.ttyname(theirs), os.O_RDWR))
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    run = runs.start(script=script, stdin=theirs, preexec_fn=own_the_terminal)
    until((runs.folder / "ready").exists, "the command to start")
    os.write(ours, b"\x03")
    until((runs.folder / "interrupts").exists, "the interrupt")
    os.write(ours, b"typed\n")
    assert run.communicate(timeout=30)[0] == "typed\n"
    assert (runs.folder / "interrupts").read_text() == "x"
    for end in (ours, theirs):
        os.close(end)


def test_what_cannot_run_gets_one_sentence_and_holds_nothing(runs):
    (runs.folder / "plain").write_text("true")
    (broken := runs.folder / "broken").write_text("#!/no/such/shell\n")
    broken.chmod(0o755)
    for arguments, words in (
        (["--", "no-such-command"], "There is no command"),
        (["--", "./plain"], "not executable"),
        (["--", "./broken"], "Cannot start"),
        ([], "Name the command"),
        (["--for", "0s", "--", "true"], "more than 0s"),
        (["--until", "2020-01-01 14:00", "--", "true"], "in the past"),
    ):
        url = runs.rack.url
        done = guardband("run", "--controller", url, "--width", "1k", *arguments, cwd=runs.folder)
        assert (done.returncode, done.stdout) == (2, "")
        assert words in done.stderr.splitlines()[-1]
        assert not runs.held()
