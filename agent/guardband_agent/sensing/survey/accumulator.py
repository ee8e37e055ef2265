"""Running totals for each bin of each hop. Their size does not depend on a capture's length."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import MAX_BINS, BinLayout, Floats, Spectra
from guardband_agent.sensing.snapshots import Snapshots
from guardband_agent.sensing.survey.busy_share import BusyTimes
from guardband_agent.sensing.tuning.files import OVERFLOW_POWER
from guardband_protocol.errors import BadInput

_MAX_LAYOUTS = 256
_MAX_HOPS = 200_000


class Swing(NamedTuple):
    """By how much a recording's whole spectrum has moved, which has been undone."""

    db: float
    is_sure: bool
    """That it was the receiver's doing."""
    is_undecided: bool
    lowest_gain: float


class BinTotals:
    """The hops of one layout, a row each, in linear power."""

    def __init__(self, layout: BinLayout) -> None:
        self.layout = layout
        self.averages = math.inf
        self._row_of: dict[float, int] = {}
        self._bins = np.zeros(
            (0, layout.bins),
            [("sum", "f8"), ("peak", "f4"), ("periodograms", "u4"), ("overflowed", "?")],
        )

    @property
    def low_hz(self) -> Floats:
        return np.array(list(self._row_of))

    @property
    def hop_count(self) -> int:
        return len(self._row_of)

    def __getitem__(self, total: str) -> NDArray[Any]:
        """Each bin's "sum", "peak", count of "periodograms", or whether it ever "overflowed"."""
        return self._bins[total][: self.hop_count]

    def add(self, low_hz: Floats, power: Floats, averages: float) -> None:
        order = np.argsort(low_hz, kind="stable")
        lows, starts = np.unique(low_hz[order], return_index=True)
        rows = self._rows_for(lows.tolist())
        power = power[order]
        overflowed = ~(power < OVERFLOW_POWER)
        power[overflowed] = 0
        totals = self._bins[rows]
        totals["sum"] += np.add.reduceat(power, starts)
        totals["peak"] = np.maximum(totals["peak"], np.maximum.reduceat(power, starts))
        totals["periodograms"] += np.add.reduceat(power > 0, starts, dtype=np.uint32)
        if overflowed.any():
            totals["overflowed"] |= np.logical_or.reduceat(overflowed, starts)
        self._bins[rows] = totals
        self.averages = min(self.averages, max(averages, 1))

    def absorb(self, low_hz: float, other: "BinTotals") -> None:
        """All of its rows, into one hop."""
        (row,) = self._rows_for([low_hz])
        totals = self._bins[row]
        totals["sum"] += other["sum"].sum(axis=0)
        totals["peak"] = np.maximum(totals["peak"], other["peak"].max(axis=0))
        totals["periodograms"] += other["periodograms"].sum(axis=0, dtype=np.uint32)
        totals["overflowed"] |= other["overflowed"].any(axis=0)
        self.averages = min(self.averages, other.averages)

    def _rows_for(self, lows_hz: list[float]) -> list[int]:
        rows = [self._row_of.setdefault(low_hz, self.hop_count) for low_hz in lows_hz]
        if self.hop_count > len(self._bins):
            self._bins.resize((self.hop_count * 9 // 8, self.layout.bins), refcheck=False)
        return rows


class Accumulator:
    def __init__(self, warn: Callable[[str], None], times: BusyTimes | None = None) -> None:
        self.times = times
        self.tables: dict[BinLayout, BinTotals] = {}
        self.snapshots: dict[tuple[float, float], Snapshots] = {}
        """Of samples, by the lower edge and the rate of their tuning."""
        self.swings: list[tuple[tuple[float, float], Swing]] = []
        self.radars: dict[tuple[float, float], float] = {}
        """Both with their lower and upper frequency. For a radar, the share of the time."""
        self._warn = warn
        self._is_linear: bool | None = None

    @property
    def band_hz(self) -> tuple[float, float]:
        """From the lower edge of the lowest hop to the upper edge of the highest."""
        tables = self.tables.items()
        return min(float(table.low_hz.min()) for _, table in tables), max(
            float(table.low_hz.max())
            + layout.bins * layout.step_hz
            + 2 * min(layout.first_bin_hz, 0)
            for layout, table in tables
        )

    def add(self, rows: Spectra) -> None:
        power = self._power(rows)
        if self.times:
            self.times.add_sweeps(rows, power)
        self._table(rows.layout).add(rows.low_hz, power, rows.averages)
        self._check_size()

    def absorb(self, low_hz: float, totals: BinTotals) -> None:
        self._table(totals.layout).absorb(low_hz, totals)
        self._check_size()

    def _table(self, layout: BinLayout) -> BinTotals:
        if layout not in self.tables:
            self.tables[layout] = BinTotals(layout)
        return self.tables[layout]

    def _check_size(self) -> None:
        tables = self.tables.values()
        if (
            len(tables) > _MAX_LAYOUTS
            or sum(table.hop_count for table in tables) > _MAX_HOPS
            or sum(table.hop_count * table.layout.bins for table in tables) > MAX_BINS
        ):
            raise BadInput(
                f"The capture has more than {MAX_BINS:,} bins, {_MAX_HOPS:,} hops or "
                f"{_MAX_LAYOUTS} steps; record a narrower range, or with a wider step."
            )

    def _power(self, rows: Spectra) -> Floats:
        if rows.scale == "linear":
            return rows.levels
        if rows.scale == "unstated":
            if self._is_linear is None:
                self._is_linear = _looks_linear(rows.levels)
            if self._is_linear and (rows.levels < 0).any():
                raise BadInput("The capture mixes linear power with dB; keep one scale to a file.")
            if self._is_linear:
                self._warn("The levels look like linear power, not dB, and were read as such.")
                return rows.levels
        with np.errstate(all="ignore"):
            return np.exp(rows.levels * (math.log(10) / 10))


def _looks_linear(levels: Floats) -> bool | None:
    """Decibels are rarely all positive, and then neither tiny nor huge. None without a clue."""
    telling = levels[np.isfinite(levels) & (levels != 0)]
    if not telling.size:
        return None
    if telling.min() < 0:
        return False
    # A few levels may all lie just above 0 dB, but only linear power has them finer than 0.01.
    tiny = 0.5 if telling.size >= 16 else 0.01
    return bool(np.median(telling) < tiny or telling.max() > 150)
