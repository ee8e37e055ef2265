"""The air without I/O: what each node sent in one block goes in, and what each hears comes out.

No band is ever sampled whole. Each radio gets the signals that overlap what it samples, so the cost
follows the radios.
"""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from guardband.sim.analogue import ReceiveChain, TransmitChain
from guardband.sim.incumbents import Incumbent
from guardband.sim.levels import NOISE_DB, noise_per_sample
from guardband.sim.oscillators import ROW
from guardband.sim.profiles import Flaws
from guardband.sim.propagation import Rays
from guardband.sim.scenario import IncumbentSpec, PathSpec, Scenario
from guardband.sim.translation import Translator, overlap_hz
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.dsp.samples import Iq
from guardband_protocol.errors import BadInput
from guardband_protocol.plan import BandPlan

ANALYZER = "spectrum-analyzer"
"""The radio behind --plot. It hears every incumbent, and every node equally well."""

Tap = Callable[[float, Mapping[str, tuple[BandPlan, Iq]]], None]
"""Is shown when a block begins, and what leaves each live antenna, about its window's centre."""

_ANALYZER_LOSS_DB = 55
_BLOCK_S = 0.01
_BLOCK_STEP = 1024


class _Node:
    def __init__(self, name: str, scenario: Scenario, plan: BandPlan, block_samples: int) -> None:
        self.plan, flaws = plan, scenario.flaws(name, plan.center_hz)
        self.transmitter = TransmitChain(flaws, plan, block_samples, scenario.rng(name, "out"))
        self.receiver = ReceiveChain(flaws, plan, scenario.rng(name, "in"), scenario.rng(name))
        self.paths: dict[str, Rays] = {}
        self.translators: dict[BandPlan, Translator] = {}
        """Of what it sends, by the window that hears it."""
        if flaws.self_interference_db is not None:
            inside = PathSpec(between=(name, name), loss_db=-NOISE_DB - flaws.self_interference_db)
            self.paths[name] = Rays(inside, plan.sample_rate_hz, scenario.rng(name, name))


