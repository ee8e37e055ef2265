"""What counts as busy, for a file and for a live radio alike."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.tuning.false_alarms import LIVE_SIGMAS
from guardband_agent.sensing.tuning.spectra import HANN_CORRELATION
from guardband_agent.sensing.tuning.verdicts import DEFAULT_MARGIN_DB
from guardband_protocol.errors import BadInput

Bins = TypeVar("Bins", float, Floats)


@dataclass(frozen=True)
class BusyRule:
    margin_db: float = DEFAULT_MARGIN_DB
    threshold_db: float | None = None
    """A level that holds whatever the floor is."""

    def __post_init__(self) -> None:
        if not 0 < self.margin_db <= 200:
            raise BadInput(f"The margin cannot be {self.margin_db:g} dB; give one like 3 or 10.")
        if self.threshold_db is not None and not abs(self.threshold_db) <= 300:
            raise BadInput(f"The threshold cannot be {self.threshold_db:g} dB; give one like -60.")

    def busy_above_db(self, floor_db: Floats, cfar_db: Floats | float = 0.0) -> Floats:
        """The detection threshold. `cfar_db` is the margin that a constant false alarm rate (CFAR)
        needs. With little averaging, it exceeds the configured one."""
        if self.threshold_db is None:
            return floor_db + np.maximum(self.margin_db, cfar_db)
        return np.where(np.isnan(floor_db), np.nan, self.threshold_db)


def cfar_factor(bins: Bins) -> Bins:
    """A live radio's CFAR threshold over the mean, for a sum of this many bins of noise. It is the
    Wilson-Hilferty approximation of the chi-squared quantile."""
    variance = HANN_CORRELATION / (9 * bins)
    factor: Bins = (1 - variance + LIVE_SIGMAS * variance**0.5) ** 3
    return factor


def decibels(power: NDArray[Any]) -> Floats:
    with np.errstate(all="ignore"):
        level_db: Floats = 10 * np.log10(power, dtype=np.float64)
    return level_db
