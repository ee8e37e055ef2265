"""What only a state in etcd has: the fence, lost answers, compaction, TLS and users."""

import json
import shutil
import subprocess
import sys
import threading
from contextlib import closing
from dataclasses import replace

import pytest

from guardband import BadInput
from guardband_controller.config import EtcdConfig
from guardband_controller.effects import Note
from guardband_controller.records import State
from guardband_controller.state import backup
from guardband_controller.state.etcd import journal
from guardband_controller.state.etcd import store as etcd_store
from guardband_controller.state.etcd.backup import read_image, restore
from guardband_controller.state.etcd.calls import Put, Transaction, under
from guardband_controller.state.etcd.cluster import Cluster, Rejected
from guardband_controller.state.etcd.election import LEADER
from guardband_controller.state.etcd.place import place_of
from guardband_controller.state.etcd.seat import ElectedSeat
from guardband_controller.state.store import Deposed
from guardband_protocol.address import Address
from guardband_protocol.clock import lease_clock
from tests.support.commands import guardband, needs
from tests.support.etcd import Etcd, Relay, free_ports
from tests.support.rack import until

MANY_PARTS = {f"{number:064}": "i" * 64 for number in range(6000)}


def node(name):
    return State(instances={name: "i"})


def ask(place, **transaction):
    with closing(Cluster(place)) as cluster:
        return cluster.call(Transaction(**transaction), 10)


def through(ports, place):
    return replace(place, members=tuple(Address("127.0.0.1", port) for port in ports))


def await_term(seat):
    return until(lambda: (now := seat.standing()).serves(lease_clock()) and now.term, "a term")


def test_a_deposed_leader_writes_nothing_even_before_its_successor_has(place, leading):
    with leading(place) as old:
        old.commit(node("a"), [])
        ask(place, puts=[Put(LEADER, b"another")])
        with pytest.raises(Deposed, match="Another controller"):
            old.commit(node("b"), [])

    with leading(place) as new:
        assert list(new.load().instances) == ["a"]


def test_a_change_that_is_cut_short_between_its_parts_is_not_there(place, leading, monkeypatch):
    call, calls = Cluster.call, []

    def depose_after_two_parts(cluster, transaction, *patience):
        calls.append(transaction)
        if len(calls) == 3:
            call(cluster, Transaction(puts=[Put(LEADER, b"another")]), 10)
        return call(cluster, transaction, *patience)

    with leading(place) as old, monkeypatch.context() as patch, pytest.raises(Deposed):
        patch.setattr(Cluster, "call", depose_after_two_parts)
        old.commit(State(instances=MANY_PARTS), [])

    assert len(ask(place, reads=[under(journal.PARTS)]).values) == 1 + 2
    with leading(place) as new:
        new.commit(node("a"), [])
    with leading(place) as newer:
        assert list(newer.load().instances) == ["a"]


def test_a_write_whose_answer_is_lost_counts_once(etcd, place, leading):
    with closing(Relay(etcd.ports)) as wire:
        members = [*free_ports(1), *wire.ports, *etcd.ports]
        with leading(through(members, place)) as store:
            wire.passes_answers = False
            store.commit(node("a"), [Note("joined", "a", "")])
            store.commit(node("b"), [])

    with leading(place) as store:
        assert (list(store.load().instances), len(store.history(0, 10))) == (["a", "b"], 1)


def test_a_write_that_nobody_answers_ends_the_term(etcd, place, leading, monkeypatch):
    with closing(Relay(etcd.ports)) as wire, leading(through(wire.ports, place)) as store:
        monkeypatch.setattr(journal, "PATIENCE_S", 0.1)
        wire.cut()
        with pytest.raises(Deposed, match="out of reach or has no quorum"):
            store.commit(node("a"), [])
        wire.mend()


