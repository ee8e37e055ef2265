"""All that a later release has stored, in a file, in etcd or in a backup, opens whole today.

The controllers are processes, and are seen only through commands, `Client` and their backups.
"""

import json
import signal
import time

import pytest

from guardband import Infeasible
from tests.release.compatibility import changes
from tests.release.shared_lab import OLD_LEASE_S, SharedLab, make_keys, tables_of
from tests.release.versions import TODAY
from tests.support.etcd import Etcd
from tests.support.rack import until

pytestmark = pytest.mark.slow

UNUSED = (None, 0, "", "[]")
CHANGES_TO_A_SNAPSHOT = 1000


@pytest.fixture(scope="module")
def keys(later_release, tmp_path_factory):
    make_keys(later_release, folder := tmp_path_factory.mktemp("released") / "keys")
    return folder


@pytest.fixture
def lab(later_release, rack, keys):
    return SharedLab(later_release, rack, keys)


@pytest.fixture
def etcd(tmp_path):
    with Etcd(tmp_path) as started:
        yield started


class Upgrade:
    """Notes what the release holds, and then holds today's controller to it."""

    def __init__(self, lab, *, stopped):
        self.lab, self.client, self.stopped = lab, lab.rack.client, stopped
        lab.fill()
        self.in_service, self.rows = lab.shown(), self._rows("in-service")
        if stopped:
            lab.order("student", "stop --reason interference")
        self.shown = lab.shown()
        self.history = self.client.history()
        self.backup = lab.rack.folder / "released.db"
        lab.order("boss", f"backup {self.backup}")
        self._check_that_every_column_is_in_use()

    def end_controller(self, how):
        process = self.lab.rack.controller.process
        process.send_signal(how)
        process.wait(30)

    def restore_to(self, state):
        done = TODAY.guardband("restore", self.backup, "--state", state, "--json")
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["links"] == len(self.rows["links"])
        self.lab.state = state

    def check(self):
        lab, started = self.lab, time.monotonic()
        lab.start_controller(TODAY, lease_s=OLD_LEASE_S - 2)
        assert changes(lab.shown(), self.shown) == []
        assert self.client.history()[: len(self.history)] == self.history
        until(lambda: self.client.status().granting, "the quiet start to end")
        assert time.monotonic() - started >= OLD_LEASE_S, "agents may hold the old, longer lease"

        if not self.stopped:
            lab.await_service()
            self.client.stop()  # so that it writes every link anew, from what it has read
        self.client.resume()
        lab.await_service()
        self._check_rules()
        self._check_rows()

        # What it has added to the release's state must open too.
        self.end_controller(signal.SIGKILL)
        lab.start_controller(TODAY)
        assert changes(lab.shown(), self.in_service) == []
        assert self.client.history()[: len(self.history)] == self.history

    def _check_rules(self):
        lab = self.lab
        assert lab.repeat_past_order().type == "done"
        assert changes(lab.shown(), self.in_service) == []
        with pytest.raises(Infeasible):
            self.client.request("a", "b", 24, at="+24h", duration="1h")
        for operator, line in [
            ("guest", "release held"),
            ("student", "release fixed"),
            ("student", "resize tomorrow --channels 5"),
            ("student", "unblock 11"),
        ]:
            assert lab.command(operator, line).returncode == 4, line
        lab.order("student", "resize tomorrow --channels 2")
        for line in "status", "history", "paths", "explain held":
            lab.order("guest", line)

    def _check_rows(self):
        """Some columns show nowhere else until they matter. New ones pass."""
        rows = self._rows("upgraded")
        for table in "orders", "history":
            del rows[table][len(self.rows[table]) :]
        for table in "links", "nodes", "orders", "history":
            assert changes(rows[table], self.rows[table], table) == []

    def _check_that_every_column_is_in_use(self):
        saved = tables_of(self.backup)
        for table, rows in saved.items():
            used = {key for row in rows + self.rows[table] for key in row if row[key] not in UNUSED}
            assert rows[0].keys() - used <= (set() if self.stopped else {"stopped"}), table

    def _rows(self, name):
        self.client.backup(file := self.lab.rack.folder / f"{name}.db")
        return tables_of(file)


def journal_of(etcd):
    """Its folder, which is new with each snapshot, and how many parts are in it."""
    keys = etcd.ctl("get", "", "--prefix", "--keys-only").split()
    parts = [key for key in keys if "/parts/" in key]
    (folder,) = {key.rpartition("/")[0] for key in parts}
    return folder, len(parts)


@pytest.mark.parametrize(
    ("stopped", "end"),
    [(False, signal.SIGKILL), (True, signal.SIGTERM)],
    ids=["killed in service", "ended during a stop"],
)
def test_the_state_file_opens_whole(lab, stopped, end):
    lab.start()
    upgrade = Upgrade(lab, stopped=stopped)
    upgrade.end_controller(end)
    assert lab.state.with_name("state.db-wal").exists() == (end == signal.SIGKILL)
    upgrade.check()


def test_a_journal_in_etcd_opens_whole_with_all_in_its_entries(etcd, lab):
    lab.state = etcd.url()
    lab.start()
    empty_snapshot, _ = journal_of(etcd)
    upgrade = Upgrade(lab, stopped=True)
    upgrade.end_controller(signal.SIGKILL)
    assert journal_of(etcd)[0] == empty_snapshot
    upgrade.check()


def test_a_journal_in_etcd_opens_whole_with_a_snapshot_and_entries_after_it(etcd, lab):
    lab.state = etcd.url()
    lab.start()
    client, (empty_snapshot, _) = lab.rack.client, journal_of(etcd)
    client.reserve("30k", name="in-the-snapshot", at="+1000h", duration="1h")
    for turn in range(CHANGES_TO_A_SNAPSHOT):
        (client.unblock if turn % 2 else client.block)([23])
    until(lambda: journal_of(etcd)[0] != empty_snapshot, "a snapshot")
    upgrade = Upgrade(lab, stopped=False)
    upgrade.end_controller(signal.SIGTERM)
    assert journal_of(etcd)[1] > 10
    upgrade.check()


def test_a_backup_is_restored_over_the_releases_state_file(lab):
    """During a stop, as links that are still on the air may be moved after a restore."""
    lab.start()
    upgrade = Upgrade(lab, stopped=True)
    lab.rack.client.release("tomorrow")
    upgrade.end_controller(signal.SIGTERM)
    upgrade.restore_to(lab.state)
    upgrade.check()


def test_a_backup_is_restored_to_etcd(etcd, lab):
    lab.start()
    upgrade = Upgrade(lab, stopped=True)
    upgrade.end_controller(signal.SIGTERM)
    upgrade.restore_to(etcd.url())
    upgrade.check()
