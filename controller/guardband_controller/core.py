"""The controller as a state machine: messages and the time go in, `Effects` come out.

Its promise is that no two links ever radiate on one channel, or without a guard between them.
That rests on the ledger's rules (see `grants`), and on three more:

1. A lease names one epoch of one session, and only the reply to a heartbeat gives one.
2. A node's name passes to another agent only when the leases of the first have run out.
3. For one lease after any start, nothing new is granted: holds are not stored, and the state file
   may be new or old. Links that are on record and still leased carry on meanwhile (see `lapses`).
"""

from collections.abc import Callable

from guardband_controller.adaptation.power import Powers
from guardband_controller.adaptation.rates import Rates
from guardband_controller.assign.questions import Choice
from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.calibration.leakages import Leakages
from guardband_controller.calibration.paths import Paths
from guardband_controller.config import ControllerConfig, reach_of
from guardband_controller.effects import Caller, Effects, Peer, State, Terms
from guardband_controller.ledger.ledger import Grants
from guardband_controller.nodes.roster import Node, Roster
from guardband_controller.occupancy.occupancy import TRANSIT_S, Occupancy
from guardband_controller.orders.admin import Oversight
from guardband_controller.orders.keeping import keep
from guardband_controller.orders.orders import Orders
from guardband_controller.orders.queries import Overview
from guardband_controller.orders.requests import Requests
from guardband_controller.orders.rights import Rights
from guardband_controller.placement.availability import Room
from guardband_controller.placement.budgets import Budgets
from guardband_controller.placement.lapses import Lapses
from guardband_controller.placement.placer import Placement
from guardband_controller.schedule.calendar import Calendar
from guardband_controller.schedule.timetable import Timetable
from guardband_controller.sounding.measurements import Calibration
from guardband_controller.sounding.reuse import Reuse
from guardband_controller.sounding.soundings import Soundings
from guardband_protocol import operator_messages as public
from guardband_protocol.codec import FromNode, Order
from guardband_protocol.errors import BadInput, ControllerError, GuardbandError
from guardband_protocol.node_messages import (
    Goodbye,
    Heartbeat,
    Hello,
    Rejoin,
    Welcome,
)
from guardband_protocol.plan import BandPlan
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
        self.effects = Effects()
        effects = self.effects
        self._roster = roster = Roster(effects, new_token)
        self._occupancy = occupancy = Occupancy(config)
        self._frequencies = frequencies = Frequencies(config, new_token)
        self._paths = paths = Paths()
        self._grants = grants = Grants(
            config.plan,
            frequencies,
            occupancy.isolation,
            effects,
            lambda node, now: self._calibration.guide(node, now),
            lambda: (2 * TRANSIT_S + config.heartbeat_s) * occupancy.is_sensed,
        )
        self._calendar = calendar = Calendar(effects)
        self._room = room = Room(config, grants, calendar, occupancy, frequencies)
        leakages = Leakages(config.plan)
        budgets = Budgets(config, roster, grants, paths, leakages, frequencies, occupancy)
        self._placement = placement = Placement(room, budgets, effects)
        self._powers = Powers(grants, budgets, placement, effects)
        self._timetable = timetable = Timetable(
            roster, grants, calendar, placement, effects, new_token
        )
        self._soundings = soundings = Soundings(
            config, roster, grants, placement, occupancy, frequencies, paths, effects, new_token
        )
        self._calibration: Calibration = Calibration(
            config,
            roster,
            grants,
            occupancy,
            frequencies,
            paths,
            leakages,
            budgets,
            soundings,
            effects,
        )
        self._lapses = Lapses(config.heartbeat_s, grants, placement, occupancy)
        self._reuse = Reuse(roster, room, soundings)
        rights = Rights(config, grants, calendar)
        self._rates = Rates(grants, placement, rights, effects)
        requests = Requests(
            config, roster, grants, placement, soundings, timetable, rights, self._reuse, effects
        )
        oversight = Oversight(
            config, roster, placement, soundings, timetable, rights, effects, self._save_terms
        )
        self._orders = Orders(
            config, grants, timetable, requests, oversight, effects, dict(saved.orders)
        )
        self._overview = Overview(roster, placement, soundings, self._orders.latencies, effects)
        self._started_at = now
        self._copied = bool(saved.terms and saved.terms.copied)
        self._longest_lease_s = max(config.lease_s, saved.terms.lease_s if saved.terms else 0)
        self._opens_at = now + reach_of(self._longest_lease_s)
        self._reviewed_band = (0, 0, 0, 0)
        self._restore(saved, now)
        self._save_terms()

    def receive(
        self, peer: Peer, message: FromNode | Order | Keep, now: float, caller: Caller | None = None
    ) -> None:
        """`caller` is what the sender's key proves, if there are keys."""
        self._calendar.now = now + self.epoch_s
        match message:
            case Heartbeat():
                self._heartbeat(peer, message, now)
            case Hello():
                self._hello(peer, message, now)
            case Goodbye():
                self._goodbye(message, now)
            case Keep():
                answer = keep(
                    self._timetable, message, now, lambda: self._settle(now, review=False)
                )
                self.effects.replies.append((peer, answer))
            case _:
                caller = caller or Caller(message.by)
                self.effects.by = caller.name
                self._orders.take(peer, message, caller, now)
                self._settle(now, review=True)
                self.effects.by = None

    def tick(self, now: float) -> None:
        """Lets time pass. To be called several times a heartbeat."""
        self._calendar.now = now + self.epoch_s
        opening = not self._placement.open and now >= self._opens_at
        if opening:
            self._placement.open = True
            self._longest_lease_s, self._copied = self.config.lease_s, False
            self._save_terms()
        self._occupancy.expire(now)
        self._reuse.advance(now)
        gone = self._roster.expire(now)
        for node in gone:
            self._calibration.forget(node)
        changes = self._timetable.advance(now), self._placement.expire(now), gone, opening
        self._settle(now, review=any(changes) or bool(self._placement.stopped))
        if self._rates.advance(now):
            self._settle(now, review=True)
        self._placement.spills.advance(now)
        self._overview.advance(now)

    def advise(self, algorithm: str, outcome: Choice | GuardbandError, now: float) -> None:
        """Takes a plugin's answer to one of `effects.questions`."""
        self._calendar.now = now + self.epoch_s
        self._placement.advice.hear(algorithm, outcome, now)
        self._settle(now, review=True)  # links that have fallen silent come before new ones
        self._orders.try_again(now)
        self._settle(now, review=True)

    def expel(self, name: str, now: float) -> None:
        """Ends the session of a node whose key was revoked."""
        node = self._roster.nodes.get(name)
        if node and node.session:
            self._roster.dismiss(node, "its key was revoked")
            self._occupancy.hear(name, None, now)

    def is_in_session(self, heartbeat: Heartbeat) -> bool:
        node = self._roster.nodes.get(heartbeat.node)
        return node is not None and node.session == heartbeat.session

    def waiting(self) -> set[Peer]:
        """The operators whose orders have no answer yet."""
        return self._orders.waiting()

    def status(self) -> public.Status:
        return self._overview.status()

    def schedule(self, question: GetSchedule) -> Schedule:
        return self._overview.schedule(question)

    def paths(self, now: float) -> list[public.RadioPath]:
        return self._paths.listed(now)

    def _restore(self, saved: State, now: float) -> None:
        if saved.terms:
            if saved.terms.plan != self.config.plan and (saved.links or saved.terms.blocked):
                raise BadInput(
                    "The state file holds links or blocks of another band plan "
                    f"({_differences(saved.terms.plan, self.config.plan)}); "
                    "release them under the old plan, or start with a new state file."
                )
            self._room.blocked_by_operators = saved.terms.blocked
            self._placement.stopped = saved.terms.stopped
            self._occupancy.ignored = set(saved.terms.ignored)
        nodes = self._roster.nodes
        for name, instance in saved.instances.items():
            if instance:
                nodes[name] = Node(name, instance, silent_by=self._opens_at, joined_at=now)
        for record in filter(None, saved.links.values()):
            link = self._timetable.restore(record, now, self._opens_at)
            if self._copied and link and link.channels and not record.is_reservation:
                self._grants.lapse(link)  # even if its agent cannot say that it has been silent
        self.effects.note("started", "controller", f"with {len(saved.links)} links on record")
        self._calendar.now = now + self.epoch_s
        self._timetable.advance(now)
        self._settle(now, review=True)

    def _save_terms(self) -> None:
        self.effects.change.terms = Terms(
            self.config.plan,
            self._longest_lease_s,
            self._room.blocked_by_operators,
            self._copied,
            self._placement.stopped,
            frozenset(self._occupancy.ignored),
        )

    def _outwait(self, lease_s: float) -> None:
        """An agent has had longer leases than the state file knows of, and so may others."""
        if lease_s > self._longest_lease_s and not self._placement.open:
            self._longest_lease_s = lease_s
            self._opens_at = self._started_at + reach_of(lease_s)
            holders = [tenancy.holder for tenancy in self._timetable.tenancies.values()]
            for node in (*self._roster.nodes.values(), *holders):
                node.silent_by = max(node.silent_by, self._opens_at)
            self._save_terms()

    def _hello(self, peer: Peer, hello: Hello, now: float) -> None:
        self._outwait(hello.lease_s)
        try:
            if hello.plan not in (None, self.config.plan):
                assert hello.plan is not None
                raise ControllerError(
                    f"Node {hello.node} pins another band plan than the controller's "
                    f"({_differences(hello.plan, self.config.plan)}); make their configs agree."
                )
            node = self._roster.admit(hello, now, self._lease_end(now), self._timetable.needs)
        except ControllerError as error:
            self._roster.turn_away(hello, str(error))
            self.effects.replies.append((peer, refusal_of(error)))
            return
        welcome = Welcome(
            instance=hello.instance,
            plan=self.config.plan,
            masks_port=self.masks_port,
            lease_s=self.config.lease_s,
            heartbeat_s=self.config.heartbeat_s,
            masks=node.masks(),
        )
        self.effects.replies.append((peer, welcome))

    def _heartbeat(self, peer: Peer, heartbeat: Heartbeat, now: float) -> None:
        if not self.is_in_session(heartbeat):
            self.effects.replies.append((peer, Rejoin(session=heartbeat.session)))
            return
        node = self._roster.nodes[heartbeat.node]
        if heartbeat.sequence <= node.sequence:
            return  # a newer one has been answered
        node.peer, node.sequence = peer, heartbeat.sequence
        lapse = self._lapses.hear(node, heartbeat, now)
        node.silent_by = max(node.silent_by, self._lease_end(now))
        node.counters = {counters.link: counters for counters in heartbeat.counters}
        radio_changed = self._roster.set_radio(node, heartbeat.radio)
        self._powers.hear(node, heartbeat.attenuations, now)
        self._calibration.hear(node, heartbeat, now)
        self._rates.hear(node, heartbeat.receptions, now)
        confirms = node.applied < heartbeat.applied <= node.epoch
        if confirms:
            node.applied = heartbeat.applied
        ended = self._timetable.expire(self._grants.by_node[node.name], now)
        # After a start every radio is news, and a review for each would cost others their leases.
        bears = radio_changed and any(
            link.source is node or link.hindrance() or not link.bound_for
            for link in self._grants.by_node[node.name]
        )
        review = bears or lapse or ended
        awaited = self._grants.sounding or self._grants.starts_wait
        if confirms or radio_changed or review or awaited or self._band() != self._reviewed_band:
            self._settle(now, review=review)
        self._grants.renew(node, now, with_masks=heartbeat.epoch != node.epoch)

    def _goodbye(self, goodbye: Goodbye, now: float) -> None:
        node = self._roster.nodes.get(goodbye.node)
        if node and node.session == goodbye.session:
            self._roster.dismiss(node, "its agent stopped")
            node.silent_by = now
            self._occupancy.hear(node.name, None, now)
            self.tick(now)

    def _settle(self, now: float, *, review: bool) -> None:
        review = self._advance(now) or review or self._lapses.advance(now)
        while review:
            self._reviewed_band = self._band()
            self._placement.review(
                lambda link: self._soundings.prepare(link.source, link.destination, now)
            )
            review = self._advance(now)
            self._occupancy.set_footprint(self._grants.footprint(), now)
            review = review or self._lapses.advance(now)
        self._orders.answer_waiters(now)

    def _advance(self, now: float) -> bool:
        """Says whether anything has changed that bears on where links may be."""
        replanned = self._powers.advance(now)
        freed, sounded = self._grants.advance(now), self._calibration.advance(now)
        freed &= not self._placement.stopped  # a stop frees hundreds, and none of them is wanted
        return replanned or freed or sounded or self._band() != self._reviewed_band

    def _band(self) -> tuple[int, int, int, int]:
        occupancy = self._occupancy
        return occupancy.busy, occupancy.unknown, self._frequencies.version, occupancy.version

    def _lease_end(self, now: float) -> float:
        return now + reach_of(self.config.lease_s)


def _differences(theirs: BandPlan, ours: BandPlan) -> str:
    return ", ".join(
        f"{key} {value:.12g}, not {getattr(ours, key):.12g}"
        for key, value in theirs
        if value != getattr(ours, key)
    )
