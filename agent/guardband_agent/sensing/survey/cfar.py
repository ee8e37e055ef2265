"""A constant false alarm rate (CFAR) energy detector, for steady signals and for bursts.

The less a spectrum was averaged, the further noise strays from its floor, and the higher the
threshold must be.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.plateau import Kind
from guardband_agent.sensing.survey.channels import Channels
from guardband_agent.sensing.survey.spectrum import Spectrum
from guardband_agent.sensing.threshold import BusyRule, decibels
from guardband_agent.sensing.tuning.false_alarms import FILE_FALSE_ALARM_RATE
from guardband_agent.sensing.tuning.files import SKIRT_BELOW_DB, SKIRT_FALL_DB, SKIRT_RIPPLE_DB
from guardband_agent.sensing.tuning.radios import COMMON_GAIN_STEP_DB
from guardband_agent.sensing.tuning.spectra import FILE_BINS_PER_INDEPENDENT
from guardband_agent.sensing.tuning.verdicts import DEFAULT_MARGIN_DB

SUSPECT, UNDECIDED = 1, 2

Flags = NDArray[np.bool_]


class Detection(NamedTuple):
    """Each channel in decibels, or NaN, as one spectrum has it."""

    power: Floats
    floor: Floats
    threshold: Floats
    burst: Floats  # The level of a burst that passes the threshold.
    busy: Floats  # 1 or 0, so that detections stack.
    suspicion: Floats  # SUSPECT or UNDECIDED if the floor here may be a wide signal, or else 0.


def detect(spectrum: Spectrum, channels: Channels, rule: BusyRule) -> Detection:
    from scipy.special import fdtri, gammainccinv

    starts, stops = channels.bins(spectrum.centers_hz, spectrum.step_hz)
    power, peak, floor, peak_floor = (
        decibels(means(values, starts, stops))
        for values in (spectrum.mean, spectrum.peak, spectrum.floor, spectrum.peak_floor)
    )
    periodograms = means(spectrum.periodograms, starts, stops)
    independent = np.maximum(1, (stops - starts) / FILE_BINS_PER_INDEPENDENT)

    # The mean of k values of noise has a gamma distribution. So has the floor, and their ratio
    # has an F distribution. With little averaging, noise reaches further than the margin.
    k = min(spectrum.averages, 1e6)
    cfar_db = decibels(
        fdtri(
            2 * np.minimum(k * periodograms * independent, 1e6),
            2 * min(spectrum.floor_averages, 1e6),
            1 - FILE_FALSE_ALARM_RATE,
        )
    )
    # A bin's peak hold is usually this far above the floor, and very seldom that far.
    usual = gammainccinv(k, 0.55 / periodograms) / k
    seldom = gammainccinv(k, FILE_FALSE_ALARM_RATE / periodograms) / k
    noise_peak = np.clip(
        peak_floor, floor + decibels(usual), floor + decibels(usual) + COMMON_GAIN_STEP_DB
    )
    peak_cfar = np.fmax(decibels(1 + (seldom / usual - 1) / np.sqrt(independent)), cfar_db)

    # Take the noise's own excess over its floor off the burst's peak.
    with np.errstate(all="ignore"):
        burst = decibels(10 ** (peak / 10) - 10 ** (noise_peak / 10) + 10 ** (floor / 10))
    threshold = rule.busy_above_db(floor, cfar_db)
    stands_out = peak > noise_peak + np.maximum(min(rule.margin_db, DEFAULT_MARGIN_DB), peak_cfar)
    burst = np.where((periodograms > 1) & stands_out & (burst > threshold), burst, np.nan)
    # A periodogram dilutes a burst that is shorter than itself. A wide one shows in the snapshots.
    loud = decibels(means(spectrum.loud, starts, stops))
    burst = np.fmax(burst, np.where(loud > threshold, loud, np.nan))

    busy = (power > threshold) | np.isfinite(burst)
    if rule.threshold_db is None:
        for channel, level in _skirts(spectrum, power, starts, stops, busy):
            busy[channel], threshold[channel], burst[channel] = False, level, np.nan
    suspicion = np.zeros(channels.count)
    if (plateau := spectrum.plateau) and rule.threshold_db is None:
        on_it = power > rule.busy_above_db(np.full(channels.count, plateau.noise_db), cfar_db)
        suspicion[on_it & ~busy] = UNDECIDED if plateau.kind is Kind.EITHER else SUSPECT
    return Detection(power, floor, threshold, burst, busy.astype(np.float64), suspicion)


def _skirts(
    spectrum: Spectrum,
    power: Floats,
    starts: NDArray[np.intp],
    stops: NDArray[np.intp],
    busy: Flags,
) -> Iterable[tuple[int, float]]:
    """Channels that hold only the skirt of a far stronger neighbour, each with its threshold.

    Such a channel is that neighbour's guard. A signal of its own would not fall away across it.
    """
    padded = np.r_[np.nan, power, np.nan]
    strongest = np.fmax(padded[:-2], padded[2:])
    dwarfed = power < strongest - SKIRT_BELOW_DB
    for channel in np.flatnonzero(busy & dwarfed & (stops - starts >= 8)):
        away = 1 if strongest[channel] == padded[channel] else -1
        if dwarfed[channel - away]:
            continue  # Beside a skirt it would be nobody's guard.
        beyond = channel + away
        if 0 <= beyond < busy.size and busy[beyond] and power[beyond] < power[channel]:
            continue  # A skirt that goes on is no channel's alone.
        outwards = decibels(spectrum.mean[starts[channel] : stops[channel]])[::away]
        near, far = np.array_split(outwards, 2)
        falls = np.median(near) > np.median(far) + SKIRT_FALL_DB
        falls &= outwards[0] > np.median(near) + SKIRT_FALL_DB
        if falls and (outwards - np.minimum.accumulate(outwards)).max() < SKIRT_RIPPLE_DB:
            yield int(channel), strongest[channel] - SKIRT_BELOW_DB


def means(values: NDArray[Any], starts: NDArray[np.intp], stops: NDArray[np.intp]) -> Floats:
    # Running sums would lose a faint channel that follows a strong one.
    sums = np.add.reduceat(np.r_[values, 0], np.c_[starts, stops].ravel(), dtype=np.float64)[::2]
    return np.where(stops > starts, sums / np.maximum(stops - starts, 1), np.nan)
