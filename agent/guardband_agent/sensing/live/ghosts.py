"""Estimates *ghosts*: the power that radios' flaws add to other channels than a signal's own.

IQ images, intermodulation and adjacent-channel leakage come and go with the strong signal that
causes them, their *aggressor*, and links pause. So each channel's power over the last half second
is fitted as a constant plus a share of each aggressor's envelope.

1. No share is negative, or a listen-before-talk signal that uses our pauses would be fitted.
2. No share is large, so that a real signal is not explained away by one that is in step with it.
3. Under a link only its pauses can be seen, and the other links may be on the air in all of them.
   There a ghost and a constant look alike. So what has been there since the links began counts as a
   ghost if it is within `ghost_limits`, and what comes later does not.
4. An incumbent's bursts splatter too. That is a ghost only beyond their own shoulders.
"""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from guardband_agent.sensing.live.aggressors import envelopes_of
from guardband_agent.sensing.live.ghost_limits import (
    max_ghost_by_width,
    max_ghost_ratios,
    shoulders,
)
from guardband_agent.sensing.live.least_squares import fit
from guardband_agent.sensing.live.spectrogram import Flags, Levels, Powers, dips_of, mean_of
from guardband_agent.sensing.tuning.ghosts import (
    AGGRESSOR_GRACE_REPORTS,
    FAINTEST_AGGRESSOR,
    GHOST_PRIOR_SLOTS,
    GHOST_REPORTS_REMEMBERED,
    LARGEST_GHOST_RATIO,
    LEAST_NOISE_IN_GHOST_FIT,
    NEGLIGIBLE_GHOST,
    UNHEARD_SLOTS_ONE_IN,
)
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import BURST_SYMBOLS, PAUSE_SYMBOLS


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
        self._kept = GHOST_REPORTS_REMEMBERED * slots_per_report
        self._history = np.empty((2, plan.channels, 0), np.float32)
        self._unit = np.float32(1)
        self._quiet = np.empty((plan.channels, 0), dtype=bool)
        """The slots of the history in which a channel held nothing but noise and ghosts."""
        self._spoiled = np.empty(0, dtype=bool)
        self._credit = np.zeros(plan.channels, dtype=int)
        self._fresh_from = -self._kept
        """Counted from the end of the history."""

    def start_afresh(self, after_slots: int) -> None:
        """The IQ correction changed this far into the next report, so ghosts are fitted anew."""
        self._fresh_from = after_slots

    def follow_gain(self, step: float) -> None:
        self._unit *= np.float32(step)

    def find(
        self,
        powers: Powers,
        in_quiet: Flags,
        floor: Levels,
        *,
        spoiled: Flags,
        incumbents: Flags,
        foreign: Flags,
        correction_hz: float,
    ) -> GhostEstimate:
        """Takes one report's powers. `foreign` is the verdict of the report before, and `spoiled`
        slots are not fitted."""
        pauses = (in_quiet | dips_of(powers[0])) & ~spoiled[:, None]
        unit = np.float32(floor.mean())  # so that squares fit single precision
        self._remember(powers, unit, pauses, spoiled)
        history, noise = self._history, floor / unit
        columns, sources, bursts = self._envelopes(history[0], noise, incumbents)
        now = columns[1:, -self._latest :]
        on_air = now.max(axis=1, initial=0) > FAINTEST_AGGRESSOR
        if not on_air.any():
            return GhostEstimate.none(self._latest, floor)

        # A channel that a link fills is no ghost, and only its pauses matter.
        aggressors = sources[on_air].any(axis=0)
        filled = aggressors & (powers[0].max(axis=0) > 2 * LARGEST_GHOST_RATIO * now.max() * unit)
        unfit, beyond = (
            filled[:, None] | self._spoiled,
            np.where(shoulders(bursts).T, 0, LARGEST_GHOST_RATIO),
        )
        off_links = _fit_off_links(columns, history, noise, sources, unfit, beyond)
        most = max_ghost_ratios(sources, self._plan, correction_hz)
        most = np.where(bursts.any(axis=1), beyond, most)
        quiet = self._quiet & ~foreign[:, None] & ~self._spoiled
        under_links = _fit_pauses(columns, history[0], noise, most, quiet)

        now, sources = now[on_air] * unit, sources[on_air]
        shares = np.array([*off_links, under_links], np.float32)[:, :, 1:][:, :, on_air]
        whole, inner, in_pauses = np.ascontiguousarray(np.einsum("kt,lck->ltc", now, shares))
        # What the fit took from the floor's share is no ghost.
        in_pauses = np.maximum(in_pauses + (under_links[:, 0] * unit - floor / 2).astype("f4"), 0)
        mean = mean_of(powers[0])
        seen = np.where(filled, in_pauses.max(axis=0), np.maximum(whole.max(axis=0), mean - floor))
        widely = max_ghost_by_width(seen, sources & filled, foreign) + NEGLIGIBLE_GHOST * floor
        np.minimum(in_pauses, np.where(filled, widely, np.inf).astype("f4"), out=in_pauses)

        linked = aggressors & (mean > 2 * (floor + mean_of(whole)))
        paused = pauses * (1 / np.maximum(pauses.sum(axis=0), 1)).astype("f4")
        under = shares[2] * np.einsum("kt,tc->ck", now, paused)
        under *= (np.einsum("tc,tc->c", in_pauses, paused) / (under.sum(axis=1) + 1e-6 * floor))[
            :, None
        ]
        causes = np.where(linked[:, None], under, shares[1] * now.mean(axis=1))
        return GhostEstimate(whole, inner, in_pauses, sources, linked, causes)

    def unheard(self, channels: Flags) -> None:
        """Notes that these channels held only noise and ghosts, for when a link comes onto them."""
        self._quiet[channels, -self._latest :: UNHEARD_SLOTS_ONE_IN] = True

    def _remember(self, powers: Powers, unit: np.float32, pauses: Flags, spoiled: Flags) -> None:
        old = slice(max(0, self._quiet.shape[1] + self._latest - self._kept), None)
        kept = self._history[:, :, old]
        history = np.empty((*kept.shape[:2], kept.shape[2] + self._latest), np.float32)
        np.multiply(kept, self._unit / unit, out=history[:, :, : -self._latest])
        np.divide(powers.swapaxes(1, 2), unit, out=history[:, :, -self._latest :])
        self._history, self._unit = history, unit
        self._quiet = np.ascontiguousarray(np.concatenate([self._quiet[:, old], pauses.T], axis=1))
        self._spoiled = np.concatenate([self._spoiled[old], spoiled])
        self._fresh_from = max(self._fresh_from - self._latest, -self._kept)

    def _envelopes(
        self, whole: Powers, floor: Levels, incumbents: Flags
    ) -> tuple[Powers, Flags, Flags]:
        """A constant and the envelopes, as rows. Then the channels behind each envelope: those of
        links, and those of incumbents."""
        find = partial(
            envelopes_of,
            whole,
            floor,
            latest=self._latest,
            longest_burst=self._longest_burst,
            longest_pause=self._longest_pause,
            fresh_from=whole.shape[1] + min(self._fresh_from, 0),
        )
        foreign = incumbents & (self._credit <= AGGRESSOR_GRACE_REPORTS)
        links = find(~foreign)
        envelopes = links + (find(foreign, are_links=False) if foreign.any() else [])
        channels = np.array([each.channels for each in envelopes], bool).reshape(-1, len(floor))
        is_link = np.arange(len(envelopes))[:, None] < len(links)
        earned = np.minimum(self._credit + np.where(incumbents, -1, 1), 2 * AGGRESSOR_GRACE_REPORTS)
        self._credit = np.where(channels[: len(links)].any(axis=0), earned, 0)
        constant = np.ones(whole.shape[1], np.float32)
        columns = np.array([constant, *(each.power for each in envelopes)])
        return columns, channels & is_link, channels & ~is_link


def _fit_off_links(
    columns: Powers, history: Powers, noise: Levels, sources: Flags, unfit: Flags, most: Levels
) -> list[Levels]:
    """Fits the channels that no link fills: the shares in whole channels, and in inner halves."""
    if unfit.all():
        return [np.zeros((len(noise), len(columns)))] * 2
    beyond = np.maximum(2 * LARGEST_GHOST_RATIO * columns.max(axis=0), FAINTEST_AGGRESSOR)
    was_filled = sources.any(axis=0, keepdims=True).T & (history[0] > beyond)
    used = ~unfit & ~was_filled
    most = np.column_stack([np.full(len(noise), np.inf), most])
    return [
        fit(columns, each, used, LEAST_NOISE_IN_GHOST_FIT * noise, most, GHOST_PRIOR_SLOTS)
        for each in history
    ]


def _fit_pauses(
    columns: Powers, whole: Powers, noise: Levels, most: Levels, quiet: Flags
) -> Levels:
    """Fits the channels under links, from their pauses. The constant lies between half the floor
    and the floor, as the floor reads high here."""
    return fit(columns, whole, quiet, noise / 2, np.column_stack([noise / 2, most]))
