"""The noise floor: its fit to one spectrum, and how a live radio follows it."""


# The fit, in `noise_floor`. A cell is a well-averaged part of the spectrum. Tuned:
# `benchmarks.detection` and tests/agent/sensing/test_noise_floor.py.

FIT_MOST_CELLS = 64
"""Longer spectra are thinned to this many."""
FIT_NOISE_SHARE = 0.3
"""More cells than this on a line count little, as a signal can have as many."""
FIT_TILTS_DB = tuple(1.5 * step for step in range(-8, 9))
"""That are tried, from one end of the band to the other."""
FIT_BOWS_DB = 0, 1.5, 3, 4.5
"""That are tried, from the ends of the band to its middle."""
FIT_ON_LINE_DB = 0.7
"""A cell this close to a line supports it."""
NEAR_FLOOR_DB = 1.2
"""A cell this close to the floor is noise."""
FIT_SIGNAL_DB = 3.5
"""A cell this far over a line is a signal, and costs it nothing."""
FIT_BENEATH_COST = 5.0
"""Of a cell beneath a line, in cells on it."""
FIT_BETWEEN_COST = 0.4
"""Of a cell neither on nor off a line, as when it cuts across a weak signal."""
FIT_SHAPE_COST = 0.004
"""Of a tilt or a bow, in cells on the line, for each cell and decibel."""
FIT_EDGE_SHARE = 0.2
"""Of the band, at each end, in which cells may sag with the filter."""
FIT_FEWEST_TO_SAG = 10
"""Among fewer cells, a low one at the edge may be the only noise."""
FIT_SAG_DB = 0.35
"""From one cell to the next, from which it is roll-off."""
FIT_BEND_WIDTH = 0.05
"""The share of the band over which the line's bend is smoothed."""

# From report to report, in `floor_tracker`. Tuned: `benchmarks.detection`.

FLOOR_DRIFT_DB_PER_S = 1.0
"""How fast the floor follows a fit that rises, or that falls without its channels."""
CREEP_DB_PER_S = 0.05
"""How fast a floor that has risen for no known reason comes to be believed. A gain that warms up
moves about as fast."""
REPORTS_PER_FLOOR_FIT = 3
"""The curve is costly, and a floor does not jump."""
FLOOR_PAUSE_MEMORY = 0.9
"""The weight that earlier pauses keep from one report to the next."""
GHOST_HIDING_FLOOR = 0.25
"""Of the floor. A link's channel with more ghosts is left out of the fit."""
COARSENESS_AMONG_GHOSTS = 2.0
"""How many times worse levels are that were seen through pauses, or had ghosts taken off."""
FLOOR_SINKING = 0.97
"""Of the floor: the lowest that taking off ghosts may bring a channel in one fit."""
FLOOR_UNMOVED_DB = 1.0
"""A floor or a channel within this of the last fit has not moved."""
LOADED_BAND_SHARE = 0.3
"""With links on more of the channels, no wide signal is sought."""
FITS_TO_SUSPECT_FLOOR = 3
"""In a row, before the floor may be a wide signal, and as many to stop doubting."""
