"""Two controllers on a real etcd."""

import time

import pytest

from guardband import Client, ControllerError
from guardband_protocol.keys import CONTROLLER, Identity, KeyFolder
from guardband_protocol.operator_messages import Block, Done
from tests.support.commands import guardband, guardband_json
from tests.support.etcd import Etcd
from tests.support.failover import PAUSE_S, Controllers, Drill, drill_on
from tests.support.paper_nodes import PaperNodes
from tests.support.rack import until
from tests.support.wire import wire

pytestmark = pytest.mark.slow


@pytest.fixture
def etcd(tmp_path):
    with Etcd(tmp_path) as started:
        yield started


def await_online(client, count):
    until(lambda: sum(node.sensing for node in client.status().nodes) == count, "the nodes")


def test_loaded_links_ride_through_every_fault(rack):
    with drill_on(rack, lease_s=6) as drill:
        for fault in Drill.FAULTS:
            fault(drill)
            assert drill.longest_silence_s() < PAUSE_S, fault.__name__
        packets, orders = drill.finish()
    assert packets > 100
    assert orders > 8


def test_without_a_quorum_the_testbed_falls_silent_says_why_and_returns(rack):
    with (
        Etcd(rack.folder, members=3) as etcd,
        Controllers(rack, etcd) as controllers,
        PaperNodes(rack.url, "ab") as nodes,
    ):
        controllers.start()
        await_online(rack.client, 2)
        link = rack.client.request("a", "b", 3)
        until(lambda: nodes["a"].sends(time.monotonic()), "the link to start")

        etcd.kill(0)
        etcd.kill(1)
        until(lambda: not nodes["a"].sends(time.monotonic()), "silence")
        with Client(rack.url, timeout_s=3) as client, pytest.raises(ControllerError) as raised:
            client.status()
        assert "out of reach or has no quorum" in str(raised.value)
        assert all("has no quorum" in each.log for each in controllers.daemons.values())
        assert not nodes["a"].sends(time.monotonic())

        etcd.start(0)
        until(lambda: nodes["a"].sends(time.monotonic()) == {"a-b": link.channels}, "the link")


def test_an_order_that_is_repeated_to_the_next_leader_is_carried_out_once(rack, etcd):
    unblock = Block(id="once", channels=[3], blocked=False)
    with Controllers(rack, etcd) as controllers:
        leader, standby = controllers.start()
        with wire(standby) as to_standby, wire(leader) as to_leader:
            excuse = f"is a standby, and the leader is {leader}."
            until(lambda: to_standby.ask(unblock).reason.endswith(excuse), "it to see the leader")
            assert to_standby.ask(unblock).standby
            assert to_leader.ask(unblock) == Done(id="once")
            rack.client.block([3])

            controllers.kill(leader)
            controllers.await_leader(standby)
            assert to_standby.ask(unblock) == Done(id="once")
        assert rack.client.status().blocked == [3]


def test_commands_find_the_leader_with_keys_and_one_that_stops_resigns(rack, etcd, monkeypatch):
    keys = KeyFolder(rack.folder / "keys")
    for holder in (CONTROLLER, Identity("operator", "me")):
        keys.create(holder)
    with Controllers(rack, etcd, keys=str(keys.path)) as controllers:
        leader, standby = controllers.start()
        monkeypatch.setenv("GUARDBAND_KEYS", str(keys.path))
        monkeypatch.setenv("GUARDBAND_CONTROLLER", f"{standby},{leader}")
        assert f"leader {leader}, standby {standby}" in guardband("status").stdout

        controllers.wires[standby].cut()  # so that it cannot overwrite what is to be seen
        rack.daemons.stop([controllers.daemons[leader]])
        assert etcd.ctl("get", "--print-value-only", "/guardband/lab/pulse").strip() == "resigned"
        controllers.wires[standby].mend()
        status = guardband_json("status")
        assert (status["leader"], status["standbys"]) == (standby, [])


def test_a_testbed_moves_to_etcd_and_back(rack, etcd):
    rack.start_controller()
    with PaperNodes(rack.url, "ab") as nodes:
        await_online(rack.client, 2)
        link = rack.client.request("a", "b", 3)
        for state in (etcd.url(), rack.folder / "back.db"):
            decisions = rack.client.history()
            guardband_json("backup", rack.folder / "move.db", "--controller", rack.url)
            rack.daemons.stop([rack.controller])
            guardband_json("restore", rack.folder / "move.db", "--state", state, cwd=rack.folder)
            rack.start_controller("--state", state)

            rack.await_link("a-b", lambda link: link.state == "active")
            until(lambda: nodes["a"].sends(time.monotonic()) == {"a-b": link.channels}, "the link")
            assert rack.client.history()[: len(decisions)] == decisions
