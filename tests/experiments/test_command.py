"""`guardband sim` over seeds and algorithms."""

import json
import os
import random
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import tomli_w
from scipy import stats

from guardband import simulate
from tests.support.commands import GUARDBAND, guardband, guardband_json, has_ended
from tests.support.experiments import BUSY_LAB, TWO_NODES, request
from tests.support.rack import until

POLICIES = """
import os, pathlib, time

def lowest(problem):
    print("thinking")
    return [channel for block in problem.blocks for channel in block][: problem.demand]

def raises(problem):
    return 1 / 0 if problem.link == "link-1" and problem.demand == DEMAND else lowest(problem)

def dies(problem):
    return os._exit(9) if problem.link == "link-1" and problem.demand == DEMAND else lowest(problem)

def hangs(problem):
    pathlib.Path("hanging").write_text(str(os.getpid()))
    time.sleep(600)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lab.toml").write_text(tomli_w.dumps(BUSY_LAB | {"seconds": 20, "seed": 4}))
    demands = [simulate("lab.toml", seed=seed).links[0]["demand"] for seed in range(3)]
    assert demands.count(demands[1]) == 1
    (tmp_path / "mine.py").write_text(f"DEMAND = {demands[1]}\n{POLICIES}")
    return tmp_path


def test_it_writes_each_run_and_their_intervals(folder):
    both = "--algorithm", "exact", "--algorithm", "mine.py:lowest"
    printed = guardband_json("sim", "lab.toml", "--seeds", 4, *both, "--out", "out")

    runs, summary, events = (
        pd.read_csv(f"out/{name}.csv") for name in ("runs", "summary", "events")
    )
    assert [*zip(runs.seed, runs.algorithm, strict=True)] == [
        (s, a) for s in range(4) for a in ("exact", "lowest")
    ]
    assert printed["runs"][4] == (third := simulate("lab.toml", seed=2)).summary
    assert len(events.query("seed == 2 and algorithm == 'exact'")) == len(third.events)
    assert len(pd.read_csv("out/series.csv")) == 8 * 20
    moves = runs.pivot(index="seed", columns="algorithm", values="moves")
    row = summary.set_index(["metric", "algorithm"]).loc["moves", "lowest"]
    assert row["high"] == pytest.approx(
        stats.ttest_1samp(moves.lowest, 0).confidence_interval().high
    )
    paired = stats.ttest_rel(moves.lowest, moves.exact).confidence_interval()
    assert [row["change_low"], row["change_high"]] == pytest.approx([*paired])
    assert (folder / "out/comparison.png").read_bytes().startswith(b"\x89PNG")


def test_any_new_flag_runs_the_files_own_seed():
    assert guardband_json("sim", "lab.toml", "--air", "levels")["runs"] == [
        simulate("lab.toml", seed=4).summary
    ]


@pytest.mark.parametrize(
    ("policy", "words"), [("raises", "line 10 of 'mine.py'"), ("dies", "code 9")]
)
def test_a_faulty_policy_ends_only_its_own_run(policy, words):
    done = guardband(
        "sim", "lab.toml", "--seeds", 3, "--algorithm", f"mine.py:{policy}", "--out", "out"
    )

    assert done.returncode == 1 and "Forced moves" in done.stdout
    (line,) = (line for line in done.stderr.splitlines() if "error: Seed 1 ended" in line)
    assert words in line and policy in line
    assert list(pd.read_csv("out/runs.csv").seed) == [0, 2]
    ((*whose, error),) = pd.read_csv("out/failures.csv").values
    assert whose == [policy, 1] and line.endswith(error)
    assert done.stdout.startswith("2 seeds of 20 s, on levels, without the 1 of 3 runs that failed")


def test_without_a_result_the_earlier_ones_stay(folder):
    guardband_json("sim", "lab.toml", "--out", "out")
    before = {path: path.read_bytes() for path in folder.glob("out/*")}
    done = guardband("sim", "lab.toml", "--seed", 1, "--algorithm=mine.py:raises", "--out", "out")

    assert done.returncode == 1
    assert {path: path.read_bytes() for path in folder.glob("out/*")} == before


LIKE_A_SCRIPT = """
import atexit, os, pickle, random
from util import FIRST

os.system("echo loading")
log = open(f"log{FIRST}", "a")
atexit.register(log.write, "done\\n")

class Policy:
    def __call__(self, problem):
        log.write(f"{random.random()}\\n" * (problem.link == "link-1"))
        pickle.dumps(self)
        return [channel for block in problem.blocks for channel in block][: problem.demand]

