"""Finds channels for the links and reservations that have none.

Any event may have made room, so each one queues them all again. The queue is worked off in slices,
higher priorities first. One that has found no room searches again only once a channel is free that
was not then.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple

from guardband_controller.budget.vetting import OverBudget
from guardband_controller.causes import (
    AwaitsSounding,
    Both,
    Cause,
    NoRoom,
    OtherLegLost,
    Preempted,
    Reason,
    TestbedStopped,
)
from guardband_controller.events import Decision, Event, Kind, NodeChanged, WaitEnded
from guardband_controller.ledger.holdings import (
    Allocation,
    Amended,
    Link,
    Reservation,
    Sounding,
    Transition,
    is_settled,
)
from guardband_controller.ledger.life import WAITING, Move, Suspension, Trigger
from guardband_controller.ledger.overlaps import rank
from guardband_controller.placement.availability import Availability, PreemptionScope
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_controller.placement.budgets import Budgets
from guardband_controller.placement.chooser import Chooser
from guardband_controller.placement.windows import Windows
from guardband_controller.testbed import NotYet
from guardband_protocol.errors import GuardbandError, Infeasible
from guardband_protocol.masks import mask_of

# The steps that a turn, an attempt and a grant cost outside searches, by benchmarks/stalls.py.
_TURN_STEPS, _ATTEMPT_STEPS, _GRANT_STEPS = 3, 60, 400
_BUDGET_RETRY_S = 5.0


class _Failure(NamedTuple):
    unavailable: int
    shortfall: object | None


class Placer:
    def __init__(
        self,
        availability: Availability,
        chooser: Chooser,
        windows: Windows,
        budgets: Budgets,
        broker: AlgorithmBroker,
        place_carrier: Callable[[Reservation], int],
    ) -> None:
        self._availability = availability
        self._testbed, self._ledger = availability.testbed, availability.ledger
        self._chooser = chooser
        self._windows = windows
        self._place_carrier = place_carrier
        self._budgets = budgets
        self._broker = broker
        self._queue: deque[Allocation] = deque()
        self._may_have_room = False
        self._waits_for: dict[Allocation, Cause] = {}
        self._failures: dict[Allocation, _Failure] = {}
        self._retry_at, self._figures = -inf, 0
        self.moves = 0
        self._ledger.events.on(Event, self._follow)

    def why_waiting(self, holding: Allocation) -> Cause | None:
        if self._testbed.stopped:
            return TestbedStopped(self._testbed.stopped)
        data = holding.state_data
        first_cause = data.cause if isinstance(data, Suspension | Move) else None
        return self._waits_for.get(holding) or first_cause

    def has_found_no_room(self, holding: Allocation) -> bool:
        return holding in self._failures

    def advance(self, needs_sounding: Callable[[Link], bool]) -> None:
        if self._testbed.stopped or not (self._ledger.waiting and self._broker.has_time):
            return
        if self._may_have_room and not self._queue:
            self._may_have_room = False
            self._queue = deque(sorted(self._ledger.waiting, key=_precedence))
            self._broker.charge(len(self._queue))
        while self._queue and self._broker.has_time:
            holding = self._queue.popleft()
            self._broker.charge(_TURN_STEPS)
            if holding.state in WAITING and not self._broker.keeps_waiting(holding):
                self._place(holding, needs_sounding)

    def retry_budgets(self) -> None:
        """Links that found no place that works try again once the figures have changed."""
        if self._testbed.now >= self._retry_at and self._figures != self._budgets.version:
            self._retry_at = self._testbed.now + _BUDGET_RETRY_S
            self._figures = self._budgets.version
            for holding in [each for each, failure in self._failures.items() if failure.shortfall]:
                del self._failures[holding]
                self._may_have_room = True

    def separate(self, victim: Link, culprit: Link, cause: Cause, *, is_sure: bool) -> None:
        """Moves one of the two to where both work. Failing that, a later culprit is evicted,
        if it `is_sure` that the victim would be heard without it.
        """
        yields = rank(victim) < rank(culprit) and not culprit.spec.keeps_claim
        with self._broker.asking(asker := ("parting", victim)):
            for link in (culprit, victim) if yields else (victim, culprit):
                if not (is_settled(link) and self._testbed.is_open):
                    return
                with suppress(GuardbandError):
                    if (to := self._chooser.choose_exactly(asker, link.spec)) != link.channels:
                        self._ledger.evict(link, cause, to=to)
                        return
        if yields and is_sure:
            self._ledger.evict(culprit, cause)

    def _follow(self, event: Event) -> None:
        self._may_have_room = True
        if isinstance(event, WaitEnded) and isinstance(event.asker, Link | Reservation):
            if event.asker in self._ledger.waiting:  # and not in another band
                self._queue.appendleft(event.asker)  # before its answer is dropped as unclaimed
        elif isinstance(event, NodeChanged) and self._ledger.grid.tunes:
            for link in self._ledger.links_at[event.name]:  # it may now go to other windows
                self._failures.pop(link, None)
        elif isinstance(event, Transition | Amended) and not isinstance(event.holding, Sounding):
            holding = event.holding
            self._failures.pop(holding, None)
            if isinstance(event, Transition):
                self._waits_for.pop(holding, None)
                self._availability.earmarks.pop(holding, None)
                if isinstance(holding.state_data, Move):
                    self._queue.clear()  # so that it gets its turn by its precedence
                if event.trigger is Trigger.GRANT:
                    self._note_overtaken(holding)

    def _note_overtaken(self, lower: Allocation) -> None:
        """Room may come free just after a higher link's turn. That link must then search again."""
        if self._failures and max(self._ledger.priorities) > lower.spec.priority:
            self._broker.charge(len(self._failures) // 4)
            near = self._ledger.with_guards(lower.channels)
            for higher, failure in list(self._failures.items()):
                if higher.spec.priority > lower.spec.priority and failure.unavailable & near:
                    del self._failures[higher]

    def _place(self, holding: Allocation, needs_sounding: Callable[[Link], bool]) -> None:
        data, is_evicted = holding.state_data, _is_evicted(holding)
        assert isinstance(data, Suspension | Move)
        availability = self._availability
        scans = availability.frequencies.in_doubt or availability.occupancy.isolation.enabled
        self._broker.charge(_ATTEMPT_STEPS + (2 * len(self._ledger.occupied.masks) if scans else 0))
        try:
            if isinstance(holding, Link) and not is_evicted:
                if hindrance := holding.hindrance():
                    raise NotYet(hindrance)
                if not (holding.source.radio and holding.destination.radio):
                    return
                if not self._ledger.grid.tunes and needs_sounding(holding):
                    raise NotYet(AwaitsSounding(holding.source.name))
            channels = self._find_room(holding, needs_sounding) if self._testbed.is_open else 0
        except NotYet as wait:
            self._waits_for[holding] = Both(data.cause, wait.cause) if is_evicted else wait.cause
            return
        if channels:
            self._broker.charge(_GRANT_STEPS)
            self._ledger.grant(holding, channels)
            self.note_return(holding, data)
        elif isinstance(data, Move):
            self._broker.charge(_GRANT_STEPS)
            failure, why = self._failures.get(holding), self._no_room(holding, data.cause)
            why = why if self._testbed.is_open else Both(data.cause, Reason.JUST_STARTED)
            self._ledger.suspend(holding, why, left=data.left)
            self._failures |= {holding: failure} if failure else {}
        elif self._testbed.is_open:
            # What drove it off comes first, for as long as that is so.
            former = data.left or (0 if holding.spec.is_movable else holding.claim)
            cause = availability.intrusion(holding, former) if former else None
            lasts = isinstance(data.cause, Preempted | OtherLegLost)
            cause = cause or (data.cause if lasts else None)
            self._waits_for[holding] = self._no_room(holding, cause)

    def _find_room(self, holding: Allocation, needs_sounding: Callable[[Link], bool]) -> int:
        spec, tunes = holding.spec, self._ledger.grid.tunes
        if isinstance(holding, Reservation) and holding.spec.carrier:
            return self._place_carrier(holding)
        if not (tunes and spec.pair) and self.clear_claim(holding):
            return holding.claim
        if not spec.is_movable:
            return 0
        scope, failure = PreemptionScope(inf, spec.priority), self._failures.get(holding)
        unavailable = self._availability.unavailable(holding, spec, scope)
        if failure and not failure.unavailable & ~unavailable & ~self._windows.failed(holding):
            return 0
        self._failures.pop(holding, None)
        try:
            with self._broker.asking(holding):
                if tunes and isinstance(holding, Link):
                    return self._find_window_and_room(holding, needs_sounding)
                return self._chooser.choose(holding, [spec]).masks[0]
        except Infeasible as error:
            shortfall = error.shortfall if isinstance(error, OverBudget) else None
            failed = self._windows.failed(holding)
            self._failures[holding] = _Failure(unavailable | failed, shortfall)
            self._availability.earmarks.pop(holding, None)
            return 0
        except GuardbandError:  # its planner has crashed, or was overtaken
            self._may_have_room = True
            raise NotYet(Reason.PLANNING) from None

    def _find_window_and_room(self, link: Link, needs_sounding: Callable[[Link], bool]) -> int:
        while True:
            self._windows.prepare(link, [link.spec])
            if needs_sounding(link):
                raise NotYet(AwaitsSounding(link.source.name))
            if self.clear_claim(link):
                return link.claim
            try:
                return self._chooser.choose(link, [link.spec]).masks[0]
            except Infeasible as error:
                if not self._windows.try_elsewhere(link, [link.spec], error):
                    raise

    def clear_claim(self, holding: Allocation) -> bool:
        """Whether its own channels are free. Raises `NotYet` if they are about to be.

        A plain reservation can go nowhere else, so it pre-empts lower links there.
        """
        availability, spec = self._availability, holding.spec
        usable = availability.usable(spec)
        is_out_of_reach = usable is not None and holding.claim & ~mask_of(usable)
        if not holding.claim or _is_evicted(holding) or is_out_of_reach:
            return False
        near = self._ledger.with_guards(holding.claim)
        reach = self._ledger.widen(near, availability.frequencies.most_uncertainty)
        lower = frozenset(
            other
            for other in (() if spec.is_movable else self._ledger.occupied.on(reach))
            if not isinstance(other, Sounding)
            and other.spec.priority < spec.priority
            and availability.reach(other, [spec]) & near
        )
        scope = PreemptionScope(inf, spec.priority + 1, lower)
        if near & availability.unavailable(holding, spec, scope, around=near):
            return False
        self._chooser.preempt(lower, spec)
        if holding.holds or not availability.is_clear(spec, holding.claim):
            raise NotYet(Reason.CLEARING)
        return True

    def note_return(self, holding: Allocation, was: Suspension | Move) -> None:
        name, channels = holding.name, holding.channels
        if isinstance(was, Move):
            self.moves += 1
            decision = Decision(Kind.MOVED, name, was.cause, channels, was.left, by=was.by)
        else:
            decision = Decision(Kind.RESUMED, name, channels=channels)
        self._ledger.events.emit(decision)

    def _no_room(self, holding: Allocation, driven_off_by: Cause | None) -> Cause:
        failure, availability = self._failures.get(holding), self._availability
        return NoRoom(
            holding.spec,
            driven_off_by,
            failure.shortfall if failure else None,
            is_partly_sensed=bool(availability.unknown(holding.spec)),
            blocked=availability.blocked_by_operators,
        )


def _is_evicted(holding: Allocation) -> bool:
    """Whether it was driven off just now, with no place to go to."""
    return isinstance(holding.state_data, Move) and not holding.state_data.is_planned


def _precedence(holding: Allocation) -> tuple[int, int, int]:
    """The higher first. Among equals, those with a claim, then those just evicted, then by age."""
    turn = 1 if _is_evicted(holding) else 0 if holding.claim else 2
    return -holding.spec.priority, turn, holding.serial
