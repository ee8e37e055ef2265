import re
import shutil
import subprocess

import pytest

from tests.model.life_table import MODEL, rows_by_line
from tests.support.commands import needs

pytestmark = [pytest.mark.slow, pytest.mark.timeout(1200)]

# Each rule, and what the referee finds without it.
RULES = {
    "LEASE_CHECK": "collision|not_stopped",
    "LEASE_FROM_SENDING": "collision|not_stopped",
    "LEASE_NAMES_EPOCH": "collision|not_stopped",
    "LEASE_NAMES_SESSION": "collision|not_stopped",
    "EPOCH_GROWS": "collision|not_stopped",
    "CONFIRM_IN_SESSION": "collision|not_stopped",
    "BREAK_BEFORE_MAKE": "collision",
    "DURABLE_BEFORE_VISIBLE": "not_stopped",
    "QUIET_START": "collision",
    "LAPSES": "collision",
    "STOP_WAITS_FOR_HOLDS": "not_stopped",
    "STOP_WAITS_FOR_OPENING": "not_stopped",
    "STOP_IS_STORED": "not_stopped|not_durable",
    "FENCED_COMMIT": "not_durable",
    "FENCED_PULSE": "collision|not_stopped",
    "TRUST_ENDS": "collision|not_stopped",
    "STANDBY_WAITS": "collision|not_stopped",
    "PULSE_STILL_STANDS": "collision|not_stopped",
    "RESIGN_LAST": "collision|not_stopped",
}
RETUNE_RULES = (
    "RETUNE_WHEN_SILENT",
    "RETUNE_ENDS_SESSION",
    "LEASE_ENDS_WITH_WINDOW",
    "WINDOW_IS_STORED",
)
# Without these the promise fails only some 20 steps in. Breadth first, that takes gigabytes.
DEEP = {"STANDBY_WAITS", "PULSE_STILL_STANDS", "RESIGN_LAST"}


def search(folder, *defines, breadth_first=False):
    needs(shutil.which("spin") and shutil.which("gcc"), "spin and gcc")
    order = ["-DBFS", "-O1"] if breadth_first else ["-DPRINTF", "-O2"]
    for command in (
        ["spin", *defines, "-a", MODEL / "promise.pml"],
        ["gcc", "-w", "-DSAFETY", "-DNOREDUCE", "-DMEMLIM=5000", *order, "-o", "pan", "pan.c"],
        ["./pan", "-m1000000", "-w25"],
    ):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=1000)
        assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def search_whole(folder, *defines):
    report = search(folder, *defines)
    print(report)

    assert "errors: 0" in report
    assert not re.search("not completed|too small|MEMLIM", report)
    # Every step was taken in some state, and no process ever ends.
    assert set(re.findall(r'state \d+, "(.*)"', report)) == {"-end-"}
    return report


def test_no_state_of_two_controllers_breaks_the_promise(tmp_path):
    search_whole(tmp_path)


def test_no_state_of_a_whole_life_breaks_it_and_every_row_is_taken(tmp_path):
    report = search_whole(tmp_path, "-DALONE", "-DSHOW_ROWS")

    taken = set(map(int, re.findall(r"^row (\d+)$", report, re.MULTILINE)))
    assert [row for line, row in rows_by_line().items() if line not in taken] == []


def test_no_state_of_a_retune_breaks_it(tmp_path):
    search_whole(tmp_path, "-DRETUNES")


@pytest.mark.parametrize("rule", RETUNE_RULES)
def test_some_state_of_a_retune_does_without(rule, tmp_path):
    report = search(tmp_path, "-DRETUNES", f"-DWITHOUT={rule}", breadth_first=True)

    assert re.search(r"assertion violated +!\(collision\)", report), report


@pytest.mark.parametrize("rule", RULES)
def test_some_state_does_without(rule, tmp_path):
    report = search(tmp_path, f"-DWITHOUT={rule}", breadth_first=rule not in DEEP)

    assert re.search(rf"assertion violated +!\(({RULES[rule]})\)", report), report


def test_every_rule_of_the_model_is_tried():
    text = "".join(file.read_text() for file in MODEL.glob("*.pml"))

    assert set(re.findall(r"(?:KEEPS|UNDER)\(([A-Z_]+)", text)) == {*RULES, *RETUNE_RULES}
