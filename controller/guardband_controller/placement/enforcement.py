"""Who must fall silent, and why. It runs whole before any lease is given, and searches for nothing.

Every reason to stop a link is a `Cause`, found in one of these places:

- `_check_nodes`, by `Node.hindrance`: one of its nodes cannot carry it. It is suspended.
- `_check_channels`, by `Availability.intrusion`: it cannot stay where it is, or its source's next
  frequency correction would take it too near another. It is evicted, and `Placer` moves it.
- `_review_band`: the whole testbed is stopped, or two links are no longer isolated.
- `_make_way`: a booking has begun on its channels.

Three more follow from a search: a higher priority (`Chooser.preempt`), a link that it drowns
(`Placer.separate`), and `Defragmenter`. Ends are in `Timetable`. `Lapses`, `SharingCheck`,
`SoundingPlacer` and `Alarms` only silence a link for a while, and leave it its channels.
"""

from functools import reduce
from operator import or_

from guardband_controller.causes import BookedBy, Both, NotIsolated, TestbedStopped, TooNear
from guardband_controller.events import BandChanged, NodeChanged
from guardband_controller.ledger.holdings import Allocation, Link, Sounding
from guardband_controller.ledger.life import Move, State
from guardband_controller.ledger.overlaps import Overlaps, rank
from guardband_controller.placement.availability import Availability
from guardband_controller.schedule.timetable import BookingBegan


class Enforcement:
    def __init__(self, availability: Availability, overlaps: Overlaps) -> None:
        self._availability = availability
        self._testbed, self._ledger = availability.testbed, availability.ledger
        self._overlaps = overlaps
        self._band_has_changed, self._is_first_review = False, True
        self._changed_nodes: dict[str, None] = {}
        on = self._ledger.events.on
        on(BandChanged, self._note_band)
        on(NodeChanged, lambda node: self._changed_nodes.setdefault(node.name))
        on(BookingBegan, lambda booking: self._make_way(booking.holding))

    def review(self) -> None:
        """Looks only at the links that the changes since the last review can bear on."""
        ledger, frequencies, around = self._ledger, self._availability.frequencies, 0
        nodes, self._changed_nodes = self._changed_nodes, {}
        for link in {link: None for node in nodes for link in ledger.links_at[node]}:
            self._check_nodes(link)
            if (frequencies.in_doubt or ledger.grid.tunes) and link.source.name in nodes:
                around |= link.occupied
        if self._band_has_changed:
            self._band_has_changed = False
            around |= self._no_longer_isolated()  # first, as the next line forgets what changed
            self._review_band()
            unknown = self._availability.occupancy.unknown if self._testbed.is_open else 0
            around |= self._availability.busy_or_blocked | unknown
        if around:
            reach = ledger.widen(around, ledger.plan.guard + 2 * frequencies.most_uncertainty)
            near = (each for each in ledger.occupied.on(reach) if not isinstance(each, Sounding))
            for holding in sorted(near, key=lambda each: each.serial):
                if holding.channels:
                    self._check_channels(holding)

    def _note_band(self, event: BandChanged) -> None:
        self._band_has_changed = True

    def _check_nodes(self, link: Link) -> None:
        if cause := link.hindrance():
            move, is_away = link.state_data, not (link.source.online and link.destination.online)
            cause = Both(move.cause, cause) if isinstance(move, Move) else cause
            self._ledger.suspend(link, cause, must_lapse=is_away)

    def _check_channels(self, holding: Allocation) -> None:
        availability, ledger = self._availability, self._ledger
        if cause := availability.intrusion(holding):
            ledger.evict(holding, cause)
        elif availability.is_too_near_to_retune(holding, holding.channels):
            ledger.evict(holding, TooNear(holding.source.name, must_retune=True))
        elif holding.state is State.SWITCHING and availability.intrusion(
            holding, holding.source_channels
        ):
            ledger.break_off(holding)  # its new channels are fine, but it is still on the old ones

    def _no_longer_isolated(self) -> int:
        """The channels of links whose isolation has changed, while a crystal's error is in doubt.

        Isolated links need no margin for that error between them. Now they may.
        """
        isolation = self._availability.occupancy.isolation
        if not (isolation.enabled and self._availability.frequencies.in_doubt):
            return 0
        links = (link for node in isolation.changed for link in self._ledger.links_at[node])
        return reduce(or_, (link.occupied for link in links), 0)

    def _review_band(self) -> None:
        ledger, isolation = self._ledger, self._availability.occupancy.isolation
        if stop := self._testbed.stopped:
            self._availability.earmarks.clear()
            for holding in ledger.allocations.values():
                if holding.state is not State.SUSPENDED:
                    ledger.suspend(holding, TestbedStopped(stop), keeps_channels=True)
        # At first, links on record may share channels by what an earlier controller knew.
        nodes, isolation.changed = isolation.changed, {}
        links = [link for node in nodes for link in ledger.links_at[node]]
        links += self._overlaps.of if self._is_first_review else ()
        self._is_first_review = False
        for link in sorted(filter(self._overlaps.of.__contains__, links), key=rank):
            for near in list(self._overlaps.of.get(link, ()) if link.channels else ()):
                one, other = sorted((link, near), key=rank)
                spread = ledger.with_guards(one.source_channels | one.channels)
                is_near = spread & (other.source_channels | other.channels)
                if is_near and not isolation.separates(one.spec.pair, other.spec.pair):
                    ledger.evict(other, NotIsolated(one.name))

    def _make_way(self, begun: Allocation) -> None:
        """Evicts all of equal or lower priority from the channels that were booked."""
        ledger, near = self._ledger, self._ledger.with_guards(begun.claim)
        if isinstance(begun, Link):
            self._check_nodes(begun)
        for other in (*ledger.claimed.on(near), *ledger.occupied.on(near)):
            if other is begun or isinstance(other, Sounding):
                continue
            if other.spec.priority <= begun.spec.priority:
                if other.claim & near and other.spec.is_movable:
                    ledger.amend(other, claim=0)
                if other.channels & near:
                    ledger.evict(other, BookedBy(begun.spec))
