"""The air without I/O: what each radio sent in one step goes in, and what each hears comes out.

No band is ever sampled whole. Each radio gets the signals that overlap what it samples, so the cost
follows the radios.
"""

import itertools
from collections.abc import Callable, Container, Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from guardband.sim.analogue import Noise, ReceiveChain, TransmitChain
from guardband.sim.incumbents import Incumbent
from guardband.sim.levels import NOISE_DB, noise_per_sample
from guardband.sim.notices import Notices
from guardband.sim.profiles import Flaws
from guardband.sim.propagation import Rays
from guardband.sim.scenario import IncumbentSpec, PathSpec, Scenario
from guardband.sim.stages import add_exact_noise, add_noise
from guardband.sim.switching import spans_of
from guardband.sim.timebase import Step, Timebase, true_rate_hz
from guardband.sim.translation import Emission, Passband
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.dsp.samples import Iq
from guardband_protocol.errors import BadInput
from guardband_protocol.plan import BandPlan

ANALYZER = "spectrum-analyzer"
"""The radio behind --plot. It hears every incumbent, and every node equally well."""

Tap = Callable[[float, Mapping[str, tuple[BandPlan, Iq]]], None]
"""Is shown when a step begins, and what leaves each live antenna, about its window's centre."""

_ANALYZER_LOSS_DB = 55


class _Radio:
    def __init__(
        self, name: str, scenario: Scenario, sends_in: BandPlan, listens_in: BandPlan, noise: Noise
    ) -> None:
        flaws = scenario.flaws(name, sends_in.center_hz)
        self.transmitter = TransmitChain(flaws, sends_in, scenario.rng(name, "out"))
        self.receiver = ReceiveChain(flaws, listens_in, scenario.rng(name, "in"), noise)
        self.tune(sends_in, listens_in)
        self.paths: dict[str, Rays] = {}
        if flaws.self_interference_db is not None:
            inside = PathSpec(between=(name, name), loss_db=-NOISE_DB - flaws.self_interference_db)
            self.paths[name] = Rays(inside, listens_in.sample_rate_hz, scenario.rng(name, name))

    def tune(self, sends_in: BandPlan, listens_in: BandPlan) -> None:
        self.sends_in, self.listens_in = sends_in, listens_in
        self.emission = Emission(Passband.of(sends_in), noise_per_sample(sends_in))
        self.transmitter.center_hz = sends_in.center_hz
        self.receiver.center_hz = listens_in.center_hz


