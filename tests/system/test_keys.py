import shutil
import stat
from dataclasses import replace

import pytest
import zmq

from guardband import BadInput, Client, ControllerError
from guardband_protocol.keys import CONTROLLER, Identity, KeyFolder
from guardband_protocol.node_messages import Hello, Welcome
from guardband_protocol.operator_messages import Block, GetStatus
from tests.support.commands import guardband, guardband_json
from tests.support.rack import until
from tests.support.wire import wire

NODE_A, ME = Identity("node", "a"), Identity("operator", "me")


@pytest.fixture
def keys(rack):
    folder = KeyFolder(rack.folder / "keys")
    for holder in (CONTROLLER, NODE_A, ME):
        folder.create(holder)
    rack.start_controller(keys=str(folder.path))
    return folder


@pytest.fixture
def laptop(keys, tmp_path):
    """Another machine's folder, which has the controller's public key."""
    (tmp_path / "laptop").mkdir()
    shutil.copy(keys.path / "controller.key", tmp_path / "laptop")
    return tmp_path / "laptop"


def is_served(url, folder):
    try:
        with Client(url, keys=folder) as client:
            return client.status()
    except ControllerError as error:
        assert "key" in str(error)
        return False


def test_a_key_is_made_elsewhere_enrolled_and_revoked_while_the_controller_runs(rack, keys, laptop):
    assert guardband("keys", "new", "operator", "guest", "--keys", laptop).returncode == 0
    assert stat.S_IMODE((laptop / "operators/guest.key_secret").stat().st_mode) == 0o600
    refused = guardband("status", "--controller", rack.url, "--keys", laptop)
    assert (refused.returncode, "does not accept this key" in refused.stderr) == (4, True)

    guardband("keys", "enrol", "operator", laptop / "operators/guest.key", "--keys", keys.path)
    until(lambda: is_served(rack.url, laptop))
    listed = guardband_json("keys", "list", "--keys", keys.path)
    assert {each["name"] for each in listed} == {"a", "me", "guest"}

    with wire(rack.url, KeyFolder(laptop).credentials(Identity("operator", "guest"))) as open_line:
        assert open_line.ask(GetStatus(id="1")).type == "status"
        guardband("keys", "revoke", "operator", "guest", "--keys", keys.path)
        until(lambda: not is_served(rack.url, laptop))
        assert "revoked" in open_line.ask(GetStatus(id="2")).reason


def test_a_missing_or_wrong_key_is_named_as_the_cause(rack, keys, tmp_path):
    with pytest.raises(ControllerError, match="without a key"), Client(rack.url, keys="") as client:
        client.status()

    other = KeyFolder(tmp_path / "other")
    other.create(CONTROLLER)
    other.create(ME)
    with pytest.raises(ControllerError, match="not that controller's key"):
        Client(rack.url, keys=other.path).status()


def test_a_key_speaks_only_for_its_holder(rack, keys):
    with wire(rack.url, keys.credentials(NODE_A)) as node:
        assert isinstance(node.ask(Hello(node="a", instance="i")), Welcome)
        assert "cannot speak for node b" in node.ask(Hello(node="b", instance="i")).reason
        assert "Only an operator" in node.ask(Block(id="1", channels=[1], blocked=True)).reason
    with wire(rack.url, keys.credentials(ME)) as operator:
        assert "cannot speak for node me" in operator.ask(Hello(node="me", instance="i")).reason

    assert not rack.client.status().blocked


def test_masks_are_published_only_to_enrolled_keys(rack, keys):
    credentials = keys.credentials(NODE_A)
    with wire(rack.url, credentials) as node:
        port = node.ask(Hello(node="a", instance="i")).masks_port
    public, secret = zmq.curve_keypair()
    stranger = replace(credentials, public=public, secret=secret)

    with wire(f"127.0.0.1:{port}", stranger, zmq.SUB):
        until(lambda: f"{public.decode()} is not enrolled" in rack.controller.log)


def test_a_revoked_node_is_put_out_and_told_why(rack, keys):
    rack.start_air()
    agent = rack.start_agent("a", "--sense-only", keys=str(keys.path))
    until(lambda: [node for node in rack.client.status().nodes if node.online])

    keys.revoke(NODE_A)

    until(lambda: not rack.client.status().nodes[0].online)
    until(lambda: "revoked" in agent.log)


@pytest.mark.parametrize(
    ("command", "code"),
    [("controller --listen", 2), ("status --controller", 4), ("agent --name a --controller", 4)],
)
def test_other_addresses_than_loopback_need_keys(network, tmp_path, command, code):
    done = guardband(*command.split(), "tcp://10.79.0.1:5570", cwd=tmp_path)

    assert (done.returncode, "needs keys" in done.stderr) == (code, True)


def test_keys_are_neither_overwritten_nor_used_when_others_can_read_them(tmp_path):
    folder = KeyFolder(tmp_path)
    folder.create(NODE_A)
    secret = folder.secret(NODE_A)
    with pytest.raises(BadInput, match="left alone"):
        folder.create(NODE_A)
    assert folder.secret(NODE_A) == secret

    (tmp_path / "nodes/a.key_secret").chmod(0o640)
    with pytest.raises(BadInput, match="chmod 600"):
        folder.secret(NODE_A)
