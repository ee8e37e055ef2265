"""How much of each channel's power is caused by the strong signals that this node hears.

A mirror, distortion or a skirt comes and goes with its parent, and links pause. So over the last
half second each channel's power is fitted as a constant plus a share of each parent's envelope.

1. No share is negative: a signal that listens before it talks speaks just in our pauses.
2. No share is large, so that a real signal is not explained away by one that is in step with it.
3. Under a link only its pauses can be seen, and the other links may be on the air in all of them.
   There a ghost and a constant look alike. So what has been there since the links began counts
   as a ghost, if it lies where a flaw can put one, and what comes later does not.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from guardband_agent.sensing.fitting import fit
from guardband_agent.sensing.parents import Envelope, envelopes_of
from guardband_agent.sensing.slots import Flags, Levels, Powers, dips_of
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS, PAUSE_SYMBOLS

_REPORTS_REMEMBERED = 10
_MOST_SHARE = 10 ** (-20 / 10)
# The same under a link: in a parent's mirror, within its own width of it, and anywhere else.
_MIRROR_SHARE, _NEAR_SHARE, _FAR_SHARE = 10 ** (-22 / 10), 10 ** (-27 / 10), 10 ** (-32 / 10)
_AXIS_PPM = 30  # how far from the centre a source's carrier, and so its mirror's axis, may lie
# Reports for which a link stays a parent once an incumbent is found on it, while it leaves.
_GRACE_REPORTS = 8


class Haunting(NamedTuple):
    """The ghosts in one report's slots."""

    whole: Powers
    inner: Powers
    in_pauses: Powers
    """Holds for the slots in which a link on the channel itself pauses."""
    rest: Levels
    """What each channel holds without them."""
    parents: Flags
    linked: Flags
    """Where a parent itself is, in this report."""
    sources: list[Flags]
    """The channels of each envelope."""
    causes: Levels
    """For each channel and envelope, the ghost that an incumbent there must outdo."""

    @classmethod
    def none(cls, slots: int, floor: Levels) -> Self:
        nothing = np.zeros((slots, len(floor)), np.float32)
        nowhere = np.zeros(len(floor), dtype=bool)
        return cls(
            nothing, nothing, nothing, floor, nowhere, nowhere, [], np.zeros((len(floor), 0))
        )


class Ghosts:
    def __init__(self, plan: BandPlan, hop: int, slots_per_report: int) -> None:
        self._plan = plan
        self._latest = slots_per_report
        self._longest_burst = math.ceil(
            2 * (BURST_SYMBOLS + PAUSE_SYMBOLS) * plan.symbol_samples / hop
        )
        self._longest_pause = math.ceil(2 * PAUSE_SYMBOLS * plan.symbol_samples / hop)
        self._kept = _REPORTS_REMEMBERED * slots_per_report
        self._history = np.empty((2, plan.channels, 0), np.float32)
        self._quiet = np.empty((plan.channels, 0), dtype=bool)
        self._credit = np.zeros(plan.channels, dtype=int)
        self._fresh_from = -self._kept
        """Counted from the end of the history."""

    def start_afresh(self, after_slots: int) -> None:
        """The receiver itself has changed, this far into the next report, and its ghosts too."""
        self._fresh_from = after_slots

    def find(
        self,
        powers: Powers,
        in_lull: Flags,
        floor: Levels,
        *,
        incumbents: Flags,
        foreign: Flags,
        correction_hz: float,
    ) -> Haunting:
        """Takes one report's powers. `foreign` is the verdict of the report before."""
        latest, unit = self._latest, np.float32(np.median(floor))
        pauses = in_lull | dips_of(powers[0])
        old = slice(max(0, self._quiet.shape[1] + latest - self._kept), None)
        self._history = np.concatenate([self._history[:, :, old], powers.swapaxes(1, 2)], axis=2)
        self._quiet = np.concatenate([self._quiet[:, old], (pauses).T], axis=1)
        self._history = np.ascontiguousarray(self._history)
        self._quiet = np.ascontiguousarray(self._quiet)
        self._fresh_from = max(self._fresh_from - latest, -self._kept)
        whole, inner = self._history / unit  # so that squares stay within single precision
        envelopes = envelopes_of(
            whole,
            floor / unit,
            ~incumbents | (self._credit > _GRACE_REPORTS),
            latest=latest,
            longest_burst=self._longest_burst,
            longest_pause=self._longest_pause,
            fresh_from=whole.shape[1] + min(self._fresh_from, 0),
        )
        parents = np.any([each.channels for each in envelopes] or [np.zeros_like(foreign)], axis=0)
        earned = np.minimum(self._credit + np.where(incumbents, -1, 1), 2 * _GRACE_REPORTS)
        self._credit = np.where(parents, earned, 0)
        columns = np.array([np.ones(whole.shape[1], "f4"), *(each.power for each in envelopes)])
        now = columns[1:, -latest:]
        if not now.any():
            return Haunting.none(latest, floor)

        # A channel that a link fills is no ghost, and only its pauses matter.
        filled = parents & (whole[:, -latest:].max(axis=1) > 2 * _MOST_SHARE * now.max())
        used = np.repeat(~filled[:, None], whole.shape[1], axis=1)
        most = np.full((len(floor), len(columns)), _MOST_SHARE)
        most[:, 0] = np.inf
        nothing = np.zeros(len(floor))
        in_whole = fit(columns, whole, used, nothing, most)
        in_inner = fit(columns, inner, used, nothing, most)
        most = self._shares_under_links(envelopes, correction_hz)
        in_pauses = fit(columns[1:], whole, self._quiet & ~foreign[:, None], floor / unit, most)

        shares = np.array([in_whole[:, 1:], in_inner[:, 1:], in_pauses], np.float32) * unit
        ghosts = np.einsum("kt,lck->ltc", now, shares)
        linked = parents & (powers[0].mean(axis=0) > 2 * (floor + ghosts[0].mean(axis=0)))
        while_paused = np.einsum("kt,tc->ck", now, pauses / np.maximum(pauses.sum(axis=0), 1))
        causes = np.where(linked[:, None], shares[2] * while_paused, shares[1] * now.mean(axis=1))
        return Haunting(
            whole=ghosts[0],
            inner=ghosts[1],
            in_pauses=ghosts[2],
            rest=in_whole[:, 0] * unit,
            parents=parents,
            linked=linked,
            sources=[each.channels for each in envelopes],
            causes=causes,
        )

    def unheard(self, channels: Flags) -> None:
        """The latest report found only ghosts here, so they are known before any link comes."""
        self._quiet[channels, -self._latest :] = True

    def _shares_under_links(self, envelopes: list[Envelope], correction_hz: float) -> Levels:
        plan = self._plan
        axis_hz = _AXIS_PPM * 1e-6 * plan.center_hz + abs(correction_hz)
        reach = 1 + math.ceil(2 * axis_hz / (plan.subcarriers_per_channel * plan.spacing_hz))
        most = np.full((plan.channels, len(envelopes)), _FAR_SHARE)
        for column, (_, channels) in enumerate(envelopes):
            if width := int(channels.sum()):
                most[_within(channels, width), column] = _NEAR_SHARE
                most[_within(channels[::-1], reach), column] = _MIRROR_SHARE
                most[channels, column] = 0
        return most


def _within(channels: Flags, distance: int) -> Flags:
    return np.convolve(channels, np.ones(2 * distance + 1))[distance:-distance] > 0
