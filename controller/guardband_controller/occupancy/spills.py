"""Signals that may come from a reservation's program: in its guards, or after it has ended.

Nodes cannot tell a program that is not ours from an incumbent. So they look for neither on a
reservation's own channels, and what shows in its guards or after its end may be either.
"""

from dataclasses import dataclass
from functools import reduce
from operator import or_

from guardband_controller.causes import Incumbent, Spill
from guardband_controller.config import TRANSIT_S
from guardband_controller.events import BandChanged, Decision, Kind, WaitEnded
from guardband_controller.ledger.holdings import HoldsEnded, Reservation
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.occupancy.occupancy import Occupancy
from guardband_controller.testbed import Testbed

_WATCH_S = 30.0  # as docs/sharing.md promises


@dataclass
class _Vacated:
    reservation: Reservation
    channels: int
    at: float
    is_noted: bool = False


class Spills:
    def __init__(self, testbed: Testbed, ledger: Ledger, occupancy: Occupancy) -> None:
        self._testbed = testbed
        self._ledger = ledger
        self._occupancy = occupancy
        self._spilling: set[Reservation] = set()
        self._vacated: list[_Vacated] = []
        self.unchecked = 0
        """Channels that reservations have left, until nodes have had time to report on them."""
        ledger.events.on(HoldsEnded, self._watch)
        ledger.events.on(BandChanged, lambda _: self._note_spills())

    def incumbent_on(self, mask: int) -> Incumbent:
        reach = self._ledger.with_guards(self._ledger.with_guards(mask))
        near = [each for each in self._ledger.occupied.on(reach) if isinstance(each, Reservation)]
        near += [each.reservation for each in self._vacated if each.channels & reach]
        return Incumbent(mask, self._occupancy.heard_by(mask), near[0].spec if near else None)

    def spill_of(self, reservation: Reservation) -> Spill | None:
        hit = self._ledger.with_guards(reservation.channels) & self._occupancy.busy
        return Spill(hit, reservation.spec, has_left=False) if hit else None

    def advance(self) -> None:
        """Looks at the channels that reservations have left, once no old report can show there."""
        now, emit, unchecked = self._testbed.now, self._ledger.events.emit, []
        self._vacated = [each for each in self._vacated if now < each.at + _WATCH_S]
        reported_s = (2 * TRANSIT_S + self._testbed.config.heartbeat_s) * self._occupancy.is_sensed
        for each in self._vacated:
            if each.channels & self.unchecked and now < each.at + reported_s:
                unchecked.append(each.channels)
            elif (hit := each.channels & self._occupancy.busy) and not each.is_noted:
                each.is_noted, spec = True, each.reservation.spec
                emit(Decision(Kind.SPILLED, spec.name, Spill(hit, spec, has_left=True)))
        before, self.unchecked = self.unchecked, reduce(or_, unchecked, 0)
        if self.unchecked != before:
            emit(WaitEnded())

    def _watch(self, event: HoldsEnded) -> None:
        if isinstance(event.holding, Reservation):
            self._vacated.append(_Vacated(event.holding, event.channels, self._testbed.now))
            self.unchecked |= event.channels if self._occupancy.is_sensed else 0

    def _note_spills(self) -> None:
        """Each once, before anything moves for it."""
        before, self._spilling = self._spilling, set()
        for each in self._ledger.occupied.on(self._ledger.with_guards(self._occupancy.busy)):
            if isinstance(each, Reservation) and (spill := self.spill_of(each)):
                self._spilling.add(each)
                if each not in before:
                    self._ledger.events.emit(Decision(Kind.SPILLED, each.name, spill))
