"""The ZeroMQ shell around the controller: a ROUTER for conversations and a PUB for masks."""

import logging
import resource
import secrets
import time
import zlib
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import zmq

from guardband_controller.access.gate import Gate
from guardband_controller.access.throttle import Throttle
from guardband_controller.assign import BUILT_IN
from guardband_controller.assign.questions import Question
from guardband_controller.config import ControllerConfig
from guardband_controller.core import Controller
from guardband_controller.effects import Peer
from guardband_controller.plugin_hosts import PluginHosts
from guardband_controller.state.sqlite import Store, StoreError
from guardband_protocol.address import Address, Socket
from guardband_protocol.codec import (
    MAX_REPLY_BYTES,
    MAX_REQUEST_BYTES,
    BadMessage,
    FromNode,
    FromOperator,
    Message,
    decode,
    encode,
)
from guardband_protocol.connection import readable
from guardband_protocol.errors import BadInput, ControllerError, GuardbandError, printable
from guardband_protocol.keys import KeyFolder
from guardband_protocol.node_messages import Masks, topic_of
from guardband_protocol.operator_messages import (
    BackupReply,
    GetBackup,
    GetHistory,
    GetPaths,
    GetStatus,
    HistoryReply,
    PathsReply,
    StatusReply,
)
from guardband_protocol.refusal import refusal_of
from guardband_protocol.service import Service
from guardband_protocol.sharing_messages import GetSchedule, ScheduleReply
from guardband_protocol.waveform import check_plan

_TICK_S = 0.05
_CHORES_S = 1.0
_BATCH = 64
_QUEUE = 32
_POLLIN = int(zmq.POLLIN)
_CURVE_OVERHEAD_BYTES = 64
_ENVELOPE_BYTES = 1024

log = logging.getLogger(__name__)


def serve(listen: Address, state: Path, config: ControllerConfig, *, insecure: bool) -> None:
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
    service = Service()
    _allow_many_connections()
    with ExitStack() as stack:
        context: zmq.Context[Socket] = zmq.Context()
        stack.callback(context.destroy)
        plugins = stack.enter_context(closing(PluginHosts(config.algorithm_timeout_s)))
        if config.algorithm not in BUILT_IN:
            plugins.start(config.algorithm)
        server = _Server(
            context,
            listen,
            config,
            plugins,
            lambda: stack.enter_context(closing(Store(state, service.waiting_for_disk))),
        )
        service.ready()
        server.run(service)
    log.info("stopped")


