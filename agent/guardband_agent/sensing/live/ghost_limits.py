"""How strong a ghost under a link may be, by where it lies and how wide it is.

Away from links, a ghost proves itself by pausing with its aggressor. Under a link that cannot be
seen, so it must at least look like an IQ image or spectral regrowth.
"""

import math

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.kernels import kernel
from guardband_agent.sensing.live.spectrogram import Flags, Levels
from guardband_protocol.plan import BandPlan

# Tuned. `benchmarks.detection ghosts` and `benchmarks.flawed_radios` would show better values.
# Of an aggressor's power: in its IQ image, within its own width of it, and anywhere else.
_IMAGE_RATIO, _NEAR_RATIO, _FAR_RATIO = 10 ** (-22 / 10), 10 ** (-27 / 10), 10 ** (-32 / 10)
_LO_ERROR_PPM = 30  # how far off centre a source's LO, and so its IQ image's axis, may lie
_RIPPLE = 3.0  # how far a ghost may stand above its own lowest channel
_WIDEST = 5  # channels over which that holds, with multipath


def max_ghost_ratios(sources: Flags, plan: BandPlan, correction_hz: float) -> Levels:
    """For each channel and each row of `sources`, the largest ghost over that aggressor's power."""
    axis_hz = _LO_ERROR_PPM * 1e-6 * plan.center_hz + abs(correction_hz)
    most = np.full(sources.shape[::-1], _FAR_RATIO)
    _mark_zones(sources, 1 + math.ceil(2 * axis_hz / plan.channel_hz), most)
    return most


def max_ghost_by_width(seen: Levels, sources: Flags, unknown: Flags) -> Levels:
    """A ghost is as wide as its aggressor, so each channel's is limited by those `seen` beside it.
    `unknown` channels and those of other aggressors hide their ghosts, and set no limit."""
    owners = np.where(sources.any(axis=0), sources.argmax(axis=0), -1)
    starts = np.flatnonzero(np.diff(owners, prepend=-2))
    widths = np.diff(starts, append=len(owners))[owners[starts] >= 0]
    # An IQ image need not lie on the grid, so it may fill one channel fewer.
    width = max(1, int(widths.min(initial=_WIDEST + 1)) - 1)
    most = np.zeros(len(seen))
    _open(np.where(unknown, np.inf, seen), owners, width, most)
    return _RIPPLE * most


@kernel("(b1[:, ::1], i8, f8[:, ::1])")
def _mark_zones(sources: Flags, image_channels: int, most: Levels) -> None:
    count = len(most)
    for row in range(len(sources)):
        width = 0
        for channel in range(count):
            width += sources[row, channel]
        for share, span, mirrored in (
            (_NEAR_RATIO, width, False),
            (_IMAGE_RATIO, image_channels, True),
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
