"""One spell as the leader: a state machine, its store, and what it answers."""

import logging
import secrets
import time
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from guardband_controller.access.ports import Ports
from guardband_controller.config import ControllerConfig
from guardband_controller.core import Controller
from guardband_controller.effects import Caller, Job, Note, Peer
from guardband_controller.records import State
from guardband_controller.solvers import Solvers
from guardband_controller.state.seat import Seat
from guardband_controller.state.store import Deposed, Store, StoreError
from guardband_protocol.codec import MAX_REPLY_BYTES, FromNode, FromOperator, Message, PathsEncoder
from guardband_protocol.errors import ControllerError, GuardbandError, printable
from guardband_protocol.node_messages import Heartbeat, Masks
from guardband_protocol.operator_messages import (
    BackupReply,
    GetBackup,
    GetHistory,
    GetPaths,
    GetStatus,
    HistoryReply,
    RadioPath,
    Status,
    StatusReply,
    Working,
)
from guardband_protocol.refusal import refusal_of
from guardband_protocol.sharing_messages import GetSchedule, ScheduleReply

TICK_S = 0.05
_HICCUP_S, _STALL_S = 0.25, 1.0
_ENVELOPE_BYTES = 1024
_PATHS_PER_TICK = 4096
_TOO_OLD = "This testbed has bands, which this release of guardband cannot show; upgrade it."

log = logging.getLogger(__name__)


class _Listing(NamedTuple):
    """An answer to `GetPaths` that is under way."""

    peer: Peer
    rest: Iterator[RadioPath]
    encoder: PathsEncoder


class Term:
    """Each begins as a restart does."""

    def __init__(
        self, name: str, seat: Seat, config: ControllerConfig, ports: Ports, solvers: Solvers
    ) -> None:
        self.name = name
        self._seat = seat
        self._ports = ports
        self._solvers = solvers
        self._tick_at = self._backlog_since = self._backlog_until = 0.0
        self._busy_at = time.monotonic()
        self._has_answered = False
        self._unlogged: list[Note] = []
        self._listing: _Listing | None = None
        self.store: Store = seat.open_store(name)
        try:
            saved, new_token = self.store.load(), lambda: secrets.token_hex(8)
            self.core = Controller(config, saved, time.monotonic(), new_token, _epoch_s())
            self.core.masks_port = ports.masks_address.port
            self._carry_out()
        except BaseException:
            self.close()
            raise

    def handle(self, peer: Peer, message: FromNode | FromOperator, caller: Caller | None) -> None:
        core, replies, now = self.core, self.core.effects.replies, time.monotonic()
        core.epoch_s, waited_s = time.time() - now, self._waited_s(now)
        if waited_s and isinstance(message, Heartbeat):
            message = _aged(message, waited_s)
        if isinstance(message, GetStatus) and core.config.bands and not message.knows_bands:
            replies.append((peer, refusal_of(ControllerError(_TOO_OLD), message.id)))
        elif isinstance(message, GetStatus):
            replies.append((peer, StatusReply(id=message.id, status=self._status())))
        elif isinstance(message, GetPaths) and self._listing:
            replies.append((peer, Working(id=message.id, reason="paths are still being listed")))
        elif isinstance(message, GetPaths):
            self._list_paths(_Listing(peer, core.paths(now), PathsEncoder(message)))
        elif isinstance(message, GetSchedule):
            replies.append((peer, ScheduleReply(id=message.id, schedule=core.schedule(message))))
        elif isinstance(message, GetHistory):
            decisions = self.store.history(message.after, message.limit)
            replies.append((peer, HistoryReply(id=message.id, decisions=decisions)))
        elif isinstance(message, GetBackup):
            replies.append((peer, self._backup(message)))
        else:
            core.receive(peer, message, now, caller)

    def advance(self, drained: bool, *, serves: bool) -> None:
        """While it does not serve, time stands still for it, as in a stall."""
        if serves:
            now, self.core.epoch_s = time.monotonic(), _epoch_s()
            self._waited_s(now)
            # After a stall, heartbeats that are waiting get a short while to count first.
            is_time = now >= self._tick_at + (0 if drained else _STALL_S)
            # An answer and a tick may each take a whole slice, so they take turns.
            answer = None if is_time and self._has_answered else self._solvers.next_answer(now)
            self._has_answered = answer is not None
            if answer:
                self.core.answer(*answer, now)
            elif is_time:
                self._log()
                self.core.tick(now)
                self._tick_at = time.monotonic() + TICK_S
                if self._listing:
                    self._list_paths(self._listing)
        self._carry_out()

    def close(self) -> None:
        self._log()
        self._solvers.abandon()
        self.store.close()

    def commit(self, change: State, notes: list[Note]) -> None:
        self.store.commit(change, notes)
        self._unlogged += notes

    def publish(self, node: str, masks: Masks) -> None:
        self._ports.publish(node, masks)

    def reply(self, peer: Peer, message: Message) -> None:
        self._ports.reply(peer, message)

    def consult(self, job: Job) -> None:
        self._solvers.ask(job, time.monotonic())

    def _waited_s(self, now: float) -> float:
        """How long a message may have lain unread, as behind a write that waited for etcd."""
        if (stalled_s := now - self._busy_at) > _HICCUP_S:
            self._backlog_since = self._busy_at
            self._backlog_until = now + min(_STALL_S, stalled_s / 2)
        self._busy_at = now
        return now - self._backlog_since if now < self._backlog_until else 0

    def _status(self) -> Status:
        standing = self._seat.standing()
        seats = {"leader": standing.leader, "standbys": list(standing.standbys)}
        return self.core.status().model_copy(update=seats)

    def _list_paths(self, listing: _Listing) -> None:
        """A slice at a time: the most that there can be would hold up leases for a second."""
        paths = list(islice(listing.rest, _PATHS_PER_TICK))
        listing.encoder.add(paths)
        self._listing = listing if len(paths) == _PATHS_PER_TICK else None
        if self._listing is None:
            self._ports.send(listing.peer, listing.encoder.encoded())

    def _backup(self, order: GetBackup) -> Message:
        image = zlib.compress(self.store.image(), level=1)
        if len(image) > MAX_REPLY_BYTES - _ENVELOPE_BYTES:
            remedy = "run 'guardband backup FILE --state STATE' on the controller's machine"
            return refusal_of(GuardbandError(f"The state is too big to send; {remedy}."), order.id)
        return BackupReply(id=order.id, image=image)

    def _carry_out(self) -> None:
        effects = self.core.effects
        try:
            effects.carry_out(self, self)
        except Deposed:
            raise  # operators ask again, and the next leader knows whether it was done
        except StoreError as error:
            for peer in {peer for peer, _ in effects.replies} | self.core.waiting():
                self.reply(peer, refusal_of(ControllerError(str(error))))
            raise
        # The log waits for orders to be confirmed, so that it takes no time from the nodes.
        if self._unlogged and not self.core.waiting():
            self._log()

    def _log(self) -> None:
        notes, self._unlogged = self._unlogged, []
        for note in notes:
            by = f" (by {note.by})" if note.by else ""
            log.info("%s %s: %s", note.subject, note.kind, printable(note.reason + by))


def _aged(heartbeat: Heartbeat, by_s: float) -> Heartbeat:
    """Adds the wait to its report's age, so that it is judged by where links were then."""
    if (report := heartbeat.report) is None:
        return heartbeat
    aged = report.model_copy(update={"age_s": report.age_s + by_s})
    return heartbeat.model_copy(update={"report": aged})


def _epoch_s() -> float:
    return time.time() - time.monotonic()
