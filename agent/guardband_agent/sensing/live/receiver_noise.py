"""What a receiver adds to all channels of a report: steps of gain, risen noise, and clicks.

Slots are brought to one gain. What a click hides is lowered to the noise, and what stands above it
keeps its power, so that a link does not seem to pause. The rest raises thresholds, as a ghost does.
"""

from typing import NamedTuple

import numpy as np

from guardband_agent.config import SensingConfig
from guardband_agent.sensing.live.common_mode import CommonMode, Rises
from guardband_agent.sensing.live.pulse_watch import Pulses, PulseWatch
from guardband_agent.sensing.live.slot_queue import ReportSlots
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, Stft
from guardband_agent.sensing.pulses import PulseFinder
from guardband_agent.sensing.recent_samples import RecentSamples
from guardband_agent.sensing.threshold import cfar_factor
from guardband_agent.sensing.tuning.rises import HIDDEN_FLOOR
from guardband_protocol.plan import BandPlan


class Cleaned(NamedTuple):
    powers: Powers
    """At the gain of the report's end."""
    allowance: Powers | None
    """For each slot and channel, a ghost that stands for the noise."""


class NoiseEstimate(NamedTuple):
    pulses: Pulses | None
    rises: Rises | None
    floor: Powers
    """At the gain of the report's end."""
    is_buzz: bool = False

    @property
    def gain_step(self) -> float:
        return self.rises.step if self.rises else 1.0

    @property
    def scale(self) -> Powers | None:
        return self.rises.scale if self.rises else None

    def clean(self, powers: Powers) -> Cleaned:
        allowance, noise, scale = None, self.floor, np.ones(1, np.float32)
        if self.rises:
            scale, noise = self.rises.scale, self.rises.noise * self.floor
            powers, allowance = powers * scale, noise - self.floor
        if self.pulses:
            most = self.pulses.power * scale
            is_hidden = (powers[0] <= most) & self.pulses.spoiled[:, None]
            powers = np.where(is_hidden, np.minimum(powers, noise), powers)
            left = np.where(is_hidden, np.float32(0), most)
            allowance = left if allowance is None else allowance + left
        return Cleaned(powers, allowance)

    def for_the_floor(self, whole: Powers) -> Powers | None:
        """The slots that show the floor, or None while noise hides it."""
        is_clean = ~self.spoiled(len(whole))
        if self.rises and self.is_buzz:
            is_clean &= self.rises.noise[:, 0] == 1
        if self.rises and self.rises.noise[is_clean].max(initial=0) > HIDDEN_FLOOR:
            return None
        return whole[is_clean] if is_clean.sum() > len(whole) / 4 else None

    def spoiled(self, slots: int) -> Flags:
        """The slots that a pulse has made a guess of."""
        return self.pulses.spoiled if self.pulses else np.zeros(slots, bool)


class ReceiverNoise:
    def __init__(
        self, plan: BandPlan, config: SensingConfig, finder: PulseFinder, stft: Stft
    ) -> None:
        cfar = cfar_factor(stft.bins_per_channel)
        self._pulses = PulseWatch(plan.sample_rate_hz, finder, stft)
        self.common_mode = CommonMode(stft.hop / plan.sample_rate_hz, cfar, config.margin_db)
        self._goes_by_floor = config.threshold_db is None

    def estimate(
        self, slots: ReportSlots, samples: RecentSamples, floor: Levels | None, *, is_keyed: bool
    ) -> NoiseEstimate:
        whole, is_first = slots.powers[0], floor is None
        floor = np.median(whole, axis=0).astype(float) if floor is None else floor
        pulses = self._pulses.find(samples, slots.starts[:, 0], whole, slots.in_quiet, floor)
        noise = NoiseEstimate(pulses, None, floor.astype("f4"))
        if is_first or not self._goes_by_floor:
            return noise
        heard = whole, slots.rims, slots.raw_dc
        if pulses:
            clean = np.flatnonzero(~noise.spoiled(len(whole)))
            if len(clean) < len(whole) / 4:
                return noise
            # A spoiled slot is replaced by the louder clean one beside it, as a step of gain
            # splatters like a click.
            slot, lows = np.arange(len(whole)), (whole / floor).min(axis=1)
            later = clean[np.minimum(np.searchsorted(clean, slot), len(clean) - 1)]
            earlier = clean[np.maximum(np.searchsorted(clean, slot, "right") - 1, 0)]
            rows = np.where(lows[earlier] > lows[later], earlier, later)
            heard = whole[rows], slots.rims[rows], slots.raw_dc[rows]
        if rises := self.common_mode.judge(*heard, floor, is_keyed=is_keyed):
            is_buzz = self.common_mode.buzzed_s is not None
            return NoiseEstimate(pulses, rises, noise.floor * np.float32(rises.step), is_buzz)
        return noise
