"""A node's analogue side: all that lies between its samples and its antenna.

    out   converter → noise → mirror and carrier → sample clock → amplifier → synthesiser
    in    amplifier → synthesiser → sample clock → noise, clicks and spurs → mirror and DC → gain
          → converter

So a mirror, the carrier and DC lie about the node's own carrier, wherever its crystal puts that.
"""

import math
from collections.abc import Callable

import numpy as np

from guardband.sim import levels
from guardband.sim.noises import Clicks, Gain, Spurs
from guardband.sim.oscillators import Resampler, Synthesiser
from guardband.sim.profiles import Flaws
from guardband.sim.stages import Amplifier, Quadrature, add_noise, convert, leak
from guardband_agent.dsp.samples import Iq
from guardband_protocol.plan import BandPlan

_RATED_BAND_SHARE = 1 / 5
"""`distortion_dbc` is that of a link this wide."""
_NOISE_STEPS = 0.7
"""The gain before a converter makes the noise this many steps rms: the least that hides them."""

Noise = Callable[[Iq, float], None]
"""Adds noise to a block, with that rms on each rail."""


class _Chain:
    def __init__(self, flaws: Flaws, plan: BandPlan, rng: np.random.Generator) -> None:
        self._flaws = flaws
        self.center_hz = plan.center_hz
        self._synthesiser = Synthesiser(flaws.phase_noise_deg or 0, plan.sample_rate_hz, rng)
        self._clock = Resampler(self._speed(0)) if flaws.slips else None

    def _speed(self, at_s: float) -> float:
        """The node's samples for each of the air's."""
        return 1 + (self._flaws.crystal_ppm_at(at_s) + self._flaws.clock_offset_ppm) * 1e-6

    def _error_hz(self, at_s: float) -> float:
        return self._flaws.frequency_error_hz(self.center_hz, at_s)


class TransmitChain(_Chain):
    def __init__(self, flaws: Flaws, plan: BandPlan, rng: np.random.Generator) -> None:
        super().__init__(flaws, plan, rng)
        full_power = levels.full_band_power(plan)
        self._modulator = Quadrature(
            leak(flaws.tx_image_dbc, 1, rng), leak(flaws.carrier_dbc, full_power, rng)
        )
        self._amplifier = None
        if flaws.distortion_dbc is not None:
            # A noise-like signal of power P has products of 2 (P / intercept)² times its own.
            drive = math.sqrt(10 ** (flaws.distortion_dbc / 10) / 2)
            self._amplifier = Amplifier(_RATED_BAND_SHARE * full_power / drive)
        self._noise_rms, self._rng = 0.0, rng.spawn(1)[0]
        if flaws.tx_noise_dbc is not None:
            over_receivers_db = flaws.tx_noise_dbc - levels.NOISE_DB
            power = levels.noise_per_sample(plan) * 10 ** (over_receivers_db / 10)
            self._noise_rms = math.sqrt(power / 2)
        self._rings = False
        """Whether the filters still hold the end of a burst."""

    def wanted(self, count: int) -> int:
        """How many of its own samples make `count` of the air's."""
        return self._clock.needed(count) if self._clock else count

    def follow_drift(self, at_s: float) -> None:
        """Only between blocks, as `wanted` is a promise for a whole one."""
        if self._clock:
            self._clock.step = self._speed(at_s)

    def radiate(self, sent: Iq | None, count: int, at_s: float) -> Iq | None:
        """`count` samples at the antenna, or None for silence. It is off for what `sent` lacks."""
        block = np.zeros(self.wanted(count), np.complex64)
        sends = sent is not None and len(sent) > 0 and self._flaws.duplex != "receive-only"
        if sent is not None and sends and len(block):
            live = block[: len(sent)]
            live[:] = sent[: len(block)]
            rails = live.view(np.float32)
            if not -1 <= rails.min() <= rails.max() <= 1:
                np.clip(np.nan_to_num(rails, copy=False), -1, 1, out=rails)
            if self._flaws.bits:
                convert(live, self._flaws.bits)
            if self._noise_rms:
                add_noise(live, self._noise_rms, self._rng)
            self._modulator.apply(live)
        if self._clock:
            block = self._clock.push(block, count)
        silent = not sends and not self._rings
        self._rings = sends and bool(self._clock)
        if silent:
            self._synthesiser.idle(len(block), self._error_hz(at_s))
            return None
        if self._amplifier:
            self._amplifier.apply(block)
        self._synthesiser.mix(block, self._error_hz(at_s))
        return block


class ReceiveChain(_Chain):
    def __init__(
        self, flaws: Flaws, plan: BandPlan, rng: np.random.Generator, add_noise: Noise
    ) -> None:
        super().__init__(flaws, plan, rng)
        self._add_noise = add_noise
        self._noise_rms, self._gain = math.sqrt(levels.noise_per_sample(plan) / 2), 1.0
        if flaws.bits:
            self._gain = _NOISE_STEPS / 2 ** (flaws.bits - 1) / self._noise_rms
        self._demodulator = Quadrature(
            leak(flaws.rx_image_dbc, 1, rng), leak(flaws.dc_db, levels.noise_per_channel(plan), rng)
        )
        self._amplifier = None
        if flaws.iip3_dbm is not None:
            self._amplifier = Amplifier(levels.received_power(flaws.iip3_dbm, plan))
        for_clicks, for_spurs, for_gain = rng.spawn(3)
        self._clicks, self.spurs = Clicks(flaws, plan, for_clicks), Spurs(flaws, plan, for_spurs)
        self._varying_gain = Gain(flaws, plan, for_gain)

    @property
    def noise_power(self) -> float:
        """In the samples that it gives."""
        return 2 * (self._gain * self._noise_rms) ** 2

    def capture(self, block: Iq, at_s: float, sent_samples: int) -> Iq:
        """The node's samples of `block`, which is given away, while it sent that many itself."""
        if self._amplifier:
            self._amplifier.apply(block)
        self._synthesiser.mix(block, -self._error_hz(at_s))
        if self._clock:
            self._clock.step = 1 / self._speed(at_s)
            block = self._clock.push(block)
        if self._flaws.duplex == "half":
            block[:sent_samples] = 0
        self._add_noise(block, self._noise_rms)
        self._clicks.add(block)
        self.spurs.add(block)
        self._demodulator.apply(block)
        self._varying_gain.apply(block)
        if bits := self._flaws.bits:
            convert(block, bits, self._gain)
        return block