one = two = Policy()
"""


def test_a_policys_file_is_treated_as_a_script_would_be(folder):
    """It has siblings, classes, a log and a name that Python has too, and it draws at random."""
    (folder / "signal.py").write_text("raise ImportError")
    for number in "12":
        (folder / number).mkdir()
        (folder / number / "random.py").write_text(LIKE_A_SCRIPT)
        (folder / number / "util.py").write_text(f"FIRST = {number}")
    both = "--algorithm", "1/random.py:one", "--algorithm", "2/random.py:two"
    installed = Path(sys.executable).with_name("guardband")  # `python -m` would take signal.py too
    command = installed, "sim", "lab.toml", "--seeds=2", "--json", *both

    assert len(json.loads(subprocess.check_output(command, timeout=400))["runs"]) == 4
    for name in "log1", "log2":
        lines = (folder / name).read_text().split()
        assert {str(random.Random(seed).random()) for seed in (0, 1)} <= {*lines}
        assert lines.count("done") == 2


def test_a_refusal_that_is_not_for_lack_of_room_is_warned_of(folder):
    twice = [request(2, name="same"), request(2, name="same")]
    (folder / "lab.toml").write_text(tomli_w.dumps(TWO_NODES | {"seconds": 2, "actions": twice}))

    assert guardband("sim", "lab.toml", "--seeds", 2).stderr.count("same is in use") == 1
    with pytest.warns(UserWarning, match="1 refusal with another cause"):
        simulate("lab.toml")


def interrupt(folder, how):
    """Returns the exit code, what it said, and the id of the worker that was running."""
    flags = "--seeds", "3", "--algorithm", "exact", "--algorithm", "mine.py:hangs", "--out", "out"
    command = [*GUARDBAND, "sim", "lab.toml", *flags]
    hanging, runs = folder / "hanging", folder / "out/runs.csv"
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, **pipes, start_new_session=True) as sim:
        try:
            until(lambda: hanging.exists() and runs.exists() and runs.read_text())
            worker = until(hanging.read_text)
        finally:
            how(sim.pid)
        said, _ = sim.communicate(timeout=120)
    return sim.returncode, said, worker


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_keeps_what_is_done_and_leaves_nothing_running(folder, number):
    code, said, worker = interrupt(folder, lambda pid: os.killpg(pid, number))

    runs = pd.read_csv("out/runs.csv")
    assert code == 130 and "Stopped after" in said and "Traceback" not in said
    assert set(runs.algorithm) == {"exact"} and f"{len(runs)} seed" in said
    assert (folder / "out/comparison.png").exists()
    until(lambda: has_ended(worker))


def test_no_worker_outlives_a_killed_command(folder):
    *_, worker = interrupt(folder, lambda pid: os.kill(pid, signal.SIGKILL))

    until(lambda: has_ended(worker))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--seeds 0", "--seeds must be from 1"),
        ("--seeds 2 --seed 1", "not both"),
        ("--seeds 2 --plot x.png", "need real processes"),
        ("--algorithm mine.py", "Name the function"),
        ("--algorithm mine.py:other", "has no function 'other'"),
        ("--algorithm broken.py:lowest", "failed to load in line 2 with NameError"),
        ("--algorithm yours.py:lowest", "no file"),
        ("--algorithm mine.py:lowest --algorithm ./mine.py:lowest", "Two algorithms are called"),
        ("--out lab.toml", "Cannot write to the folder"),
    ],
)
def test_bad_flags_are_named(folder, flags, words):
    (folder / "broken.py").write_text("import math\nmath.floor(x)")
    done = guardband("sim", "lab.toml", *flags.split())

    assert done.returncode == 2 and words in done.stderr


@pytest.mark.slow
def test_real_processes_meet_the_same_world(folder):
    """In this seed, links are hit and end within the first seven seconds."""
    (folder / "lab.toml").write_text(tomli_w.dumps(BUSY_LAB | {"seconds": 12, "seed": 7}))
    real, simulated = guardband_json("sim", "lab.toml")["events"], simulate("lab.toml", seed=7)

    def switchings(events):
        return [
            round(e["at_s"], 3)
            for e in events
            if e["kind"] in ("appeared", "vanished") and e["at_s"]
        ]

    assert switchings(real) == switchings(simulated.events) != []
    told = {(event["subject"], event["kind"]) for event in real}
    assert {("link-2", "granted"), ("link-2", "released")} <= told
    assert any(kind in ("moved", "suspended") for _, kind in told)
