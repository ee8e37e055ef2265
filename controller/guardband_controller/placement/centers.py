"""Where a carrier goes: among the centres that it may have, the one with the fewest new guards."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from guardband_controller.assign.problem import spacing
from guardband_controller.assign.steps import UNLIMITED, Allowance
from guardband_controller.records import Carrier
from guardband_controller.specs import ReservationSpec
from guardband_protocol.bands import BandGrid
from guardband_protocol.errors import GuardbandError
from guardband_protocol.masks import mask_of, runs_of, widen

_STEPS_OF_A_CENTRE = 12


class Leg(NamedTuple):
    """A carrier, or either half of a duplex pair."""

    grid: BandGrid
    carrier: Carrier
    unavailable: int
    costly: int = 0
    """Lower links, which would have to go."""


@dataclass(frozen=True)
class CenterSearch:
    """Its answer only narrows the choice. The channels are then asked for like any others."""

    legs: tuple[Leg, ...]
    reuse: bool

    def solve(self, allowance: Allowance = UNLIMITED) -> float | None:
        """The downlink's centre. Among equals, the one on the fewest channels, and the lowest."""
        usable = self._usable()
        centers = sorted({*self._candidates(usable)})
        allowance.spend(len(centers) * len(self.legs) * _STEPS_OF_A_CENTRE)
        costs = {hz: cost for hz in centers if (cost := self._cost(hz, usable))}
        return min(costs, key=costs.__getitem__, default=None)

    def stands(self, outcome: float | GuardbandError | None, asked: "CenterSearch") -> bool:
        """A centre stands while it has room, and the lack of one while nothing has come free."""
        usable = self._usable()
        if outcome is None:
            return not any(now & ~then for now, then in zip(usable, asked._usable(), strict=True))
        return isinstance(outcome, GuardbandError) or bool(self._cost(outcome, usable))

    def _usable(self) -> list[int]:
        return [self._clear_of(leg, leg.unavailable) for leg in self.legs]

    def _candidates(self, usable: Sequence[int]) -> Iterator[float]:
        """Only near the end of a block can a guard be saved, or a carrier just fit."""
        first = self.legs[0].carrier
        last = round((first.highest_hz - first.lowest_hz) / first.raster_hz)
        steps = {0, last}
        for leg, room in zip(self.legs, usable, strict=True):
            plan, half_hz = leg.grid.plan, leg.carrier.width_hz / 2
            blocks = [b for b in runs_of(room) if (len(b) + 1) * plan.channel_hz > 2 * half_hz]
            blocks += runs_of(room & self._clear_of(leg, leg.costly)) if leg.costly else ()
            for block in blocks:
                low_hz, high_hz = leg.grid.edges_hz(block)
                for inset_hz in (n * plan.channel_hz + half_hz for n in range(plan.guard + 1)):
                    for center_hz in (low_hz + inset_hz, high_hz - inset_hz):
                        above_hz = center_hz - leg.carrier.offset_hz - first.lowest_hz
                        step = math.floor(above_hz / first.raster_hz)
                        steps |= {step - 1, step, step + 1}
        return (first.lowest_hz + step * first.raster_hz for step in steps if 0 <= step <= last)

    def _cost(self, center_hz: float, usable: Sequence[int]) -> tuple[int, int, int] | None:
        """The lower links' channels, the new guards, and its own channels. None if it cannot be."""
        taken: defaultdict[str, int] = defaultdict(int)
        for leg, room in zip(self.legs, usable, strict=True):
            run = leg.grid.covering(*leg.carrier.edges_hz(center_hz))
            if run.start < 0 or mask_of(run) & ~room:
                return None
            taken[leg.grid.name] |= mask_of(run)
        displaced = guards = 0
        for leg in {leg.grid.name: leg for leg in self.legs}.values():
            guard, count, mask = leg.grid.plan.guard, leg.grid.channels, taken[leg.grid.name]
            near = widen(mask, guard, count)
            displaced += (near & leg.costly).bit_count()
            guards += (near & ~mask & ~widen(leg.unavailable, guard, count)).bit_count()
        return displaced, guards, sum(mask.bit_count() for mask in taken.values())

    def _clear_of(self, leg: Leg, mask: int) -> int:
        gap = spacing(leg.grid.plan.guard, self.reuse)
        return leg.grid.mask & ~widen(mask, gap, leg.grid.channels)


def centered(spec: ReservationSpec, grid: BandGrid, center_hz: float) -> ReservationSpec:
    """Between two channels' edges, a carrier takes one channel more."""
    assert spec.carrier is not None
    carrier = replace(spec.carrier, center_hz=center_hz)
    return replace(spec, carrier=carrier, demand=len(grid.covering(*carrier.edges_hz())))
