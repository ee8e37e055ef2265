"""What has been sensed of each channel, for algorithms that look beyond the present map."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from guardband_protocol.masks import runs_of

PerChannel = NDArray[np.float64]

_TINY = 1e-300  # in place of a divisor of 0


class Past(NamedTuple):
    """`Problem` says what these are."""

    time_s: float
    level_db: PerChannel
    busy_share: PerChannel
    quiet_s: PerChannel
    arrivals_per_s: PerChannel
    lower_edges_per_s: PerChannel
    """Those of its arrivals that take no lower channel with them. A run of channels is hit by all
    arrivals on its lowest, and by these on the others."""
    just_came: int = 0
    """The mask of what has turned busy a moment ago. More of it may be hidden under a link."""

    @classmethod
    def of_nothing(cls, channel_count: int) -> Self:
        return cls(0.0, *np.zeros((5, channel_count)))

    def taken_already(self) -> PerChannel:
        """For each channel, the chance that what has just come covers it too.

        An incumbent shows beside a link before it does under it. How far it reaches is judged by
        how often each channel has turned busy together with its neighbour.
        """
        arrivals = self.arrivals_per_s
        together = (arrivals - self.lower_edges_per_s)[1:].clip(0)
        upwards = together / np.maximum(arrivals[:-1], together.clip(_TINY))
        downwards = together / np.maximum(arrivals[1:], together.clip(_TINY))
        chances = np.zeros(len(arrivals))
        for run in runs_of(self.just_came):
            chances[run.stop :] += upwards[run.stop - 1 :].cumprod()
            chances[: run.start] += downwards[: run.start][::-1].cumprod()[::-1]
        return chances
