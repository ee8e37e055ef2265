"""Welch's method: from samples to averaged periodograms, each short enough to catch a burst."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from guardband_agent.dsp.samples import IqBlock
from guardband_agent.dsp.spectra import BinLayout, Spectra

_BINS_PER_CHANNEL = 32  # So that the DC spike takes only a sliver of its channel.
_SMALLEST_FFT, _USUAL_FFT, _LARGEST_FFT = 32, 256, 1 << 17
_SEGMENTS = 16
_OVERLAP_LOSS = 0.94  # Half-overlapped Hann segments are not quite independent.
_BATCH_SAMPLES = 1 << 16


class WelchEstimator:
    """At one tuning. Levels are in units of full scale, for a signal as wide as a channel."""

    def __init__(
        self, first: IqBlock, channel_width_hz: float, warn: Callable[[str], None]
    ) -> None:
        self._center_hz, self._rate_hz = first.center_hz, first.sample_rate_hz
        self._channel_width_hz, self._warn = channel_width_hz, warn
        wanted = _BINS_PER_CHANNEL * self._rate_hz / channel_width_hz
        self._size = 1 << math.ceil(math.log2(min(max(wanted, _USUAL_FFT), _LARGEST_FFT)))
        self._last_samples = first.values[:, :0]
        self._pending, self._pending_samples = [self._last_samples], 0

    def continues_with(self, samples: IqBlock) -> bool:
        return (
            (samples.center_hz, samples.sample_rate_hz) == (self._center_hz, self._rate_hz)
            and samples.values.dtype == self._last_samples.dtype
            and len(samples.values) == len(self._last_samples)
        )

    def push(self, samples: IqBlock) -> Iterator[Spectra]:
        self._pending.append(samples.values)
        self._pending_samples += samples.values.shape[1]
        if self._pending_samples >= max(_BATCH_SAMPLES, _length(1, self._size)):
            yield from self._whole_periodograms()

    def finish(self) -> Iterator[Spectra]:
        """The last periodogram overlaps the one before it. A short stretch gets a shorter FFT."""
        yield from self._whole_periodograms()
        size, tail = self._size, np.concatenate([self._last_samples, *self._pending], axis=1)
        while size > _SMALLEST_FFT and tail.shape[1] < _length(1, size):
            size //= 2
        if tail.shape[1] < _length(1, size):
            self._warn(
                f"Skipped a stretch of under {_length(1, size)} samples, too few for a spectrum."
            )
            return
        if not self._last_samples.size:
            yield from self._rows(tail[:, : _length(1, size)], size)
        if self._pending_samples > size // 2:
            yield from self._rows(tail[:, -_length(1, size) :], size)

    def _whole_periodograms(self) -> Iterator[Spectra]:
        size, pending = self._size, np.concatenate(self._pending, axis=1)
        if count := max(0, (pending.shape[1] - size // 2) // (_SEGMENTS * size // 2)):
            end = _length(count, size)
            yield from self._rows(pending[:, :end], size)
            self._last_samples = pending[:, end - _length(1, size) : end - size // 2]
            pending = pending[:, end - size // 2 :]
        self._pending, self._pending_samples = [pending], pending.shape[1]

    def _rows(self, samples: NDArray[Any], size: int) -> Iterator[Spectra]:
        from scipy import fft

        window = np.hanning(size + 1)[:-1].astype(np.float32)
        step_hz, is_complex = self._rate_hz / size, np.iscomplexobj(samples)
        for antenna in samples:
            with np.errstate(all="ignore"):
                segments = sliding_window_view(antenna, size)[:: size // 2] * window
                spectra = fft.fft(segments, overwrite_x=True) if is_complex else fft.rfft(segments)
                parts = spectra.view(np.float32).reshape(-1, _SEGMENTS, 2 * spectra.shape[1])
                squares = np.einsum("lfb,lfb->lb", parts, parts).astype(np.float64)
                power = squares[:, 0::2] + squares[:, 1::2]
            finite = np.isfinite(power).all(axis=1)
            if not finite.all():
                self._warn("Skipped samples that are not finite numbers; check the sample format.")
            if not finite.any():
                continue
            gain = self._rate_hz * _SEGMENTS * float(window @ window)
            power = power[finite] * (self._channel_width_hz / gain)
            if is_complex:
                power, low_hz = fft.fftshift(power, axes=1), self._center_hz - self._rate_hz / 2
            else:
                power, low_hz = 2 * power[:, :-1], self._center_hz
            layout = BinLayout(power.shape[1], step_hz, centered=is_complex)
            averages = _SEGMENTS * _OVERLAP_LOSS
            yield Spectra(layout, np.full(len(power), low_hz), power, averages, "linear")


def _length(count: int, size: int) -> int:
    return (count * _SEGMENTS + 1) * size // 2
