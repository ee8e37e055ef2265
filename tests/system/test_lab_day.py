"""docs/lab-day.md as it is written, with real keys and the real GNU Radio."""

import doctest
import re
import shlex
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from guardband import Client
from tests.support.commands import guardband
from tests.support.environments import PROJECT
from tests.support.flowgraphs import needs_gnuradio
from tests.support.rack import until
from tests.system.test_manual import blocks

PROMPT = re.compile(r"^(\w+)\$ guardband (.*)\n((?:(?!\w+\$ ).*\n)*)", re.M)
MOMENT = re.compile(r"\d{4}-\d\d-\d\d (\d\d:\d\d) (?:UTC|[+-]\d\d:\d\d)")


def reads_as(shown, printed):
    """But for the day, the zone, the spacing and a busy machine. `...` stands for any text."""
    printed = re.sub(r"(?m)^slow air: .*\n", "", printed)
    shown, printed = (MOMENT.sub(r"\1 with its day and zone", text) for text in (shown, printed))
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)


def flowgraphs_in(folder):
    def is_one(process):
        with suppress(OSError):
            script = (process / "cmdline").read_text().split("\0")[1:2]
            return script == ["examples/noise_flowgraph.py"] and (process / "cwd").samefile(folder)

    return list(filter(is_one, Path("/proc").glob("[0-9]*")))


def share_outside(path, low_hz, high_hz):
    samples = np.fromfile(path, np.complex64)
    power = abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2
    hz = 915e6 + np.fft.fftfreq(len(samples), 1 / 2e6)
    return power[(hz < low_hz) | (hz > high_hz)].sum() / power.sum()


@pytest.mark.slow
def test_the_day_goes_as_written(network, daemons, tmp_path, monkeypatch):
    needs_gnuradio()
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(PROJECT / "examples")
    morning = f"TZ=LAB{time.gmtime().tm_hour - 9:+}"  # a zone in which it is after nine now
    states_after = {}

    def states():
        with Client(keys="keys", operator="admin") as client:
            status = client.status()
        return {held.name: held.state for held in (*status.links, *status.reservations)}

    def type_in(who, line, shown):
        shell = ["env", morning, "GUARDBAND_KEYS=keys", f"GUARDBAND_OPERATOR={who}"]
        shell += [f"HOME={tmp_path}"] * line.startswith("run")  # for GNU Radio's caches
        if line.endswith(" &"):
            started = daemons.start(line, *shlex.split(line)[:-1], prefix=shell)
            if ready := {"agent": "joined the testbed", "run": "sending"}.get(line.split()[0]):
                until(lambda: ready in started.log, line)
            return
        done = guardband(*shlex.split(line), prefix=shell)
        printed = done.stderr + done.stdout
        assert bool(done.returncode) == shown.startswith("error: "), printed
        assert not shown or reads_as(shown, printed), printed
        if line.startswith(("stop", "resume")):
            states_after[who] = len(flowgraphs_in(tmp_path)), states()

    for language, text in blocks(PROJECT / "docs/lab-day.md"):
        if language == "toml":
            Path("lab.toml").write_text(text)
        for command in PROMPT.findall(text):
            type_in(*command)

    assert share_outside("noise.cf32", 914_874_023, 915_092_773) < 1e-4
    silent = 0, {"b-a": "suspended", "student-band": "suspended"}
    assert states_after["postdoc"] == states_after["student"] == silent
    until(lambda: flowgraphs_in(tmp_path), "the flowgraph to start again")
    until(lambda: set(states().values()) == {"active"}, "all to resume")
