"""Warns the operator when ghosts or ADC clipping desensitise this node, and names the cause."""

import numpy as np

from guardband_agent.sensing.live.ghosts import GhostEstimate
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers
from guardband_agent.sensing.tuning.ghosts import (
    DESENSE_FADING_WEIGHT,
    DESENSE_IMAGE_CHANNELS,
    DESENSE_OUTDATED_SHARE,
    DESENSE_RISING_WEIGHT,
    DESENSE_SKIRT_CHANNELS,
    DESENSE_STEADY_REPORTS,
    DESENSED_LEVEL,
    INCUMBENT_RIPPLE,
    RECOVERED_LEVEL,
)
from guardband_protocol.fields import MAX_FAULT_LENGTH
from guardband_protocol.masks import describe_channels

_CLIPS = (
    "Its receiver's converter clips, which spreads strong signals over the whole band. "
    "Lower its receive gain, or the transmit gain of the nodes near it."
)


class DesenseMonitor:
    def __init__(self, channels: int) -> None:
        self.warning: str | None = None
        self._ghosts = np.zeros(channels)
        self._blind = np.zeros(channels, dtype=bool)
        self._told = (False, self._blind)
        self._outdated_reports = 0

    def update(
        self,
        ghosts: GhostEstimate,
        floor: Levels,
        incumbent_powers: Powers,
        own: Flags,
        clips: bool,
    ) -> None:
        is_faint = (ghosts.causes.sum(axis=1) < RECOVERED_LEVEL * floor).all()
        if is_faint and not (clips or self.warning or self._blind.any()):
            self._ghosts, self._outdated_reports = self._ghosts * (1 - DESENSE_FADING_WEIGHT), 0
            return
        # A strong ghost is among its aggressor's channels.
        ghosts = ghosts._replace(sources=ghosts.sources & ghosts.linked)
        causes = _far_from_aggressors(ghosts) / floor[:, None]
        # The fit takes a little of a strong incumbent's ripple for a ghost, which hides nothing.
        causes[causes.sum(axis=1) < INCUMBENT_RIPPLE * incumbent_powers / floor] = 0
        change = np.minimum(causes.sum(axis=1), 2 * DESENSED_LEVEL) - self._ghosts
        self._ghosts += np.where(change > 0, DESENSE_RISING_WEIGHT, DESENSE_FADING_WEIGHT) * change
        blind = self._blind = self._ghosts > np.where(self._blind, RECOVERED_LEVEL, DESENSED_LEVEL)
        told_clips, told = self._told
        holds = clips == told_clips and np.sum(blind ^ told) <= DESENSE_OUTDATED_SHARE * np.sum(
            blind | told
        )
        self._outdated_reports = 0 if holds else self._outdated_reports + 1
        if self._outdated_reports < DESENSE_STEADY_REPORTS:
            return
        blame = causes[blind].sum(axis=0) * ghosts.sources.any(axis=1)
        if clips or not blind.any():
            self.warning = _CLIPS if clips else None
        elif blame.sum() > RECOVERED_LEVEL * blind.sum() / 2:
            self.warning = _explain(blind, ghosts.sources[np.argmax(blame)], own)
        else:
            return  # until the culprit is on the air again
        self._told, self._outdated_reports = (clips, blind), 0


def _far_from_aggressors(ghosts: GhostEstimate) -> Levels:
    """The ghosts, less those right beside an aggressor. Those are its skirts, or channels of its
    own that multipath has weakened."""
    beside = _widened(ghosts.sources, DESENSE_SKIRT_CHANNELS)
    beside[~beside.any(axis=1)] = beside.any(axis=0)  # an intermodulation product: beside any
    return np.where((beside & ~ghosts.linked).T, 0, ghosts.causes)


def _explain(blind: Flags, aggressor: Flags, own: Flags) -> str:
    is_image = _widened(aggressor[::-1], DESENSE_IMAGE_CHANNELS)[blind].mean() > 0.8
    flaw = "mirror image" if is_image else "distortion"
    if (aggressor & own).any():
        cause = f"the {flaw} of its own transmitter"
        cure = "Lower its transmit gain, or isolate its receiver from its transmitter."
    else:
        cause = f"the {flaw} of the signal on {_describe(aggressor)}"
        cure = "Lower that source's transmit gain, or " + (
            "calibrate its IQ balance." if is_image else "this node's receive gain."
        )
    return f"It is blind on {_describe(blind)}, by {cause}. {cure}"


def _widened(channels: Flags, by: int) -> Flags:
    wide = channels.copy()
    for step in range(1, by + 1):
        wide[..., step:] |= channels[..., :-step]
        wide[..., :-step] |= channels[..., step:]
    return wide


def _describe(channels: Flags) -> str:
    numbers = np.flatnonzero(channels).tolist()
    listed = describe_channels(numbers)
    brief = f"{len(numbers)} channels from {numbers[0]} to {numbers[-1]}"
    return listed if len(listed) < MAX_FAULT_LENGTH // 4 else brief