class Medium:
    def __init__(self, scenario: Scenario, tap: Tap | None = None) -> None:
        self._scenario = scenario
        self._tap = tap
        grids = scenario.controller.grids
        self._grid = next(iter(grids.values()))
        self.has_bands = self._grid.tunes
        self.rate_hz = self._grid.plan.sample_rate_hz
        self.block_samples = math.ceil(_BLOCK_S * self.rate_hz / _BLOCK_STEP) * _BLOCK_STEP
        self.block_s = self.block_samples / self.rate_hz
        self._rng = np.random.default_rng(scenario.seed)
        self._next_block = 0
        self._nodes: dict[str, _Node] = {}
        self._incumbents: list[Incumbent] = []
        for spec in scenario.incumbents:
            self.add_incumbent(spec)
        flawed = any(scenario.flaws(name) != Flaws() for name in scenario.nodes)
        if flawed or any(path.fading_db or path.changes for path in scenario.paths):
            warm_up()  # now, while no radio waits

    def add_incumbent(self, spec: IncumbentSpec) -> None:
        self._incumbents.append(Incumbent(spec, self._scenario.grid(spec.band), self._rng))

    def attach(self, name: str, window: BandPlan | None = None) -> None:
        """Without a window, it is on the scenario's plan."""
        if window is None and self.has_bands:
            raise BadInput(
                "The air has bands, and this radio does not say where it is tuned; "
                "upgrade its agent."
            )
        plan = window or self._grid.plan
        self._scenario.check_reach(name, plan.center_hz)
        _, count = self._samples(plan, self._next_block)
        self._nodes[name] = _Node(name, self._scenario, plan, count)

    def tune(self, name: str, center_hz: float) -> None:
        self._scenario.check_reach(name, center_hz)
        node = self._nodes[name]
        node.plan, node.translators = node.plan.model_copy(update={"center_hz": center_hz}), {}
        node.transmitter.center_hz = node.receiver.center_hz = center_hz

    def detach(self, name: str) -> None:
        del self._nodes[name]

    def plan(self, name: str) -> BandPlan:
        return self._nodes[name].plan

    def wanted(self, name: str) -> int:
        """How many of its own samples a node sends during the next block."""
        return self._nodes[name].transmitter.wanted()

    def mix(self, number: int, start_s: float, sent: Mapping[str, Iq]) -> Iterator[tuple[str, Iq]]:
        """Block `number`, which begins at `start_s` on the scenario's clock, for each node."""
        on_air, self._next_block = {}, number + 1
        for name, node in self._nodes.items():
            on_air[name] = node.transmitter.radiate(sent.get(name), start_s)
            node.transmitter.block_samples = self._samples(node.plan, number + 1)[1]
        plans = {name: node.plan for name, node in self._nodes.items()}
        if self._tap:
            self._tap(start_s, {n: (plans[n], iq) for n, iq in on_air.items() if iq is not None})
        windows = {
            plan: self._arrivals(plan, number, start_s, on_air)
            for plan in dict.fromkeys(plans.values())
        }
        for node in self._nodes.values():
            node.translators = {
                plan: each for plan, each in node.translators.items() if plan in windows
            }
        for name, node in list(self._nodes.items()):
            outsiders, senders = windows[plans[name]]
            first, count = self._samples(plans[name], number)
            heard = np.zeros(count, np.complex64)
            for spec, outsider in outsiders:
                if spec.heard_by is None or name in (*spec.heard_by, ANALYZER):
                    heard += outsider
            for other, block in senders.items():
                if other != name and other not in node.paths:
                    node.paths[other] = self._rays(other, name, node.plan)
                if other in node.paths:
                    node.paths[other].add(block, heard, first, start_s)
            yield name, node.receiver.capture(heard, start_s, len(sent.get(name, ())))

    def _arrivals(
        self, plan: BandPlan, number: int, start_s: float, on_air: Mapping[str, Iq | None]
    ) -> tuple[list[tuple[IncumbentSpec, Iq]], dict[str, Iq | None]]:
        """All that is in one window, as it leaves each antenna."""
        first, count = self._samples(plan, number)
        blocks = ((each.spec, each.block(plan, first, count, start_s)) for each in self._incumbents)
        senders = {}
        for name, block in on_air.items():
            source = self._nodes[name]
            is_alike = source.plan.center_hz == plan.center_hz
            is_alike &= source.plan.sample_rate_hz == plan.sample_rate_hz
            senders[name] = block if is_alike else self._translated(source, block, plan, number)
        return [(spec, block) for spec, block in blocks if block is not None], senders

    def _translated(
        self, source: _Node, block: Iq | None, plan: BandPlan, number: int
    ) -> Iq | None:
        translator = source.translators.get(plan)
        if block is None and (translator is None or translator.is_silent):
            source.translators.pop(plan, None)
            return None
        if translator is None:
            if not overlap_hz(source.plan, plan):
                return None
            # A path's loss gives the SNR, so a signal keeps its height over the noise.
            theirs, ours = (noise_per_sample(p) / p.sample_rate_hz for p in (source.plan, plan))
            translator = Translator(source.plan, plan, math.sqrt(ours / theirs))
            source.translators[plan] = translator
        if block is None:
            block = np.zeros(self._samples(source.plan, number)[1], np.complex64)
        return translator.push(block, self._samples(plan, number)[1])

    def _samples(self, plan: BandPlan, number: int) -> tuple[int, int]:
        """A block's first sample and their count, at any rate. Whole rows make the mixers quick."""
        rows = self.block_samples * plan.sample_rate_hz / self.rate_hz / ROW
        first, stop = (ROW * math.floor(each * rows + 1e-6) for each in (number, number + 1))
        return first, stop - first

    def _rays(self, source: str, listener: str, plan: BandPlan) -> Rays:
        path = self._scenario.path(source, listener)
        if listener == ANALYZER:
            path = PathSpec(between=(source, listener), loss_db=_ANALYZER_LOSS_DB)
        rng = self._scenario.rng(*sorted((source, listener)), "path")
        return Rays(path, plan.sample_rate_hz, rng)
