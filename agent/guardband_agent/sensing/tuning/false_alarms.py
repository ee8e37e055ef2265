"""False alarm rates, and the thresholds on noise that follow from them."""

import math
from statistics import NormalDist

from guardband_agent.sensing.tuning import ratio

# A live radio.

LIVE_FALSE_ALARM_RATE = 1 / (7 * 86_400 * 50_000)
"""For one channel in one slot. That is once a week for a node on the default plan."""
LIVE_SIGMAS = -NormalDist().inv_cdf(LIVE_FALSE_ALARM_RATE)
"""That rate in standard deviations of Gaussian noise."""
LONE_SLOT = ratio(1.5)
"""Real noise has heavier tails than Gaussian. So one slot alone must pass its threshold by this
much. An RTL-SDR's recording passes it by 0.4 dB."""
FALSE_TRAIN_RATE = 1 / (7 * 86_400 * 4000)
"""For one click. That is once a week in the most impulsive noise that we have a recording of."""

# Files. These rates are choices. The tests in tests/agent/sensing bound them.

FILE_FALSE_ALARM_RATE = 1e-4
"""For one channel of a capture, by its mean and again by its peak."""
FILE_FALSE_SPUR_RATE = 1e-3
"""For one capture: that noise in some bin is taken for a narrow line."""
FALSE_EXCISION_RATE = 0.005
"""For one channel: that its noise is left out of the floor, as if it were a signal."""
SWEEP_SHARE_ERROR = 0.002
"""The share of sweeps in which noise may count as busy: a tenth of what a share may be off by."""

# Single bins, whose power in noise is exponentially distributed. The rates are tuned:
# `benchmarks.receivers radar` and tests/agent/sensing would show better values.

CLICK_BIN_MISS_RATE = 3e-4
"""The share of a click's bins that are too strong to be taken out of a file."""
CLICK_BIN_PEAK = -math.log(CLICK_BIN_MISS_RATE)
"""The level of such a bin, over the mean of them all."""
FALSE_LIT_BIN_RATE = 0.05
"""The share of bins in which noise alone seems to hold a pulse."""
LIT_BIN = -math.log(FALSE_LIT_BIN_RATE)
"""The level of such a bin, over its background."""

# Lines.

SPUR_BEAT_RATE = 3e-5
"""The share of slots in which a spur's beat with the noise under it is more than is excused. Tuned:
`benchmarks.receivers rows`."""
SPUR_BEAT_SIGMAS = -NormalDist().inv_cdf(SPUR_BEAT_RATE)
"""That rate in standard deviations of the beat."""
LO_LINE_BAR = 6.0, 8.0
"""As (a, b): in a mean of n slots, a bin is LO leakage from 1 + a / sqrt(n) + b / n times the
median bin. It is a rough fit to the level that noise passes once in 10^5 bins: 10% under that for
one slot, and up to 21% over it for more. `benchmarks.detection ghosts` would show a better one."""
