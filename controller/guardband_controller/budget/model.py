"""What a budget is made from: the links on the air, and the levels between their nodes.

The controller makes a new `Budget` whenever one of these changes. Each takes over its
predecessor's `Cache`, so only what has changed is worked out again.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_controller.assign.steps import Allowance
from guardband_controller.budget.emission import Indices, Leaks, Powers, Transmitter
from guardband_protocol.plan import BandPlan

if TYPE_CHECKING:
    from guardband_controller.budget.couplings import Couplings
    from guardband_controller.budget.forecast import Forecast

Levels = Mapping[str, Mapping[str, float]]
"""By listener and source: how strong that one arrives at full power."""

_LINE_HARM = 8.0  # LO leakage hurts a link of one channel as much as this much noise would
_MOST_NAMES = 8192  # twice the most nodes, as sources and as listeners; the rest have left
_MOST_IDLE = 128  # sources; more than a batch or a repacking takes off the air for a moment
_NOTHING: Mapping[str, float] = {}


class Signal(NamedTuple):
    """One link."""

    name: str
    source: str
    destination: str
    channels: int
    demand: int
    needed: float
    """The SINR at which its scheme works."""
    leaks: Leaks
    power: float = 1.0
    adjustable: bool = True
    unexplained: float = 0.0
    """What disturbs it beyond the model, by its destination's word."""


class Disturbance(NamedTuple):
    signal: Signal
    cause: str
    level: float


class Row(NamedTuple):
    """One listener's levels, also as arrays."""

    by_name: Mapping[str, float]
    sources: Indices
    """By their numbers in the cache."""
    levels: Powers


class Cache:
    """The latest that was worked out of each kind. An entry is checked before it is used."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.rows: dict[str, Row] = {}
        self.transmitters: dict[str, tuple[list[Signal], Transmitter]] = {}
        self.radiated: dict[str, tuple[list[Signal], NDArray[np.float32]]] = {}
        self.couplings: Couplings | None = None

    def number(self, node: str) -> int:
        return self.numbers.setdefault(node, len(self.numbers))


class Budget:
    """Making one evaluates nothing. A row of `levels` must never be changed in place."""

    def __init__(
        self,
        plan: BandPlan,
        levels: Levels,
        signals: Sequence[Signal],
        previous: "Budget | None" = None,
    ) -> None:
        self.plan, self.levels, self.signals = plan, levels, signals
        same_band = previous and (previous.plan is plan or previous.plan == plan)
        cache = previous.cache if previous and same_band else Cache()
        self.cache: Cache = cache if len(cache.numbers) + len(cache.rows) < _MOST_NAMES else Cache()
        self.couplings: Couplings | None = None
        self.forecasts: dict[str, Forecast] | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return Budget, (self.plan, self.levels, self.signals)

    def without(self, names: Collection[str]) -> "Budget":
        gone = set(names)
        kept = [each for each in self.signals if each.name not in gone]
        return Budget(self.plan, self.levels, kept, self) if len(kept) < len(self.signals) else self

    def own(self, signal: Signal) -> float:
        """The level of a link's source at its destination. 0 if it was never heard."""
        return self.levels.get(signal.destination, _NOTHING).get(signal.source, 0.0)

    def received(
        self, listeners: Sequence[str], allowance: Allowance, *, without: str = ""
    ) -> Powers:
        """By listener and channel, from all links but the one named."""
        channels, rows = self.plan.channels, [self.levels.get(name, _NOTHING) for name in listeners]
        allowance.spend(20 + len(self.signals) // 4 + len(rows) * (1 + channels // 1000))
        allowance.spend(sum(map(len, rows)) * (500 + channels) // 1000)
        silent = next((each for each in self.signals if each.name == without), None)
        total, by_source = np.zeros((len(rows), channels)), self.by_source
        spectra: dict[str, NDArray[np.float32]] = {}
        for place, row in enumerate(rows):
            if heard := [source for source in row if source in by_source]:
                for source in heard:
                    if source not in spectra:
                        spectra[source] = self._radiated(source, silent, allowance)
                levels = np.array([row[source] for source in heard], np.float32)
                total[place] = np.einsum("s,sc", levels, [spectra[source] for source in heard])
        return total

    def disturbance_for(self, newcomer: Signal, powers: Powers, allowance: Allowance) -> Powers:
        """In each channel at its destination, if the links had these powers."""
        allowance.spend(20 + len(powers) // 2)
        by_name = dict(zip((each.name for each in self.signals), powers.tolist(), strict=True))
        total, harm = np.ones(self.plan.channels), float(line_harm(newcomer.demand))
        for source, level in self.levels[newcomer.destination].items():
            if links := self.by_source.get(source):
                transmitter = self.transmitter(source, allowance)
                allowance.spend(_steps_to_radiate(transmitter))
                total += level * transmitter.radiated([by_name[each.name] for each in links], harm)
        return total

    @cached_property
    def by_source(self) -> dict[str, list[Signal]]:
        links: dict[str, list[Signal]] = {}
        for each in self.signals:
            links.setdefault(each.source, []).append(each)
        # The caches by source are the large ones, so they are not left to fill with idle nodes.
        for cached in (self.cache.transmitters, self.cache.radiated):
            if len(cached) > len(links) + _MOST_IDLE:
                for source in cached.keys() - links.keys():
                    del cached[source]
        return links

    def transmitter(self, source: str, allowance: Allowance) -> Transmitter:
        """The same object for as long as the source's channels and flaws stay."""
        links, known = self.by_source[source], self.cache.transmitters.get(source)
        if known and known[0] == links:
            return known[1]
        masks, leaks = [each.channels for each in links], links[-1].leaks
        if known and known[1].masks == masks and known[1].leaks == leaks:
            transmitter = known[1]
        else:
            span = max(masks).bit_length() - min(mask & -mask for mask in masks).bit_length()
            allowance.spend(40 + self.plan.channels // 100 + span // 5 + 2 * len(masks))
            transmitter = Transmitter(self.plan, masks, leaks)
        self.cache.transmitters[source] = links, transmitter
        return transmitter

    def row(self, listener: str, allowance: Allowance) -> Row:
        levels, row = self.levels.get(listener, _NOTHING), self.cache.rows.get(listener)
        if row is None or row.by_name is not levels:
            allowance.spend(4 + len(levels) // 4)
            sources = np.fromiter(map(self.cache.number, levels), np.intp)
            row = Row(levels, sources, np.fromiter(levels.values(), float))
            self.cache.rows[listener] = row
        return row

    def _radiated(
        self, source: str, silent: Signal | None, allowance: Allowance
    ) -> NDArray[np.float32]:
        links, known = self.by_source[source], self.cache.radiated.get(source)
        without = links.index(silent) if silent and silent.source == source else -1
        if known and known[0] == links and without < 0:
            return known[1]
        transmitter = self.transmitter(source, allowance)
        allowance.spend(_steps_to_radiate(transmitter))
        powers = [each.power for each in links]
        spectrum = transmitter.radiated(powers, without=without).astype(np.float32)
        if without < 0:
            self.cache.radiated[source] = links, spectrum
        return spectrum


def line_harm(demand: int | Powers) -> Powers:
    """A code bridges one spoilt subcarrier the better, the more there are."""
    return np.asarray(np.maximum(_LINE_HARM / np.sqrt(demand), 1))


def _steps_to_radiate(transmitter: Transmitter) -> int:
    passes = 1 + 2 * len(transmitter.masks) + transmitter.runs
    return passes * (6 + transmitter.plan.channels // 700)
