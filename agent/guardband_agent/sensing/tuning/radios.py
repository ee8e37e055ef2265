"""Radios and their flaws: range, gain, spurs and LO leakage."""

from guardband_agent.sensing.tuning import ratio

DYNAMIC_RANGE_DB = 25.0
"""What comes with a signal and lies this far below it may be that signal's doing, as its IQ image
or its skirt. 8-bit receivers that clip, and transmitters that are driven hard, reach 25 to 30
dB."""
DYNAMIC_RANGE = ratio(DYNAMIC_RANGE_DB)
"""The same as a ratio."""

# Gain.

LARGEST_GAIN_STEP = ratio(20)
"""A HackRF's amplifier has 14 dB, and an AD936x's LNA steps by up to 12."""
COMMON_GAIN_STEP_DB = 6.0
"""Peaks or snapshots that rise together by no more than this are the receiver's doing. Tuned:
`benchmarks.detection wide`."""
GAIN_WANDER = ratio(COMMON_GAIN_STEP_DB + 1.5)
"""A file has no other node to ask. Up to this, a rise of all of it is put down to its gain, with a
warning. It is the common step, and what a level is measured to."""

# Spurs. Those with no source are tuned: `benchmarks.receivers rows|drawn`.

SPUR_HEADROOM = ratio(1.5)
"""A spur is excused up to this much over its recorded level, for temperature."""
FAINTEST_SPUR = ratio(-8)
"""Over a channel's noise. Six of these in one channel reach the default margin."""
WIDEST_HUMP, HIGHEST_HUMP = 4, ratio(15)
"""In channels, and over the noise. Anything more is no receiver's own."""
SPUR_SURVEY_S = 1.0
"""For how long the spectrum is averaged to find its lines."""
SURVEYED_SLOTS = 100
"""Of those in that time. They show a line that doubles one bin."""
LINE_STRETCH_BINS = 32
"""The lower half of so many bins is taken for the noise. A line is narrower than that half."""
SPUR_TUNINGS_COMPARED = 5
"""The latest tunings, through which a line must keep its place to be the radio's own."""
BEATING_LINE_VARIANCE = 0.05
"""Over the mean's square: that of two lines in one bin that swing by `SPUR_HEADROOM`."""
NOISE_LIKE_VARIANCE = 0.75
"""Over the mean's square: between the 1/2 of two equal lines, and the 1 of noise."""
BURSTY_VARIANCE = 2.0
"""Over the mean's square: twice that of steady noise. Bursts of 10 dB for 3% of the time have 4."""

# LO leakage. Tuned: `benchmarks.detection ghosts` and `benchmarks.flawed_radios`.

LO_SEARCH_PPM = 120
"""How far off centre it is sought: the worst receiver's crystal against the worst transmitter's."""
LO_FEWEST_BINS = 16
"""In a channel. Among fewer, a line is not narrow."""
LO_REPORTS_REMEMBERED = 3
"""For which a line is notched, as under a link it does not show in every pause."""
LO_SIDE_BINS = 12
"""That a line must stand above, beyond each end of its lobe."""
LO_CERTAIN_HEIGHT = 24.0
"""Over the bins around it. A lower line may be chance, and alone is too weak to be heard. It is
cut, but not reported."""
LO_QUIET_SLOT = 3.0
"""Slots within this factor of a channel's weakest show what lies under a link."""
LINE_SPLATTER_SHARE = 0.25
"""Of a line's power, which may spread over its channel in a slot in which it switches."""

# The DC spike and the filter's roll-off in a file's hops. Tuned. No benchmark covers these; the
# tests in tests/agent/sensing bound them.

DC_SPIKE_RATIO = 1.4
"""Over the bins beside it, from which the centre is a spike."""
SIGNAL_ON_DC_RATIO = 4.0
"""So much more than the usual spike is a signal on top of it."""
DC_HOPS_TO_COMPARE = 3
"""So many hops show the usual spike."""
DC_FINE_BINS = 128
"""With fewer hops, a spike is levelled only in a hop of this many bins."""
ROLL_OFF_SHARE = 0.35
"""Of a hop, at each end, in which the filter may roll off."""
ROLL_OFF_STRETCHES = 16
"""In which that share is measured."""
