"""Packs each channel's level over the floor into one byte of a report."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from guardband_protocol.node_messages import LEVEL_STEP_DB


def encode_levels(above_floor_db: Sequence[float | None] | NDArray[np.float64]) -> bytes:
    steps = np.asarray(above_floor_db, dtype=float) / LEVEL_STEP_DB  # None becomes NaN
    return bytes(np.fmax(1 + np.rint(steps.clip(0, 254)), 0).astype(np.uint8))
