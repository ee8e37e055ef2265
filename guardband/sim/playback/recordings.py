"""IQ recordings, as a signal on the air and as a receiver's noise."""

import math
from collections.abc import Callable, Container
from pathlib import Path

import numpy as np

from guardband.sim.playback.loudness import measure
from guardband.sim.playback.tape import Capture, Tape
from guardband.sim.scenario import RATES_HZ, IncumbentSpec
from guardband.sim.stages import add_noise
from guardband.sim.timebase import Step
from guardband.sim.translation import Emission, Passband
from guardband_agent.captures.job import Given
from guardband_agent.dsp.samples import Iq
from guardband_protocol.errors import BadInput
from guardband_protocol.plan import BandPlan
from guardband_protocol.units import format_quantity

_OWN_NOISE = 10 ** (-6 / 10)  # of the air's. It lifts the floor by 1 dB, which closes no channel.
_STRONGEST = 10 ** (50 / 10)  # over the air's noise, for a file that has next to none of its own
_STANDS_OUT = 4.0
_SLOWEST_HZ = 8e3


class Recording:
    """An incumbent's signal, at its true frequency and rate."""

    def __init__(self, spec: IncumbentSpec, capture: Capture, warn: Callable[[str], None]) -> None:
        self._spec, self._capture = spec, capture
        passband, floor, strongest = measure(capture)
        self._check(passband)
        self.edges_hz = passband.edges_hz
        if spec.snr_db is not None:
            self._gain = math.sqrt(10 ** (spec.levels[0] / 10) / strongest)
        else:
            self._gain = 1 / math.sqrt(max(floor / _OWN_NOISE, strongest / _STRONGEST))
            if strongest < _STANDS_OUT * floor:
                warn(str(capture.error("nothing stands out of its noise; give snr_db to hear it")))
        self._emission = Emission(passband, 1)
        self._tape: Tape | None = None
        self._block: Iq | None = None

    def rewind(self) -> None:
        if self._tape:
            self._tape.close()
        self._tape = None

    def advance(self, step: Step, windows: Container[BandPlan]) -> None:
        """A loop without a start is there before the run too, as other incumbents are."""
        spec, self._block = self._spec, None
        self._emission.keep_only(windows)
        begins_s = spec.start_s or (-math.inf if spec.loop else 0)
        if step.stop_s <= begins_s:
            return
        self._tape = self._tape or Tape(self._capture, self._gain, loops=spec.loop)
        if passband := self._tape.passband():
            if passband != self._emission.passband:
                self._check(passband)
                self._emission = Emission(passband, 1)
            count = len(step.samples(passband.sample_rate_hz))
            early = min(count, round(max(0, begins_s - step.start_s) * passband.sample_rate_hz))
            block = self._tape.take(count - early)
            self._block = np.pad(block, (early, 0)) if early else block

    def heard_in(self, window: BandPlan, step: Step) -> Iq | None:
        return self._emission.heard_in(window, self._block, step)

    def _check(self, passband: Passband) -> None:
        if not _SLOWEST_HZ <= passband.sample_rate_hz <= RATES_HZ[1]:
            rates_hz = passband.sample_rate_hz, _SLOWEST_HZ, RATES_HZ[1]
            own, low, high = (format_quantity(each, "S/s") for each in rates_hz)
            raise self._capture.error(f"its rate is {own}, and the air plays {low} to {high}")


class RecordedNoise:
    """Sample for sample and in a loop, wherever its receiver is tuned, with the floor of the air.

    White noise takes its place if the file fails.
    """

    def __init__(
        self, capture: Capture, rng: np.random.Generator, warn: Callable[[str], None]
    ) -> None:
        self._rng, self._warn = rng, warn
        _, floor, strongest = measure(capture)
        gain = math.sqrt(2 / max(floor, strongest / _STRONGEST))  # for an rms of 1 on each rail
        self._tape: Tape | None = Tape(capture, gain, loops=True)

    def __call__(self, block: Iq, rail_rms: float) -> None:
        try:
            if self._tape:
                block += self._tape.take(len(block)) * np.float32(rail_rms)
                return
        except BadInput as error:
            self._tape = None
            self._warn(str(error))
        add_noise(block, rail_rms, self._rng)


def noise_capture(path: Path) -> Capture:
    """Its tuning does not matter, so it need not state one."""
    plan = BandPlan()
    return Capture(path, Given(plan.channel_hz, None, None, plan.center_hz, plan.sample_rate_hz))
