import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from guardband import BadInput, BandPlan, GuardbandError
from guardband_controller.effects import Note
from guardband_controller.records import LinkRecord, State, Terms
from guardband_controller.state.backup import read_image, restore, save
from guardband_controller.state.sqlite import SqliteStore
from tests.support.commands import needs
from tests.support.kills import killed_copies


def state_with(link, lease_s):
    record = LinkRecord(link, "a", "b", 2, "qpsk", None, None, 0b11)
    return State(Terms(BandPlan(), lease_s, 0), {"a": "i1", "b": "i2"}, {link: record})


def load(path):
    with closing(SqliteStore(path)) as store:
        return store.load()


def links_in(path):
    return list(load(path).links)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


@pytest.fixture
def folder(tmp_path):
    """`monday.db`, and `state.db` as a crash on Tuesday left it, with all its news in its log."""
    live, crashed = tmp_path / "live", tmp_path / "crashed"
    with closing(SqliteStore(live / "state.db")) as store:
        store.commit(state_with("monday", 3), [Note("granted", "monday", "on request")])
        save(store.image(), "the store", live / "monday.db")
    with closing(SqliteStore(live / "state.db")) as store:
        change = state_with("tuesday", 9)
        store.commit(replace(change, links=change.links | {"monday": None}), [])
        subprocess.run(["cp", "-r", live, crashed], check=True, timeout=60)
    return crashed


def test_a_restore_after_a_crash_holds_and_keeps_what_it_replaced(folder):
    summary, kept = restore(folder / "monday.db", folder / "state.db")

    assert (summary.links, summary.nodes, summary.decisions) == (1, 2, 1)
    assert links_in(kept) == ["tuesday"]
    restored = load(folder / "state.db")
    assert restored.links == state_with("monday", 3).links
    # The controller learns that it is old, and of Tuesday's longer lease.
    assert restored.terms == Terms(BandPlan(), 9, 0, copied=True)
    assert restore(folder / "monday.db", folder / "state.db")[1] != kept


def test_a_backup_of_a_crashed_file_has_what_its_log_held(folder):
    save(read_image(folder / "state.db"), "state.db", folder / "monday.db")

    assert links_in(folder / "monday.db") == ["tuesday"]


@pytest.mark.parametrize("there", ["nothing", "only a log", "damage"])
def test_a_restore_needs_no_sound_state(folder, there):
    state = folder / ("new/state.db" if there == "nothing" else "state.db")
    if there == "only a log":
        state.unlink()
    elif there == "damage":
        state.with_name("state.db-wal").unlink()
        state.write_bytes(b"\xff" * 9000)

    _, kept = restore(folder / "monday.db", state)

    assert links_in(state) == ["monday"]
    assert (kept and kept.read_bytes()) == (b"\xff" * 9000 if there == "damage" else None)


def test_a_copy_that_sqlite3_made_of_schema_1_is_a_backup_too(tmp_path):
    script = Path(__file__).with_name("state_v1.sql").read_text()
    run_sql(tmp_path / "copy.db", f"PRAGMA journal_mode = WAL; {script}")
    before = contents(tmp_path)

    restore(tmp_path / "copy.db", tmp_path / "new" / "state.db")

    assert links_in(tmp_path / "new" / "state.db") == ["a-b"]
    assert contents(tmp_path) == before


@pytest.mark.parametrize("exists", [True, False])
def test_a_restore_as_root_leaves_the_file_to_the_controllers_user(folder, exists):
    needs(os.geteuid() == 0, "root")
    os.chown(folder / "state.db" if exists else folder, 4321, 4321)
    if not exists:
        (folder / "state.db").unlink()

    restore(folder / "monday.db", folder / "state.db")

    assert (folder / "state.db").stat().st_uid == 4321


def cut_to(length):
    return lambda path: path.write_bytes(path.read_bytes()[:length])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (Path.unlink, "There is no file"),
        (lambda path: (path.unlink(), path.mkdir()), "There is no file"),
        (lambda path: (path.unlink(), os.mkfifo(path)), "There is no file"),
        (lambda path: path.write_text("lease_s = 3\n"), "no backup"),
        *((cut_to(length), "no backup") for length in (0, 16, 100, 4096, -4096, -1)),
        (lambda path: run_sql(path, "DELETE FROM nodes"), "changed"),
        (lambda path: path.write_bytes(path.read_bytes().replace(b"0, 1]", b"0, 3]")), "changed"),
        (lambda path: run_sql(path, "DROP TABLE history"), "no backup"),
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "newer guardband"),
        (lambda path: run_sql(path, "PRAGMA application_id = 7"), "another program"),
        (lambda path: (path.unlink(), run_sql(path, "VACUUM")), "it is empty"),
    ],
)
def test_a_file_that_is_no_backup_is_refused_and_nothing_changes(folder, spoil, cause):
    spoil(folder / "monday.db")
    before = contents(folder)

    for state in ("state.db", "new.db"):
        with pytest.raises(BadInput, match=cause):
            restore(folder / "monday.db", folder / state)
    assert contents(folder) == before


def test_nothing_is_restored_under_a_controller_or_a_reader_or_over_another_database(folder):
    backup, state = folder / "monday.db", folder / "state.db"
    with closing(SqliteStore(state)), pytest.raises(GuardbandError, match="Another controller"):
        restore(backup, state)
    with closing(sqlite3.connect(state)) as reader:
        reader.execute("SELECT * FROM links").fetchall()
        with pytest.raises(GuardbandError, match="such as sqlite3"):
            restore(backup, state)
    assert links_in(state) == ["tuesday"]

    run_sql(folder / "theirs.db", "CREATE TABLE results (snr)")
    with pytest.raises(BadInput, match="another program"):
        restore(backup, folder / "theirs.db")


def test_a_backup_replaces_only_a_backup(folder):
    image = read_image(folder / "monday.db")
    (folder / "thesis.tex").write_text("years of work")
    before = contents(folder)

    for name, cause in [("thesis.tex", "no backup"), ("state.db", "a state"), ("x/y", "no folder")]:
        with pytest.raises(BadInput, match=cause):
            save(image, "the store", folder / name)
    assert contents(folder) == before
    with (
        closing(SqliteStore(folder / "state.db")),
        pytest.raises(GuardbandError, match="is using it"),
    ):
        save(image, "the store", folder / "state.db")


@pytest.mark.slow
@pytest.mark.parametrize(("command", "target"), [("backup", "monday.db"), ("restore", "state.db")])
def test_a_kill_before_any_system_call_leaves_the_old_or_the_new(folder, command, target):
    old, new = (["monday"], ["tuesday"])[:: 1 if command == "backup" else -1]
    imports = "from guardband_controller.state.backup import read_image, restore, save"
    work = {
        "restore": "restore(folder / 'monday.db', folder / 'state.db')",
        "backup": "save(read_image(folder / 'state.db'), '', folder / 'monday.db')",
    }
    outcomes = []
    for trial, killed in killed_copies(folder, imports, work[command]):
        if not killed:
            assert links_in(trial / target) == new
            continue
        again = shutil.copytree(trial, trial.with_suffix(".again"))
        outcomes.append(links_in(trial / target))
        assert outcomes[-1] in (old, new), trial.name
        if command == "restore":
            restore(again / "monday.db", again / "state.db")
        else:
            save(read_image(again / "state.db"), "", again / "monday.db")
        assert links_in(again / target) == new

    assert outcomes.count(old) > 8
    assert new in outcomes
