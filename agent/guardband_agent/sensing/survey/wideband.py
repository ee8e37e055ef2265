"""Applies `plateau` and `snapshots` to a capture, whose floor may really be a wide signal."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.noise_floor import noise_floor_db
from guardband_agent.sensing.plateau import Kind, Plateau, find_plateau, under
from guardband_agent.sensing.snapshots import Snapshots
from guardband_agent.sensing.survey.noise import Powers
from guardband_agent.sensing.threshold import decibels
from guardband_agent.sensing.tuning.files import WELL_AVERAGED
from guardband_agent.sensing.tuning.spectra import FILE_BINS_PER_INDEPENDENT
from guardband_agent.sensing.tuning.wide_signals import (
    FILE_PLATEAU_FEWEST_CELLS,
    FILE_PLATEAU_MOST_CELLS,
    PLATEAU_CELL_AVERAGES,
    PLATEAU_DEEP_DB,
    PLATEAU_LEAST_CELL_AVERAGES,
    SNAPSHOT_BINS,
    WIDEST_SIGNAL_HZ,
)


class InSnapshots(NamedTuple):
    floor: Floats
    """For each bin, in the quiet snapshots. NaN if the band is steady there."""
    loud: Floats
    """For each bin, during a wide burst, or 0."""
    plateau: Plateau | None
    """Set if even the quiet snapshots may hold a wide signal."""


def in_snapshots(
    snapshots: Mapping[tuple[float, float], Snapshots], centers_hz: Floats
) -> InSnapshots:
    floor, loud, undecided = np.full(centers_hz.size, np.nan), np.zeros(centers_hz.size), None
    for (low_hz, rate_hz), each in snapshots.items():
        if not (contrast := each.contrast()):
            continue
        bins = slice(*np.searchsorted(centers_hz, [low_hz, low_hz + rate_hz]))
        places = (centers_hz[bins] - low_hz) * (SNAPSHOT_BINS / rate_hz)
        coarseness = max(1.0, np.sqrt(WELL_AVERAGED / contrast.averages))
        quiet_db = decibels(contrast.quiet)
        floor_db = noise_floor_db(quiet_db, coarseness)
        plateau = find_plateau(quiet_db, floor_db, filtered=True)
        if plateau and plateau.kind is Kind.SIGNAL:
            floor_db = under(plateau, floor_db)
        elif plateau and plateau.kind is Kind.EITHER:
            undecided = plateau
        floor[bins] = np.fmax(
            floor[bins], np.interp(places, range(SNAPSHOT_BINS), 10 ** (floor_db / 10))
        )
        loud[bins] = np.fmax(
            loud[bins], contrast.loud[np.rint(places).astype(np.intp) % SNAPSHOT_BINS]
        )
    return InSnapshots(floor, loud, undecided)


def roll_off_as_plateau(floor: Powers, gain: Powers) -> Plateau | None:
    """With only a few hops, a deep roll-off may as well be a wide signal in the middle of each."""
    roll_off_db = float(np.quantile(decibels(gain), 0.04))
    if roll_off_db > -PLATEAU_DEEP_DB:
        return None
    return Plateau(
        Kind.PROBABLY_FLOOR, float(np.median(decibels(floor))) + roll_off_db, -roll_off_db
    )


def plateau_of(
    centers_hz: Floats, power: Powers, floor: Powers, averages: float, *, filtered: bool
) -> Plateau | None:
    """`averages` is the number of FFTs behind each bin."""
    values = power.size * averages / FILE_BINS_PER_INDEPENDENT
    count = min(
        power.size,
        FILE_PLATEAU_MOST_CELLS,
        max(FILE_PLATEAU_FEWEST_CELLS, int(values / PLATEAU_CELL_AVERAGES)),
    )
    if max(averages, values / count) < PLATEAU_LEAST_CELL_AVERAGES:
        return None
    starts = np.linspace(0, power.size, count + 1).astype(np.intp)
    level_db, floor_db = (
        decibels(np.add.reduceat(each, starts[:-1], dtype=np.float64) / np.diff(starts))
        for each in (power, floor)
    )
    plateau = find_plateau(level_db, floor_db, filtered=filtered)
    if plateau and not filtered and centers_hz[-1] - centers_hz[0] > WIDEST_SIGNAL_HZ:
        # Over such a range an antenna's gain has slopes, and a tuner's has steps.
        return plateau._replace(kind=Kind.PROBABLY_FLOOR) if plateau.kind is Kind.SIGNAL else None
    return plateau
