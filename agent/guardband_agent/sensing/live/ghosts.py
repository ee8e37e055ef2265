"""Estimates *ghosts*: the power that radios' flaws add to other channels than a signal's own.

IQ images, intermodulation and adjacent-channel leakage come and go with the strong signal that
causes them, their *aggressor*, and links pause. So each channel's power over the last half second
is fitted as a constant plus a share of each aggressor's envelope.

1. No share is negative, or a listen-before-talk signal that uses our pauses would be fitted.
2. No share is large, so that a real signal is not explained away by one that is in step with it.
3. Under a link only its pauses can be seen, and the other links may be on the air in all of them.
   There a ghost and a constant look alike. So what has been there since the links began counts as a
   ghost if it is within `ghost_limits`, and what comes later does not.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from guardband_agent.sensing.live.aggressors import envelopes_of
from guardband_agent.sensing.live.ghost_limits import max_ghost_by_width, max_ghost_ratios
from guardband_agent.sensing.live.least_squares import fit
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, dips_of
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS, PAUSE_SYMBOLS

# Tuned. `benchmarks.detection ghosts` and `benchmarks.flawed_radios` would show better values.
_REPORTS_REMEMBERED = 10
_MAX_GHOST_RATIO = 10 ** (-20 / 10)
# Aggressors seldom pause all at once, so a constant and their sum can fit equally well. Then the
# constant is taken to be the noise, which is at least this share of the floor.
_PRIOR_SLOTS, _LEAST_NOISE = 1.0, 0.8
_FAINTEST_AGGRESSOR = 5.0  # over the floor, in some slot of a report
_UNHEARD_EVERY = 8  # slots, so that they do not drown the pauses of a link that comes later
_UNSEEN = 0.5  # of the floor: a ghost this weak is allowed, however narrow
# A link stays an aggressor for this many reports after an incumbent is found on it, as it leaves.
_GRACE_REPORTS = 8


class GhostEstimate(NamedTuple):
    """The power of the ghosts in one report's slots, in whole channels and their inner halves."""

    whole: Powers
    inner: Powers
    in_pauses: Powers
    """The estimate for the slots in which a link on the channel itself pauses."""
    sources: Flags
    """A row for each envelope that is on the air, with its aggressor's channels."""
    linked: Flags
    """The aggressors' channels that hold a real signal, not a strong ghost."""
    causes: Levels
    """For each channel and envelope, the ghost power that an incumbent must exceed."""

    @classmethod
    def none(cls, slots: int, floor: Levels) -> Self:
        nothing = np.zeros((slots, len(floor)), np.float32)
        nobody = np.zeros((0, len(floor)), dtype=bool)
        return cls(nothing, nothing, nothing, nobody, np.zeros(len(floor), bool), nobody.T * 0.0)

    def plus(self, more: Powers) -> Self:
        return self._replace(whole=self.whole + more, inner=self.inner + more)


