"""Whether this node has its keys, and whether the controller takes them."""

import time
from contextlib import closing

import zmq

from guardband.findings import Finding
from guardband_agent.setup import NodeSetup
from guardband_protocol.codec import BadMessage, Message, decode
from guardband_protocol.connection import Connection, Route
from guardband_protocol.errors import ControllerError, GuardbandError
from guardband_protocol.node_messages import Heartbeat, RadioState
from guardband_protocol.operator_messages import GetStatus, Status, StatusReply
from guardband_protocol.refusal import Refusal

_PATIENCE_S = 3.0
_POLL_MS = 100
_TOKEN = "doctor"


def check_keys(node: NodeSetup) -> tuple[Finding, Route | None]:
    try:
        route = node.route()
    except GuardbandError as error:
        return Finding("keys", "failed", str(error)), None
    if route.credentials:
        return Finding("keys", "ok", f"Those of node {node.name}, in {node.config.keys}."), route
    if route.address.loopback:
        return Finding("keys", "ok", "None are needed on loopback."), route
    risk = "Without keys, anyone on the network can pose as the controller; give --keys."
    return Finding("keys", "warning", risk), route


def check_reach(route: Route, node: str) -> tuple[Finding, Status | None]:
    """The status too, unless the controller keeps that to operators."""
    # A heartbeat in no session proves the key and the name, and changes nothing, unlike a hello.
    knock = Heartbeat(node=node, session=_TOKEN, sequence=0, epoch=0, applied=0, radio=RadioState())
    with closing(Connection(zmq.Context.instance(), route)) as connection:
        try:
            if isinstance(answer := _ask(connection, route, knock), Refusal):
                raise ControllerError(f"The controller refuses this node: {answer.reason}")
            asked_at = time.monotonic()
            answer = _ask(connection, route, GetStatus(id=_TOKEN))
        except (GuardbandError, BadMessage) as error:
            return Finding("controller", "failed", str(error)), None
        took_ms = (time.monotonic() - asked_at) * 1000
    accepts = ", and accepts this node's key" if route.credentials else ""
    finding = Finding("controller", "ok", f"{route.address} answers in {took_ms:.1f} ms{accepts}.")
    return finding, answer.status if isinstance(answer, StatusReply) else None


def _ask(connection: Connection, route: Route, question: Message) -> Message:
    connection.send(question)
    deadline = time.monotonic() + _PATIENCE_S
    while not connection.socket.poll(_POLL_MS):
        connection.check_handshake()
        if time.monotonic() > deadline:
            raise ControllerError(
                f"No controller answers at {route.address}; start one with 'guardband controller', "
                "or check --controller, its --listen address and the firewall."
            )
    return decode(connection.socket.recv_multipart()[-1])
