"""Where a message comes from, by the metadata that ZeroMQ attaches to its frames."""

from typing import NamedTuple

import zmq

_NO_SUCH_METADATA = (zmq.ZMQError, UnicodeDecodeError)


class Origin(NamedTuple):
    descriptor: int
    address: str


def origin_of(frame: zmq.Frame) -> Origin | None:
    """None if the connection was reset before ZeroMQ could ask the kernel for its address."""
    try:
        return Origin(int(frame.get(zmq.SRCFD)), str(frame.get("Peer-Address")))
    except _NO_SUCH_METADATA:
        return None


def key_of(frame: zmq.Frame) -> str | None:
    """The public key that the gate accepted in the handshake."""
    try:
        return str(frame.get("User-Id"))
    except _NO_SUCH_METADATA:
        return None