class GhostEstimator:
    def __init__(self, plan: BandPlan, hop: int, slots_per_report: int) -> None:
        self._plan = plan
        self._latest = slots_per_report
        symbol_slots = plan.symbol_samples / hop
        self._longest_burst = math.ceil(2 * (BURST_SYMBOLS + PAUSE_SYMBOLS) * symbol_slots)
        self._longest_pause = math.ceil(2 * PAUSE_SYMBOLS * symbol_slots)
        self._kept = _REPORTS_REMEMBERED * slots_per_report
        self._history = np.empty((2, plan.channels, 0), np.float32)
        self._quiet = np.empty((plan.channels, 0), dtype=bool)
        """The slots of the history in which a channel held nothing but noise and ghosts."""
        self._credit = np.zeros(plan.channels, dtype=int)
        self._fresh_from = -self._kept
        """Counted from the end of the history."""

    def start_afresh(self, after_slots: int) -> None:
        """The IQ correction changed this far into the next report, so ghosts are fitted anew."""
        self._fresh_from = after_slots

    def find(
        self,
        powers: Powers,
        in_quiet: Flags,
        floor: Levels,
        *,
        incumbents: Flags,
        foreign: Flags,
        correction_hz: float,
    ) -> GhostEstimate:
        """Takes one report's powers. `foreign` is the verdict of the report before."""
        pauses = in_quiet | dips_of(powers[0])
        self._remember(powers, pauses)
        unit = np.float32(floor.mean())
        history, noise = self._history / unit, floor / unit  # so that squares fit single precision
        columns, sources = self._envelopes(history[0], noise, incumbents)
        now = columns[1:, -self._latest :]
        on_air = now.max(axis=1, initial=0) > _FAINTEST_AGGRESSOR
        if not on_air.any():
            return GhostEstimate.none(self._latest, floor)

        # A channel that a link fills is no ghost, and only its pauses matter.
        aggressors = sources[on_air].any(axis=0)
        filled = aggressors & (powers[0].max(axis=0) > 2 * _MAX_GHOST_RATIO * now.max() * unit)
        off_links = _fit_off_links(columns, history, noise, sources, filled)
        most = max_ghost_ratios(sources, self._plan, correction_hz)
        under_links = _fit_pauses(columns, history[0], noise, most, self._quiet & ~foreign[:, None])

        now, sources = now[on_air] * unit, sources[on_air]
        shares = np.array([*off_links, under_links], np.float32)[:, :, 1:][:, :, on_air]
        whole, inner, in_pauses = np.einsum("kt,lck->ltc", now, shares)
        # What the fit took from the floor's share is no ghost.
        in_pauses = np.maximum(in_pauses + (under_links[:, 0] * unit - floor / 2).astype("f4"), 0)
        mean = powers[0].mean(axis=0)
        seen = np.where(filled, in_pauses.max(axis=0), np.maximum(whole.max(axis=0), mean - floor))
        widely = max_ghost_by_width(seen, sources & filled, foreign) + _UNSEEN * floor
        np.minimum(in_pauses, widely, out=in_pauses, where=filled)

        linked = aggressors & (mean > 2 * (floor + whole.mean(axis=0)))
        paused = pauses / np.maximum(pauses.sum(axis=0), 1)
        under = shares[2] * np.einsum("kt,tc->ck", now, paused)
        under *= ((in_pauses * paused).sum(axis=0) / (under.sum(axis=1) + 1e-6 * floor))[:, None]
        causes = np.where(linked[:, None], under, shares[1] * now.mean(axis=1))
        return GhostEstimate(whole, inner, in_pauses, sources, linked, causes)

    def unheard(self, channels: Flags) -> None:
        """Notes that these channels held only noise and ghosts, for when a link comes onto them."""
        self._quiet[channels, -self._latest :: _UNHEARD_EVERY] = True

    def _remember(self, powers: Powers, pauses: Flags) -> None:
        old = slice(max(0, self._quiet.shape[1] + self._latest - self._kept), None)
        history = np.concatenate([self._history[:, :, old], powers.swapaxes(1, 2)], axis=2)
        self._history = np.ascontiguousarray(history)
        self._quiet = np.ascontiguousarray(np.concatenate([self._quiet[:, old], pauses.T], axis=1))
        self._fresh_from = max(self._fresh_from - self._latest, -self._kept)

    def _envelopes(self, whole: Powers, floor: Levels, incumbents: Flags) -> tuple[Powers, Flags]:
        """A constant and the envelopes, as rows, and the channels behind each envelope."""
        envelopes = envelopes_of(
            whole,
            floor,
            ~incumbents | (self._credit > _GRACE_REPORTS),
            latest=self._latest,
            longest_burst=self._longest_burst,
            longest_pause=self._longest_pause,
            fresh_from=whole.shape[1] + min(self._fresh_from, 0),
        )
        sources = np.array([each.channels for each in envelopes], bool).reshape(-1, len(floor))
        earned = np.minimum(self._credit + np.where(incumbents, -1, 1), 2 * _GRACE_REPORTS)
        self._credit = np.where(sources.any(axis=0), earned, 0)
        constant = np.ones(whole.shape[1], np.float32)
        return np.array([constant, *(each.power for each in envelopes)]), sources


def _fit_off_links(
    columns: Powers, history: Powers, noise: Levels, sources: Flags, filled: Flags
) -> list[Levels]:
    """Fits the channels that no link fills: the shares in whole channels, and in inner halves."""
    beyond = np.maximum(2 * _MAX_GHOST_RATIO * columns.max(axis=0), _FAINTEST_AGGRESSOR)
    was_filled = sources.any(axis=0, keepdims=True).T & (history[0] > beyond)
    used = ~filled[:, None] & ~was_filled
    most = np.full((len(noise), len(columns)), _MAX_GHOST_RATIO)
    most[:, 0] = np.inf
    return [fit(columns, each, used, _LEAST_NOISE * noise, most, _PRIOR_SLOTS) for each in history]


def _fit_pauses(
    columns: Powers, whole: Powers, noise: Levels, most: Levels, quiet: Flags
) -> Levels:
    """Fits the channels under links, from their pauses. The constant lies between half the floor
    and the floor, as the floor reads high here."""
    return fit(columns, whole, quiet, noise / 2, np.column_stack([noise / 2, most]))
