"""From levels to verdicts: the margin, a live radio's grades and alarms, and scans."""

from guardband_agent.sensing.tuning import ratio

DEFAULT_MARGIN_DB = 3.0
"""Over the floor, from which a channel is busy: a signal as strong as the noise.
`benchmarks.detection curve` shows what that finds."""

# Grades. Tuned: `benchmarks.detection ghosts` and `benchmarks.flawed_radios`.

GRADE_REPORTS_REMEMBERED = 4
"""Within which a signal must show twice. The floor takes as many to settle."""
HYSTERESIS_SHARE = 1 / 3
"""Of the margin, by which the threshold of a channel that is heard is lowered, up to 1 dB."""
LEAST_FLANK_SHARE = 1 / 2
"""That the flank of bursts is allowed for. With the default margin that leaves 1.8 dB, which is
more than a floor ripples by. `benchmarks.detection wide`."""
NEIGHBOUR_LEAK_IN_MEAN, NEIGHBOUR_LEAK_IN_SLOT, FAR_CHANNEL_LEAK = 0.01, 0.1, 1e-5
"""What a signal may leak, with a CFO of two subcarriers in sixteen: into the next channel's inner
half on average, into that half in one slot, and into any channel further away."""
UNFITTED_SKIRT_SHARE = 0.2
"""Of an aggressor's skirt. The ghost estimate covers the rest."""

# Under a node's own links. Tuned: `benchmarks.evacuation` and tests/system/test_alarms.py.

QUIET_PERIOD_REPORTS = 40
"""Pauses are a small share of the time, so it takes this many reports to meet two bursts in
them."""
FAINTEST_LINK = 3.0
"""Over the floor. The slowest scheme needs more."""
ALARM_PAUSES_REMEMBERED, PAUSES_TO_ARM_ALARM = 32, 3
"""The most and the fewest pauses that set an alarm's limit."""
ALARM_GHOST_SWING = 3.0
"""How far ghosts may go over the most that earlier pauses have held."""
ALARM_KNOWN_SWING = 2.0
"""Another channel that is this far over its most in earlier pauses holds a new signal."""
ALARM_EASING = 0.5
"""Of the limit, during an alarm. Noise is below that in most slots."""
LONGEST_ALARM_S, LONGEST_ALARM_FRAMES = 0.4, 9
"""By the later of these the reports have decided. A signal that they accept becomes part of the
usual level."""

# Scans. Those with no source are tuned, and no benchmark is known to show better values.

LOOK_S = 0.04
"""At one window: a whole frame of the modem."""
RADAR_LEVEL = ratio(10)
"""What a pulse train stands for in a scan, which keeps levels and no grades."""
SCAN_FIRST_LOOKS = 16
"""Spread over the band, to find its noise before any verdict is given."""
SCAN_MOST_TRIES = 3
"""At a floor that has jumped. A wide signal that comes and goes makes it jump at every look."""
SCAN_SAME_FLOOR_DB = DEFAULT_MARGIN_DB / 2
"""Two looks whose floors are this close have the same."""
