"""Whatever is pointed at the controller's ports, it neither ends nor runs out of descriptors."""

import resource
import signal
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest
import zmq

from guardband import Client
from guardband_controller.access.gate import Gate
from guardband_controller.access.origin import key_of, origin_of
from guardband_protocol.address import Address
from guardband_protocol.errors import ControllerError
from guardband_protocol.keys import CONTROLLER, Identity, KeyFolder
from guardband_protocol.operator_messages import GetStatus, StatusReply
from tests.support.etcd import free_ports
from tests.support.rack import until
from tests.support.wire import wire
from tests.system import foreigners
from tests.system.foreigners import connect, frame, shake_hands

ME = Identity("operator", "me")
FEW_FILES = 400
"""Which leaves each port 72 connections."""


@pytest.fixture
def keys(tmp_path):
    folder = KeyFolder(tmp_path / "keys")
    for holder in (CONTROLLER, ME):
        folder.create(holder)
    return folder


def start(rack, keys=None, files=None):
    """Returns the controller's two ports."""
    (masks_port,) = free_ports(1)
    prefix = ["prlimit", "--core=0", *[f"--nofile={files}"] * bool(files)]
    config = {"masks_port": masks_port} | ({"keys": str(keys.path)} if keys else {})
    flags = "--state", rack.folder / "state.db", "--config", rack.toml("controller", config)
    command = "controller", "--listen", rack.url, *flags
    rack.controller = rack.daemons.start("controller", *command, prefix=prefix)
    rack.url = rack.controller.address()
    rack.client = Client(rack.url, keys=config.get("keys"), timeout_s=60)
    rack.client.status()
    return Address.parse(rack.url).port, masks_port


def descriptors(rack):
    rack.controller.check_running()
    return len([*Path(f"/proc/{rack.controller.process.pid}/fd").iterdir()])


@pytest.mark.parametrize("has_keys", [False, True], ids=["without keys", "with keys"])
def test_no_foreign_program_ends_the_controller_or_leaves_a_connection_behind(rack, keys, has_keys):
    ports = start(rack, keys if has_keys else None)
    calm = descriptors(rack)

    for visit in foreigners.FOREIGNERS:
        for port in ports:
            visit(port)
        assert rack.client.status().nodes == [], visit.__name__

    until(lambda: descriptors(rack) <= calm, "the connections to be closed", 20)
    assert "Traceback" not in rack.controller.log


def test_a_peer_without_a_handshake_is_hung_up_on(rack):
    """ZeroMQ would take it for one of ZMTP 1.0 or 2.0, and keep it for ever."""
    for port in start(rack):
        for opening in (b"GET / HTTP/1.1\r\n", foreigners.SIGNATURE + b"\x01\x05"):
            with connect(port) as tcp:
                tcp.sendall(opening)
                assert foreigners.is_hung_up_on(tcp)


def test_subscribers_that_have_left_are_freed_though_nothing_is_published(rack):
    _, masks_port = start(rack)
    calm = descriptors(rack)

    for _ in range(10):
        with shake_hands(masks_port, b"SUB") as tcp:
            tcp.sendall(b"".join(frame(b"\x01node-%d" % number) for number in range(30)))

    until(lambda: descriptors(rack) <= calm, "the connections to be closed", 20)


@pytest.mark.slow
def test_peers_that_share_a_routing_id_do_not_use_up_the_descriptors(rack):
    port, _ = start(rack, files=FEW_FILES)
    calm, before = descriptors(rack), None

    for _ in range(FEW_FILES + 50):
        with suppress(ConnectionError):  # as the port is opened anew
            tcp = shake_hands(port, properties={b"Identity": b"script"})
            tcp.sendall(frame(foreigners.STATUS))
            tcp.recv(1)
            before, earlier = tcp, before
            if earlier:
                with earlier:
                    earlier.sendall(frame(foreigners.STATUS) * 20)
    before.close()

    until(lambda: descriptors(rack) <= calm + 72 + 32, "the connections to be closed", 20)
    assert rack.client.status().nodes == []


def test_with_keys_nobody_chooses_a_routing_id_and_so_none_takes_anothers(rack, keys):
    start(rack, keys)

    with ExitStack() as stack:
        twins = []
        for _ in range(2):
            twins.append(stack.enter_context(wire(rack.url, keys.credentials(ME), identity=b"me")))
            for twin in twins:
                assert isinstance(twin.ask(GetStatus(id="twin")), StatusReply)


def test_a_burst_that_takes_every_descriptor_is_cut_back_and_revokes_no_key(rack, keys):
    port, _ = start(rack, keys, files=FEW_FILES)
    calm = descriptors(rack)
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))

    with ExitStack() as stack:
        rack.controller.process.send_signal(signal.SIGSTOP)
        try:
            burst = [stack.enter_context(connect(port)) for _ in range(2 * FEW_FILES)]
        finally:
            rack.controller.process.send_signal(signal.SIGCONT)
        assert burst[-1].recv(1)
        # Well before their handshakes time out.
        until(lambda: descriptors(rack) <= calm + 72, "the limit to hold", 7)

    assert "revoked" not in {decision.kind for decision in rack.client.history()}


@pytest.mark.slow
@pytest.mark.xfail(reason="libzmq 4.3.5 aborts: 'Assertion failed: !_io_error'", strict=False)
def test_a_ping_that_waits_behind_a_full_queue_when_its_connection_is_reset(rack):
    port, _ = start(rack)

    for _ in range(300):
        tcp = shake_hands(port)
        tcp.sendall((frame(foreigners.STATUS) * 20 + frame(b"\x04PING\0\0", flags=4)) * 20)
        tcp.recv(1)
        foreigners.reset(tcp)

    assert rack.client.status().nodes == []


def test_the_gate_outlasts_a_key_folder_that_cannot_be_listed_just_now(keys):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with zmq.Context() as context, closing((gate := Gate(context, keys)).zap):
        resource.setrlimit(resource.RLIMIT_NOFILE, (0, hard))
        try:
            revoked = gate.reload()
        finally:
            resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))
    assert revoked == []


@pytest.mark.parametrize(
    "rest",
    [
        [],
        [b"1", b"guardband", b"127.0.0.1", b"", b"NULL"],
        [b"1", b"guardband", b"127.0.0.1", b"", b"PLAIN", b"me", b"password"],
        [b"1", b"guardband", b"127.0.0.1", b"", b"CURVE", b"short"],
        [b"1", b"guardband", b"\xff", b"", b"CURVE", bytes(32)],
    ],
    ids=["empty", "null", "plain", "short key", "odd address"],
)
def test_the_gate_refuses_odd_zap_requests(keys, rest):
    with (
        zmq.Context() as context,
        closing((gate := Gate(context, keys)).zap),
        context.socket(zmq.REQ) as asker,
    ):
        asker.connect("inproc://zeromq.zap.01")
        for _ in range(2):
            asker.send_multipart([b"1.0", *rest])
            until(lambda: gate.answer_handshakes() or asker.poll(0))
            assert asker.recv_multipart()[2] == b"400"


def test_a_frame_without_metadata_has_no_origin_and_no_rights(keys):
    bare = zmq.Frame(foreigners.STATUS)
    assert origin_of(bare) is None
    with (
        zmq.Context() as context,
        closing((gate := Gate(context, keys)).zap),
        pytest.raises(ControllerError),
    ):
        gate.check(key_of(bare), GetStatus(id="bare"))
