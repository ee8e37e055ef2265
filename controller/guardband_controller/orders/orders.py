"""Operators' orders: checked whole, carried out once, and answered when radios have confirmed."""

from dataclasses import dataclass

from guardband_controller.config import ControllerConfig
from guardband_controller.effects import REMEMBERED_ORDERS, Caller, Effects, OrderRecord, Peer
from guardband_controller.ledger.ledger import Grants
from guardband_controller.orders.admin import Oversight
from guardband_controller.orders.requests import Requests
from guardband_controller.orders.views import Latencies, link_status, reservation_status
from guardband_controller.placement.broker import NotYet, Pending
from guardband_controller.placement.defragmentation import MOVING, Defragmenter
from guardband_controller.schedule.timetable import Timetable
from guardband_protocol.codec import Order
from guardband_protocol.errors import GuardbandError
from guardband_protocol.operator_messages import (
    Block,
    Calibrate,
    Defragment,
    Defragmentation,
    Done,
    Release,
    Request,
    Resize,
    Working,
)
from guardband_protocol.refusal import Refusal, refusal_of
from guardband_protocol.sharing_messages import Book, Extend, Reserve, Resume, Stop, TreatNode

_PATIENCE_S = 10.0
_STILL_WANTED_S = 0.5
_REMEMBERED_DEFRAGMENTATIONS = 16


@dataclass
class _Waiter:
    peer: Peer
    order: Order
    caller: Caller
    since: float
    asked_at: float


@dataclass
class Orders:
    config: ControllerConfig
    grants: Grants
    timetable: Timetable
    requests: Requests
    oversight: Oversight
    effects: Effects
    outcomes: dict[str, OrderRecord | Refusal]

    def __post_init__(self) -> None:
        self._waiters: dict[str, _Waiter] = {}
        self._advised: dict[str, _Waiter] = {}
        self._defragmentations: dict[str, Defragmentation] = {}
        self.latencies = Latencies()

    def take(self, peer: Peer, order: Order, caller: Caller, now: float) -> None:
        self._take(_Waiter(peer, order, caller, now, now), now)

    def try_again(self, now: float) -> None:
        """After a plugin's answer, but only for operators who are still asking."""
        for waiter in list(self._advised.values()):
            if now - waiter.asked_at < _STILL_WANTED_S:
                self.effects.by = waiter.caller.name
                self._take(waiter, now)
        self.effects.by = None

    def _take(self, waiter: _Waiter, now: float) -> None:
        peer, order = waiter.peer, waiter.order
        if earlier := self._advised.pop(order.id, None) or self._waiters.get(order.id):
            waiter.since = earlier.since
        if order.id not in self.outcomes:
            try:
                self.outcomes[order.id] = self.effects.change.orders[order.id] = self._do(
                    order, waiter.caller, now
                )
            except NotYet as reason:
                if isinstance(reason, Pending):
                    self._advised[order.id] = waiter
                self.effects.replies.append((peer, Working(id=order.id, reason=str(reason))))
                return
            except GuardbandError as error:
                # Remembered too: a late copy must not succeed after its sender has given up.
                self.outcomes[order.id] = refusal_of(error, order.id)
                subject = "request" if isinstance(order, Book) else order.type
                self.effects.note("refused", subject, str(error))
            if len(self.outcomes) > REMEMBERED_ORDERS:
                del self.outcomes[next(iter(self.outcomes))]
        elif isinstance(answer := self._answer(order), Working):
            self.effects.replies.append((peer, answer))
        self._waiters[order.id] = waiter

    def waiting(self) -> set[Peer]:
        return {waiter.peer for waiter in self._waiters.values()}

    def answer_waiters(self, now: float) -> None:
        for order_id, waiter in list(self._advised.items()):
            if now - waiter.asked_at > _PATIENCE_S:
                del self._advised[order_id]
        for order_id, waiter in list(self._waiters.items()):
            if order_id not in self.outcomes or now - waiter.asked_at > _PATIENCE_S:
                del self._waiters[order_id]
            elif not isinstance(answer := self._answer(waiter.order), Working):
                self.effects.replies.append((waiter.peer, answer))
                del self._waiters[order_id]
                if isinstance(answer, Done) and isinstance(waiter.order, Request | Book):
                    self.latencies.add(now - waiter.since)

    def _answer(self, order: Order) -> Working | Done | Refusal:
        outcome = self.outcomes[order.id]
        if isinstance(outcome, Refusal):
            return outcome
        match order:
            case Calibrate():
                return self.oversight.calibrated(order, outcome.links)
            case Defragment():
                return self._defragmented(order, outcome)
            case Block():
                return self.oversight.blocked(order)
            case Stop():
                return self.oversight.stopped(order)
            case _:
                return self._confirmed(order, outcome)

    def _confirmed(self, order: Order, outcome: OrderRecord) -> Working | Done | Refusal:
        names, bookings, plan = outcome.links, self.timetable.calendar.named, self.config.plan
        if isinstance(order, Release):
            awaited, names = (
                [link for link in self.grants.released if link.record.name in names],
                (),
            )
        elif gone := [name for name in names if not self.timetable.find(name)]:
            return refusal_of(GuardbandError(f"Link {gone[0]} has been released since."), order.id)
        else:  # whoever reserves is the one to confirm, and an end needs nobody's word
            waits = not isinstance(order, Reserve | Extend)
            awaited = [self.grants.links[name] for name in names if waits and name not in bookings]
        for link in awaited:
            if node := link.awaited:
                reason = f"{node.title} has not confirmed the change to link {link.record.name}"
                return Working(id=order.id, reason=reason)
        done = Done(id=order.id, optimal=outcome.optimal)
        for name in names:
            held = bookings[name] if name in bookings else self.grants.links[name]
            if (bookings.get(name) or self.grants.links[name].record).is_reservation:
                done.reservations.append(reservation_status(held, plan))
            else:
                done.links.append(link_status(held, plan))
        return done

    def _defragment(self, order: Defragment) -> OrderRecord:
        outcome = Defragmenter(self.timetable.placement).defragment(dry_run=order.dry_run)
        latest = list(self._defragmentations.items())[-_REMEMBERED_DEFRAGMENTATIONS:]
        self._defragmentations = dict([*latest, (order.id, outcome)])
        return OrderRecord(() if order.dry_run else tuple(move.link for move in outcome.moves))

    def _defragmented(self, order: Defragment, outcome: OrderRecord) -> Working | Done | Refusal:
        moved = filter(None, map(self.grants.links.get, outcome.links))
        if any(link.relocation or link.awaited for link in moved):
            return Working(id=order.id, reason=MOVING)
        if order.id not in self._defragmentations:
            lost = "The controller has restarted since; 'guardband history' shows what moved."
            return refusal_of(GuardbandError(lost), order.id)
        return Done(id=order.id, defragmentation=self._defragmentations[order.id])

    def _do(self, order: Order, caller: Caller, now: float) -> OrderRecord:
        match order:
            case Request() | Book():
                return self.requests.request(order, caller, now)
            case Reserve():
                return self.requests.reserve(order, caller, now)
            case Resize():
                return self.requests.resize(order, caller, now)
            case Extend():
                return self.requests.extend(order, caller, now)
            case Release():
                return self.requests.release(order, caller)
            case Defragment():
                return self._defragment(order)
            case Block():
                return self.oversight.block(order)
            case Calibrate():
                return self.oversight.calibrate(order, caller, now)
            case Stop():
                return self.oversight.stop(order, caller)
            case Resume():
                return self.oversight.resume()
            case TreatNode():
                return self.oversight.treat_node(order)
