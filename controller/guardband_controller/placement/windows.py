"""Chooses the window of linked nodes, in a band that is wider than their radios.

1. A group stays where it is if there is room. If not, its links fall silent, and it retunes.
2. The map beyond a window may be old, or unknown. That is enough to choose a window by. But
   channels are granted only once the group's own nodes have listened there.
3. A window that has failed an asker is not tried again for a while, so that its search ends.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

from guardband_controller.assign.questions import Question
from guardband_controller.budget.vetting import OverBudget
from guardband_controller.causes import (
    AwaitsTuning,
    Cause,
    NodesRetune,
    Reason,
)
from guardband_controller.events import WaitEnded
from guardband_controller.ledger.holdings import Holding, Link, Transition
from guardband_controller.ledger.life import Move, Trigger
from guardband_controller.nodes.endpoints import SUMMONS_S, Node, Summons
from guardband_controller.placement.availability import Availability, PreemptionScope
from guardband_controller.placement.chooser import Chooser
from guardband_controller.placement.groups import Group, await_turn, groups_of
from guardband_controller.placement.window_search import WindowFound, WindowSearch
from guardband_controller.specs import LinkSpec
from guardband_controller.testbed import NotYet
from guardband_protocol.bands import Window, scan_s
from guardband_protocol.errors import Infeasible
from guardband_protocol.units import format_quantity

_LISTENING_S = 3.0  # ten times what a first report takes; a node with none by then does not sense
_FIRST_SCAN_S = 3.0  # enough for 40 windows
_MOST_RETUNES, _MOST_FAILURES, _REMEMBERED_S = 4, 3, 30.0


class Retuning(NotYet):
    """Its nodes are on their way to another window."""


@dataclass
class _Search:
    """One asker's, for a window."""

    began_at: float
    failed: int = 0
    """The channels of the windows in which it could not be placed."""
    listened: int = 0
    """The channels of the windows in which its nodes have listened."""
    failures: int = 0
    retunes: int = 0
    scans_until: float = -inf


class _Destination(NamedTuple):
    window: Window
    masks: tuple[int, ...] = ()
    """Where its specs would go."""


