"""What holds for a state in SQLite and in etcd alike."""

import random
import sqlite3
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pytest

from guardband import BadInput, BandPlan, GuardbandError
from guardband_controller.effects import Note
from guardband_controller.records import Carrier, LinkRecord, OrderRecord, State, Terms
from guardband_controller.state import backup, history
from guardband_controller.state import store as stores
from guardband_controller.state.etcd import backup as etcd_backup
from guardband_controller.state.etcd import store as etcd_store
from guardband_controller.state.sqlite import SqliteStore
from guardband_protocol.bands import BandGrid
from guardband_protocol.sharing import Stopped
from guardband_protocol.spurs import Baseline, Spur
from tests.faults.processes import Disk

STOP = Stopped(by="me", reason="a storm'); -- ☂", at=1.8e9 + 0.1)
LINK = LinkRecord("a-b", "a", "b", 3, "qpsk", 2, "greedy", 0b10011)
BOOKING = LinkRecord("r", "", "", 2, "", 1, None, 0, "me", -3, 2e9, 3e9, True, 3 << 4094, True, "h")
STATE = State(
    Terms(BandPlan(), 3.0, 1 << 49, stopped=STOP, ignored=frozenset("ab")),
    {"a": "i1", "b": "i2"},
    {"r": BOOKING, "a-b": replace(LINK, fixed_power=True)},
    {"r1": OrderRecord(("a-b",), optimal=True)},
)
NOTE = Note("granted", "a-b", "on request", "me")


class Home(NamedTuple):
    open: object
    read_image: object
    restore: object