class _Server:
    def __init__(
        self,
        context: zmq.Context[Socket],
        listen: Address,
        config: ControllerConfig,
        plugins: PluginHosts,
        open_store: Callable[[], Store],
    ) -> None:
        self._context = context
        self._plugins = plugins
        self._gate = Gate(context, KeyFolder(config.keys)) if config.keys else None
        self._throttle = Throttle()
        self._complaints: set[str] = set()
        self._router = self._socket(zmq.ROUTER)
        self._router.linger = 200  # time for a last refusal to leave
        self._router.sndhwm = _QUEUE
        address = listen.bind(self._router)
        self._publisher = self._socket(zmq.PUB)
        self._masks_address = Address(listen.host, config.masks_port).bind(self._publisher)
        self._store = open_store()  # last, so that a start that fails leaves no file behind
        self._core = Controller(
            config, self._store.load(), time.monotonic(), lambda: secrets.token_hex(8), _epoch_s()
        )
        self._core.masks_port = self._masks_address.port
        self._carry_out()
        log.info("listening on %s %s keys", address, "with" if self._gate else "without")

    def run(self, service: Service) -> None:
        sockets = [self._router, *([self._gate.zap] if self._gate else [])]
        tick_at = chores_at = time.monotonic()
        while service.running():
            poller = zmq.Poller()
            for source in (*sockets, *self._plugins.awaited()):
                poller.register(source, _POLLIN)
            poller.poll(round(_TICK_S * 1000))
            if self._gate:
                self._gate.answer_handshakes()
            self._core.epoch_s = _epoch_s()
            drained = self._receive()
            now = time.monotonic()
            for algorithm, outcome in self._plugins.answers(now):
                self._core.advise(algorithm, outcome, now)
            # After a stall, heartbeats that are waiting get a short while to count first.
            if now >= tick_at + (0 if drained else _CHORES_S):
                self._core.tick(now)
                tick_at = now + _TICK_S
            self._carry_out()
            if now >= chores_at:
                self._chores(now)
                chores_at = now + _CHORES_S
        self._store.flush()

    def publish(self, node: str, masks: Masks) -> None:
        self._publisher.send(topic_of(node), zmq.SNDMORE)
        self._publisher.send(encode(masks))

    def reply(self, peer: Peer, message: Message) -> None:
        # A ROUTER drops what a peer has no room for, so one that never reads blocks nobody.
        self._router.send(peer, zmq.SNDMORE)
        self._router.send(encode(message))

    def consult(self, question: Question) -> None:
        self._plugins.ask(question, time.monotonic())

    def _receive(self) -> bool:
        """Handles a batch, which then shares one commit. Says whether that emptied the queue."""
        for _ in range(_BATCH):
            if not readable(self._router):
                return True
            peer = self._router.recv()
            frame = self._router.recv(copy=False)
            while frame.more:  # only the last frame counts
                frame = self._router.recv(copy=False)
            now = time.monotonic()
            if self._throttle.admits(peer, now):
                self._handle(peer, frame, now)
                self._throttle.charge(peer, now, time.monotonic() - now)
        return False

    def _handle(self, peer: Peer, frame: zmq.Frame, now: float) -> None:
        message = caller = None
        try:
            message = decode(frame.bytes, MAX_REQUEST_BYTES)
            if not isinstance(message, FromNode | FromOperator):
                raise BadMessage(f"A controller takes no {message.type} message.")
            if self._gate:
                caller = self._gate.check(frame, message)
        except ControllerError as error:
            self._complain(frame, error)
            self.reply(peer, refusal_of(error, getattr(message, "id", None)))
            return
        replies = self._core.effects.replies
        if isinstance(message, GetStatus):
            replies.append((peer, StatusReply(id=message.id, status=self._core.status())))
        elif isinstance(message, GetPaths):
            replies.append((peer, PathsReply(id=message.id, paths=self._core.paths(now))))
        elif isinstance(message, GetSchedule):
            replies.append(
                (peer, ScheduleReply(id=message.id, schedule=self._core.schedule(message)))
            )
        elif isinstance(message, GetHistory):
            decisions = self._store.history(message.after, message.limit)
            replies.append((peer, HistoryReply(id=message.id, decisions=decisions)))
        elif isinstance(message, GetBackup):
            replies.append((peer, self._backup(message)))
        else:
            self._core.receive(peer, message, now, caller)

    def _backup(self, order: GetBackup) -> Message:
        image = zlib.compress(self._store.image(), level=1)
        if len(image) > MAX_REPLY_BYTES - _ENVELOPE_BYTES:
            remedy = "run 'guardband backup FILE --state STATE' on the controller's machine"
            return refusal_of(GuardbandError(f"The state is too big to send; {remedy}."), order.id)
        return BackupReply(id=order.id, image=image)

    def _carry_out(self) -> None:
        notes = self._core.effects.notes
        try:
            self._core.effects.carry_out(self._store, self)
        except StoreError as error:
            for peer in {peer for peer, _ in self._core.effects.replies} | self._core.waiting():
                self.reply(peer, refusal_of(ControllerError(str(error))))
            raise
        for note in notes:
            by = f" (by {note.by})" if note.by else ""
            log.info("%s %s: %s", note.subject, note.kind, printable(note.reason + by))

    def _chores(self, now: float) -> None:
        self._store.flush()
        self._throttle.forget_idle(now)
        self._complaints.clear()
        if self._gate and (revoked := self._gate.reload()):
            for holder in revoked:
                self._core.effects.note("revoked", holder.name, f"the key of {holder} is gone")
                if holder.role == "node":
                    self._core.expel(holder.name, now)
            self._drop_subscribers()

    def _drop_subscribers(self) -> None:
        """A PUB cannot drop one subscriber. The others reconnect, and heartbeats fill the gap."""
        self._publisher.close()
        self._publisher = self._socket(zmq.PUB)
        for _ in range(100):  # the old socket lets go of its port in another thread
            with suppress(GuardbandError):
                self._masks_address.bind(self._publisher)
                return
            time.sleep(0.01)
        self._masks_address.bind(self._publisher)

    def _complain(self, frame: zmq.Frame, error: ControllerError) -> None:
        """Logs one refusal a second for each address, so that a flood cannot fill the log."""
        address = str(frame.get("Peer-Address"))
        if address not in self._complaints:
            self._complaints.add(address)
            log.warning("refused a message from %s: %s", address, error)

    def _socket(self, kind: int) -> Socket:
        server = self._context.socket(kind)
        server.linger = 0
        server.rcvhwm = _QUEUE
        server.backlog = 1024
        server.maxmsgsize = MAX_REQUEST_BYTES + _CURVE_OVERHEAD_BYTES
        # Connections of machines that vanished would otherwise stay for ever.
        server.tcp_keepalive, server.tcp_keepalive_idle = 1, 60
        if self._gate:
            self._gate.guard(server)
        return server


def _epoch_s() -> float:
    return time.time() - time.monotonic()


def _allow_many_connections() -> None:
    """Each agent holds two, and the usual soft limit is 1,024 files."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 16_384)), hard))
