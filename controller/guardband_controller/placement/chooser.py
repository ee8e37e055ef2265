"""Chooses channels for an order or a link, at the least cost to others.

It tries in turn: room that nobody was promised; room that lower priorities have booked or claimed;
for a link that has lost its own channels, any booked room until that booking begins; and only then
the channels of lower links. Those are suspended, and their room is earmarked until they are silent.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import reduce
from itertools import islice
from math import inf
from operator import or_
from typing import TypeVar

from guardband_controller.assign import BUILT_IN, MEMORYLESS, AlgorithmError
from guardband_controller.assign.problem import Problem
from guardband_controller.assign.questions import Choice, Question
from guardband_controller.assign.steps import UNLIMITED
from guardband_controller.causes import Preempted, Quote, Reason
from guardband_controller.effects import Planner
from guardband_controller.events import Decision, Kind, WaitEnded
from guardband_controller.ledger.holdings import Allocation, Link, Reservation
from guardband_controller.placement.availability import (
    NO_PREEMPTION,
    WATCHED_ONLY,
    Availability,
    Earmark,
    PreemptionScope,
)
from guardband_controller.placement.broker import AlgorithmBroker, Search
from guardband_controller.placement.budgets import Budgets
from guardband_controller.placement.preemption import PreemptionSearch, Victim
from guardband_controller.placement.searches import FitSearch, PlacementSearch
from guardband_controller.specs import Spec
from guardband_controller.testbed import NotYet
from guardband_protocol.errors import BadInput

_EARMARK_S = 2.0  # for an operator to ask again
_MOST_DISPLACED_NOTED = 20
_PAST_STEPS = 150  # what it costs to gather the past, in the steps of a search

T = TypeVar("T")


class Chooser:
    """An *asker* is an order's id, or the link or reservation that lacks channels.

    Each choice raises `Infeasible` or `NotYet`, and belongs inside `AlgorithmBroker.asking`.
    """

    def __init__(
        self, availability: Availability, budgets: Budgets, broker: AlgorithmBroker
    ) -> None:
        self._availability = availability
        self._testbed, self._ledger = availability.testbed, availability.ledger
        self._budgets = budgets
        self._broker = broker

    def choose(self, asker: Hashable, specs: Sequence[Spec], *, preempts: bool = True) -> Choice:
        """Channels for all of these at once."""
        scope = self._find_or_clear_room(asker, specs) if preempts else NO_PREEMPTION
        question = self._availability.question(asker, specs, scope)
        choice = self._search(asker, self._informed(question, specs), specs)
        self._availability.earmarks.pop(asker, None)
        return choice

    def choose_for_booking(self, asker: Hashable, specs: Sequence[Spec]) -> Choice:
        """It pre-empts nothing, and has no budget yet."""
        question = self._availability.booking_question(specs)
        return self._search(asker, self._informed(question, specs), ())

    def choose_exactly(self, asker: Hashable, spec: Spec) -> int:
        """Whatever its algorithm, and with no priority."""
        question = replace(self._availability.question(asker, [spec]), algorithm="exact")
        return self._search(asker, question, [spec]).masks[0]

    def fits(
        self,
        asker: Hashable,
        specs: Sequence[Spec],
        scope: PreemptionScope = NO_PREEMPTION,
        *,
        vetted: bool = False,
    ) -> bool:
        question = replace(self._availability.question(asker, specs, scope), algorithm="exact")
        search = FitSearch(question, self._budgets.vetting(specs) if vetted else None)
        step = "fit", scope, vetted, _demands(question)
        return self.solve(asker, step, search)

    def solve(self, asker: Hashable, step: Hashable, search: Search[T]) -> T:
        """An order may try several bands, so its steps are told apart by theirs."""
        return self._broker.solve(asker, (self._ledger.grid.name, step), _planner_of(asker), search)

    def widening_scopes(self, asker: Hashable, spec: Spec) -> list[PreemptionScope]:
        """All that `choose` would try, for whoever must first pick a window or a centre."""
        scopes = [NO_PREEMPTION, *self._over_promises(asker, spec.priority)]
        if self._outranks(asker, spec.priority):
            held = self._ledger.allocations.values()
            lower = frozenset(h for h in held if h.channels and h.spec.priority < spec.priority)
            scopes.append(scopes[-1]._replace(victims=lower))
        return scopes

    def prefers_watched(self, spec: Spec) -> bool:
        """A reservation that may do without a watch takes one if it can."""
        return bool(
            self._ledger.grid.tunes and not spec.pair and self._availability.occupancy.unknown
        )

    def most_that_fit(self, spec: Spec) -> int:
        """How many channels it could have, at no one's cost."""
        question = self._availability.question(None, [replace(spec, demand=1)])
        problem: Problem = question.pose(question.needs, UNLIMITED)[0]
        return sum(sorted(map(len, problem.blocks), reverse=True)[: spec.max_fragments])

    def earmark(
        self, asker: Hashable, specs: Sequence[Spec], masks: Sequence[int], also: int = 0
    ) -> None:
        """Keeps others off `masks`, and off the channels `also`, in place of any earlier ones."""
        # Widened by its uncertainty, or displaced links would settle too near, time and again.
        uncertainty, channels = self._availability.frequencies.uncertainty_channels, also
        for spec, mask in zip(specs, masks, strict=True):
            channels |= self._ledger.widen(mask, uncertainty(spec.source))
        until = inf if _lacks_channels(asker) else self._testbed.now + _EARMARK_S
        self._availability.earmarks[asker] = Earmark(channels, specs[0].priority, until)

    def preempt(self, victims: Iterable[Allocation], spec: Spec) -> None:
        for victim in sorted(victims, key=lambda each: each.name):
            self._ledger.suspend(victim, Preempted(spec))

    def note_displaced(self, spec: Spec, masks: Iterable[int]) -> None:
        """The lower bookings whose room an order takes, once it is sure to be granted."""
        calendar = self._availability.calendar
        if min(calendar.priorities, default=inf) >= spec.priority:
            return
        near = self._ledger.with_guards(reduce(or_, masks))
        bookings = calendar.during(self._testbed.time_of_day, spec.end)
        lower = (b for b in bookings if b.channels & near and b.spec.priority < spec.priority)
        for booking in islice(lower, _MOST_DISPLACED_NOTED):
            self._ledger.events.emit(Decision(Kind.DISPLACED, booking.spec.name, Preempted(spec)))

    def expire(self) -> None:
        """Drops the earmarks of operators who have stopped asking."""
        earmarks = self._availability.earmarks
        for asker in [key for key, each in earmarks.items() if each.until <= self._testbed.now]:
            del earmarks[asker]
            self._ledger.events.emit(WaitEnded())

    def _find_or_clear_room(self, asker: Hashable, specs: Sequence[Spec]) -> PreemptionScope:
        """The narrowest with room. Where none has any, the refusal is made without preemption."""
        if self.prefers_watched(specs[0]) and self.fits(asker, specs, WATCHED_ONLY):
            return WATCHED_ONLY
        scopes = self._over_promises(asker, specs[0].priority)
        for scope in (NO_PREEMPTION, *scopes) if scopes else ():
            if self.fits(asker, specs, scope):
                return scope
        if self._outranks(asker, specs[0].priority):
            self._clear_room(asker, specs, scopes[-1])
        return NO_PREEMPTION

    def _outranks(self, asker: Hashable, priority: int) -> bool:
        # Those whom it has suspended may have been released since.
        is_clearing = asker in self._availability.earmarks
        return is_clearing or min(self._ledger.priorities, default=inf) < priority

    def _over_promises(self, asker: Hashable, priority: int) -> list[PreemptionScope]:
        calendar, scopes = self._availability.calendar, []
        if self._outranks(asker, priority) or min(calendar.priorities, default=inf) < priority:
            scopes.append(PreemptionScope(priority, priority))
        if _lacks_channels(asker) and calendar.named:
            scopes.append(PreemptionScope(inf, priority))
        return scopes

    def _clear_room(self, asker: Hashable, specs: Sequence[Spec], scope: PreemptionScope) -> None:
        """Raises `NotYet` while lower links fall silent. Returns if that would not help."""
        availability, held, first = self._availability, self._ledger.allocations, specs[0]
        lower = [h for h in held.values() if h.channels and h.spec.priority < first.priority]
        self._broker.charge(4 * len(held))

        def question_without(victims: Iterable[Allocation]) -> Question:
            wider = scope._replace(victims=frozenset(victims))
            return replace(availability.question(asker, specs, wider), algorithm="exact")

        candidates = (
            Victim(each.name, each.spec.priority, each.channels, availability.reach(each, specs))
            for each in lower
        )
        search = PreemptionSearch(question_without(lower), tuple(candidates))
        found = self.solve(asker, "victims", search)
        if found is None:
            return
        named = {each.name for each in found}
        victims = [each for each in lower if each.name in named]
        placing = PlacementSearch(question_without(victims), self._budgets.vetting(specs, named))
        masks = self.solve(asker, "their room", placing).masks
        # Links that are placed in turn may fit only without a victim that they do not touch.
        near = self._ledger.with_guards(reduce(or_, masks))
        aside = reduce(or_, (each.channels for each in victims if not each.channels & near), 0)
        # Those whom an earlier try has suspended are no victims now, and must not come back.
        cleared = earlier.channels if (earlier := availability.earmarks.get(asker)) else 0
        self.earmark(asker, specs, [masks[0] | aside, *masks[1:]], also=cleared)
        self.preempt(victims, first)
        raise NotYet(Reason.CLEARING)

    def _informed(self, question: Question, specs: Sequence[Spec]) -> Question:
        """With whom it is for and what has been sensed, unless its algorithm goes by the map."""
        if question.algorithm in MEMORYLESS:
            return question
        self._broker.charge(_PAST_STEPS + self._ledger.grid.channels // 4)
        needs = tuple(
            need._replace(link=spec.name, nodes=spec.pair)
            for need, spec in zip(question.needs, specs, strict=True)
        )
        past = self._availability.occupancy.past(self._testbed.now, self._testbed.time_of_day)
        return replace(question, needs=needs, past=past)

    def _search(self, asker: Hashable, question: Question, to_vet: Sequence[Spec]) -> Choice:
        proposal, fault, step = None, None, (*_demands(question), *(s.name for s in to_vet))
        if question.algorithm not in BUILT_IN:
            try:
                proposal = self._propose(asker, ("plugin", step), question)
            except (AlgorithmError, BadInput) as error:  # the plugin is at fault, or is gone
                if not _lacks_channels(asker):
                    raise
                question, fault = replace(question, algorithm="exact"), Quote(str(error))
        search = PlacementSearch(question, self._budgets.vetting(to_vet), proposal)
        if proposal and not search.vetting:
            return proposal
        choice = self.solve(asker, ("place", step), search)
        if fault:
            self._ledger.events.emit(Decision(Kind.FELL_BACK, to_vet[0].name, fault))
        return choice

    def _propose(self, asker: Hashable, step: Hashable, question: Question) -> Choice:
        """A link that is off the air does not wait for a plugin that has lately been overdue."""
        question.check_room()
        if _lacks_channels(asker) and (overdue := self._broker.lately_overdue(question.algorithm)):
            raise overdue
        return self._broker.solve(
            asker, (self._ledger.grid.name, step), question.algorithm, question
        )


def _lacks_channels(asker: Hashable) -> bool:
    return isinstance(asker, Link | Reservation)


def _planner_of(asker: Hashable) -> Planner:
    return Planner.MOVES if _lacks_channels(asker) else Planner.ORDERS


def _demands(question: Question) -> tuple[int, ...]:
    return tuple(need.demand for need in question.needs)
