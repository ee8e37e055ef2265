"""The controller as a state machine: messages and the time go in, `Effects` come out.

Its promise is that no two links ever radiate on one channel, or without a guard between them.
That rests on the ledger's rules (see `ledger.life`), and on three more:

1. A lease names one epoch of one session, and only the reply to a heartbeat gives one.
2. A node's name passes to another agent only when the leases of the first have run out.
3. For one lease after any start, nothing new is granted: holds are not stored, and the state file
   may be new or old. Links that are on record and still leased carry on meanwhile (see `lapses`).

Each step takes in what has come, lets the band settle, and only then makes leases and answers.
"""

from collections.abc import Callable, Iterator
from itertools import chain

from guardband_controller.bands import Bands
from guardband_controller.causes import Quote, Reason
from guardband_controller.config import ControllerConfig, longest_lease_s
from guardband_controller.effects import Caller, Peer
from guardband_controller.events import Decision, Kind
from guardband_controller.nodes.baselines import hear_baseline
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.orders.keeping import keep
from guardband_controller.orders.orders import Orders
from guardband_controller.orders.queries import Queries
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_controller.records import State, Terms
from guardband_controller.stored_terms import restore_terms, terms_of
from guardband_controller.testbed import Testbed
from guardband_protocol import operator_messages as public
from guardband_protocol.codec import FromNode, Order
from guardband_protocol.errors import ControllerError
from guardband_protocol.node_messages import Goodbye, Heartbeat, Hello, Lease, Rejoin, Welcome
from guardband_protocol.refusal import refusal_of
from guardband_protocol.sharing import Schedule
from guardband_protocol.sharing_messages import GetSchedule, Keep


