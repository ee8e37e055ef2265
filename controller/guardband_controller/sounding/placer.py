"""Where a sounding goes. Under spatial reuse, links that fill the band pause for it."""

from math import inf

from guardband_controller.ledger.holdings import Link, Sounding
from guardband_controller.ledger.life import Pause, State
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.budgets import Budgets
from guardband_protocol.masks import mask_of, runs_of

_SUBCARRIERS = 32
_CATCHING_UP_S = 0.5  # for links that have paused


class SoundingPlacer:
    def __init__(self, availability: Availability, budgets: Budgets) -> None:
        self._availability = availability
        self._testbed, self._ledger = availability.testbed, availability.ledger
        self._budgets = budgets
        self._paused: list[Link] = []
        self._resumed_at = -inf
        self.cleared_for: str | None = None

    def idle(self, sounding: Sounding) -> int:
        availability = self._availability
        return self._beside(
            sounding, availability.outside(sounding) | availability.occupied(sounding)
        )

    def choose(self, sounding: Sounding) -> int:
        return self._amid(sounding, self.idle(sounding))

    def clear(self, sounding: Sounding) -> bool:
        """Has the links pause that are in the way. Says whether there is hope in that."""
        ledger, frequencies = self._ledger, self._availability.frequencies
        if not self._testbed.config.spatial_reuse:
            return False
        if self.cleared_for or self._testbed.now < self._resumed_at + _CATCHING_UP_S:
            return True
        source, fixed = sounding.source.name, self._availability.outside(sounding)
        for reservation in ledger.reservations.values():
            fixed |= ledger.widen(reservation.occupied, frequencies.uncertainty_channels(source))
        if not (channels := self._amid(sounding, self._beside(sounding, fixed))):
            return False
        self.cleared_for, near = source, ledger.with_guards(channels)
        for link in ledger.links.values():
            apart = frequencies.separation_channels(source, link.source.name)
            is_in_the_way = ledger.widen(near, apart) & link.occupied
            if is_in_the_way and link.channels and link.state is not State.PAUSED:
                ledger.pause(link, for_sounding=True)
                self._paused.append(link)
        return True

    def resume(self) -> None:
        for link in self._paused:
            if isinstance(link.state_data, Pause) and link.state_data.for_sounding:
                self._ledger.unpause(link)
        self._paused, self.cleared_for, self._resumed_at = [], None, self._testbed.now

    def _beside(self, sounding: Sounding, unavailable: int) -> int:
        usable = self._availability.usable(sounding)
        among = self._ledger.grid.mask if usable is None else mask_of(usable)
        return among & ~self._ledger.with_guards(unavailable)

    def _amid(self, sounding: Sounding, idle: int) -> int:
        """The longest run. If it can, it keeps off LO leakage, and its IQ image off links."""
        plan, window = self._ledger.plan, sounding.source.window
        count = -(-_SUBCARRIERS // plan.subcarriers_per_channel)
        uncertainty = self._availability.frequencies.uncertainty_channels(sounding.source.name)
        centre = self._ledger.widen(1 << window.first + plan.channels // 2, 1 + uncertainty)
        mirrored = window.mirror(idle) if self._budgets.in_use else idle
        quiet = self._budgets.quietest(idle & ~centre)
        for among in (quiet & mirrored, quiet, idle & ~centre, idle):
            longest = max(runs_of(among), key=len, default=range(0))
            if len(longest) >= count:
                break
        return mask_of(longest[max(0, len(longest) - count) // 2 :][:count])
