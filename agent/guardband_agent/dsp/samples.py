"""The types in which radios, captures, the front end, sensing and the modem pass samples on."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Iq = NDArray[np.complex64]


class IqBlock(NamedTuple):
    """A block of a recording, with its tuning."""

    values: NDArray[Any]
    """A row for each antenna, of complex64 or float32. Full scale is 1."""
    center_hz: float
    sample_rate_hz: float
