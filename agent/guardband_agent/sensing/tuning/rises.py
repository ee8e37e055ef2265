"""A rise of the whole spectrum at once, by gain, by noise or by a wide signal.

Figures with no source are tuned: `benchmarks.receivers rows|drawn|unforeseen`.
"""

from guardband_agent.sensing.tuning import ratio
from guardband_agent.sensing.tuning.verdicts import DEFAULT_MARGIN_DB

# A live radio.

LEAST_RISE = 1.3
"""Of all channels at once. Up to this, a slot of noise passes its CFAR threshold less than once in
100,000 times, and the floor's own fit follows."""
HIDDEN_FLOOR = ratio(DEFAULT_MARGIN_DB)
"""Under noise this high the floor is not followed."""
RISE_SLACK = 1.5
"""How far a rise may exceed what it was when its cause appeared. Tuned: `benchmarks.receivers`."""
LONGEST_WIDE_BURST_S = 0.1
"""A rise that ends sooner was a signal. It is two frames of the modem, and longer than any packet
that is wider than a radio."""
RISE_MEMORY_S = 1.0
"""For how long a wide burst makes the next rise a signal, and noise may outlast its cause. Packets
come closer than that, and an idle link sends a frame that often."""
WITNESS_SLOTS = 4
"""A rise must last that many slots for levels before and after it to be compared."""
KEYING_S = 0.3
"""From the agent's first write until the transmitter is on: the longest queue of a driver."""
RIM_CHANNELS = 2
"""The width of the spectrum that is watched on each side of the plan's channels."""

# Buzz: noise in step with the mains.

BUZZ_RATES_HZ = 100, 120
"""Twice the frequency of the mains."""
BUZZ_BURSTS, BUZZ_JITTER_S = 5, 1.6e-3
"""Random bursts, as many a second, keep to the beat like that once in a hundred tries."""
LONGEST_BUZZ_S, LOUDEST_BUZZ = 7e-3, ratio(12)
"""Half of a beat, and a slot. Users report up to 10 dB."""

# A recording.

NOISE_GROUPS = 32
"""A periodogram's bins are pooled into this many groups, to find its noise."""
NOISE_GROUP_RANK = 9
"""Of the group that stands for the noise: above a filter's stopband, and below most signals."""
NOISE_LEVEL_SPREAD_DB = 2
"""Periodograms whose noise is this close are at one level."""
RISE_EDGE_SHARE = 0.02
"""A signal over 95% of the band leaves this free on at least one side."""
