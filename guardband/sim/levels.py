"""The levels against which a scenario's figures are stated, as mean powers of samples."""

import math

from guardband_agent.modem import channel_power
from guardband_protocol.plan import BandPlan

NOISE_DB = -80.0
"""The noise in a channel, against a transmitter's power in it. SNR is 80 dB less the path loss."""

_THERMAL_DBM_PER_HZ = -174
_NOISE_FIGURE_DB = 8


def full_band_power(plan: BandPlan) -> float:
    return channel_power(plan) * plan.channels


def noise_per_channel(plan: BandPlan) -> float:
    return channel_power(plan) * 10 ** (NOISE_DB / 10)


def noise_per_sample(plan: BandPlan) -> float:
    return noise_per_channel(plan) * plan.fft_size / plan.subcarriers_per_channel


def received_power(dbm: float, plan: BandPlan) -> float:
    """The air knows no watts, so the receiver's own noise is the yardstick."""
    noise_dbm = _THERMAL_DBM_PER_HZ + _NOISE_FIGURE_DB + 10 * math.log10(plan.sample_rate_hz)
    return noise_per_sample(plan) * 10 ** ((dbm - noise_dbm) / 10)