def test_old_changes_and_old_revisions_are_dropped(etcd, place, leading, monkeypatch):
    monkeypatch.setattr(etcd_store, "MOST_CHANGES", 5)
    monkeypatch.setattr(etcd_store, "COMPACTION_S", 0)
    first = ask(place, puts=[Put("first", b"")]).revision

    def churn(place):
        with leading(place) as store:
            for number in range(22):
                store.commit(node(f"n{number}"), [])
                store.flush()

    churn(replace(place, config=EtcdConfig(compact=False)))
    etcd.ctl("get", "anything", f"--rev={first}")
    churn(place)

    assert len(ask(place, reads=[under(journal.PARTS)]).values) <= 5
    with pytest.raises(AssertionError, match="has been compacted"):
        etcd.ctl("get", "anything", f"--rev={first}")


def test_damage_is_refused_and_a_restore_mends_it(place, leading, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with leading(place) as store:
        store.commit(node("a"), [])
        backup.save(store.image(), "the state", tmp_path / "monday.db")
    key, value = max(ask(place, reads=[under(journal.PARTS)]).values.items())
    ask(place, puts=[Put(key, value.replace(b'"a"', b'"b"'))])

    with pytest.raises(BadInput, match=r"is damaged .* use 'guardband restore'"), leading(place):
        pass
    _, kept = restore(tmp_path / "monday.db", place)

    assert key in json.loads(kept.read_text())
    with leading(place) as store:
        assert list(store.load().instances) == ["a"]


def test_a_newer_state_and_a_missing_one_are_named(place, leading):
    with pytest.raises(BadInput, match="no testbed at"):
        read_image(place)
    head = {"version": 99, "folder": "f", "parts": 0, "checksum": 0, "stamp": ""}
    ask(place, puts=[Put(journal.HEAD, json.dumps(head).encode())])

    with pytest.raises(BadInput, match="newer guardband"), leading(place):
        pass


@pytest.mark.slow
def test_no_two_serve_at_once_although_etcd_ends_a_lease_early(etcd, place):
    with (
        closing(Relay(etcd.ports)) as wire,
        closing(ElectedSeat(through(wire.ports, place), "one")) as one,
    ):
        lease = await_term(one).split("/")[1]
        with closing(ElectedSeat(place, "two")) as two:
            until(lambda: one.standing().standbys == ("two",) and two.standing().leader == "one")
            wire.cut()
            etcd.ctl("lease", "revoke", lease)

            await_term(two)
            assert not one.standing().serves(lease_clock())
            wire.mend()


@pytest.mark.slow
def test_a_controller_that_hangs_loses_its_seat(place):
    with closing(ElectedSeat(place, "hangs")) as hangs:
        await_term(hangs)
        with closing(ElectedSeat(place, "standby")) as standby:
            await_term(standby)
            assert standby.standing().leader == "standby"
    assert "election" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize(
    ("state", "cause"),
    [
        ("etcd://127.0.0.1:2379", "names no testbed"),
        ("etcd://127.0.0.1/lab", "not an address"),
        ("etcd://127.0.0.1:2379,/lab", "not an address"),
        ("etcd://127.0.0.1:2379/a/b", "cannot name a testbed"),
        ("etcd://me:hunter2@127.0.0.1:2379/lab", "password_file"),
        ("etcd://127.0.0.1:2379,rack:2379/lab", "needs TLS"),
        ("https://me:hunter2@127.0.0.1:2379/lab", "a file or etcd://"),
        ("etcd://" + "127.0.0.1:1," * 100 + "/lab", "at most 9"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_state_is_refused_with_the_cause(state, cause):
    with pytest.raises(BadInput, match=cause) as raised:
        place_of(state, EtcdConfig(), insecure=False)
    assert "hunter2" not in str(raised.value)


def test_only_a_state_in_etcd_needs_its_client(tmp_path):
    without_it = (
        "import sys; sys.modules.update(etcd3gw=None, requests=None); "
        "import guardband_controller.server; from guardband.cli.app import main; main()"
    )
    arguments = ["controller", "--listen", "127.0.0.1:0", "--state", "etcd://127.0.0.1:1/lab"]
    done = subprocess.run(
        [sys.executable, "-c", without_it, *arguments], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, "pip install 'guardband[etcd]'" in done.stderr) == (2, True)


def certify(folder, name, subject, *flags):
    files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
    command = ["openssl", "req", "-x509", "-subj", subject, *key, *files, *flags]
    subprocess.run(command, check=True, capture_output=True, timeout=60)


def test_a_login_may_take_longer_than_any_other_call(tmp_path):
    password = tmp_path / "password"
    password.write_text("hunter2")
    password.chmod(0o600)
    with Etcd(tmp_path, flags=["--bcrypt-cost", "12"]) as etcd:  # about a quarter of a second
        etcd.ctl("user", "add", "root:hunter2")
        etcd.ctl("auth", "enable")
        with closing(Cluster(etcd.place(user="root", password_file=password))) as cluster:
            assert cluster.call(Transaction(), patience_s=30, timeout_s=0.1).succeeded


@pytest.mark.slow
def test_tls_and_a_user_are_checked_both_ways(tmp_path, leading, rack):
    needs(shutil.which("openssl"), "openssl")
    ca, password = tmp_path / "ca.pem", tmp_path / "password"
    for name in ("ca", "other"):
        certify(tmp_path, name, f"/CN={name}")
    signed = ["-CA", ca, "-CAkey", tmp_path / "ca.key", "-addext", "subjectAltName=IP:127.0.0.1"]
    for name, subject in (("etcd", "/CN=etcd"), ("lab", "/O=lab")):
        certify(tmp_path, name, subject, *signed, "-addext", "basicConstraints=CA:FALSE")
    cert, key = tmp_path / "etcd.pem", tmp_path / "etcd.key"
    flags = ["--cert-file", cert, "--key-file", key, "--trusted-ca-file", ca, "--client-cert-auth"]
    ctl_flags = ["--cacert", ca, "--cert", cert, "--key", key]
    password.write_text("hunter2\n")
    password.chmod(0o600)
    tls = {"ca": ca, "cert": tmp_path / "lab.pem", "key": tmp_path / "lab.key"}
    good = tls | {"user": "lab", "password_file": password}

    with Etcd(tmp_path, flags=flags, scheme="https", ctl_flags=ctl_flags) as etcd:
        for command in (
            "user add root:root",
            "user add lab:hunter2",
            "role add lab",
            "role grant-permission lab --prefix readwrite /guardband/lab/",
            "user grant-role lab lab",
            "auth enable",
        ):
            etcd.ctl(*command.split())
        with leading(etcd.place(**good)) as store:
            store.commit(node("a"), [])
            etcd.kill(0)  # which forgets the tokens that it gave
            etcd.start(0)
            etcd.ctl_flags.append("--user=root:root")
            etcd.await_health()
            store.commit(node("b"), [])
        for name, config, cause in (
            ("lab", good | {"ca": tmp_path / "other.pem"}, "CERTIFICATE_VERIFY_FAILED"),
            ("lab", good | {"cert": cert, "key": key}, "has no common name"),
            ("lab", good | {"user": "root"}, "check user and password_file"),
            ("lab", tls, "permission denied|user name is empty"),
            ("theirs", good, "the prefix /guardband/theirs/"),
        ):
            with pytest.raises(Rejected, match=cause):
                ElectedSeat(etcd.place(name, **config), "controller")

        beside = {key: getattr(value, "name", value) for key, value in good.items()}
        rack.start_controller("--state", etcd.url(), etcd=beside)
        assert [node.name for node in rack.client.status().nodes] == ["a", "b"]
        flags = ["--state", etcd.url(), "--config", tmp_path / "controller.toml"]
        assert guardband("backup", tmp_path / "monday.db", *flags).returncode == 0
        password.chmod(0o644)
        assert "chmod 600" in guardband("backup", tmp_path / "monday.db", *flags).stderr
        rack.daemons.stop([rack.controller])
    assert "hunter2" not in rack.controller.log
