"""A table of hops as one spectrum, with the noise under it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.captures.channels import Channels
from guardband_agent.captures.receiver import hop_gain, remove_dc_spike
from guardband_agent.captures.tally import Table
from guardband_agent.sensing.floor import Floats, noise_floor_db

Powers = NDArray[np.floating[Any]]

BINS_PER_INDEPENDENT = 2  # A window makes neighbouring bins alike.

_CONTEXT_CHANNELS = 48
_CONTEXT_SHARE = 0.25  # On each side, so that a wholly busy band is under 70% of what is seen.
_MOST_ABOVE_WIDE_FLOOR = 10 ** (8 / 10)
_MOST_CELLS, _FEWEST_CELLS = 256, 12
_WELL_AVERAGED = 300  # Independent values, whose mean is good to a quarter of a decibel.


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
    finder = _FloorFinder(centers_hz, table.layout.step_hz, channels)
    floor, floor_averages = finder.floor(mean / gain, averages * usual_looks)
    peak_floor = finder.floor(peak / gain, averages)[0] if usual_looks > 1 else floor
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


@dataclass(frozen=True)
class _FloorFinder:
    centers_hz: Floats
    step_hz: float
    channels: Channels

    def floor(self, power: Powers, averages: float) -> tuple[Powers, float]:
        """The floor around the band, where a drift over the rest of the capture cannot bend it.

        If that is far above the floor of the whole capture, the band lies inside a wide signal.
        """
        band_hz = self.channels.high_hz - self.channels.low_hz
        context_hz = max(
            _CONTEXT_SHARE * band_hz, (_CONTEXT_CHANNELS * self.channels.width_hz - band_hz) / 2
        )
        start, stop = np.searchsorted(
            self.centers_hz, [self.channels.low_hz - context_hz, self.channels.high_hz + context_hz]
        )
        floor, floor_averages = self._over(slice(None), power, averages)
        if _FEWEST_CELLS <= stop - start < power.size:
            near, floor_averages = self._over(slice(start, stop), power, averages)
            floor[start:stop] = np.minimum(near, floor[start:stop] * _MOST_ABOVE_WIDE_FLOOR)
        return floor, floor_averages

    def _over(self, bins: slice, power: Powers, averages: float) -> tuple[Powers, float]:
        centers_hz, power = self.centers_hz[bins], power[bins]
        needed = _WELL_AVERAGED * BINS_PER_INDEPENDENT / averages
        length = max(1, -(-power.size // _MOST_CELLS), int(min(needed, power.size / _FEWEST_CELLS)))
        cell_averages = averages * max(1, length / BINS_PER_INDEPENDENT)

        # Cells of equally many bins are equally noisy, and a gap in the capture takes up none.
        starts = np.linspace(0, power.size, power.size // length + 1).astype(np.intp)
        sizes = np.diff(starts)
        cells_db = 10 * np.log10(np.add.reduceat(power, starts[:-1], dtype=np.float64) / sizes)
        # Shrunk, noisy cells spread no more than the well-averaged ones that the method expects.
        shrink = min(1.0, np.sqrt(cell_averages / _WELL_AVERAGED))
        floor_db = noise_floor_db(cells_db * shrink) / shrink
        middles_hz = centers_hz[starts[:-1] + sizes // 2]
        floor = 10 ** (np.interp(centers_hz, middles_hz, floor_db).astype(np.float32) / 10)
        return floor, cell_averages * min(sizes.size, max(2, sizes.size / 8))
