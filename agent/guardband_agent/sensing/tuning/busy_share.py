"""The share of the time for which a channel is busy.

Lengths count a channel's own samples, of which it has as many a second as it is hertz wide. Figures
with no source are tuned: `benchmarks.receivers share`.
"""

from guardband_agent.sensing.tuning import ratio

ON_TIME_SMOOTHING = 8
"""A quarter of a millisecond on the default plan. Noise at 10 dB drops below `ON_LEVEL` in one in
fifty of these."""
ON_LEVEL = 0.37
"""Of a burst's own level. With less, a carrier's bursts of 1 ms read over a tenth too long, and
with more, those of noise read too short. Tuned: `benchmarks.receivers share`."""
GAP_LEVEL = 0.25
"""Of a burst's own level, to which a gap must fall. Noise lies there under a burst of 6 dB."""

# A live radio.

SHARE_MEMORY_S = 10.0
"""The time constant of a live share: some tens of packets of a user with a share of 1%."""
SHARE_STALE_S = 2.0
"""A share that has not been sampled for so long is unknown. An idle link pauses more often."""
BURST_ALLOWANCE_S = 2.0
"""Times `tolerate`, the longest burst that is tolerated. With 0.05 that is 100 ms, which leaves
time to be gone within 250 ms."""
PAUSE_HITS_ALLOWED = 24
"""Under a link, the slots in pauses that may be hit beyond the tolerated share. A user of 3.5%
passes that for 5% about once in ten hours."""
NEWS_OF_LINKS_S = 1.5
"""By then the controller has told a node of a link: three heartbeats."""
MOST_TIMED_SLOTS = 16
"""Of a report. The others are taken to be like them."""

# Files.

ALL_TIMED_VALUES, THEN_TIMED_ONE_IN = 1 << 23, 64
"""A capture is timed in full up to four seconds at 2 MS/s, and then in a sample, for speed."""
SURE_BURST = ratio(6.5)
"""Over the floor, in one FFT of a capture. Noise does not reach it in 10^12 of them, and an
RTL-SDR's not in a thousand."""
LEAST_BUSY_SHARE = 0.005
"""Of such bursts, which makes a channel busy although its periodograms dilute them."""
