"""A recording whose whole spectrum rises and falls, and why.

Its periodograms are summed apart by the level of their noise, which needs one pass and little
memory. At the end each level is compared with the usual one, by the rules of a live sensor's
`common_mode`, and what the receiver has done to it is undone.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import BinLayout, Floats
from guardband_agent.sensing.survey.accumulator import BinTotals, Swing
from guardband_agent.sensing.threshold import decibels
from guardband_agent.sensing.tuning.radios import DYNAMIC_RANGE, GAIN_WANDER, LARGEST_GAIN_STEP
from guardband_agent.sensing.tuning.rises import (
    LONGEST_WIDE_BURST_S,
    NOISE_GROUP_RANK,
    NOISE_GROUPS,
    NOISE_LEVEL_SPREAD_DB,
    RISE_EDGE_SHARE,
    RISE_SLACK,
    WITNESS_SLOTS,
)


class _Cause(Enum):
    GAIN = auto()
    NOISE = auto()
    """Of a strong signal that is there at the same time."""
    PROBABLY_GAIN = auto()
    UNDECIDED = auto()


class _Level(NamedTuple):
    db: float
    change: float
    cause: _Cause | None


def noise_of(rows: Floats) -> Floats:
    return np.asarray(np.partition(_pooled(rows), NOISE_GROUP_RANK, axis=-1)[..., NOISE_GROUP_RANK])


class ByLevel:
    def __init__(self, layout: BinLayout, row_s: float) -> None:
        self._totals, self._row_s = BinTotals(layout), row_s
        self._levels_db: list[Floats] = []

    def add(self, rows: Floats, averages: float) -> None:
        levels_db = np.rint(decibels(noise_of(rows)).clip(-400, 400))
        self._levels_db.append(levels_db)
        self._totals.add(levels_db, rows, averages)

    def evened(self) -> tuple[BinTotals, Swing | None]:
        """Its rows, all at the usual level as far as the receiver moved them."""
        totals, history_db = self._totals, np.concatenate(self._levels_db)
        counts = totals["periodograms"].max(axis=1)
        means = totals["sum"] / np.maximum(totals["periodograms"], 1)
        usual = int(counts.argmax())
        if np.ptp(totals.low_hz) <= NOISE_LEVEL_SPREAD_DB or not (means[usual] > 0).all():
            return totals, None
        levels = [
            self._judge(db, mean, totals.low_hz[usual], means[usual], history_db)
            for db, mean in zip(totals.low_hz, means, strict=True)
        ]
        moved = [
            row for row, each in enumerate(levels) if each.cause and not _is_near(each.change, 1)
        ]
        if not moved:
            return totals, None
        # The levels just beside one are its noise's own spread.
        main = levels[max(moved, key=lambda row: counts[row])]
        levels = [
            each._replace(cause=main.cause)
            if abs(each.db - main.db) <= NOISE_LEVEL_SPREAD_DB
            else each
            for each in levels
        ]
        # A row that a step cuts in two lies between its levels.
        ends_db = totals.low_hz[[usual, *moved]]
        low_db, high_db = ends_db.min(), ends_db.max()
        for row, (db, change, cause) in enumerate(levels):
            if cause is _Cause.NOISE:
                lift = 2 * (change - 1) * means[usual]
                kept = np.maximum(1 / change, 1 - lift / means[row])
                totals["sum"][row] *= kept
                totals["peak"][row] *= kept
            elif cause or low_db < db < high_db:
                totals["sum"][row] /= change
                totals["peak"][row] /= change
        causes = {levels[row].cause for row in moved}
        usual_db, main_db = (
            history_db[np.abs(history_db - db) <= NOISE_LEVEL_SPREAD_DB].mean()
            for db in (totals.low_hz[usual], main.db)
        )
        return totals, Swing(
            max(abs(main_db - usual_db), high_db - low_db - 2 * NOISE_LEVEL_SPREAD_DB),
            is_sure=causes <= {_Cause.GAIN, _Cause.NOISE},
            is_undecided=_Cause.UNDECIDED in causes,
            lowest_gain=min(1, *(levels[row].change for row in moved)),
        )

    def _judge(
        self, db: float, mean: Floats, usual_db: float, usual: Floats, history_db: Floats
    ) -> _Level:
        change = float(noise_of(mean) / noise_of(usual))
        if not 0 < change < np.inf or not (mean > 0).all():
            return _Level(db, change, None)
        low, high, rise = (usual, mean, change) if change > 1 else (mean, usual, 1 / change)
        strong = low > 4 * rise * noise_of(low)
        moved, stayed = (np.sum(_is_near(high[strong] / low[strong], by)) for by in (rise, 1))
        edge = max(3, round(RISE_EDGE_SHARE * len(low)))
        at_edges = (
            high[part].sum() / low[part].sum() for part in (slice(edge), slice(-edge, None))
        )
        # Where the lower level has a signal of its own, the rise cannot show.
        of_noise = (_pooled(high) / _pooled(low))[_pooled(low) < RISE_SLACK * noise_of(low)]
        is_everywhere = min(*at_edges, np.quantile(of_noise, 0.1)) > rise**0.5
        newcomer = np.max(_pooled(high), where=_pooled(high) > 4 * rise * _pooled(low), initial=0)
        is_low = history_db <= (db + usual_db) / 2
        is_high = ~is_low & (history_db < max(db, usual_db) + NOISE_LEVEL_SPREAD_DB)
        cause = None
        if moved > stayed:
            cause = _Cause.GAIN
        elif not is_everywhere:
            pass
        elif newcomer > DYNAMIC_RANGE * noise_of(high):
            cause = _Cause.NOISE if change > 1 else _Cause.GAIN
        elif stayed > max(moved, strong.sum() / 4):  # some bins of any burst stay by chance
            pass
        elif rise < LARGEST_GAIN_STEP and self._lasts(is_high) and self._lasts(is_low):
            cause = _Cause.PROBABLY_GAIN if rise < GAIN_WANDER else _Cause.UNDECIDED
        return _Level(db, change, cause)

    def _lasts(self, rows: NDArray[np.bool_]) -> bool:
        """For longer than a burst, or for all that the recording shows at either end."""
        runs = np.flatnonzero(np.diff(np.r_[0, rows, 0])).reshape(-1, 2)
        lengths = runs[:, 1] - runs[:, 0]
        at_an_end = lengths[(runs[:, 0] == 0) | (runs[:, 1] == len(rows))].max(initial=0)
        is_cut = at_an_end >= max(WITNESS_SLOTS, 2 / 3 * lengths.sum())
        return bool(is_cut or lengths.max(initial=0) * self._row_s > LONGEST_WIDE_BURST_S)


def _pooled(rows: Floats) -> Floats:
    return np.asarray(rows.reshape(*rows.shape[:-1], NOISE_GROUPS, -1).mean(axis=-1))


def _is_near(values: Floats | float, to: float) -> NDArray[np.bool_]:
    return np.asarray((to / RISE_SLACK < values) & (values < to * RISE_SLACK))
