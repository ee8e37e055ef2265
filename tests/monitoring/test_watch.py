import os
import pty
import re
import select
import subprocess
import termios
from contextlib import ExitStack

import pytest

from guardband import BadInput
from tests.support.commands import GUARDBAND, guardband
from tests.support.rack import until

HOME, LEAVE_SCREEN = "\x1b[H", "\x1b[?1049l"


class Terminal:
    def __init__(self, cleanup, *arguments):
        self.outside, self.inside = pty.openpty()
        for end in (self.outside, self.inside):
            cleanup.callback(os.close, end)
        termios.tcsetwinsize(self.inside, (24, 80))
        environment = {key: os.environ[key] for key in os.environ.keys() - {"COLUMNS", "LINES"}}
        self.process = subprocess.Popen(
            [*GUARDBAND, *arguments],
            **dict.fromkeys(("stdin", "stdout", "stderr"), self.inside),
            env=environment | {"TERM": "xterm"},
        )
        cleanup.callback(self.process.wait)
        cleanup.callback(self.process.kill)
        self._written = b""

    def written(self):
        while select.select([self.outside], [], [], 0)[0]:
            self._written += os.read(self.outside, 65_536)
        return self._written.decode(errors="replace")

    def frame(self):
        """The last whole one."""
        return re.sub(r"\x1b\[[?\d;]*\w", "", "".join(self.written().split(HOME)[-2:-1]))


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


def test_the_view_outlasts_the_controller_and_restores_the_terminal(rack, cleanup):
    plan = {"channels": 1000, "fft_size": 16_384}
    rack.start_controller(plan=plan)
    terminal = Terminal(cleanup, "status", "--watch", "--controller", rack.url)
    rack.client.block("500-599")
    until(lambda: "500-599 blocked: on request" in terminal.frame(), "the decision")
    assert "#" * 10 in terminal.frame()
    assert [len(line) for line in terminal.frame().splitlines()] == [80] * 24

    rack.daemons.stop([rack.controller])
    until(lambda: "STALE" in terminal.frame(), "the stale notice")
    assert "#" * 10 in terminal.frame()

    rack.start_controller(plan=plan)
    rack.client.unblock("500-599")
    until(lambda: "500-599 unblocked" in terminal.frame(), "a decision after the restart")
    assert "STALE" not in terminal.frame()

    os.write(terminal.outside, b"q")
    until(lambda: LEAVE_SCREEN in terminal.written(), "the usual screen")
    assert terminal.process.wait(30) == 0
    assert termios.tcgetattr(terminal.inside)[3] & termios.ECHO


def test_a_file_gets_plain_frames_in_its_own_encoding(rack, monkeypatch):
    rack.start_controller()
    with pytest.raises(BadInput):
        rack.client.request("a", "b", 1, mcs="é", algorithm="é")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    watcher = rack.daemons.start("watcher", "status", "--watch", "--controller", rack.url)
    until(lambda: watcher.check_running() or "refused" in watcher.log, "a frame")
    rack.daemons.stop([watcher])
    assert watcher.process.returncode == 0
    assert "\x1b" not in watcher.log
    assert "'?'" in watcher.log


def test_watch_and_json_do_not_mix(rack):
    rack.start_controller()
    done = guardband("status", "--watch", "--json", "--controller", rack.url)
    assert (done.returncode, done.stdout) == (2, "")
    assert "give one of them" in done.stderr
