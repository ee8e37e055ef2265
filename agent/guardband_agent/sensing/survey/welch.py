"""Welch's method: from samples to averaged periodograms, each short enough to catch a burst."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from guardband_agent.dsp.samples import IqBlock
from guardband_agent.dsp.spectra import BinLayout, Floats
from guardband_agent.sensing.survey.accumulator import Accumulator, BinTotals
from guardband_agent.sensing.survey.clicks import ClickRemover
from guardband_agent.sensing.survey.rises import ByLevel, noise_of
from guardband_agent.sensing.tuning.spectra import (
    FILE_BINS_PER_CHANNEL,
    HANN_LOBE_BINS,
    HANN_OVERLAP_LOSS,
    PERIODOGRAM_SEGMENTS,
)

_SMALLEST_FFT, _USUAL_FFT, _LARGEST_FFT = 32, 256, 1 << 17
_BATCH_SAMPLES = 1 << 16


class WelchEstimator:
    """At one tuning. Levels are in units of full scale, for a signal as wide as a channel."""

    def __init__(
        self,
        first: IqBlock,
        channel_width_hz: float,
        totals: Accumulator,
        warn: Callable[[str], None],
    ) -> None:
        self._center_hz, self._rate_hz = first.center_hz, first.sample_rate_hz
        self._channel_width_hz, self._totals, self._warn = channel_width_hz, totals, warn
        wanted = FILE_BINS_PER_CHANNEL * self._rate_hz / channel_width_hz
        self._size = 1 << math.ceil(math.log2(min(max(wanted, _USUAL_FFT), _LARGEST_FFT)))
        self._is_complex = np.iscomplexobj(first.values)
        self._low_hz = self._center_hz - self._rate_hz / 2 * self._is_complex
        self._last_samples = first.values[:, :0]
        self._pending, self._pending_samples, self._first = [self._last_samples], 0, 0
        # Antennas differ in gain, and in their clicks.
        is_plain = self._is_complex and len(first.values) == 1
        self._clicks = ClickRemover(self._rate_hz) if is_plain else None
        self._by_level: ByLevel | None = None
        self.strongest = 0.0
        """The highest level of a channel in one periodogram."""

    def continues_with(self, samples: IqBlock) -> bool:
        return (
            (samples.center_hz, samples.sample_rate_hz) == (self._center_hz, self._rate_hz)
            and samples.values.dtype == self._last_samples.dtype
            and len(samples.values) == len(self._last_samples)
        )

    def push(self, samples: IqBlock) -> None:
        self._pending.append(samples.values)
        self._pending_samples += samples.values.shape[1]
        margin = self._clicks.margin if self._clicks else 0
        if self._clicks:
            self._clicks.add(samples.values[0])
        if self._pending_samples >= max(_BATCH_SAMPLES, _length(1, self._size)) + margin:
            self._whole_periodograms(margin)

    def finish(self) -> None:
        """The last periodogram overlaps the one before it. A short stretch gets a shorter FFT."""
        self._whole_periodograms(0)
        size, tail = self._size, np.concatenate([self._last_samples, *self._pending], axis=1)
        while size > _SMALLEST_FFT and tail.shape[1] < _length(1, size):
            size //= 2
        if tail.shape[1] < (length := _length(1, size)):
            self._warn(f"Skipped a stretch of under {length} samples, too few for a spectrum.")
            return
        if not self._last_samples.size:
            self._rows(tail[:, :length], size, 0)
        if self._pending_samples > size // 2:
            self._rows(tail[:, -length:], size, self._first + self._pending_samples - length)
        self._hand_over()

    def _hand_over(self) -> None:
        totals, clicks = self._totals, self._clicks
        if self._by_level:
            evened, swing = self._by_level.evened()
            totals.absorb(self._low_hz, evened)
            if swing:
                totals.swings.append(((self._low_hz, self._low_hz + self._rate_hz), swing))
        if clicks and clicks.radar_edges:
            low_hz, high_hz = (self._center_hz + self._rate_hz * at for at in clicks.radar_edges)
            share = clicks.radar_samples / (self._first + self._pending_samples)
            totals.radars[low_hz, high_hz] = share

    def _whole_periodograms(self, held_back: int) -> None:
        size, pending = self._size, np.concatenate(self._pending, axis=1)
        if count := max(
            0, (pending.shape[1] - held_back - size // 2) // (PERIODOGRAM_SEGMENTS * size // 2)
        ):
            end = _length(count, size)
            self._rows(pending[:, :end], size, self._first)
            self._last_samples = pending[:, end - _length(1, size) : end - size // 2]
            pending, self._first = pending[:, end - size // 2 :], self._first + end - size // 2
        self._pending, self._pending_samples = [pending], pending.shape[1]

    def _rows(self, samples: NDArray[Any], size: int, first: int) -> None:
        window = np.hanning(size + 1)[:-1].astype(np.float32)
        scale = self._channel_width_hz / (self._rate_hz * float(window @ window))
        scale *= 1 if self._is_complex else 2
        for antenna in samples:
            with np.errstate(all="ignore"):
                spectra = self._ffts(sliding_window_view(antenna, size)[:: size // 2], window)
                power = _summed(spectra)
                if self._clicks and (changed := self._clicks.remove(spectra, power, first)).size:
                    power[changed] = _summed(spectra[changed])
                finite = np.isfinite(power).all(axis=1)
                if not finite.all():
                    self._warn(
                        "Skipped samples that are not finite numbers; check the sample format."
                    )
                    spectra, power = spectra[finite], power[finite]
                if finite.any():
                    self._keep(spectra, power * (scale / PERIODOGRAM_SEGMENTS), size, scale)

    def _ffts(self, segments: NDArray[Any], window: NDArray[np.float32]) -> NDArray[Any]:
        """By rising frequency, in a block for each periodogram."""
        from scipy import fft

        if self._is_complex:
            signed = window * np.resize(
                np.array([1, -1], np.float32), len(window)
            )  # shifts by half the rate
            spectra = fft.fft(segments * signed, overwrite_x=True)
        else:
            spectra = np.ascontiguousarray(fft.rfft(segments * window)[:, :-1])
        return np.asarray(spectra).reshape(-1, PERIODOGRAM_SEGMENTS, spectra.shape[1])

    def _keep(self, spectra: NDArray[Any], power: Floats, size: int, scale: float) -> None:
        layout = BinLayout(power.shape[1], self._rate_hz / size, centered=self._is_complex)
        averages = PERIODOGRAM_SEGMENTS * HANN_OVERLAP_LOSS
        bins = min(max(1, round(self._channel_width_hz / layout.step_hz)), layout.bins)
        channels = power[:, : layout.bins // bins * bins].reshape(len(power), -1, bins)
        self.strongest = max(self.strongest, float(channels.mean(axis=2).max()))
        if (times := self._totals.times) and (rows := times.chosen(len(power), 8 * size)).size:
            ffts = spectra[rows].reshape(-1, layout.bins) * np.float32(scale**0.5)
            if self._is_complex:
                ffts[:, size // 2 - HANN_LOBE_BINS : size // 2 + HANN_LOBE_BINS + 1] = 0
            noise = noise_of(power[rows]) if self._clicks else np.ones(rows.size)
            times.add_ffts(ffts, self._low_hz, layout.step_hz, noise.repeat(PERIODOGRAM_SEGMENTS))
        if self._clicks:
            self._by_level = self._by_level or ByLevel(layout, _length(1, size) / self._rate_hz)
            self._by_level.add(power, averages)
        else:
            rows_alone = BinTotals(layout)
            rows_alone.add(np.zeros(len(power)), power, averages)
            self._totals.absorb(self._low_hz, rows_alone)


def _summed(spectra: NDArray[Any]) -> Floats:
    parts = spectra.view(np.float32)
    squares = np.einsum("lfb,lfb->lb", parts, parts).astype(np.float64)
    return np.asarray(squares[:, 0::2] + squares[:, 1::2])


def _length(count: int, size: int) -> int:
    return (count * PERIODOGRAM_SEGMENTS + 1) * size // 2
