"""Signals so wide that they pass for the floor.

All are tuned: `benchmarks.detection wide` would show better values.
"""


# Plateaus, in `plateau`.

PLATEAU_FEWEST_CELLS = 12
"""Among fewer, none is sought."""
PLATEAU_STRETCH_SHARE = 0.018
"""A signal over 95% of the band leaves a stretch of this on some side."""
PLATEAU_RIM_SHARE = 0.005
"""Is left out at each edge, where any filter is at its worst."""
PLATEAU_DEEP_DB = 7.0
"""A signal of 10 dB stands this high, even if it fades or spills a little."""
PLATEAU_SHALLOW_DB = 2.5
"""A floor with no deeper hole is no plateau."""
PLATEAU_MOST_TILT_DB = 3.0
"""From the middle of the band to either end."""
PLATEAU_AGREEING_SHARE = 0.3
"""With more of the cells on it, a floor is not the dips of a signal that fades."""
PLATEAU_NOTCH_CELLS = 3
"""On each side. A cell below all of these is a notch, and not the noise."""
PLATEAU_STEP_DB = 4.0
"""A signal's edge: this much more than the slope on either side explains."""
STOPBAND_DB = 45.0
"""Only a digital filter is so clean."""
FILTER_SYMMETRY_SHARE = 0.03
"""Of the band, between the distances of a filter's two steps from their edges."""

# Plateaus in a file.

FILE_PLATEAU_MOST_CELLS, FILE_PLATEAU_FEWEST_CELLS = 200, 20
"""Into which its bins are pooled."""
PLATEAU_CELL_AVERAGES, PLATEAU_LEAST_CELL_AVERAGES = 40, 8
"""Independent values in a cell. Their mean is good to 0.7 dB, and to 1.5 dB."""
WIDEST_SIGNAL_HZ = 200e6
"""In a wider sweep, a plateau may be the antenna's or the tuner's."""

# Pauses of a wide signal, in `snapshots`.

SNAPSHOT_BINS = 128
"""Also the samples in a snapshot. At 20 MS/s, one fits between a Wi-Fi packet and its ACK."""
SNAPSHOTS_ALL_TAKEN, THEN_SNAPSHOTS_ONE_BLOCK_IN = 1 << 13, 16
"""After that many, only a sample of the blocks is taken, for speed."""
FEWEST_SNAPSHOTS, LEAST_SNAPSHOT_SHARE = 6, 0.01
"""That make the quiet or the loud spectrum."""
ROUGH_SNAPSHOTS = 30
"""With fewer, bins are pooled."""
QUIET_SNAPSHOT_SPREAD_DB, LOUD_SNAPSHOT_SPREAD_DB = 2, 3
"""Snapshots this close to the quietest, or to the loudest, are averaged with them."""
SNAPSHOT_EDGE_BINS = 3
"""A signal over 95% of the band leaves this many free on at least one side."""
UNEVEN_RISE_DB = 3.5
"""A rise this far beyond that of the band's edges is a signal."""
WIDE_BURST_SHARE = 0.3
"""Of the bins, which must rise so."""
SHORTEST_BURST_SNAPSHOTS = 3
"""Anything shorter may be a click."""
CLEARLY_UNDER_FLOOR = 0.7
"""Of the floor. Quiet snapshots below this show that it is a signal."""

# A live radio's look beyond its channels, in `out_of_band`.

OUT_OF_BAND_BINS, OUT_OF_BAND_SEGMENTS = 256, 128
"""The length and the number of the FFTs in one check."""
REPORTS_BETWEEN_BAND_CHECKS = 100
"""Rare is enough, as a signal that comes later makes the floor jump."""
FEW_QUIET_SHARE = 0.3
"""So few quiet channels may be the dips of a signal that fades."""
MOST_POWER_OVER_PLATEAU = 1.5
"""With more than this times the plateau's power, the samples say nothing of the plateau."""
LEAST_NOISE_KURTOSIS = 1.94
"""Noise has 2, give or take 0.012, and a single carrier swings less."""
