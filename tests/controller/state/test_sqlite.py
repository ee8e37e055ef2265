import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from guardband import BadInput, BandPlan, GuardbandError
from guardband_controller.effects import LinkRecord, Note, OrderRecord, State, Terms
from guardband_controller.state import history, sqlite
from guardband_controller.state.sqlite import Store

STATE = State(
    Terms(BandPlan(), 3.0, blocked=1 << 49),
    {"a": "i1", "b": "i2"},
    {"a-b": LinkRecord("a-b", "a", "b", 3, "qpsk", 2, "greedy", 0b10011)},
    {"r1": OrderRecord(("a-b",), optimal=True)},
)


@pytest.fixture
def path(tmp_path):
    with closing(Store(tmp_path / "state.db")) as opened:
        opened.commit(STATE, [Note("granted", "a-b", "on request")])
    return tmp_path / "state.db"


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def test_what_was_committed_comes_back(path):
    with closing(Store(path)) as opened:
        assert opened.load() == STATE
        opened.commit(State(links={"a-b": None}), [])
        assert not opened.load().links


def test_a_file_of_schema_1_opens_whole(tmp_path):
    run_sql(tmp_path / "old.db", Path(__file__).with_name("state_v1.sql").read_text())

    with closing(Store(tmp_path / "old.db")) as opened:
        assert opened.load() == STATE
        assert [each.kind for each in opened.history(None, 10)] == ["granted"]


def test_a_second_controller_is_refused_under_any_name(path):
    path.with_name("alias.db").symlink_to(path)

    with closing(Store(path)), pytest.raises(GuardbandError, match="Another controller"):
        Store(path.with_name("alias.db"))


def test_the_history_keeps_the_latest(path, monkeypatch):
    monkeypatch.setattr(history, "HISTORY_LENGTH", 5)

    with closing(Store(path)) as opened:
        opened.commit(State(), [Note("joined", f"n{number}", "") for number in range(20)])
        assert [each.subject for each in opened.history(0, 100)] == [f"n{n}" for n in range(10, 20)]
        assert [each.subject for each in opened.history(None, 2)] == ["n18", "n19"]


def test_refusals_and_a_flapping_node_push_nothing_else_out_of_the_history(path):
    with closing(Store(path)) as opened:
        opened.commit(State(), [Note("moved", "a-b", "once")])
        for burst in range(8):
            flap = [Note("left", "c", ""), Note("suspended", "c-d", ""), Note("joined", "c", "")]
            refusals = [Note("refused", f"n{burst}-{number}", "") for number in range(1000)]
            opened.commit(State(), flap * 1000 + refusals)
            opened.flush()
        kept = opened.history(0, 100_000)

    assert [each.kind for each in kept[:3]] == ["granted", "moved", "left"]
    assert [each.number for each in kept[-10_000:]] == list(range(22_003, 32_003))
    assert len(kept) == 10_000 + 2 + 4 * 10


@pytest.mark.parametrize("lost", ["", "state.db", "state.db-wal", "state.db-shm"])
def test_what_is_removed_while_in_use_is_written_anew(path, lost, tmp_path_factory):
    crashed = tmp_path_factory.mktemp("crashed") / "folder"
    with closing(Store(path)) as opened:
        opened.commit(State(instances={"c": "i3"}), [])
        (path.parent / lost).unlink() if lost else shutil.rmtree(path.parent)
        opened.commit(State(instances={"d": "i4"}), [])

        with pytest.raises(GuardbandError, match="Another controller"):
            Store(path)
        shutil.copytree(path.parent, crashed)
        assert opened.history(None, 1)[0].kind == "rewritten"

    with closing(Store(crashed / "state.db")) as opened:
        assert (opened.load().links, list(opened.load().instances)) == (STATE.links, list("abcd"))


def test_a_commit_fails_if_its_file_cannot_be_put_back(path):
    with closing(Store(path)) as opened:
        shutil.rmtree(path.parent)
        path.parent.write_text("now a file")

        with pytest.raises(GuardbandError, match="Cannot write the state file"):
            opened.commit(State(instances={"c": "i3"}), [])
    path.parent.unlink()


def test_a_transaction_that_was_there_first_is_named_as_the_cause(path):
    with closing(sqlite3.connect(path)) as theirs:
        theirs.execute("BEGIN IMMEDIATE")

        with pytest.raises(GuardbandError, match="such as sqlite3, has locked") as raised:
            Store(path)
    assert raised.value.exit_code == 1


def test_a_flush_forgets_the_oldest_orders(path, monkeypatch):
    monkeypatch.setattr(sqlite, "REMEMBERED_ORDERS", 2)

    with closing(Store(path)) as opened:
        opened.commit(State(orders=dict.fromkeys(["r2", "r3", "r4"], OrderRecord())), [])
        opened.flush()
        assert list(opened.load().orders) == ["r3", "r4"]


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
        (lambda path: run_sql(path, "PRAGMA user_version = 3"), "newer guardband"),
        (lambda path: run_sql(path, "PRAGMA application_id = 7"), "another program"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused_and_left_alone(path, spoil, cause):
    spoil(path)
    before = path.read_bytes()

    with pytest.raises(BadInput, match=cause), closing(Store(path)) as opened:
        opened.load()
    assert path.read_bytes() == before
