"""The air without I/O: what each node sent in one block goes in, and what each hears comes out."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from guardband.sim.analogue import ReceiveChain, TransmitChain
from guardband.sim.incumbents import Incumbent
from guardband.sim.levels import NOISE_DB, noise_per_channel
from guardband.sim.profiles import Flaws
from guardband.sim.propagation import Rays
from guardband.sim.scenario import IncumbentSpec, PathSpec, Scenario
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.dsp.samples import Iq

ANALYZER = "spectrum-analyzer"
"""The radio behind --plot. It hears every incumbent, and every node equally well."""

Tap = Callable[[float, Mapping[str, Iq]], None]
"""Is shown when a block begins, and what leaves each live antenna, in true time and frequency."""

_ANALYZER_LOSS_DB = 55
_BLOCK_S = 0.01
_BLOCK_STEP = 1024


class _Node:
    def __init__(self, name: str, scenario: Scenario, block_samples: int) -> None:
        flaws, plan = scenario.flaws(name), scenario.controller.plan
        self.transmitter = TransmitChain(flaws, plan, block_samples, scenario.rng(name, "out"))
        self.receiver = ReceiveChain(flaws, plan, scenario.rng(name, "in"), scenario.rng(name))
        self.paths: dict[str, Rays] = {}
        if flaws.self_interference_db is not None:
            inside = PathSpec(between=(name, name), loss_db=-NOISE_DB - flaws.self_interference_db)
            self.paths[name] = Rays(inside, plan.sample_rate_hz, scenario.rng(name, name))


class Medium:
    def __init__(self, scenario: Scenario, tap: Tap | None = None) -> None:
        self._scenario = scenario
        self._tap = tap
        self.rate_hz = scenario.controller.plan.sample_rate_hz
        self.block_samples = math.ceil(_BLOCK_S * self.rate_hz / _BLOCK_STEP) * _BLOCK_STEP
        self.block_s = self.block_samples / self.rate_hz
        self._rng = np.random.default_rng(scenario.seed)
        self._nodes: dict[str, _Node] = {}
        self._incumbents: list[Incumbent] = []
        for spec in scenario.incumbents:
            self.add_incumbent(spec)
        flawed = any(scenario.flaws(name) != Flaws() for name in scenario.nodes)
        if flawed or any(path.fading_db or path.changes for path in scenario.paths):
            warm_up()  # now, while no radio waits

    def add_incumbent(self, spec: IncumbentSpec) -> None:
        plan = self._scenario.controller.plan
        self._incumbents.append(Incumbent(spec, plan, noise_per_channel(plan), self._rng))

    def attach(self, name: str) -> None:
        self._nodes[name] = _Node(name, self._scenario, self.block_samples)

    def detach(self, name: str) -> None:
        del self._nodes[name]

    def wanted(self, name: str) -> int:
        """How many of its own samples a node sends during the next block."""
        return self._nodes[name].transmitter.wanted()

    def mix(self, number: int, start_s: float, sent: Mapping[str, Iq]) -> Iterator[tuple[str, Iq]]:
        """Block `number`, which begins at `start_s` on the scenario's clock, for each node."""
        first, count = number * self.block_samples, self.block_samples
        on_air = {
            name: node.transmitter.radiate(sent.get(name), start_s)
            for name, node in self._nodes.items()
        }
        if self._tap:
            self._tap(start_s, {name: iq for name, iq in on_air.items() if iq is not None})
        outsiders = [(each.spec, each.block(first, count, start_s)) for each in self._incumbents]
        for name, node in list(self._nodes.items()):
            heard = np.zeros(count, np.complex64)
            for spec, block in outsiders:
                if block is not None and (
                    spec.heard_by is None or name in (*spec.heard_by, ANALYZER)
                ):
                    heard += block
            for other, block in on_air.items():
                if other != name and other not in node.paths:
                    node.paths[other] = self._rays(other, name)
                if other in node.paths:
                    node.paths[other].add(block, heard, first, start_s)
            yield name, node.receiver.capture(heard, start_s, len(sent.get(name, ())))

    def _rays(self, source: str, listener: str) -> Rays:
        path = self._scenario.path(source, listener)
        if listener == ANALYZER:
            path = PathSpec(between=(source, listener), loss_db=_ANALYZER_LOSS_DB)
        return Rays(path, self.rate_hz, self._scenario.rng(*sorted((source, listener)), "path"))
