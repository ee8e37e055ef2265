"""What is on an air of levels, and what each node hears of it. All powers are over the noise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband.experiments.incumbents import Footprints, Levels, changes_of, duty_of, least_tolerate
from guardband.sim.levels import NOISE_DB
from guardband.sim.scenario import Scenario
from guardband_agent.sensing.tuning.busy_share import SHARE_MEMORY_S
from guardband_protocol.node_messages import Grant


class Signal(NamedTuple):
    """A link or a sounding that has a lease."""

    source: str
    grant: Grant
    band: str
    channels: tuple[int, ...]
    """By the band's numbers."""
    mcs: str
    attenuation_db: float
    is_loaded: bool


class Incumbents(NamedTuple):
    """Those that one node hears in one band."""

    power: Levels
    duty: Levels
    """The share of the time for which they are on."""
    least_tolerate: Levels


class Spectrum:
    def __init__(self, scenario: Scenario, now: float) -> None:
        self._scenario, self._grids = scenario, scenario.controller.grids
        self._changes = changes_of(scenario)
        self._coming = next(self._changes, None)
        self._on: dict[int, Footprints] = {}
        self._paths = {(a, b): scenario.path(a, b) for a in scenario.nodes for b in scenario.nodes}
        # Nodes that hear the same incumbents share the arithmetic.
        self._audible = {
            name: tuple(
                each.heard_by is None or name in each.heard_by for each in scenario.incumbents
            )
            for name in scenario.nodes
        }
        self._incumbents: dict[tuple[tuple[bool, ...], str], Incumbents] = {}
        self._shares: dict[tuple[tuple[bool, ...], str], tuple[Levels, float]] = {}
        self.signals: dict[str, tuple[Signal, ...]] = {}
        """By source."""
        self.catch_up(now)

    @property
    def changes_at(self) -> float:
        return self._coming.at_s if self._coming else math.inf

    def catch_up(self, now: float) -> None:
        for audible, band in self._shares:
            self._share(audible, band, now)
        while self._coming and self._coming.at_s <= now:
            self._on[self._coming.number] = self._coming.footprints
            self._coming = next(self._changes, None)
        self._incumbents.clear()

    def incumbents(self, node: str, band: str) -> Incumbents:
        return self._incumbents_of(self._audible[node], band)

    def busy_shares(self, node: str, band: str, now: float) -> Levels:
        return self._share(self._audible[node], band, now)

    def level_db(self, signal: Signal, node: str, now: float) -> float:
        """A node hears nothing of its own transmitter."""
        if node == signal.source:
            return -math.inf
        return -NOISE_DB - self._paths[signal.source, node].loss_db_at(now) - signal.attenuation_db

    def links(self, node: str, band: str, now: float, but: Signal | None = None) -> Levels:
        power = np.zeros(self._grids[band].channels)
        for signals in self.signals.values():
            for each in signals:
                if each.band == band and each.is_loaded and each is not but:
                    power[list(each.channels)] += 10 ** (self.level_db(each, node, now) / 10)
        return power

    def sinr_db(self, signal: Signal, node: str, now: float) -> tuple[float, float]:
        """In its worst channel. Also the share of the time for which incumbents make it so."""
        there, incumbents = list(signal.channels), self.incumbents(node, signal.band)
        others = incumbents.power[there] + self.links(node, signal.band, now, but=signal)[there]
        sinr_db = self.level_db(signal, node, now) - 10 * math.log10(1 + others.max())
        return sinr_db, float(incumbents.duty[there].max())

    def _incumbents_of(self, audible: tuple[bool, ...], band: str) -> Incumbents:
        if (key := (audible, band)) not in self._incumbents:
            power, duty, least = np.zeros((3, self._grids[band].channels))
            for number, footprints in self._on.items():
                if audible[number] and (footprint := footprints.get(band)):
                    spec, is_there = self._scenario.incumbents[number], footprint.power >= 1
                    power += footprint.power
                    duty += (1 - duty) * duty_of(spec) * is_there
                    least += least_tolerate(spec) * (footprint.power > 0)
            self._incumbents[key] = Incumbents(power, duty, least)
        return self._incumbents[key]

    def _share(self, audible: tuple[bool, ...], band: str, now: float) -> NDArray[np.float64]:
        duty = self._incumbents_of(audible, band).duty
        share, at = self._shares.get((audible, band), (duty, now))
        if at != now or share is duty:
            share = duty + (share - duty) * math.exp((at - now) / SHARE_MEMORY_S)
            self._shares[audible, band] = share, now
        return share
