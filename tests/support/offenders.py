"""Scripts that loop against a test's own controller, each for a little longer than a lease.

Each returns what it was told, or None if all that can be done is to hang up on it.
"""

import itertools
import multiprocessing
import resource
import socket
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgpack
import zmq

from guardband_controller.access.connections import MAX_CONNECTIONS
from guardband_protocol.address import Address
from guardband_protocol.codec import MAX_REQUEST_BYTES, encode
from guardband_protocol.connection import waiting
from guardband_protocol.operator_messages import Block, GetStatus
from tests.support.wire import wire

SECONDS = 4
_MOST_TURNS = 2_000_000
_MOST_BYTES = 500_000_000
_GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00NULL".ljust(55, b"\0")
_READY_AS_DEALER = b"\x04\x1c\x05READY\x0bSocket-Type\0\0\0\x06DEALER"


def _turns(most=_MOST_TURNS):
    deadline = time.monotonic() + SECONDS
    return itertools.takewhile(lambda _: time.monotonic() < deadline, range(most))


def _flood(url, parts_of, connections=1):
    reasons = set()
    with ExitStack() as stack:
        wires = [stack.enter_context(wire(url, sndtimeo=20, sndhwm=8)) for _ in range(connections)]
        for turn in _turns():
            client = wires[turn % connections].socket
            with suppress(zmq.Again):
                client.send_multipart(parts_of(turn))
            # Not decoded in full, which would hold the flood to the controller's own pace.
            replies = (msgpack.unpackb(frames[-1]) for frames in waiting(client))
            reasons |= {reply["reason"] for reply in replies if reply.get("reason")}
    return " ".join(sorted(reasons))


def _order(turn):
    """One that is carried out, and so costs a write."""
    return [encode(Block(id=f"flood-{time.time_ns()}", channels=[49], blocked=turn % 2 == 0))]


def _flood_of_orders(url, connections):
    """A slow disk keeps orders within their share. Questions then follow, as they need no disk."""
    question = [encode(GetStatus(id="flood"))]
    return _flood(url, _order, connections) or _flood(url, lambda _: question, connections)


def _tcp(url):
    address = Address.parse(url)
    return socket.create_connection((address.host, address.port), timeout=5)


def orders_as_fast_as_it_can(url, masks_port):
    return _flood_of_orders(url, connections=1)


def orders_on_200_connections(url, masks_port):
    return _flood_of_orders(url, connections=200)


def messages_of_200_kib(url, masks_port):
    return _flood(url, lambda _: [bytes(200 * 1024)])


def messages_of_1000_parts(url, masks_port):
    return _flood(url, lambda _: [b"part"] * 1000)


def messages_of_100_000_parts(url, masks_port):
    _flood(url, lambda _: [b""] * 100_000)


def a_message_without_end(url, masks_port):
    """By hand, as ZeroMQ itself sends nothing before it has the last part."""
    size, sent = MAX_REQUEST_BYTES // 2, 0
    bursts = [b"\x01\x00" * (size // 2), b"\x03" + size.to_bytes(8) + bytes(size)]
    tcp = None
    for turn in _turns():
        try:
            if tcp is None:
                tcp, burst = _tcp(url), bursts[turn % 2]
                tcp.sendall(_GREETING)
                time.sleep(0.01)  # ZeroMQ drops a peer whose data is ahead of its handshake
                tcp.sendall(_READY_AS_DEALER)
                time.sleep(0.01)
            tcp.sendall(burst)
            if (sent := sent + len(burst)) > _MOST_BYTES:
                break
        except OSError:
            tcp = tcp and tcp.close()
    if tcp:
        tcp.close()


def subscriptions_without_end(url, masks_port):
    with wire(f"tcp://127.0.0.1:{masks_port}", kind=zmq.XSUB) as subscriber:
        for turn in _turns(4000):
            subscriber.socket.send(b"\x01" + (b"%08d" % turn)[::-1] * 100)
            time.sleep(0.001)


def connections_that_it_never_closes(url, masks_port):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    with ExitStack() as stack:
        for _ in range(min(2 * MAX_CONNECTIONS, most - 100)):
            stack.enter_context(_tcp(url))
        for _ in _turns():
            time.sleep(0.1)


OFFENCES = {
    orders_as_fast_as_it_can: "This connection is over its share",
    orders_on_200_connections: "is over an operator's share",
    messages_of_200_kib: "over the limit of 65536",
    messages_of_1000_parts: "has over 8 parts",
    messages_of_100_000_parts: "it sent a message of 2,048 parts or more",
    a_message_without_end: "over 512 KiB and no whole message",
    subscriptions_without_end: "over 16 KiB and no whole message",
    connections_that_it_never_closes: "this one was the longest silent",
}
"""And what each is told, or else what the controller logs."""


@contextmanager
def running(offend, url, masks_port):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        yield pool.apply_async(offend, (url, masks_port))


def peak_mb(daemon):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1000
