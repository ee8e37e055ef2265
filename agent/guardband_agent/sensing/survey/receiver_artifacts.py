"""What a receiver adds to each hop: a DC spike, and its filter's roll-off at the ends.

Both are the same in every hop, whereas signals are not. Arrays have a row for each hop.
"""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.sensing.tuning.radios import (
    DC_FINE_BINS,
    DC_HOPS_TO_COMPARE,
    DC_SPIKE_RATIO,
    ROLL_OFF_SHARE,
    ROLL_OFF_STRETCHES,
    SIGNAL_ON_DC_RATIO,
)
from guardband_agent.sensing.tuning.spectra import HANN_LOBE_BINS

_LEAST_GAIN = 1e-6  # So that a power without its roll-off still fits in float32.


def remove_dc_spike(power: NDArray[np.floating[Any]]) -> None:
    """Levels the spike in place. A signal that is wider than a few bins stays."""
    hops, bins = power.shape
    if bins < 8 * HANN_LOBE_BINS or (hops < DC_HOPS_TO_COMPARE and bins < DC_FINE_BINS):
        return
    first, last = bins // 2 - HANN_LOBE_BINS, bins // 2 + HANN_LOBE_BINS
    middle = power[:, first : last + 1]
    beside = np.fmax(power[:, first - 1], power[:, last + 1])[:, None]
    ratio = np.divide(middle, beside, dtype=np.float64)
    is_spike = ratio > DC_SPIKE_RATIO
    if hops >= DC_HOPS_TO_COMPARE:
        usual = np.median(np.nan_to_num(ratio, nan=1), axis=0)
        is_spike &= (usual > DC_SPIKE_RATIO) & (ratio < SIGNAL_ON_DC_RATIO * usual)
    np.copyto(middle, beside, where=is_spike)


def passband_gain(power: NDArray[np.floating[Any]]) -> NDArray[np.float64]:
    """The gain at each bin of a hop, 1 in the middle and less where the filter rolls off."""
    hops, bins = power.shape
    length = max(1, round(bins * ROLL_OFF_SHARE / ROLL_OFF_STRETCHES))
    stretches = int(bins * ROLL_OFF_SHARE / length) + 1
    if hops < 2 or stretches < 3:
        return np.ones(bins)

    ends = np.stack([power[:, : stretches * length], power[:, ::-1][:, : stretches * length]])
    level = np.log(ends.reshape(2, hops, stretches, length).mean(axis=3))
    # Slopes are compared, as a signal changes them only at its two edges.
    rises = np.diff(level, axis=2)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        pooled = np.nanmedian(rises, axis=(0, 1))
        # The first bin lies half a step further out than the last, so each end gets its own.
        usual = np.nanmedian(rises, axis=1) if hops >= 8 else np.stack([pooled, pooled])
        uncertainty = 1.5 * np.nanmedian(np.abs(rises - pooled)) * np.sqrt(stretches / hops)
    depth = np.cumsum(np.nan_to_num(usual)[:, ::-1], axis=1)
    depth = np.maximum.accumulate(np.maximum(np.c_[np.zeros(2), depth], 0), axis=1)[:, ::-1]
    if not depth[:, 0].min() > 2 * uncertainty:
        return np.ones(bins)
    places = np.arange(stretches) * length + (length - 1) / 2
    places = np.r_[places, bins - 1 - places[::-1]]
    gain = np.exp(-np.interp(np.arange(bins), places, np.r_[depth[0], depth[1, ::-1]]))
    return np.maximum(gain, _LEAST_GAIN)
