"""Captures and sweeps: their floor, their verdicts and their warnings.

Figures with no source are tuned. No benchmark covers them; the tests in tests/agent/sensing bound
them.
"""

from guardband_agent.sensing.tuning import ratio

OVERFLOW_POWER = 1e30
"""A level from here on has overflowed. Totals of anything less fit in float32."""
FREQUENCY_ROUNDING = 0.01
"""Of a channel or a bin: the tools round their frequencies."""
SWEEP_AVERAGES_WANTED = 64
"""In a channel: enough to tell 3 dB of SNR from noise."""

# The floor.

FLOOR_CONTEXT_CHANNELS = 48
"""The floor under a band is fitted over at least this many."""
FLOOR_CONTEXT_SHARE = 0.25
"""Of the band, added on each side, so that a wholly busy band is under 70% of what is seen."""
MOST_ABOVE_WIDE_FLOOR = ratio(8)
"""A band whose floor is further above that of the whole capture lies inside a wide signal."""
FILE_FLOOR_MOST_CELLS, FILE_FLOOR_FEWEST_CELLS = 256, 12
"""Into which bins are pooled for the fit."""
WELL_AVERAGED = 300
"""Independent values, whose mean is good to a quarter of a decibel: 4.34 dB / sqrt(300)."""
LEAST_AVERAGED = 4
"""The mean of fewer can dip by tens of decibels."""
SURELY_NOISE_SHARE = 0.15
"""So many channels are surely noise, even in a crowded band."""
NOISE_RIPPLE = 1.4
"""Real noise varies by this ratio, however long it is averaged."""
SWEEP_DRIFT_DB_PER_HZ = 0.15e-6
"""How fast a sweep's floor may climb, as antenna and tuner change with frequency."""
SWEEP_DRIFT_STEP_DB, SWEEP_DRIFT_GAP_DB = 1.5, 2.5
"""The most that is drift from one cell to the next, and from one side of a signal to the other."""
SWEEP_DRIFT_NOISE_DB = 0.6
"""So much of the drift that is found is the cells' own noise."""
FEW_HOPS = 3
"""With no more, a deep roll-off may as well be a wide signal in each."""

# Verdicts.

WHOLE_CHANNEL_SHARE = 0.98
"""A channel of which less is measured cannot be free."""
SKIRT_BELOW_DB = 30.0
"""A channel this far below its neighbour may hold only that one's skirt."""
SKIRT_FALL_DB, SKIRT_RIPPLE_DB = 2.0, 6.0
"""A skirt falls away by more than the first, and rises again by less than the second."""
REPLAY_BUSY_DB, REPLAY_STRONGEST_DB = 6.0, 40.0
"""The range of a busy channel's SNR in a replay: well above a live sensor's margin."""
REPLAY_QUIET_DB, REPLAY_FAINTEST_DB = -6.0, -10.0
"""The same for a free channel: well below that margin. Anything fainter is left out."""

# Warnings.

CROWDED_BIN_LEVEL, CROWDED_NOISE_SHARE = 2.0, 0.25
"""A capture is crowded if fewer than that share of its bins are within that factor of the floor."""
FRINGE_SHARE = 0.25
"""Of the margin, beside a signal. One of 3 dB that is on a tenth of the time reaches it."""
SPUR_WARNING_DB = 3.0
"""Beyond the margin, and beyond what noise reaches in a bin."""