class Controller:
    def __init__(
        self,
        config: ControllerConfig,
        saved: State,
        now: float,
        new_token: Callable[[], str],
        epoch_s: float = 0,
    ) -> None:
        self.epoch_s = epoch_s
        """What to add to `now` for the time of day. It changes when that clock is set."""
        self.config = config
        self.masks_port = config.masks_port
        self._testbed = testbed = Testbed(config, new_token)
        self.effects = testbed.effects
        self._roster = Roster(testbed)
        self.broker = AlgorithmBroker(testbed)
        self._bands = Bands(testbed, self._roster, self.broker)
        self._orders = Orders(testbed, self._roster, self._bands, self.broker, dict(saved.orders))
        self._queries = Queries(testbed, self._roster, self._bands, self._orders.latencies)
        self._started_at = now
        self._copied = bool(saved.terms and saved.terms.copied)
        self._lease_s = max(config.lease_s, saved.terms.lease_s if saved.terms else 0)
        """The longest that any agent may hold."""
        self._opens_at = now + longest_lease_s(self._lease_s)
        self._terms: Terms | None = None
        self._restore(saved, now)

    def receive(
        self, peer: Peer, message: FromNode | Order | Keep, now: float, caller: Caller | None = None
    ) -> None:
        """`caller` is what the sender's key proves, if there are keys."""
        self._set_clocks(now)
        match message:
            case Heartbeat():
                self._heartbeat(peer, message)
            case Hello():
                self._hello(peer, message)
            case Goodbye():
                self._goodbye(message)
            case Keep():
                answer = keep(self._testbed, self._roster, self._bands, message)
                self.effects.replies.append((peer, answer))
                self._conclude()
            case _:
                self.broker.begin_slice()
                self._orders.take(peer, message, caller or Caller(message.by))
                self._conclude()

    def tick(self, now: float) -> None:
        """Lets time pass. To be called several times a heartbeat."""
        self._set_clocks(now)
        if not self._testbed.is_open and now >= self._opens_at:
            self._testbed.is_open, self._copied, self._lease_s = True, False, self.config.lease_s
        self.broker.begin_slice()
        self.broker.expire()
        self._bands.tick(gone=self._roster.expire())
        for band in self._bands:
            band.rates.advance(self._orders.rights.most_channels)
        self._bands.settle()
        self._queries.look_for_dissent()
        self._conclude()

    def answer(self, solver: str, outcome: object, now: float) -> None:
        """Takes the outcome of one of `effects.jobs`: what it returned, or the error it raised."""
        self._set_clocks(now)
        self.broker.begin_slice()
        self.broker.hear(solver, outcome)
        self._bands.settle()  # links that have fallen silent come before new ones
        self._orders.try_again()
        self._conclude()

    def revoke(self, name: str, title: str, *, is_node: bool) -> None:
        """Notes that a key is gone, and ends the session of a node that had it."""
        self._testbed.events.emit(
            Decision(Kind.REVOKED, name, Quote(f"the key of {title} is gone"))
        )
        if is_node and (node := self._roster.nodes.get(name)) and node.session:
            self._dismiss(node, Reason.KEY_REVOKED)

    def is_in_session(self, heartbeat: Heartbeat) -> bool:
        node = self._roster.nodes.get(heartbeat.node)
        return node is not None and node.session == heartbeat.session

    def waiting(self) -> set[Peer]:
        """The operators whose orders have no answer yet."""
        return self._orders.waiting()

    def busy_or_blocked(self, band: str) -> int:
        return self._bands.named(band).availability.busy_or_blocked

    def status(self) -> public.Status:
        return self._queries.status()

    def schedule(self, question: GetSchedule) -> Schedule:
        return self._queries.schedule(question)

    def paths(self, now: float) -> Iterator[public.RadioPath]:
        """A node has paths in one band only, as those of another are forgotten when it leaves."""
        return chain.from_iterable([band.paths.listed(now) for band in self._bands])

    def _heartbeat(self, peer: Peer, heartbeat: Heartbeat) -> None:
        if not self.is_in_session(heartbeat):
            self.effects.replies.append((peer, Rejoin(session=heartbeat.session)))
            return
        node = self._roster.nodes[heartbeat.node]
        if heartbeat.sequence <= node.sequence:
            return  # a newer one has been answered
        node.peer, node.sequence, confirmed = peer, heartbeat.sequence, node.applied
        node.counters = {counters.link: counters for counters in heartbeat.counters}
        node.air_speed = heartbeat.air_speed
        self._roster.set_radio(node, heartbeat.radio)
        band, session = self._bands.of(node), node.session
        must_settle = self._bands.hear(node, heartbeat)
        has_rebased = hear_baseline(self._testbed, node, heartbeat)
        blindness = heartbeat.report.warning if heartbeat.report else None
        self._roster.set_warnings(node, blindness, band.frequencies.warning(node.name))
        if must_settle:
            self._bands.settle(band, may_sound=node.applied != confirmed)
        if must_settle or has_rebased or node.applied != confirmed:
            self._orders.answer_waiters()
        self._tell_nodes(asking=node)
        if node.session == session:  # unless it has just been retuned
            self._give_lease(node, with_masks=heartbeat.epoch != node.epoch)

    def _hello(self, peer: Peer, hello: Hello) -> None:
        self._outwait(hello.lease_s)
        try:
            node = self._roster.admit(hello, self._bands.needs)
        except ControllerError as error:
            self._roster.turn_away(hello, error)
            self.effects.replies.append((peer, refusal_of(error)))
            return
        grids = self._testbed.grids.values()
        others = (grid for grid in grids if grid is not node.window.grid and node.serves(grid.name))
        welcome = Welcome(
            instance=hello.instance,
            plan=node.window.plan,
            masks_port=self.masks_port,
            lease_s=self.config.lease_s,
            heartbeat_s=self.config.heartbeat_s,
            masks=node.masks(),
            bands=(node.window.grid, *others) if self.config.bands else (),
            scan=node.scans,
        )
        self.effects.replies.append((peer, welcome))

    def _goodbye(self, goodbye: Goodbye) -> None:
        node = self._roster.nodes.get(goodbye.node)
        if node and node.session == goodbye.session:
            self._dismiss(node, Reason.GOODBYE)
            node.silent_by = self._testbed.now
            self._roster.take_offline(node)
            self._bands.of(node).measurements.forget([node])
            self._bands.of(node).ledger.recheck_holds(node)
            self._bands.settle()
            self._conclude()

    def _dismiss(self, node: Node, reason: Reason) -> None:
        self._roster.dismiss(node, reason)
        for band in self._bands:
            band.occupancy.drop_report(node.name, self._testbed.now)
            band.occupancy.hear_scan(node.name, (), self._testbed.now)
            band.occupancy.isolation.lose(node.name)

    def _conclude(self) -> None:
        self._orders.answer_waiters()
        self._tell_nodes()
        self._save_terms()

    def _tell_nodes(self, asking: Node | None = None) -> None:
        self._roster.publish()
        for node in self._roster.due_a_lease(but=asking):
            self._give_lease(node, with_masks=False)

    def _give_lease(self, node: Node, *, with_masks: bool) -> None:
        assert node.session is not None
        band = self._bands.of(node)
        lease = Lease(
            session=node.session,
            sequence=node.sequence,
            epoch=node.epoch,
            masks=node.masks() if with_masks else None,
            withheld=band.ledger.withheld(node),
            guidance=band.guidance(node),
            sensing=band.sensing_terms(node),
        )
        self.effects.replies.append((node.peer, lease))

    def _set_clocks(self, now: float) -> None:
        self._testbed.now, self._testbed.time_of_day = now, now + self.epoch_s

    def _restore(self, saved: State, now: float) -> None:
        self._set_clocks(now)
        restore_terms(saved, self._testbed, self._bands)
        for name, instance in saved.instances.items():
            if instance:
                node = self._roster.add(name, instance, silent_by=self._opens_at)
                node.baseline = saved.baselines.get(name)
        for record in filter(None, saved.links.values()):
            self._bands.named(record.band).timetable.restore(record, silent_by=self._opens_at)
        for band in self._bands if self._copied else ():
            band.lapses.doubt_all()
        on_record = Quote(f"with {len(saved.links)} links on record")
        self._testbed.events.emit(Decision(Kind.STARTED, "controller", on_record))
        for band in self._bands:
            band.timetable.advance()
        self._bands.settle()
        self._conclude()

    def _save_terms(self) -> None:
        terms = terms_of(self._testbed, self._bands, self._lease_s, copied=self._copied)
        if terms != self._terms:
            self.effects.change.terms = self._terms = terms

    def _outwait(self, lease_s: float) -> None:
        """An agent has had longer leases than the state file knows of, and so may others."""
        if lease_s > self._lease_s and not self._testbed.is_open:
            self._lease_s, self._opens_at = lease_s, self._started_at + longest_lease_s(lease_s)
            for each in (*self._roster.nodes.values(), *self._roster.runs.values()):
                each.silent_by = max(each.silent_by, self._opens_at)
            self._save_terms()
