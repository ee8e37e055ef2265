"""Words for the operator, when a node's own flaws would hide an incumbent from it."""

import numpy as np

from guardband_agent.sensing.ghosts import Haunting
from guardband_agent.sensing.slots import Flags, Levels
from guardband_protocol.fields import MAX_FAULT_LENGTH
from guardband_protocol.masks import describe_channels

# Ghosts this far over the floor hide an incumbent of 10 dB. They must fall by 3 dB to be forgotten.
_BLINDING, _FADED = 10 ** (13 / 10), 10 ** (10 / 10)
_SMOOTHING = 0.1  # the weight of the latest report
_STEADY_REPORTS = 20  # for which a new state of things must last before the words change
_MIRROR_SLACK = 4  # channels

_CLIPS = (
    "Its receiver's converter clips, which spreads strong signals over the whole band. "
    "Lower its receive gain, or the transmit gain of the nodes near it."
)


class Blindness:
    def __init__(self, channels: int) -> None:
        self.warning: str | None = None
        self._ghosts = np.zeros(channels)
        self._blind = np.zeros(channels, dtype=bool)
        self._told = (False, self._blind)
        self._outdated_reports = 0

    def update(self, ghosts: Haunting, floor: Levels, own: Flags, clips: bool) -> None:
        level = ghosts.causes.sum(axis=1) / floor
        self._ghosts += _SMOOTHING * (np.minimum(level, 2 * _BLINDING) - self._ghosts)
        self._blind = self._ghosts > np.where(self._blind, _FADED, _BLINDING)
        current = clips == self._told[0] and np.array_equal(self._blind, self._told[1])
        self._outdated_reports = 0 if current else self._outdated_reports + 1
        if self._outdated_reports < _STEADY_REPORTS:
            return
        if clips or not self._blind.any():
            self.warning = _CLIPS if clips else None
        elif ghosts.sources.any():
            self.warning = _explain(self._blind, ghosts, own)
        else:
            return
        self._told, self._outdated_reports = (clips, self._blind), 0


def _explain(blind: Flags, ghosts: Haunting, own: Flags) -> str:
    blame = ghosts.causes[blind].sum(axis=0)
    parent = ghosts.sources[np.argmax(np.where(ghosts.sources.any(axis=1), blame, -1))]
    mirrored = np.convolve(parent[::-1], np.ones(2 * _MIRROR_SLACK + 1))[
        _MIRROR_SLACK:-_MIRROR_SLACK
    ]
    mirror = np.mean(mirrored[blind] > 0) > 0.8
    flaw = "mirror image" if mirror else "distortion"
    if (parent & own).any():
        cause = f"the {flaw} of its own transmitter"
        cure = "Lower its transmit gain, or isolate its receiver from its transmitter."
    else:
        cause = f"the {flaw} of the signal on {_describe(parent)}"
        cure = "Lower that source's transmit gain, or " + (
            "calibrate its IQ balance." if mirror else "this node's receive gain."
        )
    return f"It is blind on {_describe(blind)}, by {cause}. {cure}"


def _describe(channels: Flags) -> str:
    numbers = np.flatnonzero(channels).tolist()
    listed = describe_channels(numbers)
    brief = f"{len(numbers)} channels from {numbers[0]} to {numbers[-1]}"
    return listed if len(listed) < MAX_FAULT_LENGTH // 4 else brief
