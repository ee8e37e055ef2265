"""Operators' orders: checked whole, carried out once, and answered when radios have confirmed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from guardband_controller.assign.plugins import check_algorithm_name
from guardband_controller.config import ControllerConfig
from guardband_controller.effects import REMEMBERED_ORDERS, Effects, LinkRecord, OrderRecord, Peer
from guardband_controller.links.advice import Pending
from guardband_controller.links.grants import Grants, Link
from guardband_controller.links.placement import Placement, describe
from guardband_controller.links.roster import Node, Roster, list_names
from guardband_controller.links.soundings import Soundings
from guardband_controller.links.status import Latencies, link_status
from guardband_controller.spectrum.frequencies import Frequencies
from guardband_controller.spectrum.occupancy import Occupancy
from guardband_protocol.codec import Order
from guardband_protocol.errors import BadInput, GuardbandError, Infeasible
from guardband_protocol.fields import MAX_LINKS, MAX_LINKS_PER_NODE, MAX_NAME_LENGTH
from guardband_protocol.masks import mask_of
from guardband_protocol.operator_messages import (
    Block,
    Calibrate,
    Demand,
    Done,
    Release,
    Request,
    Resize,
    Size,
    Sounding,
    Working,
)
from guardband_protocol.refusal import Refusal, refusal_of
from guardband_protocol.waveform import channels_for_rate, check_mcs

_FIRST_REPORT_S = 2.0
_PATIENCE_S = 10.0
_STILL_WANTED_S = 0.5
_JUST_STARTED = "the controller has just started, and waits for old leases to run out"


class _NotYet(Exception):
    """The order may well succeed in a moment. Nothing of it was carried out."""


@dataclass
class _Waiter:
    peer: Peer
    order: Order
    since: float
    asked_at: float


@dataclass
class Orders:
    config: ControllerConfig
    roster: Roster
    grants: Grants
    occupancy: Occupancy
    frequencies: Frequencies
    placement: Placement
    soundings: Soundings
    effects: Effects
    outcomes: dict[str, OrderRecord | Refusal]
    save_terms: Callable[[], None]

    def __post_init__(self) -> None:
        self._waiters: dict[str, _Waiter] = {}
        self._advised: dict[str, _Waiter] = {}
        self.latencies = Latencies()

    def take(self, peer: Peer, order: Order, now: float) -> None:
        self._take(_Waiter(peer, order, now, now), now)

    def try_again(self, now: float) -> None:
        """After a plugin's answer, but only for operators who are still asking."""
        for waiter in list(self._advised.values()):
            if now - waiter.asked_at < _STILL_WANTED_S:
                self._take(waiter, now)

    def _take(self, waiter: _Waiter, now: float) -> None:
        peer, order = waiter.peer, waiter.order
        if earlier := self._advised.pop(order.id, None) or self._waiters.get(order.id):
            waiter.since = earlier.since
        if order.id not in self.outcomes:
            try:
                self.outcomes[order.id] = self.effects.change.orders[order.id] = self._do(
                    order, now
                )
            except (_NotYet, Pending) as reason:
                if isinstance(reason, Pending):
                    self._advised[order.id] = waiter
                self.effects.replies.append((peer, Working(id=order.id, reason=str(reason))))
                return
            except GuardbandError as error:
                # Remembered too: a late copy must not succeed after its sender has given up.
                self.outcomes[order.id] = refusal_of(error, order.id)
                self.effects.note("refused", order.type, str(error))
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
                if isinstance(answer, Done) and isinstance(waiter.order, Request):
                    self.latencies.add(now - waiter.since)

    def _answer(self, order: Order) -> Working | Done | Refusal:
        outcome = self.outcomes[order.id]
        if isinstance(outcome, Refusal):
            return outcome
        if isinstance(order, Calibrate):
            return self._calibrated(order, outcome.links)
        if isinstance(order, Block):
            return self._cleared(order)
        if isinstance(order, Release):
            links = [link for link in self.grants.released if link.record.name in outcome.links]
        elif gone := [name for name in outcome.links if name not in self.grants.links]:
            return refusal_of(GuardbandError(f"Link {gone[0]} has been released since."), order.id)
        else:
            links = [self.grants.links[name] for name in outcome.links]
        for link in links:
            if node := link.awaited:
                reason = f"node {node.name} has not confirmed the change to link {link.record.name}"
                return Working(id=order.id, reason=reason)
        statuses = [link_status(link, self.config.plan) for link in links]
        return Done(id=order.id, links=statuses, optimal=outcome.optimal)

    def _cleared(self, order: Block) -> Working | Done:
        mask = mask_of(order.channels) & self.placement.blocked if order.blocked else 0
        reason = self.placement.still_on(mask) if self.placement.open else _JUST_STARTED
        if mask and reason:
            return Working(id=order.id, reason=f"the channels are blocked, but {reason}")
        return Done(id=order.id)

    def _calibrated(self, order: Calibrate, sources: tuple[str, ...]) -> Working | Done:
        if pending := next(filter(self.soundings.is_pending, sources), None):
            return Working(id=order.id, reason=f"node {pending} has yet to be sounded")
        lost = "the controller or that node's radio has restarted since; calibrate again"
        soundings = [
            self.soundings.outcomes.get(name) or Sounding(source=name, heard_by=[], problem=lost)
            for name in sources
        ]
        return Done(id=order.id, soundings=soundings)

    def _do(self, order: Order, now: float) -> OrderRecord:
        try:
            match order:
                case Request():
                    return self._request(order, now)
                case Resize():
                    return self._resize(order)
                case Release():
                    return self._release(order)
                case Block():
                    return self._block(order)
                case Calibrate():
                    return self._calibrate(order, now)
        except Infeasible as error:
            raise self._explain_no_room(error, self._sources(order), now) from None

    def _request(self, request: Request, now: float) -> OrderRecord:
        if request.algorithm:
            check_algorithm_name(request.algorithm)
        records: list[LinkRecord] = []
        for demand in request.demands:
            records.append(self._draft(demand, request.algorithm, records))
        self._require_open()
        nodes = self.roster.nodes
        ends = [(nodes[record.source], nodes[record.destination]) for record in records]
        if due := [source for source, other in ends if self.soundings.prepare(source, other, now)]:
            raise _NotYet(f"node {due[0].name} has yet to be sounded")
        if self.frequencies.is_settling(now):
            raise _NotYet("nodes are taking their frequency corrections")
        chosen, optimal = self.placement.choose(request.id, records)
        for record, channels in zip(records, chosen, strict=True):
            link = Link(record, nodes[record.source], nodes[record.destination], now)
            self.grants.add(link)
            self.grants.retune(link, channels)
            route = f"from {record.source} to {record.destination}"
            self.effects.note("granted", record.name, f"{describe(channels)}, {route}, on request")
        return OrderRecord(tuple(record.name for record in records), optimal)

    def _draft(self, demand: Demand, algorithm: str | None, batch: list[LinkRecord]) -> LinkRecord:
        if demand.source == demand.destination:
            raise BadInput(f"A link cannot go from {demand.source} to itself; name two nodes.")
        size = self._channel_count(demand, demand.mcs)
        name = self._link_name(demand, {record.name for record in batch})
        if len(self.grants.links) + len(batch) >= MAX_LINKS:
            raise BadInput(f"A testbed holds at most {MAX_LINKS} links; release one first.")
        self._check_end(self._node(demand.source), batch, as_source=True)
        self._check_end(self._node(demand.destination), batch, as_source=False)
        return LinkRecord(
            name=name,
            source=demand.source,
            destination=demand.destination,
            demand=size,
            mcs=demand.mcs,
            max_fragments=demand.max_fragments,
            algorithm=algorithm,
            channels=0,
        )

    def _node(self, name: str) -> Node:
        if name not in self.roster.nodes:
            self._require_open()  # its agent may be about to say hello
        return self.roster.named(name)

    def _check_end(self, node: Node, batch: list[LinkRecord], *, as_source: bool) -> None:
        if hindrance := node.hindrance(as_source=as_source):
            # To ask a working radio for what it cannot do is bad input. A failure is not.
            kind = BadInput if node.radio and not node.radio.fault else GuardbandError
            raise kind(f"No link was made, as {hindrance}; check its agent.")
        drafted = sum(node.name in (record.source, record.destination) for record in batch)
        if len(self.grants.by_node[node.name]) + drafted >= MAX_LINKS_PER_NODE:
            raise BadInput(f"Node {node.name} has the most links allowed, {MAX_LINKS_PER_NODE}.")
        if node.radio is None:
            raise _NotYet(f"node {node.name} is still opening its radio")

    def _link_name(self, demand: Demand, drafted: set[str]) -> str:
        stem = f"{demand.source}-{demand.destination}"[: MAX_NAME_LENGTH - 5]
        name, number = demand.name or stem, 1
        while name in self.grants.links or name in drafted:
            if demand.name:
                raise BadInput(f"The name {name} is in use; release that link, or choose another.")
            number += 1
            name = f"{stem}-{number}"
        return name

    def _channel_count(self, size: Size, mcs: str) -> int:
        check_mcs(mcs)
        plan = self.config.plan
        count = size.channels or channels_for_rate(plan, size.rate or 0, mcs)
        if count > plan.channels:
            raise BadInput(
                f"The band has {plan.channels} channels, too few for {count}; ask for less."
            )
        return count

    def _resize(self, resize: Resize) -> OrderRecord:
        link = self._link(resize.link)
        demand, before = self._channel_count(resize, link.record.mcs), link.channels
        if not before:
            self.grants.retune(link, 0, demand=demand)
            link.no_room_beside = None
            self.effects.note("resized", resize.link, f"to {demand} channels, while suspended")
        elif demand != link.record.demand:
            self._require_open()
            resized = replace(link.record, demand=demand)
            (channels,) = self.placement.choose(resize.id, [resized], link).masks
            self.grants.retune(link, channels, demand=demand)
            route = f"from {describe(before)} to {describe(channels)}"
            self.effects.note("resized", resize.link, f"{route}, on request")
        return OrderRecord((resize.link,))

    def _release(self, release: Release) -> OrderRecord:
        self.grants.release(self._link(release.link))
        self.effects.note("released", release.link, "on request")
        return OrderRecord((release.link,))

    def _block(self, block: Block) -> OrderRecord:
        mask, count = mask_of(block.channels), self.config.plan.channels
        if not mask or mask >> count:
            raise BadInput(f"Name at least one channel, and none outside 0 to {count - 1}.")
        if block.blocked:
            self.placement.blocked_by_operators |= mask
        elif fixed := mask & self.placement.blocked_by_config:
            raise BadInput(f"The controller's config blocks {describe(fixed)}; change it there.")
        else:
            self.placement.blocked_by_operators &= ~mask
        self.save_terms()
        self.effects.note("blocked" if block.blocked else "unblocked", describe(mask), "on request")
        return OrderRecord()

    def _calibrate(self, order: Calibrate, now: float) -> OrderRecord:
        if not self.config.sounding:
            raise BadInput("The controller's config has sounding = false; change it there.")
        self._require_open()
        named = [self.roster.named(name) for name in dict.fromkeys(order.nodes)]
        for node in named:
            self._check_calibration(node)
        sources = [node for node in named if not node.hindrance(as_source=True)]
        if not named or len(sources) < len(named):  # one that cannot send is measured by listening
            nodes = [node for _, node in sorted(self.roster.nodes.items())]
            sources = [n for n in nodes if n.crystal and not n.hindrance(as_source=True)]
        if not sources:
            raise GuardbandError(
                "No node can send a sounding; that takes a radio that transmits samples, "
                "under an agent of this release."
            )
        for source in sources:
            self.soundings.ask(source, now)
        return OrderRecord(tuple(source.name for source in sources))

    def _check_calibration(self, node: Node) -> None:
        if not node.online or (node.radio and node.radio.fault):
            raise GuardbandError(f"Nothing was sounded, as {node.hindrance(as_source=True)}.")
        if node.radio is None:
            raise _NotYet(f"node {node.name} is still opening its radio")
        if node.crystal is None:
            raise BadInput(
                f"Node {node.name} cannot be calibrated; that takes a radio that streams samples, "
                "under an agent of this release."
            )

    def _link(self, name: str) -> Link:
        if name not in self.grants.links:
            raise BadInput(f"There is no link {name}; 'guardband status' lists them.")
        return self.grants.links[name]

    def _require_open(self) -> None:
        if not self.placement.open:
            raise _NotYet(_JUST_STARTED)

    def _sources(self, order: Order) -> list[Node]:
        if isinstance(order, Request):
            return [self.roster.nodes[demand.source] for demand in order.demands]
        return [self.grants.links[order.link].source] if isinstance(order, Resize) else []

    def _explain_no_room(self, error: Infeasible, sources: list[Node], now: float) -> Exception:
        reasons = [str(error)]
        if self.occupancy.unknown:
            for node in self.roster.nodes.values():
                if now - node.joined_at < _FIRST_REPORT_S and not self.occupancy.senses(node.name):
                    return _NotYet(f"node {node.name} has yet to report")
            reasons.append(f"No node senses {describe(self.occupancy.unknown)}.")
        if due := [source for source in sources if self.soundings.try_again(source, now)]:
            return _NotYet(f"node {due[0].name} has yet to be sounded")
        if strays := {node.name for node in sources if self.frequencies.stray(node.name)}:
            reasons.append(
                f"Links from {list_names(strays)} keep further from all else, as their frequency "
                "errors are not known; 'guardband calibrate' measures them."
            )
        return Infeasible(" ".join(reasons)) if reasons[1:] else error
