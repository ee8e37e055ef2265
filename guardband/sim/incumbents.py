"""Other users of the band: a signal, synthetic or from a file, that comes and goes."""

import math
from collections.abc import Callable, Container, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from guardband.sim.scenario import IncumbentSpec, Scenario
from guardband.sim.switching import Span
from guardband.sim.synthetic import ShapedNoise
from guardband.sim.timebase import Step
from guardband_agent.dsp.samples import Iq
from guardband_protocol.plan import BandPlan
from guardband_protocol.units import format_range

if TYPE_CHECKING:
    from guardband.sim.playback.tape import Capture

_CLOCK_JUMP_S = 1e-3
_NEVER = math.inf, math.inf
_HALF_POWER = 2 / math.pi * math.asin(0.5**0.25)  # of the way up a ramp


class Signal(Protocol):
    edges_hz: tuple[float, float]

    def rewind(self) -> None: ...

    def advance(self, step: Step, windows: Container[BandPlan]) -> None:
        """Once for each step, before any of `windows` hears it."""

    def heard_in(self, window: BandPlan, step: Step) -> Iq | None:
        """None is silence. The samples may be shared, so they must not be changed."""


class Incumbent:
    """Raises `BadInput` if its file cannot be played, at first or later."""

    def __init__(
        self,
        spec: IncumbentSpec,
        scenario: Scenario,
        rng: np.random.Generator,
        warn: Callable[[str], None],
        spans: Iterator[Span],
    ) -> None:
        self.spec, self._spans = spec, spans
        self._begins_s, self._ends_s = next(spans, _NEVER)
        self._next_s: float | None = None
        self.signal: Signal
        if spec.file:
            self.signal = _from_file(spec, scenario, rng, warn)
        else:
            grid = scenario.grid(spec.band)
            self.signal = noise = ShapedNoise(spec.stretches(grid), rng)
            if not grid.tunes:
                noise.loop_for(grid.plan)  # now, while no radio waits

    def advance(self, step: Step, windows: Container[BandPlan]) -> None:
        is_cued = self._next_s is not None and abs(step.start_s - self._next_s) > _CLOCK_JUMP_S
        if is_cued:
            self.signal.rewind()
        self._next_s = step.stop_s
        while self._ends_s <= step.start_s:
            self._begins_s, self._ends_s = next(self._spans, _NEVER)
        if step.start_s < (self.spec.stop_s or math.inf):
            self.signal.advance(step, windows)

    def heard_in(self, window: BandPlan, step: Step) -> Iq | None:
        spec, begins_s, ends_s = self.spec, self._begins_s, self._ends_s
        is_on = begins_s < step.stop_s and step.start_s < ends_s
        if not is_on or (block := self.signal.heard_in(window, step)) is None:
            return None
        # Switching over four cycles of a channel's width keeps the splatter inside the channel.
        ramp_s = 4 / window.channel_hz
        inside_s = min(step.start_s - begins_s, ends_s - step.stop_s)
        if spec.burst_s is None and inside_s >= ramp_s:
            return block
        times_s = step.start_s + np.arange(len(block)) / window.sample_rate_hz
        depth_s = np.minimum(times_s - begins_s, ends_s - times_s)
        if spec.burst_s and spec.period_s:
            # A burst lasts from half power to half power.
            ramp_s = min(ramp_s, spec.burst_s / 2)
            lead_s = _HALF_POWER * ramp_s
            phase_s = (times_s - spec.start_s - spec.burst_s / 2) % spec.period_s
            off_middle_s = np.minimum(phase_s, spec.period_s - phase_s)
            depth_s = np.minimum(depth_s, spec.burst_s / 2 + lead_s - off_middle_s)
        gated: Iq = block * np.sin(np.pi / 2 * np.clip(depth_s / ramp_s, 0, 1), dtype="f4") ** 2
        return gated


def capture_of(spec: IncumbentSpec, scenario: Scenario) -> "Capture":
    from guardband.sim.playback.tape import Capture
    from guardband_agent.captures.job import Given

    grids = scenario.controller.grids.values()
    width_hz = scenario.grid(spec.band).plan.channel_hz
    band_hz = min(grid.low_hz for grid in grids), max(grid.high_hz for grid in grids)
    given = Given(width_hz, band_hz, spec.sample_format, spec.center_hz, spec.sample_rate_hz)
    return Capture(Path(spec.file or ""), given)


def _from_file(
    spec: IncumbentSpec,
    scenario: Scenario,
    rng: np.random.Generator,
    warn: Callable[[str], None],
) -> Signal:
    from guardband.sim.playback.recordings import Recording
    from guardband.sim.playback.sweeps import SweepLevels, SweepReplay

    grids, capture = list(scenario.controller.grids.values()), capture_of(spec, scenario)
    signal: Signal = (
        SweepReplay(SweepLevels(spec, capture, grids), rng)
        if capture.is_a_sweep()
        else Recording(spec, capture, warn)
    )
    low_hz, high_hz = signal.edges_hz
    if not any(grid.low_hz < high_hz and low_hz < grid.high_hz for grid in grids):
        ours = " and ".join(format_range(grid.low_hz, grid.high_hz) for grid in grids)
        cause = f"it lies at {format_range(low_hz, high_hz)}, outside {ours}"
        or_it = ", or the recording with center_hz" * isinstance(signal, Recording)
        warn(str(capture.error(f"{cause}; move the band there{or_it}")))
    return signal
