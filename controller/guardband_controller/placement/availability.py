"""Which channels are unavailable to one link, reservation or booking, and why.

A channel is unavailable if it is *busy* (an incumbent is on it), *blocked*, *unknown* (no node
senses it), *occupied* (by a holding in the ledger), or *promised* (booked, claimed or earmarked).
Whoever is placed keeps a guard away from all those, and further where a frequency is uncertain.
Under spatial reuse, links that are isolated from each other keep no distance at all.

In a band that tunes, a link must also lie in its nodes' window, and so far inside the band that no
doubt about its crystal takes it out. What is unknown beyond its window does not bear on it.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from math import inf
from operator import or_
from typing import NamedTuple, TypeVar

from guardband_controller.assign.questions import Need, Question
from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.causes import Blocked, Cause, NearTheEdge, TooNear, Unsensed
from guardband_controller.ledger.holdings import (
    Allocation,
    Holding,
    Reservation,
    Sounding,
    transmitter_of,
)
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.ledger.life import Pause
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.occupancy.occupancy import Occupancy
from guardband_controller.occupancy.spills import Spills
from guardband_controller.schedule.calendar import Calendar
from guardband_controller.specs import LinkSpec, Pair, ReservationSpec, Spec
from guardband_controller.testbed import Testbed
from guardband_controller.unions import ChannelIndex
from guardband_protocol.bands import Window
from guardband_protocol.masks import map_of, mask_of

_MOST_COMPARISONS = 10_000  # of a batch's links with others, for one question: some 25 ms

H = TypeVar("H", Holding, Allocation)
Candidate = Spec | Sounding
"""Whoever is to be placed. A spec stands in for the link or reservation of its name, if any."""


class PreemptionScope(NamedTuple):
    """What a candidate may pass over. By default, nothing."""

    bookings_below: float = -inf
    claims_below: float = -inf
    """Both are priorities."""
    victims: frozenset[Allocation] | None = None
    """If given, the band as it will be once these, and all that is leaving, have fallen silent."""
    watched_only: bool = False
    """It asks for more: that a node senses the channels, even where it could do without."""


NO_PREEMPTION = PreemptionScope()
WATCHED_ONLY = PreemptionScope(watched_only=True)


class Earmark(NamedTuple):
    """Channels that are being cleared for someone."""

    channels: int
    priority: int
    until: float


@dataclass
class Availability:
    testbed: Testbed
    roster: Roster
    ledger: Ledger
    calendar: Calendar
    occupancy: Occupancy
    frequencies: Frequencies
    spills: Spills
    blocked_by_config: int
    blocked_by_operators: int = 0
    earmarks: dict[Hashable, Earmark] = field(default_factory=dict)
    """By asker: a link, or the id of an order."""

    @property
    def blocked(self) -> int:
        return self.blocked_by_config | self.blocked_by_operators

    @property
    def busy_or_blocked(self) -> int:
        return self.occupancy.busy | self.blocked

    def question(
        self,
        asker: Hashable,
        specs: Sequence[Spec],
        scope: PreemptionScope = NO_PREEMPTION,
        *,
        also: int = 0,
    ) -> Question:
        """For specs that share their time and priority. They keep clear of the channels `also`."""
        masks, needs = [mask | also for mask in self.unavailable_to_each(asker, specs, scope)], []
        maps = {mask: self.map_of(mask) for mask in set(masks)}
        separation = self.frequencies.separation_channels
        for place, (spec, mask) in enumerate(zip(specs, masks, strict=True)):
            apart = tuple(separation(spec.source, other.source) for other in specs[:place])
            window = self.usable(spec)
            needs.append(Need(maps[mask], spec.demand, spec.max_fragments, apart, window))
        return self.pose(needs, specs[0].algorithm)

    def booking_question(self, specs: Sequence[Spec], *, also: int = 0) -> Question:
        band_map = self.map_of(self.unavailable_then(specs[0]) | also)
        needs = [
            Need(band_map, spec.demand, spec.max_fragments, (), self._usable_then(spec))
            for spec in specs
        ]
        return self.pose(needs, specs[0].algorithm)

    def pose(self, needs: Sequence[Need], algorithm: str | None) -> Question:
        config, guard = self.testbed.config, self.ledger.plan.guard
        algorithm = algorithm or config.algorithm
        return Question(algorithm, tuple(needs), guard, config.reuse, config.epsilon)

    def window_of(self, who: Candidate) -> Window | None:
        """The one that all its nodes are tuned to, if that is in this band."""
        if isinstance(who, Sounding):
            ends: Sequence[Node] = [who.source]
        elif not (ends := [self.roster.nodes[name] for name in who.pair or ()]):
            return None
        window = ends[0].window
        is_shared = window.grid is self.ledger.grid and all(e.is_tuned_to(window) for e in ends)
        return window if is_shared else None

    def usable(self, who: Candidate) -> range | None:
        """The only channels that may carry its data, unless all may."""
        if isinstance(who, ReservationSpec):
            return self.ledger.grid.covering(*who.carrier.edges_hz()) if who.carrier else None
        if not self.ledger.grid.tunes:
            return None
        source, window = _source_of(who) or "", self.window_of(who)
        return overlap(window.channels, self.inside_edges(source)) if window else range(0)

    def inside_edges(self, source: str, *, at_worst: bool = True) -> range:
        """The channels from which its signal cannot reach beyond the band."""
        grid, window = self.ledger.grid, self.roster.nodes[source].window
        doubt_hz = self.frequencies.true_doubt_hz(source, at_worst=at_worst)
        doubt_hz += abs(window.offset_hz) if window.grid is grid else 0
        outer = grid.covering(grid.low_hz, grid.low_hz + doubt_hz)
        top_hz = grid.high_hz - doubt_hz
        return range(outer.stop, min(grid.channels, grid.covering(top_hz, grid.high_hz).start))

    def may_leave_the_band(self, holding: Holding, channels: int) -> bool:
        """Not by a node that has yet to say what radio it has."""
        if not self.ledger.grid.tunes or isinstance(holding, Reservation):
            return False
        inside = mask_of(self.inside_edges(holding.source.name, at_worst=False))
        return bool(holding.source.radio and channels & ~inside)

    def map_of(self, unavailable: int) -> str:
        return map_of(unavailable, 0, self.ledger.grid.channels)

    def unavailable_to_each(
        self, asker: Hashable, specs: Sequence[Spec], scope: PreemptionScope
    ) -> list[int]:
        views = {self._view_of(spec): spec for spec in specs}
        if len(views) * len(self.ledger.occupied.masks) > _MOST_COMPARISONS:
            # Too many to tell apart, so all keep the widest distance, and share with nobody.
            mask = self.unavailable(asker, unshared(specs[0]), scope)
            mask |= reduce(or_, map(self.unknown, views.values()))
            return [self.ledger.widen(mask, 2 * self.frequencies.most_uncertainty)] * len(specs)
        masks = {view: self.unavailable(asker, spec, scope) for view, spec in views.items()}
        return [masks[self._view_of(spec)] for spec in specs]

    def unavailable(
        self, asker: Hashable, spec: Spec, scope: PreemptionScope, *, around: int = 0
    ) -> int:
        """With `around`, it is right only on those channels, and quick however many links exist."""
        ledger, itself = self.ledger, self.ledger.allocations.get(spec.name)
        promised = self.calendar.booked(
            self.testbed.time_of_day, spec.end, least_priority=scope.bookings_below
        )
        for key, earmark in self.earmarks.items():
            if key != asker and earmark.priority >= spec.priority:
                promised |= earmark.channels
        if scope.claims_below <= min(ledger.priorities, default=inf):
            promised |= ledger.claimed.without(itself)
        else:
            for each in self._near(ledger.claimed, spec, around):
                if each is not itself and each.spec.priority >= scope.claims_below:
                    promised |= each.claim
        if scope.victims is None:
            occupied = self.occupied(spec, around=around)
        else:
            near = self._near(ledger.occupied, spec, around)
            staying = (h for h in near if not isinstance(h, Sounding) and h not in scope.victims)
            occupied = self._separated(spec, ((each, each.channels) for each in staying))
        if self.ledger.grid.tunes:
            remembered = self.occupancy.last_busy & ~self.occupancy.covered
            promised |= remembered | (self.occupancy.unknown if scope.watched_only else 0)
        return occupied | self.outside(spec) | self._uncertain(spec, promised)

    def unavailable_then(self, booking: Spec) -> int:
        """Today's incumbents are taken to stay. By its start, its source will have been sounded."""
        unavailable = self.busy_or_blocked
        for each in self.ledger.allocations.values():
            if each.spec.end > booking.start:
                unavailable |= each.channels or each.claim
        return unavailable | self.calendar.booked(booking.start, booking.end, but=booking.name)

    def outside(self, who: Candidate) -> int:
        """What is busy, blocked or unknown."""
        busy = self.occupancy.busy_for(None if isinstance(who, Sounding) else who.pair)
        return self._uncertain(who, busy | self.blocked | self.unknown(who))

    def unknown(self, who: Candidate) -> int:
        """A reservation needs no sensing node, if there is none at all.

        In a band that tunes it never does, or it would end when the last free node got a link.
        """
        if self.ledger.grid.tunes:
            return self.occupancy.unknown & window.mask if (window := self.window_of(who)) else 0
        needs_sensing = _source_of(who) or self.occupancy.is_sensed
        return self.occupancy.unknown if needs_sensing else 0

    def occupied(self, who: Candidate, *, around: int = 0, once_corrected: bool = False) -> int:
        """What others may have on the air now, whatever is promised."""
        index = self.ledger.occupied
        unchecked = self._uncertain(who, self.spills.unchecked)
        if not (self.frequencies.in_doubt or self.occupancy.isolation.enabled):
            return unchecked | index.without(self._holding_of(who))
        others = ((each, index.masks[each]) for each in self._near(index, who, around))
        return unchecked | self._separated(who, others, once_corrected=once_corrected)

    def is_clear(self, who: Candidate, channels: int) -> bool:
        """Whether it could go on the air there now."""
        near = self.ledger.with_guards(channels)
        return not near & (self.outside(who) | self.occupied(who, around=near))

    def intrusion(self, holding: Holding, channels: int = 0) -> Cause | None:
        """Why it cannot stay on its channels, or be on those given.

        It uses the uncertainty after any pending correction. Placement allowed for the one before.
        """
        ledger, source = self.ledger, transmitter_of(holding)
        who = holding if isinstance(holding, Sounding) else holding.spec
        uncertainty = self.frequencies.uncertainty_channels(source, once_corrected=True)
        guarded = ledger.with_guards(channels or holding.channels)
        near = ledger.widen(guarded, uncertainty)
        if hit := near & self.blocked:
            return Blocked(hit)
        hit = near & self.occupancy.busy_for(None if isinstance(who, Sounding) else who.pair)
        # To suspend a plain reservation would not silence it, but only stop others keeping clear.
        if hit and (isinstance(who, Sounding) or who.is_movable or not holding.channels):
            return self.spills.incumbent_on(hit)
        # Just after a start no node has reported yet, and that must not interrupt a link.
        if self.testbed.is_open and (hit := near & self.unknown(who)):
            return Unsensed(hit)
        if self.may_leave_the_band(holding, channels or holding.channels):
            return NearTheEdge(holding.source.name)
        if uncertainty and guarded & self.occupied(who, around=guarded, once_corrected=True):
            return TooNear(holding.source.name, must_retune=False)
        return None

    def is_too_near_to_retune(self, holding: Holding, channels: int) -> bool:
        """Whether its source's next correction could take these channels near another's.

        Sources that agree lie close together, and do not take their corrections at one instant.
        """
        if not self.frequencies.is_due_to_jump(transmitter_of(holding)):
            return False
        near = self.ledger.with_guards(channels)
        who = holding if isinstance(holding, Sounding) else holding.spec
        return bool(near & self.occupied(who, around=near))

    def reach(self, holding: Allocation, specs: Sequence[Spec]) -> int:
        """Its channels, and the distance beyond a guard that any of `specs` must keep from them."""
        if len(specs) == 1:
            return self._separated(specs[0], [(holding, holding.channels)])
        own = self.frequencies.uncertainty_channels(holding.spec.source)
        in_doubt = self.frequencies.in_doubt
        theirs = max(in_doubt.get(each.source or "", 0) for each in specs) if in_doubt else 0
        return self.ledger.widen(holding.channels, own + theirs)

    def _usable_then(self, booking: Spec) -> range | None:
        if not (isinstance(booking, LinkSpec) and booking.window_hz):
            return self.usable(booking)
        window = self.ledger.grid.window_near(booking.window_hz)
        return overlap(window.channels, self.inside_edges(booking.source))

    def _separated(
        self, who: Candidate, masks: Iterable[tuple[Holding, int]], *, once_corrected: bool = False
    ) -> int:
        """Others' masks, each widened by the distance beyond a guard that `who` must keep."""
        source, itself = _source_of(who), self._holding_of(who)
        separation, reuse = self.frequencies.separation_channels, self.occupancy.isolation.enabled
        by_distance: defaultdict[int, int] = defaultdict(int)
        for other, mask in masks:
            if other is not itself and not (reuse and self._may_overlap(who, itself, other)):
                apart = separation(source, transmitter_of(other), once_corrected=once_corrected)
                by_distance[apart] |= mask
        widened = 0
        for apart, mask in by_distance.items():
            widened |= self.ledger.widen(mask, apart)
        return widened

    def _may_overlap(self, who: Candidate, itself: Holding | None, other: Holding) -> bool:
        if isinstance(who, Sounding):
            return _pauses_for_sounding(other) and not other.holds
        if isinstance(other, Sounding):
            return itself is not None and _pauses_for_sounding(itself)
        return self.occupancy.isolation.separates(who.pair, other.spec.pair)

    def _near(self, index: ChannelIndex[H], who: Candidate, around: int) -> Iterable[H]:
        if not around:
            return index.masks
        reach = self.ledger.widen(around, self.frequencies.most_uncertainty)
        return index.on(self._uncertain(who, reach))

    def _uncertain(self, who: Candidate, mask: int) -> int:
        return self.ledger.widen(mask, self.frequencies.uncertainty_channels(_source_of(who)))

    def _holding_of(self, who: Candidate) -> Holding | None:
        return who if isinstance(who, Sounding) else self.ledger.allocations.get(who.name)

    def _view_of(self, spec: Spec) -> Hashable:
        """Specs with the same view find the same channels unavailable."""
        if self.occupancy.isolation.enabled:
            return spec.pair
        window = self.window_of(spec) if self.ledger.grid.tunes else None
        return window, spec.source if self.frequencies.in_doubt else None


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def unshared(spec: Spec) -> Spec:
    """The same, but isolated from nothing."""
    if isinstance(spec, LinkSpec):
        return replace(spec, pair=Pair(spec.source, spec.source))
    return spec


def _source_of(who: Candidate) -> str | None:
    return who.source.name if isinstance(who, Sounding) else who.source


def _pauses_for_sounding(holding: Holding) -> bool:
    return isinstance(holding.state_data, Pause) and holding.state_data.for_sounding
