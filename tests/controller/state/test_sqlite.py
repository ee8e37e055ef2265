import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from guardband import BadInput, BandPlan, GuardbandError
from guardband_controller.effects import Note
from guardband_controller.records import LinkRecord, OrderRecord, State, Terms
from guardband_controller.state.sqlite import SqliteStore

STATE = State(
    Terms(BandPlan(), 3.0, blocked=1 << 49),
    {"a": "i1", "b": "i2"},
    {"a-b": LinkRecord("a-b", "a", "b", 3, "qpsk", 2, "greedy", 0b10011)},
    {"r1": OrderRecord(("a-b",), optimal=True)},
)


@pytest.fixture
def path(tmp_path):
    with closing(SqliteStore(tmp_path / "state.db")) as opened:
        opened.commit(STATE, [Note("granted", "a-b", "on request")])
    return tmp_path / "state.db"


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def test_a_file_of_schema_1_opens_whole(tmp_path):
    run_sql(tmp_path / "old.db", Path(__file__).with_name("state_v1.sql").read_text())

    with closing(SqliteStore(tmp_path / "old.db")) as opened:
        assert opened.load() == STATE
        assert [each.kind for each in opened.history(None, 10)] == ["granted"]


def test_a_second_controller_is_refused_under_any_name(path):
    path.with_name("alias.db").symlink_to(path)

    with closing(SqliteStore(path)), pytest.raises(GuardbandError, match="Another controller"):
        SqliteStore(path.with_name("alias.db"))


@pytest.mark.parametrize("lost", ["", "state.db", "state.db-wal", "state.db-shm"])
def test_what_is_removed_while_in_use_is_written_anew(path, lost, tmp_path_factory):
    crashed = tmp_path_factory.mktemp("crashed") / "folder"
    with closing(SqliteStore(path)) as opened:
        opened.commit(State(instances={"c": "i3"}), [])
        (path.parent / lost).unlink() if lost else shutil.rmtree(path.parent)
        opened.commit(State(instances={"d": "i4"}), [])

        with pytest.raises(GuardbandError, match="Another controller"):
            SqliteStore(path)
        shutil.copytree(path.parent, crashed)
        assert opened.history(None, 1)[0].kind == "rewritten"

    with closing(SqliteStore(crashed / "state.db")) as opened:
        assert (opened.load().links, list(opened.load().instances)) == (STATE.links, list("abcd"))


def test_a_commit_fails_if_its_file_cannot_be_put_back(path):
    with closing(SqliteStore(path)) as opened:
        shutil.rmtree(path.parent)
        path.parent.write_text("now a file")

        with pytest.raises(GuardbandError, match="Cannot write the state file"):
            opened.commit(State(instances={"c": "i3"}), [])
    path.parent.unlink()


def test_a_transaction_that_was_there_first_is_named_as_the_cause(path):
    with closing(sqlite3.connect(path)) as theirs:
        theirs.execute("BEGIN IMMEDIATE")

        with pytest.raises(GuardbandError, match="such as sqlite3, has locked") as raised:
            SqliteStore(path)
    assert raised.value.exit_code == 1


def scribble(path):
    data = path.read_bytes()
    path.write_bytes(data[:4096] + b"\xff" * (len(data) - 4096))


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text("lease_s = 3\n" * 50), "damaged or is no state file"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (scribble, "damaged"),
        (lambda path: run_sql(path, "UPDATE links SET channels = 'x'"), "damaged"),
        (lambda path: run_sql(path, "DELETE FROM nodes"), "lost a node"),
        (lambda path: run_sql(path, "PRAGMA user_version = 99"), "newer guardband"),
        (lambda path: run_sql(path, "PRAGMA application_id = 7"), "another program"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(path, spoil, cause):
    spoil(path)
    before = path.read_bytes()

    with pytest.raises(BadInput, match=cause), closing(SqliteStore(path)) as opened:
        opened.load()
    assert path.read_bytes() == before
