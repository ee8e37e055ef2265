"""Power spectra, as the readers of captures yield them.

A *hop* is one tuning of a swept receiver, as rtl_power and soapy_power call it.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

MAX_BINS = 2_500_000  # Enough for hackrf_sweep's finest step over its whole range.
MAX_HZ = 1e13


class BinLayout(NamedTuple):
    """Where a hop's bins lie, counted from its nominal lower edge."""

    bins: int
    step_hz: float
    first_bin_hz: float = 0.0
    centered: bool = True  # The LO was in the middle: expect a DC spike, and roll-off at the ends.


@dataclass(frozen=True)
class Spectra:
    """Each row of `levels` is one periodogram, of the hop that begins at that row of `low_hz`."""

    layout: BinLayout
    low_hz: Floats
    levels: Floats
    averages: float  # Each level is the mean of at least this many FFTs.
    scale: Literal["dB", "linear", "unstated"] = "unstated"
    times_s: Floats | None = None  # Of each row, if known. Whole days may be missing from them.

    def hops(self) -> Iterator["Spectra"]:
        for at in (slice(row, row + 1) for row in range(len(self.low_hz))):
            times_s = None if self.times_s is None else self.times_s[at]
            yield replace(self, low_hz=self.low_hz[at], levels=self.levels[at], times_s=times_s)


def stacked(batches: Iterable[Spectra]) -> Iterator[Spectra]:
    """The same rows, in one batch for each layout."""
    by_layout: dict[BinLayout, list[Spectra]] = defaultdict(list)
    for rows in batches:
        by_layout[rows.layout].append(rows)
    for alike in by_layout.values():
        yield replace(
            alike[0],
            low_hz=np.concatenate([rows.low_hz for rows in alike]),
            levels=np.concatenate([rows.levels for rows in alike]),
            averages=min(rows.averages for rows in alike),
            times_s=None,
        )
