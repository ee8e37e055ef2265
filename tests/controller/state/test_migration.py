"""From the first release's schema to today's."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from guardband_controller.effects import Note
from guardband_controller.records import State
from guardband_controller.state.backup import read_image, restore, save
from guardband_controller.state.sqlite import SqliteStore
from guardband_protocol.sharing import Stopped
from tests.support.kills import killed_copies


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "first").mkdir()
    with closing(sqlite3.connect(folder / "state.db")) as db:
        db.executescript(Path(__file__).with_name("state_v1.sql").read_text())
        db.execute("PRAGMA journal_mode = WAL")
    return folder


def version_of(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def contents_of(path):
    with closing(SqliteStore(path)) as store:
        return store.load(), store.history(0, 1000)


def test_a_migrated_file_takes_all_that_is_new(folder):
    state, history = contents_of(folder / "state.db")
    link = next(iter(state.links.values()))
    assert (link.owner, link.priority, link.ends_at, history[0].by) == (None, 0, None, None)
    booking = replace(link, name="r", source="", destination="", channels=0, claim=0b110)
    booking = replace(booking, owner="é'", priority=-2, starts_at=1.5, ends_at=2.5, holder="h")
    change = State(
        replace(state.terms, stopped=Stopped(by="bob", reason="'", at=1), ignored=frozenset("a")),
        links={"r": replace(booking, booked=True, keeps_claim=True)},
    )
    with closing(SqliteStore(folder / "state.db")) as store:
        store.commit(change, [Note("booked", "r", "", "bob")])

    after, history = contents_of(folder / "state.db")
    assert (after.terms, after.links) == (change.terms, state.links | change.links)
    assert history[-1].by == "bob"


def test_a_backup_keeps_the_first_schema_and_restoring_it_ends_no_stop(folder, tmp_path):
    copy = tmp_path / "copy.db"
    save(read_image(folder / "state.db"), "", copy)
    state, _ = contents_of(folder / "state.db")
    stopped = Stopped(by="bob", reason=None, at=1)
    with closing(SqliteStore(folder / "state.db")) as store:
        store.commit(
            State(replace(state.terms, stopped=stopped), links=dict.fromkeys(state.links)), []
        )

    restore(copy, folder / "state.db")

    after, _ = contents_of(folder / "state.db")
    assert (after.links, after.terms.stopped, version_of(copy)) == (state.links, stopped, 1)


@pytest.mark.slow
def test_a_kill_before_any_system_call_of_the_migration_loses_nothing(folder):
    imports = "from guardband_controller.state.sqlite import SqliteStore"
    versions, contents = [], []
    for trial, _ in killed_copies(folder, imports, "SqliteStore(folder / 'state.db').close()"):
        versions.append(version_of(trial / "state.db"))
        contents.append(contents_of(trial / "state.db"))
    whole = contents_of(folder / "state.db")
    assert whole[0].links
    assert all(each == whole for each in contents)
    assert min(versions.count(1), versions.count(3)) > 5
