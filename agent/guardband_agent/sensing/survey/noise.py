"""The noise floor under the bins of a capture, however little they were averaged.

`noise_floor_db` wants well-averaged cells, of which some hold only noise. This module pools bins
into such cells, and adds the slow drift that only a wide sweep has.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.noise_floor import noise_floor_db
from guardband_agent.sensing.survey.channels import Channels
from guardband_agent.sensing.tuning.false_alarms import FALSE_EXCISION_RATE
from guardband_agent.sensing.tuning.files import (
    FILE_FLOOR_FEWEST_CELLS,
    FILE_FLOOR_MOST_CELLS,
    FLOOR_CONTEXT_CHANNELS,
    FLOOR_CONTEXT_SHARE,
    LEAST_AVERAGED,
    MOST_ABOVE_WIDE_FLOOR,
    NOISE_RIPPLE,
    SURELY_NOISE_SHARE,
    SWEEP_DRIFT_DB_PER_HZ,
    SWEEP_DRIFT_GAP_DB,
    SWEEP_DRIFT_NOISE_DB,
    SWEEP_DRIFT_STEP_DB,
    WELL_AVERAGED,
)
from guardband_agent.sensing.tuning.spectra import FILE_BINS_PER_INDEPENDENT

Powers = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class FloorFinder:
    centers_hz: Floats
    step_hz: float
    channels: Channels

    def floor(self, power: Powers, averages: float) -> tuple[Powers, float]:
        """The floor under each bin, and how many independent values stand behind it.

        It comes from around the band, where the rest of the capture cannot bend it. If that is far
        above the floor of the whole capture, though, the band lies inside a wide signal.
        """
        band_hz = self.channels.high_hz - self.channels.low_hz
        context_hz = max(
            FLOOR_CONTEXT_SHARE * band_hz,
            (FLOOR_CONTEXT_CHANNELS * self.channels.width_hz - band_hz) / 2,
        )
        start, stop = np.searchsorted(
            self.centers_hz, [self.channels.low_hz - context_hz, self.channels.high_hz + context_hz]
        )
        floor, floor_averages = self._over(slice(None), power, averages)
        if FILE_FLOOR_FEWEST_CELLS <= stop - start < power.size:
            near, floor_averages = self._over(slice(start, stop), power, averages)
            floor[start:stop] = np.minimum(near, floor[start:stop] * MOST_ABOVE_WIDE_FLOOR)
        return floor, floor_averages

    def _over(self, bins: slice, power: Powers, averages: float) -> tuple[Powers, float]:
        centers_hz, power = self.centers_hz[bins], power[bins]
        length = _cell_length(power.size, averages)
        if length > max(1, self.channels.width_hz / self.step_hz / 2):
            # Such wide cells would all take in a busy channel or two.
            quiet = self._in_quiet_channels(centers_hz, power, averages, 4 * length)
            centers_hz, power = centers_hz[quiet], power[quiet]
            length = _cell_length(power.size, averages)
        cell_averages = averages * max(1, length / FILE_BINS_PER_INDEPENDENT)

        # Cells of equally many bins are equally noisy, and a gap in the capture takes up none.
        starts = np.linspace(0, power.size, power.size // length + 1).astype(np.intp)
        sizes = np.diff(starts)
        cells_db = 10 * np.log10(np.add.reduceat(power, starts[:-1], dtype=np.float64) / sizes)
        middles_hz = centers_hz[starts[:-1] + sizes // 2]
        coarseness = max(1.0, math.sqrt(WELL_AVERAGED / cell_averages))
        floor_db = noise_floor_db(cells_db, coarseness)
        floor_db += _drift_db(cells_db - floor_db, middles_hz, coarseness)
        floor = np.interp(self.centers_hz[bins], middles_hz, 10 ** (floor_db / 10))
        return floor.astype(np.float32), cell_averages * min(sizes.size, max(2, sizes.size / 8))

    def _in_quiet_channels(
        self, centers_hz: Floats, power: Powers, averages: float, stretch_bins: int
    ) -> NDArray[np.bool_]:
        """The bins of channels that could be noise, compared with the whole band or with their
        part."""
        from scipy.special import gammaincinv

        starts = self.channels.firsts(centers_hz, self.step_hz)
        sizes = np.diff(starts, append=power.size)
        level = np.add.reduceat(power, starts, dtype=np.float64) / sizes
        k = min(averages * max(1, float(np.median(sizes)) / FILE_BINS_PER_INDEPENDENT), 1e6)
        cfar = max(gammaincinv(k, 1 - FALSE_EXCISION_RATE) / k, NOISE_RIPPLE)

        # Mean excision: drop what stands out from the mean, and take the mean of the rest.
        noise = np.quantile(level, SURELY_NOISE_SHARE) / (gammaincinv(k, SURELY_NOISE_SHARE) / k)
        for _ in range(20):
            noise = level[level <= cfar * noise].mean()
        stretch = max(8, round(stretch_bins / sizes.mean()))
        bounds = np.linspace(0, level.size, max(1, level.size // stretch) + 1).astype(np.intp)
        lowest = np.repeat(np.minimum.reduceat(level, bounds[:-1]), np.diff(bounds))
        return np.repeat(level <= cfar * np.maximum(noise, lowest), sizes)


def _cell_length(bins: int, averages: float) -> int:
    for_one_value = FILE_BINS_PER_INDEPENDENT / averages
    wanted = min(WELL_AVERAGED * for_one_value, bins // FILE_FLOOR_FEWEST_CELLS)
    return min(
        bins, math.ceil(max(wanted, LEAST_AVERAGED * for_one_value, bins / FILE_FLOOR_MOST_CELLS))
    )


def _drift_db(excess_db: Floats, middles_hz: Floats, coarseness: float) -> Floats:
    """How far the floor wanders from its smooth curve, as antenna and tuner change with frequency.

    Walks along the cells from each side, following them up only by small steps and only slowly.
    The edge of a signal is steeper than that, so the walk holds its level until the signal ends.
    """
    walks = np.zeros((2, excess_db.size))
    for walk, cells in zip(
        walks, (range(excess_db.size), range(excess_db.size)[::-1]), strict=True
    ):
        level, last = 0.0, cells[0]
        for cell in cells:
            climb = SWEEP_DRIFT_DB_PER_HZ * abs(middles_hz[cell] - middles_hz[last])
            step = SWEEP_DRIFT_STEP_DB if abs(cell - last) <= 1 else SWEEP_DRIFT_GAP_DB
            if excess_db[cell] < level + step:
                level, last = max(0.0, min(excess_db[cell], level + climb)), cell
            walk[cell] = level
    drift_db: Floats = np.maximum(walks.max(axis=0) - SWEEP_DRIFT_NOISE_DB * coarseness, 0)
    return drift_db
