"""Equal channels side by side, and which bins belong to each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import MAX_HZ, Floats
from guardband_agent.sensing.tuning.files import FREQUENCY_ROUNDING
from guardband_protocol.errors import BadInput
from guardband_protocol.units import format_quantity

MAX_SURVEY_CHANNELS = 65_536


def check_channel_width(width_hz: float) -> None:
    if not 1e-3 <= width_hz < MAX_HZ:
        raise BadInput(f"A channel cannot be {width_hz:g} Hz wide; give a width like 200k or 8M.")


def format_band(low_hz: float, high_hz: float) -> str:
    return f"{format_quantity(low_hz, 'Hz', 7)} to {format_quantity(high_hz, 'Hz', 7)}"


@dataclass(frozen=True)
class Channels:
    low_hz: float
    width_hz: float
    count: int

    @classmethod
    def filling(
        cls, band_hz: tuple[float, float], width_hz: float, warn: Callable[[str], None]
    ) -> Self:
        """As many whole channels as fit, from the band's lower edge."""
        low_hz, high_hz = band_hz
        if not -MAX_HZ < low_hz < high_hz < MAX_HZ:
            raise BadInput("The band is empty or out of range; give it like 470M:870M.")
        channels = cls(
            low_hz, width_hz, math.floor((high_hz - low_hz) / width_hz + FREQUENCY_ROUNDING)
        )
        if not 1 <= channels.count <= MAX_SURVEY_CHANNELS:
            raise BadInput(
                f"The band ({format_band(low_hz, high_hz)}) holds {channels.count:,} channels of "
                f"{format_quantity(width_hz, 'Hz')}, but must hold 1 to {MAX_SURVEY_CHANNELS:,}; "
                f"check the units, or choose {'wider' if channels.count else 'narrower'} channels."
            )
        if high_hz - channels.high_hz > FREQUENCY_ROUNDING * width_hz:
            rest = format_quantity(high_hz - channels.high_hz, "Hz", 4)
            warn(f"The top {rest} of the band is less than a channel, and is left out.")
        return channels

    @property
    def high_hz(self) -> float:
        return self.low_hz + self.count * self.width_hz

    @property
    def edges_hz(self) -> Floats:
        return self.low_hz + self.width_hz * np.arange(self.count + 1.0)

    def touching(self, low_hz: float, high_hz: float) -> NDArray[np.bool_]:
        edges_hz = self.edges_hz
        return np.asarray((edges_hz[1:] > low_hz) & (edges_hz[:-1] < high_hz))

    def bins(self, centers_hz: Floats, step_hz: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Where each channel's bins start and stop among these rising centres.

        A bin belongs to the channel that holds its centre. A channel that holds none takes the bin
        that it lies in.
        """
        edges = self.edges_hz
        bounds = np.searchsorted(
            centers_hz, edges - FREQUENCY_ROUNDING * min(step_hz, self.width_hz)
        )
        middles = edges[:-1] + self.width_hz / 2
        nearest = np.searchsorted((centers_hz[1:] + centers_hz[:-1]) / 2, middles)
        borrows = (bounds[:-1] == bounds[1:]) & (np.abs(centers_hz[nearest] - middles) <= step_hz)
        return np.where(borrows, nearest, bounds[:-1]), np.where(borrows, nearest + 1, bounds[1:])

    def firsts(self, centers_hz: Floats, step_hz: float) -> NDArray[np.intp]:
        """The first bin of each channel that has any, counting channels on beyond the band."""
        channel = centers_hz - (self.low_hz - FREQUENCY_ROUNDING * min(step_hz, self.width_hz))
        channel //= self.width_hz
        return np.flatnonzero(np.r_[True, channel[1:] != channel[:-1]])

    def covered_share(self, centers_hz: Floats, step_hz: float) -> Floats:
        """How much of each channel these bins cover."""
        # Most tools name a hop by its first centre, so their bins stop half a step short of it.
        breaks = np.flatnonzero(np.diff(centers_hz) > 1.5 * step_hz)
        lows = centers_hz[np.r_[0, breaks + 1]] - step_hz / 2
        highs = centers_hz[np.r_[breaks, -1]] + step_hz * (
            1 if step_hz <= self.width_hz * 1.01 else 0.5
        )
        total = np.cumsum(highs - lows)
        covered = np.interp(
            self.edges_hz, np.c_[lows, highs].ravel(), np.c_[total - (highs - lows), total].ravel()
        )
        return np.diff(np.asarray(covered, dtype=np.float64)) / self.width_hz
