"""A whole station that hears itself, in no real time, so that its work can be measured."""

import math
import time

import numpy as np

from guardband_agent.config import Behaviour, SensingConfig
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.dsp.samples import Iq
from guardband_agent.radios.base import IqRadio, MaskUpdate, Permit, RadioSetup, Samples
from guardband_agent.station import Station
from guardband_protocol.calibration import Correction, Guidance
from guardband_protocol.errors import GuardbandError
from guardband_protocol.node_messages import Grant
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import check_plan

_BLOCK_S = 0.01
_FEWEST_SYMBOLS, _MOST_SAMPLES = 16, 2**18  # in a block
_IDLE_BLOCKS, _SETTLING_BLOCKS = 20, 15  # on which to find the floor, and to fill the caches
_NOISE_RMS, _DC, _MIRROR = 0.002, 0.002, 0.01


def link_to_itself(plan: BandPlan, mcs: str) -> MaskUpdate:
    """On all channels."""
    check_plan(plan)
    grant = Grant(
        link="loop", peer="loop", channels=tuple(range(plan.channels)), guards=(), mcs=mcs
    )
    return MaskUpdate(2, (Permit(grant, math.inf),), (grant,))


class Loopback:
    """Sends and receives the test pattern while it senses, or without `mcs` only senses."""

    def __init__(self, plan: BandPlan, sensing: SensingConfig, mcs: str | None) -> None:
        warm_up()
        idle = MaskUpdate(1, (), ())
        self._update = link_to_itself(plan, mcs) if mcs else idle
        correction = Correction(hz=plan.spacing_hz)
        self._guidance = Guidance(crystal="loop", number=0, correction=correction)
        self._cable = _Cable(plan)
        setup = RadioSetup("loop", "", plan, self._cable, sensing)
        self.station = Station(_Loop, setup, Behaviour(sense_only=not mcs), {}, self.air_s)
        for update in [idle] * _IDLE_BLOCKS + [self._update] * _SETTLING_BLOCKS:
            self.station.step(update, self._guidance)

    def air_s(self) -> float:
        return self._cable.samples / self._cable.rate_hz

    def measure_rate_hz(self, seconds: float) -> float:
        """Runs for this much CPU time, of which the radio's own does not count."""
        cable = self._cable
        started, first, cable.spent_s = time.thread_time(), cable.samples, 0.0
        while (spent_s := time.thread_time() - started - cable.spent_s) < seconds:
            self.station.step(self._update, self._guidance)
            if fault := self.station.news.state.fault:
                raise GuardbandError(f"The sample path fails on this machine: {fault}")
        return (cable.samples - first) / spent_s


class _Cable:
    """From a radio to itself, with DC and a mirror, so that every correction has work to do."""

    def __init__(self, plan: BandPlan) -> None:
        self.samples, self.spent_s = 0, 0.0
        self.rate_hz = plan.sample_rate_hz
        timely = min(round(_BLOCK_S * plan.sample_rate_hz), _MOST_SAMPLES)
        self.block = max(timely, _FEWEST_SYMBOLS * plan.symbol_samples)
        self._rng = np.random.default_rng(0)
        rails = self._rng.standard_normal(16 * self.block, dtype=np.float32)
        self._noise = (rails * np.float32(_NOISE_RMS)).view(np.complex64) + np.complex64(_DC)

    def carry(self, sent: Iq | None) -> Iq:
        started, first = time.thread_time(), self._rng.integers(len(self._noise) - self.block)
        heard: Iq = self._noise[first : first + self.block] + (0 if sent is None else sent)
        heard.real *= np.float32(1 + 2 * _MIRROR)
        self.samples += self.block
        self.spent_s += time.thread_time() - started
        return heard


class _Loop(IqRadio):
    transmits = receives = True

    def __init__(self, setup: RadioSetup) -> None:
        self._cable: _Cable = setup.options
        self._sent: Iq | None = None

    def receive(self, timeout_s: float) -> Samples:
        sent, self._sent = self._sent, None
        return Samples(self._cable.carry(sent))

    def room(self) -> int:
        return self._cable.block - self.queued()

    def transmit(self, iq: Iq, until: float) -> None:
        self._sent = iq

    def end_burst(self) -> None:
        """What is missing is silence."""

    def queued(self) -> int:
        return 0 if self._sent is None else len(self._sent)

    def close(self) -> None:
        """It holds nothing."""