@pytest.fixture
def home_of(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def home(kind, name):
        if kind == "sqlite":
            path = tmp_path / f"{name}.db"
            restore = partial(backup.restore, state=path)
            return Home(
                lambda: closing(SqliteStore(path)), partial(backup.read_image, path), restore
            )
        place = request.getfixturevalue("place")
        place = replace(place, name=f"{place.name}-{name}")
        return Home(
            partial(request.getfixturevalue("leading"), place),
            partial(etcd_backup.read_image, place),
            partial(etcd_backup.restore, place=place),
        )

    return home


@pytest.fixture(params=["sqlite", "etcd"])
def home(request, home_of):
    with (home := home_of(request.param, "home")).open() as store:
        assert store.load() == State()
        store.commit(STATE, [NOTE])
    return home


def test_what_was_committed_comes_back_in_order(home):
    with home.open() as store:
        assert (loaded := store.load()) == STATE
        assert list(loaded.links) == ["r", "a-b"]
        (decision,) = store.history(None, 10)
        assert (decision.number, decision.kind, decision.by) == (1, "granted", "me")
        store.commit(State(links={"a-b": None}, instances={"b": None}), [])
    with home.open() as store:
        assert store.load() == replace(STATE, links={"r": BOOKING}, instances={"a": "i1"})


def test_a_baseline_is_kept_in_a_backup_too_until_it_is_forgotten(home, home_of, tmp_path):
    baseline = Baseline(number=7, spurs=(Spur(low_hz=915_000_000, high_hz=915_002_000, db=14.5),))
    with home.open() as store:
        store.commit(State(baselines={"a": baseline, "b": baseline}), [])
        store.commit(State(baselines={"b": None}), [])
    with home.open() as store:
        assert store.load().baselines == {"a": baseline}
        backup.save(home.read_image(), "the state", tmp_path / "monday.db")
    (new_home := home_of("sqlite", "new")).restore(tmp_path / "monday.db")
    with new_home.open() as store:
        assert store.load().baselines == {"a": baseline}


def test_random_changes_and_restarts_end_as_a_dictionary_does(home, monkeypatch):
    monkeypatch.setattr(etcd_store, "MOST_CHANGES", 7)
    rng, model, noted = random.Random(0), Disk(), 1
    model.write(STATE)
    for _ in range(8):
        with home.open() as store:
            assert list(store.load().links.items()) == list(model.state.links.items())
            assert store.load() == model.state
            for _ in range(rng.randrange(20)):
                name = f"l{rng.randrange(6)}"
                link = replace(LINK, name=name, channels=rng.getrandbits(4096))
                change = State(links={name: rng.choice([link, None])})
                change.orders[f"o{noted}"] = OrderRecord((name,))
                store.commit(change, [NOTE])
                model.write(change)
                noted += 1
                if rng.random() < 0.3:
                    store.flush()
            assert [each.number for each in store.history(0, 1000)] == list(range(1, noted + 1))


def test_a_change_far_beyond_one_transaction_of_etcd_is_kept_whole(home):
    wide = (1 << 4096) - (1 << 4090)
    links = {f"r{n}": replace(BOOKING, name=f"r{n}", claim=wide) for n in range(2000)}

    with home.open() as store:
        store.commit(State(links=links), [NOTE] * 2000)
    with home.open() as store:
        assert store.load().links == STATE.links | links


def test_notes_wait_for_a_flush(home):
    with home.open() as store:
        store.commit(State(), [Note("joined", "a", "")])
        store.flush()
        store.commit(State(), [Note("left", "a", "")])
    with home.open() as store:
        assert [each.kind for each in store.history(0, 10)] == ["granted", "joined"]


def test_the_history_keeps_the_latest(home, monkeypatch):
    monkeypatch.setattr(history, "HISTORY_LENGTH", 5)

    with home.open() as store:
        store.commit(State(), [Note("joined", f"n{number}", "") for number in range(20)])
        assert [each.subject for each in store.history(0, 100)] == [f"n{n}" for n in range(10, 20)]
    with home.open() as store:
        assert [each.subject for each in store.history(0, 100)] == [f"n{n}" for n in range(10, 20)]
        assert [each.subject for each in store.history(None, 2)] == ["n18", "n19"]


def test_refusals_and_a_flapping_node_push_nothing_else_out_of_the_history(home):
    with home.open() as store:
        store.commit(State(), [Note("moved", "a-b", "once")])
        for burst in range(8):
            flap = [Note("left", "c", ""), Note("suspended", "c-d", ""), Note("joined", "c", "")]
            refusals = [Note("refused", f"n{burst}-{number}", "") for number in range(1000)]
            store.commit(State(), flap * 1000 + refusals)
            store.flush()
        kept = store.history(0, 100_000)

    assert [each.kind for each in kept[:3]] == ["granted", "moved", "left"]
    assert [each.number for each in kept[-10_000:]] == list(range(22_003, 32_003))
    assert len(kept) == 10_000 + 2 + 4 * 10


def test_a_flush_forgets_the_oldest_orders(home, monkeypatch):
    monkeypatch.setattr(stores, "REMEMBERED_ORDERS", 2)

    with home.open() as store:
        store.commit(State(orders=dict.fromkeys(["r2", "r3", "r4"], OrderRecord())), [])
        store.flush()
        assert list(store.load().orders) == ["r3", "r4"]


@pytest.mark.parametrize("kind", ["sqlite", "etcd"])
def test_a_backup_moves_a_testbed_whole(home, home_of, kind, tmp_path):
    with home.open() as store:
        decisions = store.history(0, 10)
        backup.save(home.read_image(), "the state", tmp_path / "monday.db")

    summary, kept = (new_home := home_of(kind, "new")).restore(tmp_path / "monday.db")

    assert (summary.links, summary.nodes, summary.decisions, kept) == (2, 2, 1, None)
    with new_home.open() as store:
        assert store.load() == replace(STATE, terms=replace(STATE.terms, copied=True))
        *before, last = store.history(0, 10)
        assert (before, last.kind) == (decisions, "restored")


@pytest.mark.parametrize("kind", ["sqlite", "etcd"])
def test_bands_and_carriers_come_back_and_only_they_raise_the_schema(home, home_of, kind, tmp_path):
    tv, carrier = BandGrid.of_range("tv", (470e6, 870e6)), Carrier(5e6, 5e8, 6e8, 1e5, 5.5e8, -45e6)
    terms = replace(STATE.terms, bands=((tv, 1 << 12_799),))
    link = replace(
        LINK, band="tv", channels=7 << 12_000, window_hz=tv.window(11_990).plan.center_hz
    )
    links = {"r": replace(BOOKING, band="tv", claim=3 << 9000, carrier=carrier), "a-b": link}

    def schema(name):
        backup.save(home.read_image(), "the state", tmp_path / name)
        with closing(sqlite3.connect(tmp_path / name)) as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    assert schema("before.db") == 3
    with home.open() as store:
        store.commit(State(terms, links=links), [])
    with home.open() as store:
        assert store.load() == replace(STATE, terms=terms, links=links)
    assert schema("after.db") == 4
    (new_home := home_of(kind, "new")).restore(tmp_path / "after.db")
    with new_home.open() as store:
        assert store.load() == replace(STATE, terms=replace(terms, copied=True), links=links)


def test_a_restore_keeps_what_it_replaces_with_its_stop_and_its_lease(home, tmp_path):
    with closing(sqlite3.connect(tmp_path / "first.db")) as first_release:
        first_release.executescript(Path(__file__).with_name("state_v1.sql").read_text())
    with home.open() as store:
        store.commit(State(replace(STATE.terms, lease_s=9)), [])

    _, kept = home.restore(tmp_path / "first.db")

    with home.open() as store, closing(SqliteStore(kept)) as replaced:
        state = store.load()
        assert (state.links, state.terms.stopped, state.terms.lease_s) == ({"a-b": LINK}, STOP, 9)
        assert replaced.load().links == STATE.links


def test_a_restore_is_refused_under_a_controller_or_from_a_damaged_backup(home, tmp_path):
    backup.save(home.read_image(), "the state", monday := tmp_path / "monday.db")
    with home.open(), pytest.raises(GuardbandError, match="controller is using"):
        home.restore(monday)
    monday.write_bytes(monday.read_bytes().replace(b"greedy", b"greedz"))
    with pytest.raises(BadInput, match="has changed since"):
        home.restore(monday)

    with home.open() as store:
        assert store.load() == STATE
