"""The controller's loop: it waits for its seat, and then serves with a new state machine."""

import gc
import logging
import socket
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

import zmq

from guardband_controller.access.ports import Ports
from guardband_controller.assign import BUILT_IN
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import Caller, Peer
from guardband_controller.solvers import Solvers
from guardband_controller.state.etcd.election import SHORTEST_LEASE_S
from guardband_controller.state.etcd.place import EtcdPlace
from guardband_controller.state.seat import Seat, SoleSeat
from guardband_controller.state.store import Deposed
from guardband_controller.term import TICK_S, Term
from guardband_protocol.address import Address, Socket
from guardband_protocol.clock import lease_clock
from guardband_protocol.codec import FromNode, FromOperator
from guardband_protocol.errors import BadInput
from guardband_protocol.node_messages import Heartbeat
from guardband_protocol.service import Service
from guardband_protocol.waveform import check_plan

_CHORES_S = 1.0
_GATHER_S, _CROWD = 0.005, 250
_NEW_OBJECTS_PER_COLLECTION = 50_000

log = logging.getLogger(__name__)


def serve(
    listen: Address, state: Path | EtcdPlace, config: ControllerConfig, *, insecure: bool
) -> None:
    """Runs a controller until it is told to stop."""
    if not (config.keys or listen.loopback or insecure):
        raise BadInput(
            f"{listen} is open to other machines, so it needs keys; "
            "give --keys, or --insecure on a network that you trust."
        )
    try:
        check_plan(config.plan)
    except BadInput as error:  # radios with a PHY of their own can follow it all the same
        log.warning("%s Agents that use it wait for that.", error)
    if isinstance(state, EtcdPlace) and config.lease_s < SHORTEST_LEASE_S:
        log.warning("links may pause when the leader changes; set lease_s to %g", SHORTEST_LEASE_S)
    # Each status and each budget would start many collections, which find next to nothing.
    gc.set_threshold(_NEW_OBJECTS_PER_COLLECTION)
    service = Service()
    with ExitStack() as stack:
        context: zmq.Context[Socket] = zmq.Context()
        stack.callback(context.destroy)
        solvers = stack.enter_context(closing(Solvers(config.algorithm_timeout_s)))
        if config.algorithm not in BUILT_IN:
            solvers.start(config.algorithm)
        _Server(stack, context, listen, state, config, solvers, service).run()
    log.info("stopped")


class _Server:
    def __init__(
        self,
        stack: ExitStack,
        context: zmq.Context[Socket],
        listen: Address,
        state: Path | EtcdPlace,
        config: ControllerConfig,
        solvers: Solvers,
        service: Service,
    ) -> None:
        self._config = config
        self._solvers = solvers
        self._service = service
        self._term: Term | None = None
        self._logged_excuse: str | None = None
        self._operator_served_at = 0.0
        self._ports = ports = Ports(
            context, listen, config.masks_port, config.keys, self._excuse, self._is_in_session
        )
        stack.callback(ports.close)
        self._name = _name_of(ports.address)
        # Last, so that a start that fails leaves no file behind.
        self._seat = stack.enter_context(closing(_seat_for(state, self._name, service)))
        stack.callback(self._end_term)
        with suppress(Deposed):
            self._follow_the_election()
        log.info("listening on %s %s keys", ports.address, "with" if config.keys else "without")
        service.ready()

    def run(self) -> None:
        chores_at = time.monotonic()
        while self._service.running():
            self._ports.wait(TICK_S, self._solvers.awaited() if self._serving() else ())
            try:
                self._follow_the_election()
                drained = self._ports.receive(self._handle)
                if self._term:
                    self._term.advance(drained, serves=self._serving())
                if (now := time.monotonic()) >= chores_at:
                    chores_at = now + _CHORES_S
                    self._chores(now)
                if drained:
                    self._let_heartbeats_gather()
            except Deposed as error:
                log.warning("%s", error)
                self._end_term()
        if self._term and self._serving():
            with suppress(Deposed):
                self._term.store.flush()

    def _let_heartbeats_gather(self) -> None:
        """Waking up costs more than a heartbeat does, so those of a crowd are taken in batches.

        Not while an order waits for its nodes, nor just after, when the next one is likely.
        """
        if self._term and self._ports.node_count >= _CROWD:
            if self._term.core.waiting():
                self._operator_served_at = time.monotonic()
            elif time.monotonic() > self._operator_served_at + _GATHER_S:
                time.sleep(_GATHER_S)

    def _follow_the_election(self) -> None:
        name = self._seat.standing().term
        if self._term and self._term.name != name:
            self._end_term()
        if name and self._term is None:
            try:
                self._term = Term(name, self._seat, self._config, self._ports, self._solvers)
            except BaseException:
                self._seat.give_up(name)
                raise
            gc.freeze()  # a full collection holds the loop, so it skips what is loaded by now

    def _end_term(self) -> None:
        term, self._term = self._term, None
        if term:
            gc.unfreeze()
            term.close()
            self._seat.give_up(term.name)

    def _serving(self) -> bool:
        standing = self._seat.standing()
        return bool(self._term and self._term.name == standing.term) and standing.serves(
            lease_clock()
        )

    def _excuse(self) -> str | None:
        if self._serving():
            return None
        return f"The controller at {self._name} {self._seat.standing().excuse(lease_clock())}."

    def _is_in_session(self, heartbeat: Heartbeat) -> bool:
        return bool(self._term and self._term.core.is_in_session(heartbeat))

    def _handle(self, peer: Peer, message: FromNode | FromOperator, caller: Caller | None) -> None:
        assert self._term is not None
        self._term.handle(peer, message, caller)
        if not isinstance(message, FromNode):
            self._operator_served_at = time.monotonic()

    def _chores(self, now: float) -> None:
        if (excuse := self._excuse()) != self._logged_excuse:
            self._logged_excuse = excuse
            is_trouble = excuse and self._seat.standing().trouble
            log.log(logging.WARNING if is_trouble else logging.INFO, "%s", excuse or "leading")
        for holder in self._ports.tidy(now):
            if self._term:
                self._term.core.revoke(holder.name, str(holder), is_node=holder.role == "node")
        if self._term and not excuse:
            self._term.store.flush()


def _seat_for(state: Path | EtcdPlace, name: str, service: Service) -> Seat:
    if isinstance(state, Path):
        return SoleSeat(state, service.waiting_for_disk)
    from guardband_controller.state.etcd.seat import ElectedSeat  # which needs the extra

    return ElectedSeat(state, name)


def _name_of(address: Address) -> str:
    is_everywhere = address.host in ("0.0.0.0", "::")
    return str(replace(address, host=socket.gethostname()) if is_everywhere else address)
