"""One look of a scan: a frame's time in one window, less the receiver's spurs and clicks."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from guardband_agent.config import SensingConfig
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.dsp.samples import Iq
from guardband_agent.sensing.live.receiver_noise import ReceiverNoise
from guardband_agent.sensing.live.slot_queue import ReportSlots, SlotQueue
from guardband_agent.sensing.live.spectrogram import Levels, Stft, channel_powers
from guardband_agent.sensing.live.spurs import SpurNotch, SpurSurvey, Tone
from guardband_agent.sensing.pulses import PulseFinder
from guardband_agent.sensing.threshold import cfar_factor, decibels
from guardband_agent.sensing.tuning.false_alarms import LONE_SLOT
from guardband_agent.sensing.tuning.ghosts import GHOST_IN_SLOT
from guardband_agent.sensing.tuning.rises import RISE_SLACK
from guardband_agent.sensing.tuning.spectra import FEWEST_SLOTS
from guardband_agent.sensing.tuning.verdicts import LOOK_S, RADAR_LEVEL
from guardband_protocol.plan import BandPlan


class Seen(NamedTuple):
    """For each channel, its mean, that of its inner half, and its highest slot."""

    mean_db: Levels
    inner_db: Levels
    peak_db: Levels
    tones: list[Tone]


class Look:
    def __init__(self, plan: BandPlan, config: SensingConfig) -> None:
        self._plan, self._config, self._finder = plan, config, PulseFinder(plan.sample_rate_hz)
        self.tolerate, self._is_again = 0.0, False
        self.begin()
        self.cfar = cfar_factor(self._stft.bins_per_channel) * LONE_SLOT

    def begin(self) -> None:
        plan = self._plan
        self._stft = stft = Stft(plan, self._finder.margin)
        slots = max(FEWEST_SLOTS, int(LOOK_S * plan.sample_rate_hz - stft.lookahead) // stft.hop)
        self._queue, self._notch = SlotQueue(stft, slots), SpurNotch(stft, plan.channels)
        self._survey = SpurSurvey(stft, slots)
        self._tones: list[Tone] = []

    def push(self, iq: Iq, dc_hz: float, spurs: Iterable[Tone], *, after_gap: bool) -> Seen | None:
        warm_up()
        bins, dc, rims, starts = self._stft.push(iq, after_gap, dc_hz)
        self._tones = self._survey.push(bins, dc_hz) or self._tones
        self._notch.tune(spurs, dc_hz)
        self._notch.apply(bins, None)
        powers = channel_powers(bins, self._stft.bins_per_channel)
        slots = ReportSlots(
            powers, bins[:, :0], np.zeros_like(powers[0], bool), dc, dc, rims, starts
        )
        self._queue.add(iq, slots.only(slots.usable))
        if not (report := self._queue.take_report()):
            return None
        # A gain that steps during a look would pass for a burst over all of the window.
        noise = np.quantile(report.powers[0], 1 / 4, axis=1)
        first, last = noise[0], noise[-1]
        self._is_again = not self._is_again and max(first / last, last / first) > RISE_SLACK
        seen = None if self._is_again else self._seen_in(report)
        self.begin()
        return seen

    def _seen_in(self, report: ReportSlots) -> Seen:
        cleaner = ReceiverNoise(self._plan, self._config, self._finder, self._stft)
        noise = cleaner.estimate(report, self._queue.samples, None, is_keyed=False)
        powers = noise.clean(report.powers).powers
        if noise.pulses:
            # What a click has left in a slot is no burst.
            most = GHOST_IN_SLOT * noise.pulses.power
            powers = powers - np.minimum(most, (powers - noise.floor).clip(0))
            powers = np.maximum(powers, RADAR_LEVEL * noise.floor * noise.pulses.radar)
        if self._notch.humps.any():
            usual = np.quantile(noise.floor, 1 / 4)
            powers = np.maximum(np.minimum(powers, usual), powers / (1 + self._notch.humps))
        if self.tolerate:
            # A look is too short to measure a share, so only what fills most of it counts. A
            # link's own nodes listen before it starts.
            mean = np.quantile(powers, min(1 - self.tolerate, 1 / 2), axis=1)
            peak = mean[0]
        else:
            mean, peak = powers.mean(axis=1), powers[0].max(axis=0)
        return Seen(decibels(mean[0]), decibels(mean[1]), decibels(peak), self._tones)
