"""Ghosts: what radios' flaws add to other channels than those of a strong signal, the aggressor.

All are tuned: `benchmarks.detection ghosts` and `benchmarks.flawed_radios` would show better
values.
"""

from guardband_agent.sensing.tuning import ratio

# Aggressors.

STRONG_AGGRESSOR = 50.0
"""Over the floor. The ghosts of anything weaker are lost in the noise."""
FAINTEST_AGGRESSOR = 5.0
"""Over the floor, in some slot of a report, for it to be on the air."""
AGGRESSOR_PAUSE_DEPTH = 0.15
"""Of its peak. Below this it pauses."""
AGGRESSOR_SKIRT = 0.15
"""A channel this far below its neighbour adds nothing to that one's envelope."""
ENVELOPE_MISMATCH, ENVELOPE_PEDESTAL = 3.0, 0.04
"""The factor and the offset by which two envelopes that peak at 1 may differ in a slot."""
MOST_AGGRESSORS = 12
"""That are told apart."""
MOST_MIXED_AGGRESSORS = 4
"""Intermodulation is modelled among this many of the strongest."""
AGGRESSOR_SPANS = 2
"""Its latest spans on the air, which are kept apart from all those before."""
NEW_SPAN_STEP = 2.5
"""Between the peaks of two frames that come from different spans."""
SHORTEST_FRAME_SLOTS = 4
"""Anything shorter is no frame, unless it follows a silence."""
AGGRESSOR_GRACE_REPORTS = 8
"""A link stays an aggressor for this long after an incumbent is found on it, as it leaves."""

# The fit.

GHOST_REPORTS_REMEMBERED = 10
"""That are fitted together: half a second."""
GHOST_PRIOR_SLOTS, LEAST_NOISE_IN_GHOST_FIT = 1.0, 0.8
"""Aggressors seldom pause all at once, so a constant and their sum can fit equally well. Then the
constant is taken to be the noise, with the weight of so many slots. It is at least this share of
the floor."""
UNHEARD_SLOTS_ONE_IN = 8
"""Of an empty channel's slots are kept, so that they do not drown the pauses of a later link."""
PAUSE_DIP = 0.5
"""Of a report's mean. A slot below this may be the bottom of a pause."""

# How strong a ghost may be.

LARGEST_GHOST_RATIO = ratio(-20)
"""Of its aggressor's power."""
IMAGE_GHOST_RATIO, NEAR_GHOST_RATIO, FAR_GHOST_RATIO = ratio(-22), ratio(-27), ratio(-32)
"""The same under a link: in the aggressor's IQ image, within its own width of it, and elsewhere."""
IMAGE_AXIS_PPM = 30
"""How far off centre a source's LO, and so its IQ image's axis, may lie."""
GHOST_RIPPLE = 3.0
"""How far a ghost may stand above its own lowest channel."""
GHOST_RIPPLE_CHANNELS = 5
"""Over which that holds, with multipath."""
NEGLIGIBLE_GHOST = 0.5
"""Of the floor. A ghost this weak is allowed, however narrow."""

# What a ghost adds to a threshold.

GHOST_IN_MEAN, GHOST_IN_PAUSES, GHOST_IN_SLOT = 1.4, 1.7, 1.5
"""Its multiple for a mean, for a run of pauses, and for one slot."""
GHOST_PEAK, GHOST_PEAK_SLOTS = 16.0, 2
"""When its aggressor's symbol peaks, a ghost may reach that multiple in so many slots."""
FITTED_NOISE_GHOST = 0.15
"""Of the floor: a ghost that the fit finds where there is none."""

# The warning that a node is desensitised.

DESENSED_LEVEL, RECOVERED_LEVEL = ratio(13), ratio(10)
"""Ghosts this far over the floor hide an incumbent of 10 dB. They must fall by 3 dB to be
forgotten."""
DESENSE_RISING_WEIGHT, DESENSE_FADING_WEIGHT = 0.1, 0.03
"""Of the latest report."""
INCUMBENT_RIPPLE = 0.25
"""Of an incumbent's power, which the fit may take for a ghost."""
DESENSE_OUTDATED_SHARE = 0.3
"""Of the channels named, which may be out of date."""
DESENSE_STEADY_REPORTS = 20
"""For which a new state of things must last before the words change."""
DESENSE_SKIRT_CHANNELS, DESENSE_IMAGE_CHANNELS = 2, 4
"""How far from an aggressor a ghost is its skirt, and how far from its mirror place its image."""
