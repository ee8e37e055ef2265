"""Clicks and radars.

Radars send 1 to 50 us, 300 to 3,000 times a second (FCC KDB 905462, ETSI EN 301 893). Figures with
no source are tuned: `benchmarks.receivers radar`.
"""

import math

from guardband_agent.sensing.tuning import ratio

# Finding a pulse.

PULSE_SEGMENT_S = 72e-6
"""At most. The longest pulse fits into one segment, and four segments between two pulses."""
PULSE_SCORE_CAP = 8.0
"""On one bin's ratio to its background, so that a pulse must be wide as well as strong."""
PULSE_SCORE_MEAN, PULSE_SCORE_SPREAD = 0.90, 1.4
"""Of the score in noise, the latter over the root of the bins. With `LIVE_SIGMAS` they give the
threshold."""
CLICK_RIPPLE = 256.0
"""Of a short click's spectrum, over its lower quartile."""
PULSE_NOISE_PEAK = -math.log(1 - 0.25 ** (1 / 5))
"""The lower quartile of the highest of five segments of noise, whose power is exponential."""
PULSE_ROUGHNESS = 2.0
"""A pulse's energy in a channel, over what the short FFTs show. They catch from a half to all of
it, by its place among them."""

# Trains.

LONGEST_PULSE_GAP_S = 4e-3
"""Between the 3.3 ms of the slowest radar, and the 8.3 ms of clicks from the mains."""
SHORTEST_PULSE_GAP_S = 0.27e-3
"""Between the 0.33 ms of the fastest radar, and two microframes of USB."""
USB_MICROFRAME_S = 125e-6
"""A dongle may click with any of these. Our recording of an RTL-SDR does with half of them."""
ALIKE_PULSES = ratio(9)
"""A pulse's measured energy varies by 3 dB with its place in a segment, and more as it fades."""
LONGEST_TRAIN_TEST = 32
"""Pulses. Of the slowest radar they take 110 ms."""

# Where to search.

PATROL_S = 0.1
"""With a train's first pulses and a report, this stays within the 250 ms for leaving."""
MOST_GAPS_FOLLOWED = 8
"""How far one search goes on from a pulse, in the longest gaps of a train."""
CLICK_FORGETTING = 1.05
"""At each patrol, the strength that a click needs to be followed falls by this factor."""
