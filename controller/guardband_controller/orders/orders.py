"""Operators' orders: checked whole, carried out once, and answered when radios have confirmed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from hashlib import blake2b

from guardband_controller.band import Band
from guardband_controller.bands import Bands
from guardband_controller.causes import Quote, Reason
from guardband_controller.effects import Caller, Peer
from guardband_controller.events import Decision, Kind
from guardband_controller.ledger.holdings import Holding, Link, awaited_by
from guardband_controller.nodes.roster import Roster
from guardband_controller.orders.admin import AdminOrders
from guardband_controller.orders.baselines import BaselineOrders
from guardband_controller.orders.drafts import Drafts
from guardband_controller.orders.latencies import Latencies
from guardband_controller.orders.obstacles import Obstacles
from guardband_controller.orders.rasters import NotInBand, duplex_hz, nowhere
from guardband_controller.orders.reach import Reach, first_with_room
from guardband_controller.orders.requests import Requests
from guardband_controller.orders.rights import Rights
from guardband_controller.orders.views import defragmentation_of, link_status, reservation_status
from guardband_controller.placement.broker import AlgorithmBroker, Pending
from guardband_controller.placement.defragmentation import Repacking, is_repacking
from guardband_controller.placement.windows import is_retuning
from guardband_controller.records import REMEMBERED_ORDERS, OrderRecord
from guardband_controller.specs import UPLINK, Booking, LinkSpec
from guardband_controller.testbed import NotYet, Testbed
from guardband_protocol.codec import Order
from guardband_protocol.errors import BadInput, GuardbandError, Infeasible
from guardband_protocol.operator_messages import (
    Block,
    Calibrate,
    Defragment,
    Done,
    Release,
    Request,
    Resize,
    TakeBaseline,
    Working,
)
from guardband_protocol.refusal import Refusal, refusal_of
from guardband_protocol.sharing_messages import Book, Extend, Reserve, Resume, Stop, TreatNode, Wish

_PATIENCE_S = 10.0
_STILL_WANTED_S = 0.5  # operators ask again five times a second
_REMEMBERED_REPACKINGS, _REMEMBERED_FULL_BANDS = 16, 64


@dataclass
class _Waiter:
    peer: Peer
    order: Order
    caller: Caller
    since: float
    asked_at: float


class Orders:
    def __init__(
        self,
        testbed: Testbed,
        roster: Roster,
        bands: Bands,
        broker: AlgorithmBroker,
        done: dict[str, OrderRecord],
    ) -> None:
        self._testbed = testbed
        self._bands = bands
        self._broker = broker
        self.rights = rights = Rights(testbed, bands, broker)
        self._reach = Reach(testbed, roster, bands, rights)
        self._requests: dict[Band, Requests] = {}
        for band in bands:
            drafts = Drafts(testbed, roster, bands, band, rights)
            obstacles = Obstacles(testbed, roster, band)
            self._requests[band] = Requests(testbed, bands, band, rights, drafts, obstacles)
        self._admin = AdminOrders(testbed, roster, bands, rights)
        self._baselines = BaselineOrders(testbed, roster)
        self._records = done
        self._refusals: dict[str, Refusal] = {}
        """Remembered too: a late copy must not succeed after its sender has given up."""
        self._repackings: dict[str, list[Repacking]] = {}
        self._no_room: dict[tuple[str, Band], str] = {}
        self._searching: dict[str, _Waiter] = {}
        self._unanswered: dict[str, _Waiter] = {}
        self.latencies = Latencies()

    def take(self, peer: Peer, order: Order, caller: Caller) -> None:
        self._take(_Waiter(peer, order, caller, self._testbed.now, self._testbed.now))

    def try_again(self) -> None:
        """After a search has ended, but only for operators who are still asking."""
        for waiter in list(self._searching.values()):
            if self._testbed.now - waiter.asked_at >= _STILL_WANTED_S:
                del self._searching[waiter.order.id]
            elif self._broker.has_time:
                self._take(waiter)

    def waiting(self) -> set[Peer]:
        return {waiter.peer for waiter in self._unanswered.values()}

    def answer_waiters(self) -> None:
        now = self._testbed.now
        for order_id, waiter in list(self._unanswered.items()):
            if order_id not in self._records or now - waiter.asked_at > _PATIENCE_S:
                del self._unanswered[order_id]
            elif not isinstance(answer := self._answer(waiter.order), Working):
                self._testbed.effects.replies.append((waiter.peer, answer))
                del self._unanswered[order_id]
                if isinstance(answer, Done) and isinstance(waiter.order, Request | Book):
                    self.latencies.add(now - waiter.since)

    def _take(self, waiter: _Waiter) -> None:
        order, digest = waiter.order, _digest(waiter.order, waiter.caller)
        record, answer = self._records.get(order.id), None
        if record and record.digest not in (digest, None):
            error = BadInput(f"The id {order.id} was used for another order; give each its own.")
            self._testbed.effects.replies.append((waiter.peer, refusal_of(error, order.id)))
            return
        if earlier := self._searching.pop(order.id, None) or self._unanswered.get(order.id):
            waiter.since = earlier.since
        if record is None:
            answer = self._carry_out(waiter, digest)
        elif isinstance(progress := self._answer(order), Working):
            answer = progress
        if answer:
            self._testbed.effects.replies.append((waiter.peer, answer))
        if order.id in self._records:
            self._unanswered[order.id] = waiter

    def _carry_out(self, waiter: _Waiter, digest: str) -> Working | None:
        """Returns why it has to wait, if it has."""
        testbed, order, wait = self._testbed, waiter.order, None
        testbed.operator = waiter.caller.name
        try:
            with self._broker.asking(order.id):
                record = replace(self._do(order, waiter.caller), digest=digest)
            self._records[order.id] = testbed.effects.change.orders[order.id] = record
        except NotYet as not_yet:
            wait = Working(id=order.id, reason=str(not_yet.cause))
            if isinstance(not_yet, Pending):
                self._searching[order.id] = waiter
        except GuardbandError as error:
            self._records[order.id] = OrderRecord(digest=digest)
            self._refusals[order.id] = refusal_of(error, order.id)
            subject = "request" if isinstance(order, Book) else order.type.removesuffix("-in-band")
            testbed.events.emit(Decision(Kind.REFUSED, subject, Quote(str(error))))
        if len(self._records) > REMEMBERED_ORDERS:
            del self._records[oldest := next(iter(self._records))]
            self._refusals.pop(oldest, None)
        self._bands.settle()  # what follows from the order is put down to its operator too
        testbed.operator = None
        return wait

    def _do(self, order: Order, caller: Caller) -> OrderRecord:
        match order:
            case Request() | Book():
                return self._request(order, caller)
            case Reserve():
                return self._reserve(order, caller)
            case Resize():
                return self._requests_for(order.link).resize(order, caller)
            case Extend():
                return self._requests_for(order.link).extend(order, caller)
            case Release():
                return self._requests_for(order.link).release(order, caller)
            case Defragment():
                return self._defragment(order)
            case Block():
                return self._admin.block(order)
            case Calibrate():
                return self._admin.calibrate(order, caller)
            case TakeBaseline():
                return self._baselines.carry_out(order)
            case Stop():
                return self._admin.stop(order, caller)
            case Resume():
                return self._admin.resume()
            case TreatNode():
                return self._admin.treat_node(order)

    def _request(self, order: Request | Book, caller: Caller) -> OrderRecord:
        wish, named = (order, order.band) if isinstance(order, Book) else (Wish(), None)
        return first_with_room(
            self._reach.for_links(order.demands, wish, caller, named),
            lambda band: self._request_in(band, order, caller),
            lambda band: band.grid.name,
        )

    def _request_in(self, band: Band, order: Request | Book, caller: Caller) -> OrderRecord:
        """A band is tried once. Or it would call the nodes back while they listen in the next."""
        if why := self._no_room.get((order.id, band)):
            raise Infeasible(why)
        try:
            return self._requests[band].request(order, caller)
        except Infeasible as error:
            band.windows.give_up(order.id)
            latest = list(self._no_room.items())[-_REMEMBERED_FULL_BANDS:]
            self._no_room = dict([*latest, ((order.id, band), str(error))])
            raise

    def _reserve(self, order: Reserve, caller: Caller) -> OrderRecord:
        bands = self._reach.allowed(caller, order.band)
        uplinks = self._reach.allowed(caller, None) if duplex_hz(order) else None
        try:
            return first_with_room(
                [(band, uplink) for band in bands for uplink in uplinks or [band]],
                lambda pair: self._requests[pair[0]].reserve(order, pair[1], caller),
                lambda pair: pair[0].grid.name,
            )
        except NotInBand:
            is_limited = len(self._reach.allowed(caller, None)) < len(self._bands)
            raise nowhere(order, [band.grid for band in bands], is_limited=is_limited) from None

    def _requests_for(self, name: str) -> Requests:
        if (held := self._bands.find(name)) is None:
            raise BadInput(f"There is no link {name}; 'guardband schedule' lists them.")
        return self._requests[self._bands.named(held.spec.band)]

    def _answer(self, order: Order) -> Working | Done | Refusal:
        record = self._records[order.id]
        if refusal := self._refusals.get(order.id):
            return refusal
        match order:
            case Calibrate():
                return self._admin.calibrated(order, record.links)
            case TakeBaseline():
                return self._baselines.answer(order, record.links)
            case Defragment():
                return self._defragmented(order, record)
            case Block():
                return self._admin.blocked(order)
            case Stop():
                return self._admin.stopped(order)
            case Release():
                released = (each for band in self._bands for each in band.ledger.released)
                leaving = (
                    each for each in released if each.name in (order.link, order.link + UPLINK)
                )
                return _unconfirmed(order, leaving) or Done(id=order.id)
            case _:
                return self._confirmed(order, record)

    def _confirmed(self, order: Order, record: OrderRecord) -> Working | Done | Refusal:
        bands, found = self._bands, []
        for name in record.links:
            if (held := bands.find(name)) is None:
                return refusal_of(GuardbandError(f"Link {name} has been released since."), order.id)
            found.append(held)
        # Whoever reserves is the one to confirm, and an end needs nobody's word.
        awaited = () if isinstance(order, Reserve | Extend) else found
        if working := _unconfirmed(order, (h for h in awaited if not isinstance(h, Booking))):
            return working
        done = Done(id=order.id, optimal=record.optimal)
        for held in found:
            if isinstance(held.spec, LinkSpec):
                band = bands.named(held.spec.band)
                done.links.append(link_status(band, held, self._testbed.now, is_answer=True))
            else:
                done.reservations.append(reservation_status(bands, held))
        return done

    def _defragment(self, order: Defragment) -> OrderRecord:
        repackings = [band.defragmenter.search(order.id) for band in self._bands]
        for band, repacking in () if order.dry_run else zip(self._bands, repackings, strict=True):
            band.defragmenter.move(repacking, Reason.DEFRAGMENTED)
        latest = list(self._repackings.items())[-_REMEMBERED_REPACKINGS:]
        self._repackings = dict([*latest, (order.id, repackings)])
        return OrderRecord(
            () if order.dry_run else tuple(name for each in repackings for name, _, _ in each.moves)
        )

    def _defragmented(self, order: Defragment, record: OrderRecord) -> Working | Done | Refusal:
        moved = [held for held in map(self._bands.find, record.links) if isinstance(held, Link)]
        if any(is_repacking(link) or awaited_by(link) for link in moved):
            return Working(id=order.id, reason=Reason.REPACKING.value)
        if order.id not in self._repackings:
            lost = "The controller has restarted since; 'guardband history' shows what moved."
            return refusal_of(GuardbandError(lost), order.id)
        return Done(id=order.id, defragmentation=defragmentation_of(self._repackings[order.id]))


def _unconfirmed(order: Order, holdings: Iterable[Holding]) -> Working | None:
    for holding in holdings:
        if is_retuning(holding):
            return Working(id=order.id, reason=f"the nodes of link {holding.name} are retuning")
        if awaited := awaited_by(holding):
            reason = f"{awaited.title} has not confirmed the change to link {holding.name}"
            return Working(id=order.id, reason=reason)
    return None


def _digest(order: Order, caller: Caller) -> str:
    """Without defaults, so that a later release's new fields leave it the same."""
    text = f"{order.type} {caller.name} {order.model_dump_json(exclude_defaults=True)}"
    return blake2b(text.encode(), digest_size=8).hexdigest()
