"""Who must fall silent, and why. It runs whole before any lease is given, and searches for nothing.

Every reason to stop a link is a `Cause`, found in one of these places:

- `_check_nodes`, by `Node.hindrance`: one of its nodes cannot carry it. It is suspended.
- `_check_channels`, by `Availability.intrusion`: it cannot stay where it is. It is evicted, and
  `Placer` looks for other channels.
- `_review_band`: the whole testbed is stopped, or two links are no longer isolated.
- `_make_way`: a booking has begun on its channels.

The rest follow from a search, so they are in `Placer`: a higher priority, a link that it drowns,
and a defragmentation.
"""

from guardband_controller.causes import BookedBy, Both, NotIsolated, TestbedStopped, TooNear
from guardband_controller.events import BandChanged, NodeChanged
from guardband_controller.ledger.holdings import Allocation, Link, Sounding
from guardband_controller.ledger.life import Move, State
from guardband_controller.ledger.overlaps import Overlaps
from guardband_controller.placement.availability import Availability
from guardband_controller.schedule.timetable import BookingBegan


class Enforcement:
    def __init__(self, availability: Availability, overlaps: Overlaps) -> None:
        self._availability = availability
        self._testbed, self._ledger = availability.testbed, availability.ledger
        self._overlaps = overlaps
        self._band_has_changed = False
        self._changed_nodes: dict[str, None] = {}
        on = self._testbed.events.on
        on(BandChanged, self._note_band)
        on(NodeChanged, lambda node: self._changed_nodes.setdefault(node.name))
        on(BookingBegan, lambda booking: self._make_way(booking.holding))

    def review(self) -> None:
        """Looks only at the links that the changes since the last review can bear on."""
        ledger, frequencies, around = self._ledger, self._availability.frequencies, 0
        nodes, self._changed_nodes = self._changed_nodes, {}
        for link in {link: None for node in nodes for link in ledger.links_at[node]}:
            self._check_nodes(link)
            if frequencies.in_doubt and link.source.name in nodes:
                around |= link.occupied
        if self._band_has_changed:
            self._band_has_changed = False
            self._review_band()
            around |= self._outside()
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
        elif availability.hinders_jump(holding, holding.channels):
            ledger.evict(holding, TooNear(holding.source.name, must_retune=True))
        elif holding.state is State.SWITCHING:
            # Its new channels are fine, but its source is still on the old ones.
            off_by = availability.frequencies.uncertainty_channels(
                holding.spec.source, once_corrected=True
            )
            if ledger.widen(holding.sending, ledger.plan.guard + off_by) & self._outside():
                ledger.break_off(holding)

    def _review_band(self) -> None:
        ledger, isolation = self._ledger, self._availability.occupancy.isolation
        if stop := self._testbed.stopped:
            self._availability.earmarks.clear()
            for holding in ledger.allocations.values():
                if holding.state is not State.SUSPENDED:
                    ledger.suspend(holding, TestbedStopped(stop), keeps_channels=True)
        for one, other in self._overlaps.pairs():
            near = ledger.with_guards(one.sending | one.channels) & (other.sending | other.channels)
            if near and not isolation.separates(one.spec.pair, other.spec.pair):
                ledger.evict(other, NotIsolated(one.name))

    def _make_way(self, begun: Allocation) -> None:
        """Against all that has no higher priority."""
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

    def _outside(self) -> int:
        occupancy = self._availability.occupancy
        unknown = occupancy.unknown if self._testbed.is_open else 0
        return occupancy.busy | self._availability.blocked | unknown