class Windows:
    def __init__(self, availability: Availability, chooser: Chooser) -> None:
        self._availability = availability
        self._testbed, self._ledger = availability.testbed, availability.ledger
        self._roster, self._grid = availability.roster, availability.ledger.grid
        self._chooser = chooser
        self._searches: dict[Hashable, _Search] = {}
        self._is_awaited = False
        self._ledger.events.on(Transition, self._follow)

    def prepare(self, asker: Hashable, specs: Sequence[LinkSpec]) -> None:
        """Returns once each link's nodes are where to ask for its channels, and have listened.

        Raises `NotYet` until then, and `Infeasible` if no window would do.
        """
        if not self._grid.tunes:
            return
        search = self._searches.setdefault(asker, _Search(self._testbed.now))
        try:
            plans, taken = [], 0
            for group in groups_of(specs, self._roster, self._ledger):
                if not isinstance(asker, Link):
                    group.check_kept()
                plans.append((group, to := self._choose(asker, group, search, taken)))
                taken |= sum(to.masks)
            if wait := self._send(asker, plans, search):
                raise Retuning(wait)
        except NotYet:
            self._is_awaited = True
            raise

    def try_elsewhere(
        self, asker: Hashable, specs: Sequence[LinkSpec], refusal: Infeasible
    ) -> bool:
        """For links that could not be placed in their window. Says whether to prepare anew."""
        is_too_weak = isinstance(refusal, OverBudget) and refusal.shortfall.culprit is None
        if (search := self._searches.get(asker)) is None or is_too_weak:
            return False
        before, search.failures = search.failed, search.failures + 1
        for window in filter(None, map(self._availability.window_of, specs)):
            search.failed |= window.mask
        return search.failed != before and search.failures < _MOST_FAILURES

    def give_up(self, asker: Hashable) -> None:
        """Its nodes are free for others at once."""
        if self._searches.pop(asker, None):
            for node in self._roster.nodes.values():
                if node.summons and node.summons.asker == asker:
                    node.summons = None

    def failed(self, asker: Hashable) -> int:
        """With what is unknown though its nodes have listened, as when they are ignored."""
        if (search := self._searches.get(asker)) is None:
            return 0
        return search.failed | search.listened & self._availability.occupancy.unknown

    def for_booking(self, asker: Hashable, specs: Sequence[LinkSpec]) -> list[LinkSpec]:
        """Each with the window that its nodes are to have then."""
        if not self._grid.tunes:
            return list(specs)
        windows: dict[str, Window] = {}
        taken = 0
        for group in groups_of(specs, self._roster):
            group.check_kept()
            question = self._availability.booking_question(group.specs, also=taken)
            kept = next((node.keeps for node in group.nodes if node.keeps), None)
            fixed = kept or self._promised(group, is_booking=True)
            if not (found := self._solve(asker, group, None, question, group.specs, fixed)):
                raise self._no_window(group, fixed)
            taken |= sum(found.masks)
            windows |= {spec.name: fixed or self._grid.window(found.first) for spec in group.specs}
        return [replace(spec, window_hz=windows[spec.name].plan.center_hz) for spec in specs]

    def has_listened(self, node: Node, window: Window) -> bool:
        if not (node.is_tuned_to(window) and node.session and node.sequence >= 0):
            return False
        is_deaf = self._testbed.now > node.working_since + _LISTENING_S
        return is_deaf or self._availability.occupancy.watches_its_window(node.name)

    def advance(self) -> None:
        now = self._testbed.now
        old = [key for key, each in self._searches.items() if now > each.began_at + _REMEMBERED_S]
        for asker in old:
            self._is_awaited |= bool(self.failed(asker))
            del self._searches[asker]
        if self._is_awaited:
            self._is_awaited = False
            self._ledger.events.emit(WaitEnded())

    def _choose(self, asker: Hashable, group: Group, search: _Search, taken: int) -> _Destination:
        now = self._testbed.now
        kept, called = group.kept_in(self._grid, now), group.called_to(now)
        is_under_way = called and called == (kept or called) and {*group.windows} <= {called}
        if called and is_under_way and now >= search.scans_until:
            if not all(self.has_listened(node, called) for node in group.nodes):
                return _Destination(called)
            search.listened |= called.mask
        if not (kept or group.running):
            self._await_a_scan(asker, group, search)
        present = [each for each in (called, *group.windows) if each]
        fixed, failed = kept or self._promised(group, is_booking=False), self.failed(asker)
        for scope in self._scopes(asker, group):
            for window in [fixed] if fixed else dict.fromkeys((*self._claimed(group), *present)):
                has_failed = not (fixed or window.mask & ~failed)
                if not has_failed and (to := self._try(asker, group, scope, search, taken, window)):
                    return to
            for watched_only in () if fixed else (True, False):
                wider = scope._replace(watched_only=watched_only)
                if to := self._try(asker, group, wider, search, taken | failed):
                    return to
        if (here := fixed or next(iter(present), None)) and {*group.windows} <= {here}:
            return _Destination(here)  # where the refusal can say just what is missing
        raise self._no_window(group, fixed)

    def _scopes(self, asker: Hashable, group: Group) -> list[PreemptionScope]:
        scopes = self._chooser.widening_scopes(asker, group.specs[0])
        if self._testbed.config.spatial_reuse and not group.running:
            # Only a sounding in their window can show whether it may share with others.
            scopes.append(PreemptionScope(victims=frozenset(self._ledger.links.values())))
        return scopes

    def _try(
        self,
        asker: Hashable,
        group: Group,
        scope: PreemptionScope,
        search: _Search,
        taken: int,
        window: Window | None = None,
    ) -> _Destination | None:
        """In that window, or else in the best. Links that wait come along if they can."""
        moving = [link for link in group.running if link.source.window != window]
        is_limited = search.retunes >= _MOST_RETUNES and (moving or not isinstance(asker, Link))
        if any(link.spec.priority > group.specs[0].priority for link in moving) or (
            is_limited and (moving or not window)
        ):
            return None
        scope = scope._replace(victims=(scope.victims or frozenset()) | {*moving})
        asked = {spec.name for spec in group.specs}
        specs = [*group.specs, *(link.spec for link in moving if link.name not in asked)]
        inside = [
            each.spec for each in group.waiting if {each.source, each.destination} <= {*group.nodes}
        ]
        for wanted in [specs + inside, specs] if inside and not window else [specs]:
            question = self._availability.question(asker, wanted, scope, also=taken)
            if found := self._solve(asker, group, (scope, len(wanted)), question, wanted, window):
                masks = found.masks[: len(group.specs)]
                return _Destination(window or self._in_use_or_new(found.first), masks)
        return None

    def _solve(
        self,
        asker: Hashable,
        group: Group,
        step: Hashable,
        question: Question,
        specs: Sequence[LinkSpec],
        window: Window | None,
    ) -> WindowFound | None:
        """`step` is None for a booking, which today's windows do not concern."""
        inside = map(self._availability.inside_edges, (spec.source for spec in specs))
        needs = tuple(n._replace(window=run) for n, run in zip(question.needs, inside, strict=True))
        slow = (n for n in group.nodes if n.window.grid is self._grid and not n.can_scan)
        in_use = () if window or step is None else self._in_use(but=group)
        search = WindowSearch(
            replace(question, needs=needs, algorithm="exact"),
            self._grid.plan.channels,
            only=window.first if window else None,
            preferred=tuple(node.window.first for node in slow),
            in_use=tuple(each.first for each in in_use),
        )
        return self._chooser.solve(asker, ("window", group.specs[0].name, step, window), search)

    def _send(
        self, asker: Hashable, plans: list[tuple[Group, _Destination]], search: _Search
    ) -> Cause | None:
        """Summons each group, and returns what to wait for."""
        wait, retunes = None, False
        for group, to in plans:
            await_turn(asker, group.nodes, to.window, self._testbed.now)
        for group, (window, masks) in plans:
            late = [node for node in group.nodes if not self.has_listened(node, window)]
            if not late:
                continue
            retunes |= bool(masks) and group.called_to(self._testbed.now) != window
            wait = wait or AwaitsTuning(late[0].name, window)
            asked = {spec.name: spec for spec in group.specs}
            for link in (each for each in group.running if each.source.window != window):
                if link.name in asked:
                    self._ledger.amend(link, asked[link.name])
                self._ledger.evict(link, NodesRetune(window, group.specs[0].name))
        for group, to in plans:
            for node in group.nodes:
                if wait or node.summons:  # which lasts through a sounding or a search
                    self._summon(asker, node, to.window)
        if retunes:
            search.retunes += 1
            self._earmark(asker, plans)
        return wait

    def _earmark(self, asker: Hashable, plans: list[tuple[Group, _Destination]]) -> None:
        """Or another would take its room while it listens. A resized link asks for itself."""
        places = [pair for group, to in plans for pair in zip(group.specs, to.masks, strict=False)]
        if isinstance(asker, Link) or places[0][0].name not in self._ledger.links:
            self._chooser.earmark(asker, [spec for spec, _ in places], [mask for _, mask in places])

    def _summon(self, asker: Hashable, node: Node, window: Window) -> None:
        """A call to the same window stays its first asker's."""
        now = self._testbed.now
        if not (to := node.called_for(now)) or to.scans or to.asker == asker:
            self._roster.summon(node, Summons(window, now + SUMMONS_S, asker=asker))

    def _claimed(self, group: Group) -> list[Window]:
        """A link goes back to the channels that were kept for it, unless that disturbs others."""
        link = self._ledger.links.get(group.specs[0].name)
        if not (link and link.claim and link.spec.window_hz) or group.running:
            return []
        window = self._grid.window_at(link.spec.window_hz)
        return [window] if window and group.called_to(self._testbed.now) in (None, window) else []

    def _promised(self, group: Group, *, is_booking: bool) -> Window | None:
        """The window that its nodes need for another link or booking at the same time."""
        spec, calendar = group.specs[0], self._availability.calendar
        names = {node.name for node in group.nodes}
        others = []
        if is_booking:
            links = (link.spec for name in sorted(names) for link in self._ledger.links_at[name])
            others = [each for each in links if each.end > spec.start]
        if spec.name not in self._ledger.links and any(map(calendar.needs, names)):
            booked = (each.spec for each in calendar.during(spec.start, spec.end))
            others += [each for each in booked if isinstance(each, LinkSpec)]
        for other in others:
            if other.window_hz and other.name != spec.name and names.intersection(other.pair):
                return self._grid.window_at(other.window_hz)
        return None

    def _await_a_scan(self, asker: Hashable, group: Group, search: _Search) -> None:
        """At first, as only a scan tells a window's noise from a signal that covers all of it.

        And again when an old map has misled a link several times, as a scan is quicker than that.
        """
        now, scanners = self._testbed.now, [node for node in group.nodes if node.can_scan]
        if not isinstance(asker, Link):
            is_unseen = not (self._availability.occupancy.is_scanned or search.retunes)
            search.scans_until = search.began_at + _FIRST_SCAN_S if is_unseen else -inf
        elif scanners and search.retunes >= _MOST_RETUNES:
            search.retunes, search.scans_until = 0, now + min(scan_s(self._grid), _FIRST_SCAN_S)
        if scanners and now < search.scans_until:
            await_turn(asker, scanners, None, now)
            for node in scanners:
                self._roster.summon(
                    node, Summons(self._grid.window(), now + SUMMONS_S, True, asker)
                )
            raise NotYet(Reason.SCANNING)

    def _in_use(self, but: Group | None = None) -> list[Window]:
        sources = (link.source for link in self._ledger.links.values() if link.channels)
        windows = [node.window for node in sources if not (but and node in but.nodes)]
        called = filter(
            None, (n.called_for(self._testbed.now) for n in self._roster.nodes.values())
        )
        windows += [
            each.window for each in called if each.window.grid is self._grid and not each.scans
        ]
        return list(dict.fromkeys(windows))

    def _in_use_or_new(self, first: int) -> Window:
        """One that is in use may have a centre of its own."""
        return next(
            (each for each in self._in_use() if each.first == first), self._grid.window(first)
        )

    def _no_window(self, group: Group, fixed: Window | None) -> Infeasible:
        plan, asked = self._grid.plan, {spec.name for spec in group.specs}
        count = sum(spec.demand for spec in group.specs)
        others = sum(link.spec.demand for link in group.running if link.name not in asked)
        beside = f", beside the {others} that its nodes have," if others else ""
        width = format_quantity(plan.channels * plan.channel_hz, "Hz")
        where = f"its nodes' window, {fixed}" if fixed else f"any window of {width} in {self._grid}"
        return Infeasible(
            f"No room for {count} channels{beside} in {where}; ask for fewer, or free some."
        )

    def _follow(self, event: Transition) -> None:
        link = event.holding
        if isinstance(link, Link) and event.trigger in (Trigger.GRANT, Trigger.RELEASE):
            self._searches.pop(link, None)
            for node in (link.source, link.destination) if link.channels else ():
                node.summons = None


def is_retuning(holding: Holding) -> bool:
    return isinstance(move := holding.state_data, Move) and isinstance(move.cause, NodesRetune)
