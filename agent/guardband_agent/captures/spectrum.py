"""A table of hops as one spectrum, with the noise under it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.captures.channels import Channels
from guardband_agent.captures.noise import FloorFinder, Powers
from guardband_agent.captures.receiver import hop_gain, remove_dc_spike
from guardband_agent.captures.tally import Table
from guardband_agent.sensing.floor import Floats


@dataclass(frozen=True)
class Spectrum:
    """The measured bins by rising frequency, in linear power."""

    step_hz: float
    centers_hz: Floats
    mean: Powers
    peak: Powers
    looks: NDArray[Any]
    floor: Powers
    peak_floor: Powers
    averages: float  # FFTs behind one look at one bin.
    floor_averages: float  # Independent values behind one point of the floor.


def bin_centers_hz(table: Table) -> Floats:
    layout = table.layout
    return table.low_hz[:, None] + (layout.first_bin_hz + layout.step_hz * np.arange(layout.bins))


def spectrum_of(table: Table, channels: Channels) -> Spectrum | None:
    """None if the table has no measurement."""
    measured = table["looks"] > 0
    if not measured.any():
        return None
    with np.errstate(all="ignore"):
        mean = np.maximum(table["sum"] / table["looks"], 1e-30).astype(np.float32)
    peak = np.fmax(np.where(measured, table["peak"], np.nan), mean)
    gain = np.ones(table.layout.bins, np.float32)
    if table.layout.centered:
        remove_dc_spike(mean)
        remove_dc_spike(peak)
        gain = hop_gain(mean).astype(np.float32)

    centers_hz = bin_centers_hz(table)[measured]
    order = slice(None) if (np.diff(centers_hz) >= 0).all() else np.argsort(centers_hz)
    centers_hz = centers_hz[order]
    mean, peak, looks, gain = (
        values[measured][order]
        for values in (mean, peak, table["looks"], np.broadcast_to(gain, measured.shape))
    )
    usual_looks = float(np.median(looks))
    averages = _averages(mean, usual_looks, table.averages)
    finder = FloorFinder(centers_hz, table.layout.step_hz, channels)
    floor, floor_averages = finder.floor(mean / gain, averages * usual_looks)
    # The highest of many looks varies less than one look does, as if it were an average.
    peak_averages = max(averages, 0.6 * np.log(usual_looks) ** 2)
    peak_floor = finder.floor(peak / gain, peak_averages)[0] if usual_looks > 1 else floor
    return Spectrum(
        table.layout.step_hz,
        centers_hz,
        mean,
        peak,
        looks,
        floor * gain,
        peak_floor * gain,
        averages,
        floor_averages,
    )


def _averages(mean: Powers, looks: float, stated: float) -> float:
    """As stated, unless the spectrum is far too smooth for that. Some formats state nothing."""
    some = mean[:100_000]
    if some.size < 12:
        return stated
    # For noise that averages k values, the median of |ln(a / b)| is about 0.954 / sqrt(k).
    roughness = float(np.median(np.abs(np.log(some[2:] / some[:-2]))))
    seen = (0.954 / max(roughness, 1e-3)) ** 2 / looks
    return seen if seen > 5 * stated else stated
