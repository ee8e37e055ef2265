"""Where links go, and when they must leave: the policy on top of the ledger."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from math import inf
from operator import or_

from guardband_controller.assign import AlgorithmError
from guardband_controller.assign.questions import Choice, Question
from guardband_controller.effects import Effects, LinkRecord
from guardband_controller.ledger.holdings import Departure, Link
from guardband_controller.placement.availability import Earmark, Room, Way, describe
from guardband_controller.placement.broker import Advice, NotYet
from guardband_controller.placement.budgets import Budgets, OverBudget
from guardband_controller.placement.preemption import find_way
from guardband_controller.placement.spills import Spills
from guardband_protocol.errors import BadInput, ControllerError, Infeasible
from guardband_protocol.sharing import Stopped

JUST_STARTED = "the controller has just started, and waits for old leases to run out"

_EARMARK_S = 2.0  # for an operator to ask again
_CLEARING = "it waits for others to fall silent on its channels"
_MOST_NOTES = 20


class Placement:
    def __init__(self, room: Room, budgets: Budgets, effects: Effects) -> None:
        self.room = room
        self.budgets = budgets
        self._grants = room.grants
        self._occupancy = room.occupancy
        self._effects = effects
        self.advice = Advice(effects)
        self.spills = Spills(room, effects)
        self.open = False
        """False for one lease after a start, while agents may hold what no record shows."""
        self.stopped: Stopped | None = None
        self.moves = 0

    def require_open(self) -> None:
        if not self.open:
            raise NotYet(JUST_STARTED)

    def require_granting(self) -> None:
        if self.stopped:
            raise ControllerError(
                f"Nothing is granted, as {self._why_stopped()}; an admin can resume it."
            )
        self.require_open()

    def choose(self, order_id: str, records: Sequence[LinkRecord], now: float) -> Choice:
        """Channels for all of these at once. Raises `Infeasible`, or `NotYet`."""
        question, way = self._clear_way(order_id, records, now + _EARMARK_S)
        choice = self.budgets.vet(records, question, self.advice.choose(order_id, question))
        self.room.earmarks.pop(order_id, None)
        if way != Way():
            self._note_displaced(records[0], reduce(or_, choice.masks))
        return choice

    def expire(self, now: float) -> bool:
        """Drops what was kept for operators who have stopped asking. Says whether there was any."""
        earmarks = self.room.earmarks
        self.room.earmarks = {asker: each for asker, each in earmarks.items() if each.until > now}
        return self.advice.expire(now) or len(self.room.earmarks) < len(earmarks)

    def make_way(self, link: Link) -> None:
        """For a booking that begins, against all that has no higher priority."""
        near = self.room.near(link.record.claim)
        for other in self._grants.links.values():
            if other is link or other.record.priority > link.record.priority:
                continue
            if other.record.claim & near and not other.record.is_fixed:  # even while suspended
                self._grants.amend(other, replace(other.record, claim=0))
            if other.channels & near:
                self._leave(other, f"{_title(link.record)} has booked its channels")

    def earmark(
        self, order_id: str, records: Sequence[LinkRecord], masks: Sequence[int], now: float
    ) -> None:
        self._earmark(order_id, records, masks, now + _EARMARK_S)

    def relocate(self, link: Link, channels: int, cause: str) -> None:
        """It falls silent after its frame, and goes on there once those are clear."""
        link.relocation = Departure(link.channels, cause, by=self._effects.by)
        link.suspended_because = _CLEARING
        self._grants.amend(link, replace(link.record, claim=channels))
        self._grants.silence(link)
        self._grants.retune(link, 0)

    def part(self, victim: Link, culprit: Link, cause: str) -> None:
        """Moves one of the two to where both work. Failing that, a later culprit falls silent."""
        ranked = sorted(self._grants.links.values(), key=lambda link: -link.record.priority)
        yields = ranked.index(culprit) > ranked.index(victim) and not culprit.record.keeps_claim
        for link in (culprit, victim) if yields else (victim, culprit):
            if link.state != "active" or not self.open:
                return
            question = replace(self.room.question(link, [link.record], Way()), algorithm="exact")
            with suppress(Infeasible):
                (channels,) = self.budgets.vet([link.record], question, question.solve()).masks
                if channels != link.channels:
                    self.relocate(link, channels, cause)
                    return
        if yields and victim.power.measured_at > -inf:
            self._leave(culprit, cause)

    def review(self, is_held_up: Callable[[Link], bool]) -> None:
        """Silences the links that cannot stay. Then it places them, and those that can return."""
        room, links = self.room, self._grants.links.values()
        if self.stopped:
            for link in links:
                self._halt(link)
            return
        self.spills.review()
        self._end_unproved_sharing()
        unusable, in_doubt = room.near(self._off_limits()), room.frequencies.in_doubt
        for link in links:
            channels = link.channels
            if channels and (hindrance := link.hindrance()):
                self._suspend(link, hindrance)
            elif (channels | link.sending) & unusable or link.source.name in in_doubt:
                self._keep_clear(link, unusable)
        waiting = [link for link in links if link.is_leaving or not link.channels]
        for link in sorted(waiting, key=_precedence):
            self._resume(link, is_held_up)

    def is_clear(self, link: Link, channels: int = 0) -> bool:
        """Whether a new link could be given these channels now."""
        taken = self.room.occupied(link.pair, link) | self.room.unknown(link.record)
        return not self.room.near(channels or link.channels) & taken

    def still_on(self, mask: int) -> str | None:
        """Who has yet to get clear of these channels."""
        near = self.room.near(mask)
        for link in self._grants.on_record():
            name, stray = link.record.name, self._stray(link)
            if self.room.widen(link.occupied, stray) & near:
                return f"{link.source.title} has not confirmed that {name} has left them"
            left = link.departure
            if left and left.is_open and self.room.widen(left.channels, stray) & near:
                return f"link {name} has left them, and waits for its algorithm"
        return None

    def intrusion(self, link: Link, channels: int = 0) -> str | None:
        """Why a link cannot stay on its channels, or be on those given."""
        room, record, stray = self.room, link.record, self._stray(link)
        channels = channels or link.channels
        near = room.near(room.widen(channels, stray))
        if hit := near & room.blocked:
            return f"{describe(hit)} got blocked"
        # To suspend a plain reservation would not silence it, but only stop others keeping clear.
        hit = near & self._occupancy.busy_for(link.pair)
        if hit and not (record.is_fixed and link.channels):
            return self.spills.describe_incumbent(hit)
        if (hit := near & self._occupancy.unknown) and self.open and room.unknown(record):
            return f"no node senses {describe(hit)}"
        if stray and room.near(channels) & self._grants.closed_to(
            link.pair, except_by=link, once_corrected=True
        ):
            return f"the frequency of node {record.source} is in doubt, and a neighbour too near"
        return None

    def _end_unproved_sharing(self) -> None:
        """Before it opens, the state may be that of a controller that allowed reuse."""
        for one, other in self._grants.overlapping(in_any_mode=not self.open):
            near = self.room.near(one.sending | one.bound_for) & (other.sending | other.bound_for)
            if near and not self._grants.isolation.separates(one.pair, other.pair):
                if other.bound_for and not other.relocation:
                    self._leave(other, f"it is not known to be isolated from {one.record.name}")
                elif other.sending:
                    self._grants.silence(other)

    def _keep_clear(self, link: Link, unusable: int) -> None:
        if link.is_leaving:
            return
        stray = self._stray(link)
        if (stray or link.channels & unusable) and (cause := self.intrusion(link)):
            self._leave(link, cause)
        elif self._grants.hinders_jump(link, link.channels):
            self._leave(link, f"node {link.source.name} must retune, and a neighbour is near")
        elif self.room.widen(link.sending, stray) & unusable and link.sending != link.channels:
            self._grants.silence(link)

    def _clear_way(
        self, asker: object, records: Sequence[LinkRecord], until: float = inf
    ) -> tuple[Question, Way]:
        """Raises `NotYet` while lower priorities are making room."""
        room, first = self.room, records[0]
        way = find_way(room, asker, records, homeless=isinstance(asker, Link))
        if way.victims is None:
            return room.question(asker, records, way), way
        choice = room.fit(asker, records, way)
        assert choice is not None
        gone = [link.record.name for link in way.victims]
        choice = self.budgets.vet(records, room.question(asker, records, way), choice, gone)
        # Links that are placed in turn may fit only without a victim that they do not touch.
        near = room.near(reduce(or_, choice.masks))
        aside = reduce(or_, (link.channels for link in way.victims if not link.channels & near), 0)
        self._earmark(asker, records, [choice.masks[0] | aside, *choice.masks[1:]], until)
        self._push_aside(way.victims, first)
        raise NotYet(_CLEARING)

    def _earmark(
        self, asker: object, records: Sequence[LinkRecord], masks: Sequence[int], until: float
    ) -> None:
        # With its distance, or those that it pushes aside would settle too near, time and again.
        needed = (
            self.room.widen(mask, self.room.frequencies.stray(record.source))
            for mask, record in zip(masks, records, strict=True)
        )
        self.room.earmarks[asker] = Earmark(reduce(or_, needed), records[0].priority, until)

    def _push_aside(self, victims: frozenset[Link], record: LinkRecord) -> None:
        for link in sorted(victims, key=lambda link: link.record.name):
            self._suspend(
                link, f"{_title(record)} has taken its room, at priority {record.priority}"
            )
            link.displaced_because = link.suspended_because

    def _note_displaced(self, record: LinkRecord, channels: int) -> None:
        bookings = self.room.bookings_near(channels, self.room.calendar.now, record.end)
        for booking in bookings[:_MOST_NOTES]:
            reason = f"{_title(record)} has taken its room, at priority {record.priority}"
            self._effects.note("displaced", booking.name, f"{reason}; it begins where it can")

    def _halt(self, link: Link) -> None:
        """It keeps its channels for the day that the testbed resumes."""
        if link.channels:
            self._grants.amend(link, replace(link.record, claim=link.channels))
            self._suspend(link, self._why_stopped())
        link.suspended_because = self._why_stopped()
        link.departure = link.no_room_beside = link.displaced_because = link.relocation = None
        self.room.earmarks.clear()

    def _leave(self, link: Link, cause: str) -> None:
        """Silence comes first, whenever the algorithm may answer."""
        self._grants.silence(link)
        link.departure, link.left_because = Departure(link.channels, cause), cause

    def _finish_move(self, link: Link, left: Departure) -> None:
        try:
            channels = self._find_room(link)
        except NotYet as pending:
            if link.channels:
                self._grants.retune(link, 0)
            link.suspended_because = f"{left.cause}, and {pending}"
            return
        if channels:
            link.departure = None
            self._grants.retune(link, channels)
            self._note_move(link, left)
        else:
            link.departure = replace(left, is_open=False)
            self._grants.retune(link, 0)
            self._suspend(link, self._why_nowhere(link, left.cause))

    def _note_move(self, link: Link, left: Departure) -> None:
        self.moves += 1
        route = f"from {describe(left.channels)} to {describe(link.channels)}"
        self._effects.note("moved", link.record.name, f"{route}, as {left.cause}", left.by)

    def _suspend(self, link: Link, reason: str) -> None:
        if link.sending:
            self._grants.silence(link)
            link.left_because = reason
        self._grants.retune(link, 0)
        link.suspended_because = reason
        self._effects.note("suspended", link.record.name, reason)

    def _resume(self, link: Link, is_held_up: Callable[[Link], bool]) -> None:
        left = link.departure
        if hindrance := link.hindrance():
            if left and left.is_open:
                self._suspend(link, f"{left.cause}, and {hindrance}")
            link.suspended_because, link.no_room_beside, link.departure = hindrance, None, None
            link.relocation = None
            link.had_outage |= not (link.source.online and link.destination.online)
            self.room.earmarks.pop(link, None)
        elif left and left.is_open:
            self._finish_move(link, left)
        elif link.source.radio and link.destination.radio:
            if is_held_up(link):
                link.suspended_because = f"node {link.source.name} is being calibrated"
                return
            try:
                channels = self._find_room(link)
            except NotYet as pending:
                link.suspended_because = str(pending)
                return
            left, link.relocation = link.relocation, None
            if channels:
                if link.had_outage:
                    self._grants.lapse(link)
                link.departure, link.had_outage, link.displaced_because = None, False, None
                self._grants.retune(link, channels)
                if left:
                    self._note_move(link, left)
                else:
                    self._effects.note("resumed", link.record.name, f"on {describe(channels)}")
            elif self.open:
                link.suspended_because = self._why_nowhere(link)

    def _why_nowhere(self, link: Link, cause: str | None = None) -> str:
        """What drove it off comes first, for as long as that is so."""
        record = link.record
        former = link.departure.channels if link.departure else record.claim * record.is_fixed
        cause = (
            cause or (self.intrusion(link, former) if former else None) or link.displaced_because
        )
        where = " in what is sensed" if self.room.unknown(record) else ""
        if not self.open:
            return f"{cause}, and the controller has just started"
        if link.over_budget:
            return f"{cause}, and {link.over_budget}" if cause else link.over_budget
        if record.is_fixed:
            return cause or "its channels are taken"
        if cause:
            return f"{cause}, and there is no room elsewhere{where}"
        if self.room.blocked_by_operators:
            where += f", with {describe(self.room.blocked_by_operators)} blocked"
        return f"there is no room for {record.demand} channels{where}"

    def _why_stopped(self) -> str:
        assert self.stopped is not None
        by, reason = self.stopped.by, self.stopped.reason
        return "the testbed was stopped" + f" by {by}" * bool(by) + f" ({reason})" * bool(reason)

    def _find_room(self, link: Link) -> int:
        room, record = self.room, link.record
        if not self.open:
            return 0
        if record.claim and not link.is_leaving and (channels := self._take_claim(link)):
            return channels
        taken = room.taken(link, record, Way(inf, record.priority)) | room.unknown(record)
        if record.is_fixed or (
            link.no_room_beside is not None and not link.no_room_beside & ~taken
        ):
            return 0
        link.no_room_beside = link.over_budget = None
        try:
            (channels,) = self.budgets.vet([record], *self._choose_or_fall_back(link)).masks
        except Infeasible as error:
            link.no_room_beside, channels = taken, 0
            link.over_budget = error.shortfall if isinstance(error, OverBudget) else None
        room.earmarks.pop(link, None)
        return channels

    def _take_claim(self, link: Link) -> int:
        """Its own channels, if they are free. Raises `NotYet` if they are about to be."""
        room, record = self.room, link.record
        near = room.near(record.claim)
        lower = frozenset(
            other
            for other in self._grants.links.values()
            if record.is_fixed
            and other.record.priority < record.priority
            and room.reach(other, record) & near
        )
        if near & (
            room.taken(link, record, Way(inf, record.priority + 1, lower)) | room.unknown(record)
        ):
            return 0
        self._push_aside(lower, record)
        if link.holds or not self.is_clear(link, record.claim):
            raise NotYet(_CLEARING)
        room.earmarks.pop(link, None)
        return record.claim

    def _choose_or_fall_back(self, link: Link) -> tuple[Question, Choice]:
        question, _ = self._clear_way(link, [link.record])
        try:
            return question, self.advice.choose(link, question, urgent=True)
        except (AlgorithmError, BadInput) as error:  # a plugin is at fault, or is gone
            self._effects.note("fell-back", link.record.name, f"to the exact algorithm: {error}")
            return question, replace(question, algorithm="exact").solve()

    def _off_limits(self) -> int:
        # Just after a start no node has reported yet, and that must not interrupt a link.
        return self._occupancy.busy | self.room.blocked | self._occupancy.unknown * self.open

    def _stray(self, link: Link) -> int:
        """A correction that is on its way moves no link: it was placed for the doubt before it."""
        return self.room.frequencies.stray(link.source.name, once_corrected=True)


def _precedence(link: Link) -> tuple[int, bool, bool]:
    """The higher first. Among equals, those with a claim, and then those that are moving."""
    return -link.record.priority, link.is_leaving or not link.record.claim, not link.is_leaving


def _title(record: LinkRecord) -> str:
    return record.name + (f" of {record.owner}" if record.owner else "")
