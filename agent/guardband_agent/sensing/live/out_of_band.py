"""Checks whether a band that seems quiet lies under one signal that covers all of its channels.

The channels alone cannot tell. But a radio samples more than the plan uses, and the rest shows the
noise. Filters also roll off there, so a mere slope counts only if the samples' kurtosis is not that
of noise. A rare check is enough, since a signal that comes later makes the floor jump.
"""

import numpy as np
import scipy.fft

from guardband_agent.dsp.samples import Iq
from guardband_agent.sensing.live.spectrogram import Levels
from guardband_agent.sensing.plateau import Kind, find_plateau
from guardband_agent.sensing.snapshots import Snapshots
from guardband_agent.sensing.threshold import decibels
from guardband_agent.sensing.tuning.wide_signals import (
    CLEARLY_UNDER_FLOOR,
    FEW_QUIET_SHARE,
    LEAST_NOISE_KURTOSIS,
    MOST_POWER_OVER_PLATEAU,
    OUT_OF_BAND_BINS,
    OUT_OF_BAND_SEGMENTS,
    REPORTS_BETWEEN_BAND_CHECKS,
)
from guardband_protocol.plan import BandPlan

_WINDOW = np.hanning(OUT_OF_BAND_BINS + 1)[:-1].astype(np.float32)


class OutOfBandCheck:
    def __init__(self, plan: BandPlan) -> None:
        self.covers_the_band = False
        self._channel_share = plan.subcarriers_per_channel / plan.fft_size
        self._band_share = plan.channels * self._channel_share
        self._segments: list[Iq] = []
        self._reports_to_wait = 0

    def push(self, iq: Iq) -> None:
        if not self._reports_to_wait and len(self._segments) < OUT_OF_BAND_SEGMENTS:
            count = min(OUT_OF_BAND_SEGMENTS - len(self._segments), len(iq) // OUT_OF_BAND_BINS)
            self._segments += list(
                iq[: count * OUT_OF_BAND_BINS].reshape(-1, OUT_OF_BAND_BINS).copy()
            )

    def update(self, floor: Levels, quiet_share: float, *, has_links: bool) -> None:
        """Call it for each report. While links are heard it keeps its last verdict, to save CPU."""
        self._reports_to_wait = max(0, self._reports_to_wait - 1)
        if len(self._segments) < OUT_OF_BAND_SEGMENTS:
            return
        if not has_links:
            # In units of the floor, as if that filled all of the sample rate.
            scale = np.sqrt(np.median(floor) / self._channel_share, dtype=np.float32)
            segments = np.array(self._segments) / scale
            self.covers_the_band = bool(
                quiet_share
                and np.isfinite(segments).all()
                and (
                    quiet_share < FEW_QUIET_SHARE
                    or self._stands_out(segments - segments.mean())
                    or self._pauses(segments)
                )
            )
        self._segments, self._reports_to_wait = [], REPORTS_BETWEEN_BAND_CHECKS

    def _stands_out(self, segments: Iq) -> bool:
        spectra = scipy.fft.fft(segments * _WINDOW) / np.sqrt(_WINDOW @ _WINDOW)
        power = np.fft.fftshift(np.square(np.abs(spectra)).mean(axis=0))
        plateau = find_plateau(decibels(power), np.zeros(OUT_OF_BAND_BINS), filtered=True)
        if not plateau or plateau.kind is not Kind.PROBABLY_FLOOR:
            return plateau is not None
        squares = np.square(np.abs(segments), dtype=np.float64)
        is_all = power.mean() < MOST_POWER_OVER_PLATEAU * np.minimum(power, 2).mean()
        return bool(
            is_all and np.square(squares).mean() < LEAST_NOISE_KURTOSIS * squares.mean() ** 2
        )

    def _pauses(self, segments: Iq) -> bool:
        """Pauses that are shorter than a slot show a floor that the channels' slots cannot."""
        snapshots = Snapshots(share=1)
        snapshots.add(segments.ravel())
        if not (contrast := snapshots.contrast()):
            return False
        inside = np.abs(np.linspace(-0.5, 0.5, contrast.quiet.size)) <= self._band_share / 2
        pauses = (contrast.quiet < CLEARLY_UNDER_FLOOR) & (contrast.loud > 0)
        return bool(np.sum(pauses & inside) > inside.sum() / 4)
