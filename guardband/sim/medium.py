"""The air without I/O: what each node sent in one block goes in, and what each hears comes out."""

import math
import zlib
from collections.abc import Iterator, Mapping

import numpy as np

from guardband.sim.incumbents import Incumbent
from guardband.sim.propagation import Mixer, Rays, Resampler
from guardband.sim.scenario import NOISE_DB, IncumbentSpec, NodeSpec, PathSpec, Scenario
from guardband_agent.modem import channel_power
from guardband_agent.samples import Iq
from guardband_protocol.plan import BandPlan

ANALYZER = "spectrum-analyzer"
"""The radio behind --plot. It hears every incumbent, and every node equally well."""

_ANALYZER_LOSS_DB = 55
_BLOCK_S = 0.01
_BLOCK_STEP = 1024


def noise_per_sample(plan: BandPlan) -> float:
    return _noise_per_channel(plan) * plan.fft_size / plan.subcarriers_per_channel


def _noise_per_channel(plan: BandPlan) -> float:
    return channel_power(plan) * 10 ** (NOISE_DB / 10)


class _FrontEnd:
    """A node's own errors, between its samples and the air's."""

    def __init__(self, name: str, scenario: Scenario, block_samples: int) -> None:
        spec = scenario.nodes.get(name, NodeSpec())
        rate_hz, speed = scenario.controller.plan.sample_rate_hz, 1 + spec.clock_offset_ppm * 1e-6
        self._block_samples = block_samples
        self._up = Mixer(spec.frequency_offset_hz, rate_hz, block_samples)
        self._down = Mixer(-spec.frequency_offset_hz, rate_hz, block_samples)
        self._clocks = (Resampler(speed), Resampler(1 / speed)) if speed != 1 else None
        self.rng = np.random.default_rng([scenario.seed, zlib.crc32(name.encode())])
        self.paths: dict[str, Rays] = {}

    def wanted(self) -> int:
        return self._clocks[0].needed(self._block_samples) if self._clocks else self._block_samples

    def radiate(self, sent: Iq | None, first_sample: int) -> Iq | None:
        if sent is None and not self._clocks:
            return None
        block = np.zeros(self.wanted(), np.complex64)
        if sent is not None:
            block[: len(sent)] = sent[: len(block)]
            rails = block.view(np.float32)
            np.clip(np.nan_to_num(rails, copy=False), -1, 1, out=rails)  # as a converter would
        if self._clocks:
            block = self._clocks[0].push(block, self._block_samples)
        return self._up.shift(block, first_sample)

    def capture(self, block: Iq, first_sample: int) -> Iq:
        block = self._down.shift(block, first_sample)
        return self._clocks[1].push(block) if self._clocks else block


class Medium:
    def __init__(self, scenario: Scenario) -> None:
        plan = scenario.controller.plan
        self._scenario = scenario
        self.rate_hz = plan.sample_rate_hz
        self.block_samples = math.ceil(_BLOCK_S * self.rate_hz / _BLOCK_STEP) * _BLOCK_STEP
        self.block_s = self.block_samples / self.rate_hz
        self._noise_rms = math.sqrt(noise_per_sample(plan) / 2)
        self._rng = np.random.default_rng(scenario.seed)
        self._front_ends: dict[str, _FrontEnd] = {}
        self._incumbents: list[Incumbent] = []
        for spec in scenario.incumbents:
            self.add_incumbent(spec)

    def add_incumbent(self, spec: IncumbentSpec) -> None:
        plan = self._scenario.controller.plan
        self._incumbents.append(Incumbent(spec, plan, _noise_per_channel(plan), self._rng))

    def attach(self, name: str) -> None:
        self._front_ends[name] = _FrontEnd(name, self._scenario, self.block_samples)

    def detach(self, name: str) -> None:
        del self._front_ends[name]

    def wanted(self, name: str) -> int:
        """How many of its own samples a node sends during the next block."""
        return self._front_ends[name].wanted()

    def mix(self, number: int, start_s: float, sent: Mapping[str, Iq]) -> Iterator[tuple[str, Iq]]:
        """Block `number`, which begins at `start_s` on the scenario's clock, for each node."""
        first, count = number * self.block_samples, self.block_samples
        on_air = {
            name: end.radiate(sent.get(name), first) for name, end in self._front_ends.items()
        }
        outsiders = [(each.spec, each.block(first, count, start_s)) for each in self._incumbents]
        for name, end in list(self._front_ends.items()):
            heard = np.zeros(count, np.complex64)
            for spec, block in outsiders:
                if block is not None and (
                    spec.heard_by is None or name in (*spec.heard_by, ANALYZER)
                ):
                    heard += block
            for other, block in on_air.items():
                if other != name:
                    if other not in end.paths:
                        end.paths[other] = Rays(self._path(other, name), self.rate_hz)
                    end.paths[other].add(block, heard)
            heard = end.capture(heard, first)
            noise = end.rng.standard_normal(2 * len(heard), dtype=np.float32)
            noise *= self._noise_rms
            heard += noise.view(np.complex64)
            yield name, heard

    def _path(self, source: str, listener: str) -> PathSpec:
        if listener == ANALYZER:
            return PathSpec(between=(source, listener), loss_db=_ANALYZER_LOSS_DB)
        return self._scenario.path(source, listener)
