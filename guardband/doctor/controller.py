"""Whether this node has its keys, and whether the controller takes them."""

import time
from collections.abc import Sequence
from contextlib import closing

import zmq

from guardband.findings import Finding
from guardband_agent.setup import NodeSetup
from guardband_protocol.codec import BadMessage, Message
from guardband_protocol.connection import Route
from guardband_protocol.errors import ControllerError, GuardbandError
from guardband_protocol.finder import Finder, listed
from guardband_protocol.node_messages import Heartbeat, RadioState
from guardband_protocol.operator_messages import GetStatus, Status, StatusReply
from guardband_protocol.refusal import Refusal

_PATIENCE_S = 3.0
_POLL_MS = 100
_TOKEN = "doctor"


def check_keys(node: NodeSetup) -> tuple[Finding, Sequence[Route]]:
    try:
        routes = node.routes()
    except GuardbandError as error:
        return Finding("keys", "failed", str(error)), ()
    if routes[0].credentials:
        return Finding("keys", "ok", f"Those of node {node.name}, in {node.config.keys}."), routes
    if all(route.address.loopback for route in routes):
        return Finding("keys", "ok", "None are needed on loopback."), routes
    risk = "Without keys, anyone on the network can pose as the controller; give --keys."
    return Finding("keys", "warning", risk), routes


def check_reach(routes: Sequence[Route], node: str) -> tuple[Finding, Status | None]:
    """The status too, unless the controller keeps that to operators."""
    # A heartbeat in no session proves the key and the name, and changes nothing, unlike a hello.
    knock = Heartbeat(node=node, session=_TOKEN, sequence=0, epoch=0, applied=0, radio=RadioState())
    with closing(Finder(zmq.Context.instance(), routes)) as finder:
        try:
            if isinstance(answer := _ask(finder, routes, knock), Refusal):
                raise ControllerError(f"The controller refuses this node: {answer.reason}")
            asked_at = time.monotonic()
            answer = _ask(finder, routes, GetStatus(id=_TOKEN, knows_bands=True))
        except (GuardbandError, BadMessage) as error:
            return Finding("controller", "failed", str(error)), None
        took_ms = (time.monotonic() - asked_at) * 1000
    route = finder.leader
    accepts = ", and accepts this node's key" if route.credentials else ""
    finding = Finding("controller", "ok", f"{route.address} answers in {took_ms:.1f} ms{accepts}.")
    return finding, answer.status if isinstance(answer, StatusReply) else None


def _ask(finder: Finder, routes: Sequence[Route], question: Message) -> Message:
    finder.send(question)
    deadline = time.monotonic() + _PATIENCE_S
    while (answer := next(finder.messages(), None)) is None:
        finder.check_handshakes()
        if time.monotonic() > deadline:
            raise ControllerError(
                finder.excuse
                or f"No controller answers at {listed(routes)}; start one with 'guardband "
                "controller', or check --controller, its --listen address and the firewall."
            )
        zmq.zmq_poll([(each, zmq.POLLIN) for each in finder.sockets], _POLL_MS)
    return answer