class Medium:
    """Radios come and go between blocks. A file that fails is left out, with a notice."""

    def __init__(self, scenario: Scenario, tap: Tap | None = None) -> None:
        self.scenario = scenario
        self.notices = Notices()
        self._tap = tap
        self._grid = scenario.grid(None)
        self.has_bands = self._grid.tunes
        self.rate_hz = self._grid.plan.sample_rate_hz
        self._timebase = Timebase(true_rate_hz(self.rate_hz))
        self.block_samples, self.block_s = self._timebase.block_samples, self._timebase.block_s
        self._rng = np.random.default_rng(scenario.seed)
        self.block = 0
        self.mixed = 0.0
        """The share of the present block that is done."""
        self._radios: dict[str, _Radio] = {}
        self._incumbents: list[Incumbent] = []
        self._incumbent_numbers = itertools.count()
        for spec in scenario.incumbents:
            self.add_incumbent(spec)
        for name in (*scenario.nodes, *scenario.programs):
            self._recorded_noise(name)
        flawed = any(scenario.flaws(name) != Flaws() for name in scenario.nodes)
        changes = any(path.fading_db or path.changes for path in scenario.paths)
        if flawed or changes or scenario.programs:
            warm_up()  # now, while no radio waits

    def add_incumbent(self, spec: IncumbentSpec) -> None:
        warn = partial(self.notices.warn, "incumbent")
        spans = spans_of(spec, self.scenario, next(self._incumbent_numbers))
        try:
            self._incumbents.append(Incumbent(spec, self.scenario, self._rng, warn, spans))
        except BadInput as error:
            warn(str(error))

    def attach(
        self, name: str, window: BandPlan | None = None, listens_in: BandPlan | None = None
    ) -> None:
        """Without a window, it is on the scenario's plan. Only a program says where it listens."""
        if window is None and self.has_bands:
            raise BadInput(
                "The air has bands, and this radio does not say where it is tuned; "
                "upgrade its agent."
            )
        window = window or self._grid.plan
        for each in (window, listens_in or window):
            self.scenario.check_reach(name, each.center_hz)
        # A seed's samples at an ideal node stay as they were released.
        is_exact = listens_in is None and self.scenario.flaws(name) == Flaws()
        noise = partial(add_exact_noise if is_exact else add_noise, rng=self.scenario.rng(name))
        self._radios[name] = _Radio(
            name, self.scenario, window, listens_in or window, self._recorded_noise(name) or noise
        )

    def tune(self, name: str, center_hz: float) -> None:
        self.scenario.check_reach(name, center_hz)
        window = self._radios[name].sends_in.model_copy(update={"center_hz": center_hz})
        self._radios[name].tune(window, window)

    def detach(self, name: str) -> None:
        del self._radios[name]

    def noise_power(self, name: str) -> float:
        """In the samples that a radio gets."""
        return self._radios[name].receiver.noise_power

    def wanted(self, name: str, until: float = 1) -> int:
        """How many of its own samples a radio sends from now to that share of the block."""
        radio = self._radios[name]
        samples = self._timebase.samples(
            radio.sends_in.sample_rate_hz, self.block, self.mixed, until
        )
        return radio.transmitter.wanted(len(samples))

    def reach(self, name: str, count: int) -> float:
        """The share of the block up to which that many of its samples last."""
        radio = self._radios[name]
        block = self._timebase.samples(radio.sends_in.sample_rate_hz, self.block)
        until = min(1, self.mixed + count / len(block))
        while until > self.mixed and (excess := self.wanted(name, until) - count) > 0:
            until -= excess / len(block)  # its clock is fast
        return max(until, self.mixed)

    def mix(
        self,
        number: int,
        start_s: float,
        sent: Mapping[str, Iq],
        *,
        until: float = 1,
        deaf: Container[str] = (),
    ) -> Iterator[tuple[str, Iq]]:
        """What each radio hears of block `number`, from where the last call ended up to `until`.

        The block begins at `start_s` on the scenario's clock. Nothing is worked out for the `deaf`.
        """
        step = Step(self._timebase, number, self.mixed, until, start_s + self.mixed * self.block_s)
        self.block, self.mixed = (number + 1, 0) if until == 1 else (number, until)
        listeners = {name: each for name, each in self._radios.items() if name not in deaf}
        windows = dict.fromkeys(radio.listens_in for radio in listeners.values())
        on_air = {}
        for name, radio in self._radios.items():
            count = len(step.samples(radio.sends_in.sample_rate_hz))
            on_air[name] = radio.transmitter.radiate(sent.get(name), count, step.start_s)
            radio.emission.keep_only(windows)
            if until == 1:
                radio.transmitter.follow_drift(start_s)
        if self._tap:
            live = {n: (self._radios[n].sends_in, iq) for n, iq in on_air.items() if iq is not None}
            self._tap(step.start_s, live)
        self._advance_incumbents(step, windows)
        arrivals = {window: self._arrivals(window, step, on_air) for window in windows}
        for name, radio in listeners.items():
            outsiders, senders = arrivals[radio.listens_in]
            samples = step.samples(radio.listens_in.sample_rate_hz)
            heard = np.zeros(len(samples), np.complex64)
            for spec, outsider in outsiders:
                if spec.heard_by is None or name in (*spec.heard_by, ANALYZER):
                    heard += outsider
            for other, block in senders.items():
                if other != name and other not in radio.paths:
                    radio.paths[other] = self._rays(other, name, radio.listens_in)
                if other in radio.paths:
                    radio.paths[other].add(block, heard, samples.start, step.start_s)
            yield name, radio.receiver.capture(heard, step.start_s, len(sent.get(name, ())))

    def _advance_incumbents(self, step: Step, windows: Container[BandPlan]) -> None:
        for incumbent in self._incumbents.copy():
            try:
                incumbent.advance(step, windows)
            except BadInput as error:
                self._incumbents.remove(incumbent)
                self.notices.warn("incumbent", str(error))

    def _arrivals(
        self, window: BandPlan, step: Step, on_air: Mapping[str, Iq | None]
    ) -> tuple[list[tuple[IncumbentSpec, Iq]], dict[str, Iq | None]]:
        """All that is in one window, as it leaves each antenna."""
        blocks = ((each.spec, each.heard_in(window, step)) for each in self._incumbents)
        senders = {
            name: self._radios[name].emission.heard_in(window, block, step)
            for name, block in on_air.items()
        }
        return [(spec, block) for spec, block in blocks if block is not None], senders

    def _recorded_noise(self, name: str) -> Noise | None:
        if not (file := self.scenario.radio(name).noise):
            return None
        from guardband.sim.playback.recordings import RecordedNoise, noise_capture

        warn = partial(self.notices.warn, name)
        try:
            return RecordedNoise(noise_capture(Path(file)), self.scenario.rng(name), warn)
        except BadInput as error:
            warn(str(error))
            return None

    def _rays(self, source: str, listener: str, plan: BandPlan) -> Rays:
        path = self.scenario.path(source, listener)
        if listener == ANALYZER:
            path = PathSpec(between=(source, listener), loss_db=_ANALYZER_LOSS_DB)
        rng = self.scenario.rng(*sorted((source, listener)), "path")
        return Rays(path, plan.sample_rate_hz, rng)
