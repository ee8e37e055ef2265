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
from guardband_protocol.plan import BandPlan

_BINS, _SEGMENTS = 256, 128
_WINDOW = np.hanning(_BINS + 1)[:-1].astype(np.float32)
# Tuned. `benchmarks.detection wide` would show better values.
_REPORTS_BETWEEN_CHECKS = 100
_FEW_QUIET = 0.3  # Of the channels. They may be the dips of a signal that fades.
_MOST_OTHER_POWER = 1.5  # With more than the plateau's, the samples say nothing of the plateau.
_LEAST_KURTOSIS = 1.94  # Noise has 2, give or take 0.012, and a single carrier swings less.


class OutOfBandCheck:
    def __init__(self, plan: BandPlan) -> None:
        self.covers_the_band = False
        self._channel_share = plan.subcarriers_per_channel / plan.fft_size
        self._band_share = plan.channels * self._channel_share
        self._segments: list[Iq] = []
        self._reports_to_wait = 0

    def push(self, iq: Iq) -> None:
        if not self._reports_to_wait and len(self._segments) < _SEGMENTS:
            count = min(_SEGMENTS - len(self._segments), len(iq) // _BINS)
            self._segments += list(iq[: count * _BINS].reshape(-1, _BINS).copy())

    def update(self, floor: Levels, quiet_share: float, *, has_links: bool) -> None:
        """Call it for each report. While links are heard it keeps its last verdict, to save CPU."""
        self._reports_to_wait = max(0, self._reports_to_wait - 1)
        if len(self._segments) < _SEGMENTS:
            return
        if not has_links:
            # In units of the floor, as if that filled all of the sample rate.
            scale = np.sqrt(np.median(floor) / self._channel_share, dtype=np.float32)
            segments = np.array(self._segments) / scale
            self.covers_the_band = bool(
                quiet_share
                and np.isfinite(segments).all()
                and (
                    quiet_share < _FEW_QUIET
                    or self._stands_out(segments - segments.mean())
                    or self._pauses(segments)
                )
            )
        self._segments, self._reports_to_wait = [], _REPORTS_BETWEEN_CHECKS

    def _stands_out(self, segments: Iq) -> bool:
        spectra = scipy.fft.fft(segments * _WINDOW) / np.sqrt(_WINDOW @ _WINDOW)
        power = np.fft.fftshift(np.square(np.abs(spectra)).mean(axis=0))
        plateau = find_plateau(decibels(power), np.zeros(_BINS), filtered=True)
        if not plateau or plateau.kind is not Kind.PROBABLY_FLOOR:
            return plateau is not None
        squares = np.square(np.abs(segments), dtype=np.float64)
        is_all = power.mean() < _MOST_OTHER_POWER * np.minimum(power, 2).mean()
        return bool(is_all and np.square(squares).mean() < _LEAST_KURTOSIS * squares.mean() ** 2)

    def _pauses(self, segments: Iq) -> bool:
        """Pauses that are shorter than a slot show a floor that the channels' slots cannot."""
        snapshots = Snapshots(share=1)
        snapshots.add(segments.ravel())
        if not (contrast := snapshots.contrast()):
            return False
        inside = np.abs(np.linspace(-0.5, 0.5, contrast.quiet.size)) <= self._band_share / 2
        return bool(
            np.sum((contrast.quiet < 0.7) & (contrast.loud > 0) & inside) > inside.sum() / 4
        )
