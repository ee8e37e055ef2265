"""How strong a ghost under a link may be, by where it lies and how wide it is.

Away from links, a ghost proves itself by pausing with its aggressor. Under a link that cannot be
seen, so it must at least look like an IQ image or spectral regrowth.
"""

import math
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.sensing.live.spectrogram import Flags, Levels
from guardband_agent.sensing.tuning.ghosts import (
    FAR_GHOST_RATIO,
    GHOST_RIPPLE,
    GHOST_RIPPLE_CHANNELS,
    IMAGE_AXIS_PPM,
    IMAGE_GHOST_RATIO,
    NEAR_GHOST_RATIO,
)
from guardband_protocol.plan import BandPlan


def max_ghost_ratios(sources: Flags, plan: BandPlan, correction_hz: float) -> Levels:
    """For each channel and each row of `sources`, the largest ghost over that aggressor's power."""
    axis_hz = IMAGE_AXIS_PPM * 1e-6 * plan.center_hz + abs(correction_hz)
    most = np.full(sources.shape[::-1], FAR_GHOST_RATIO)
    image_channels = 1 + math.ceil(2 * axis_hz / plan.channel_hz)
    _mark_zones(sources, image_channels, NEAR_GHOST_RATIO, IMAGE_GHOST_RATIO, most)
    return most


def shoulders(bursts: Flags) -> Flags:
    """For each row that has channels: those, and all within half a run's width of them."""
    wide, taken = np.zeros(bursts.shape[1], bool), bursts.any(axis=0)
    runs = (
        np.flatnonzero(np.diff(np.r_[0, taken, 0])).reshape(-1, 2).tolist() if taken.any() else []
    )
    for start, stop in runs:
        reach = (stop - start) // 2 + 2
        wide[max(start - reach, 0) : stop + reach] = True
    return np.asarray(wide & bursts.any(axis=1, keepdims=True))


def max_ghost_by_width(seen: Levels, sources: Flags, unknown: Flags) -> Levels:
    """A ghost is as wide as its aggressor, so each channel's is limited by those `seen` beside it.
    `unknown` channels and those of other aggressors hide their ghosts, and set no limit."""
    owners = np.where(sources.any(axis=0), sources.argmax(axis=0), -1)
    widths = [len(list(run)) for owner, run in groupby(owners.tolist()) if owner >= 0]
    # An IQ image need not lie on the grid, so it may fill one channel fewer.
    width = max(1, min([*widths, GHOST_RIPPLE_CHANNELS + 1]) - 1)
    most = np.zeros(len(seen))
    _open(np.where(unknown, np.inf, seen), owners, width, most)
    return GHOST_RIPPLE * most


@kernel("(b1[:, ::1], i8, f8, f8, f8[:, ::1])")
def _mark_zones(
    sources: Flags, image_channels: int, near_ratio: float, image_ratio: float, most: Levels
) -> None:
    count = len(most)
    for row in range(len(sources)):
        width = 0
        for channel in range(count):
            width += sources[row, channel]
        for share, span, mirrored in (
            (near_ratio, width, False),
            (image_ratio, image_channels, True),
        ):
            done = 0
            for channel in range(count):
                if sources[row, count - 1 - channel if mirrored else channel]:
                    for near in range(max(done, channel - span), min(count, channel + span + 1)):
                        most[near, row] = share
                    done = channel + span + 1
        for channel in range(count):
            if sources[row, channel]:
                most[channel, row] = 0


@kernel("(f8[::1], i8[::1], i8, f8[::1])")
def _open(seen: Levels, owners: NDArray[np.int64], width: int, most: Levels) -> None:
    """A morphological opening: the highest level that some run of `width` channels keeps."""
    for channel in range(len(seen)):
        for first in range(channel - width + 1, channel + 1):
            lowest = seen[channel]
            for other in range(max(0, first), min(len(seen), first + width)):
                if owners[other] < 0 or owners[other] == owners[channel]:
                    lowest = min(lowest, seen[other])
            most[channel] = max(most[channel], lowest)
