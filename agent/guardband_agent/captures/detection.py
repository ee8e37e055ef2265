"""Whether a channel stands out from the noise of one spectrum, steadily or in a burst."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.captures.channels import Channels
from guardband_agent.captures.noise import BINS_PER_INDEPENDENT
from guardband_agent.captures.spectrum import Spectrum
from guardband_agent.sensing.floor import Floats
from guardband_protocol.errors import BadInput

DEFAULT_MARGIN_DB = 3.0

_FALSE_ALARMS = 1e-4  # For each channel.
_GAIN_WANDER_DB = 6.0  # Peaks that rise together by no more than this are the receiver's doing.
_SKIRT_DB = 30.0
_SKIRT_FALL_DB = 2.0
_SKIRT_RIPPLE_DB = 6.0

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Rule:
    margin_db: float = DEFAULT_MARGIN_DB
    threshold_db: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.margin_db <= 200:
            raise BadInput(f"The margin cannot be {self.margin_db:g} dB; give one like 3 or 10.")
        if self.threshold_db is not None and not abs(self.threshold_db) <= 300:
            raise BadInput(f"The threshold cannot be {self.threshold_db:g} dB; give one like -60.")


class Reading(NamedTuple):
    """Each channel in decibels, or NaN, as one spectrum has it."""

    power: Floats
    floor: Floats
    threshold: Floats
    burst: Floats  # The level of a burst that passes the threshold.
    busy: Floats  # 1 or 0, so that readings stack.


def detect(spectrum: Spectrum, channels: Channels, rule: Rule) -> Reading:
    from scipy.special import fdtri, gammainccinv

    starts, stops = channels.bins(spectrum.centers_hz, spectrum.step_hz)
    power, peak, floor, peak_floor = (
        decibels(means(values, starts, stops))
        for values in (spectrum.mean, spectrum.peak, spectrum.floor, spectrum.peak_floor)
    )
    looks = means(spectrum.looks, starts, stops)
    independent = np.maximum(1, (stops - starts) / BINS_PER_INDEPENDENT)

    # The mean of k values of noise has a gamma distribution. So has the floor, and their ratio
    # has an F distribution. With little averaging, noise reaches further than the margin.
    k = min(spectrum.averages, 1e6)
    reach = decibels(
        fdtri(
            2 * np.minimum(k * looks * independent, 1e6),
            2 * min(spectrum.floor_averages, 1e6),
            1 - _FALSE_ALARMS,
        )
    )
    # A bin's highest look is usually this far above the floor, and very seldom that far.
    usual = gammainccinv(k, 0.55 / looks) / k
    seldom = gammainccinv(k, _FALSE_ALARMS / looks) / k
    noise_peak = np.clip(
        peak_floor, floor + decibels(usual), floor + decibels(usual) + _GAIN_WANDER_DB
    )
    peak_reach = np.fmax(decibels(1 + (seldom / usual - 1) / np.sqrt(independent)), reach)

    # Noise swells a burst's peak as it does its own, but only by the noise's share of it.
    with np.errstate(all="ignore"):
        burst = decibels(10 ** (peak / 10) - 10 ** (noise_peak / 10) + 10 ** (floor / 10))
    if rule.threshold_db is None:
        threshold = floor + np.maximum(rule.margin_db, reach)
    else:
        threshold = np.where(np.isnan(power), np.nan, rule.threshold_db)
    stands_out = peak > noise_peak + np.maximum(min(rule.margin_db, DEFAULT_MARGIN_DB), peak_reach)
    burst = np.where((looks > 1) & stands_out & (burst > threshold), burst, np.nan)

    busy = (power > threshold) | np.isfinite(burst)
    if rule.threshold_db is None:
        for channel, level in _skirts(spectrum, power, starts, stops, busy):
            busy[channel], threshold[channel], burst[channel] = False, level, np.nan
    return Reading(power, floor, threshold, burst, busy.astype(np.float64))


def _skirts(
    spectrum: Spectrum,
    power: Floats,
    starts: NDArray[np.intp],
    stops: NDArray[np.intp],
    busy: Flags,
) -> Iterable[tuple[int, float]]:
    """Channels that hold only the skirt of a far stronger neighbour, and the level they'd need.

    Such a channel is that neighbour's guard. A signal of its own would not fall away across it.
    """
    padded = np.r_[np.nan, power, np.nan]
    strongest = np.fmax(padded[:-2], padded[2:])
    for channel in np.flatnonzero(busy & (power < strongest - _SKIRT_DB) & (stops - starts >= 8)):
        outwards = decibels(spectrum.mean[starts[channel] : stops[channel]])
        if strongest[channel] != padded[channel]:
            outwards = outwards[::-1]
        near, far = np.array_split(outwards, 2)
        falls = np.median(near) > np.median(far) + _SKIRT_FALL_DB
        falls &= outwards[0] > np.median(near) + _SKIRT_FALL_DB
        if falls and (outwards - np.minimum.accumulate(outwards)).max() < _SKIRT_RIPPLE_DB:
            yield int(channel), strongest[channel] - _SKIRT_DB


def means(values: NDArray[Any], starts: NDArray[np.intp], stops: NDArray[np.intp]) -> Floats:
    # Running sums would lose a faint channel that follows a strong one.
    sums = np.add.reduceat(np.r_[values, 0], np.c_[starts, stops].ravel(), dtype=np.float64)[::2]
    return np.where(stops > starts, sums / np.maximum(stops - starts, 1), np.nan)


def decibels(power: NDArray[Any]) -> Floats:
    with np.errstate(all="ignore"):
        level_db: Floats = 10 * np.log10(power, dtype=np.float64)
    return level_db
