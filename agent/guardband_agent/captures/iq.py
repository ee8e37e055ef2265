"""From samples to looks at the spectrum, each short enough to catch a burst."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from guardband_agent.captures.rows import MAX_HZ, Layout, Rows
from guardband_agent.captures.source import Source
from guardband_protocol.errors import BadInput

_BINS_PER_CHANNEL = 32  # So that the DC spike takes only a sliver of its channel.
_SMALLEST_FFT, _USUAL_FFT, _LARGEST_FFT = 32, 256, 1 << 17
_FRAMES_PER_LOOK = 16
_OVERLAP_LOSS = 0.94  # Half-overlapped Hann frames are not quite independent.
_BLOCK_SAMPLES = 1 << 17
_CLIPPED_SHARE = 0.02


@dataclass(frozen=True)
class IqOptions:
    """What the user says of a recording. It overrules the file."""

    channel_width_hz: float
    sample_format: str | None = None
    center_hz: float | None = None
    sample_rate_hz: float | None = None

    def __post_init__(self) -> None:
        if self.center_hz is not None and not abs(self.center_hz) < MAX_HZ:
            raise BadInput("The centre frequency is out of range; give it like 433.92M.")
        if self.sample_rate_hz is not None and not 1 <= self.sample_rate_hz < MAX_HZ:
            raise BadInput("The sample rate is out of range; give it like 2.4M.")


@dataclass(frozen=True)
class Segment:
    """Samples that were taken at one tuning."""

    component: np.dtype[Any]  # The type of I, and of Q.
    center_hz: float
    sample_rate_hz: float
    is_complex: bool = True
    streams: int = 1  # Antennas, interleaved sample by sample.
    size_bytes: float = math.inf

    @property
    def sample_bytes(self) -> int:
        return self.component.itemsize * (1 + self.is_complex) * self.streams


def read_segment(source: Source, segment: Segment, channel_width_hz: float) -> Iterator[Rows]:
    """Levels are in units of full scale, for a signal as wide as a channel."""
    wanted = _BINS_PER_CHANNEL * segment.sample_rate_hz / channel_width_hz
    size = 1 << math.ceil(math.log2(min(max(wanted, _USUAL_FFT), _LARGEST_FFT)))
    pending = np.empty((segment.streams, 0), np.complex64 if segment.is_complex else np.float32)
    last_look = pending
    for block in _blocks(source, segment):
        pending = np.concatenate([pending, block], axis=1)
        if looks := max(0, (pending.shape[1] - size // 2) // (_FRAMES_PER_LOOK * size // 2)):
            end = _length(looks, size)
            yield from _looks(source, pending[:, :end], size, segment, channel_width_hz)
            last_look = pending[:, end - _length(1, size) : end - size // 2]
            pending = pending[:, end - size // 2 :]

    # The last look reaches back into the one before it. A short segment gets a shorter FFT.
    tail = np.concatenate([last_look, pending], axis=1)
    while size > _SMALLEST_FFT and tail.shape[1] < _length(1, size):
        size //= 2
    if tail.shape[1] < _length(1, size):
        source.warn(
            f"skipped a stretch of under {_length(1, size)} samples, too few for a spectrum"
        )
        return
    if not last_look.size:
        yield from _looks(source, tail[:, : _length(1, size)], size, segment, channel_width_hz)
    if pending.shape[1] > size // 2:
        yield from _looks(source, tail[:, -_length(1, size) :], size, segment, channel_width_hz)


def _length(looks: int, size: int) -> int:
    return (looks * _FRAMES_PER_LOOK + 1) * size // 2


def _blocks(source: Source, segment: Segment) -> Iterator[NDArray[Any]]:
    """Samples scaled to ±1, a row for each stream."""
    left, component = segment.size_bytes, segment.component
    while data := source.read(int(min(left, _BLOCK_SAMPLES * segment.sample_bytes))):
        left -= len(data)
        raw = np.frombuffer(data[: len(data) - len(data) % segment.sample_bytes], component)
        with np.errstate(all="ignore"):
            values = raw.astype(np.float32)
        if component.kind != "f":
            limits = np.iinfo(component)
            if np.count_nonzero(raw == limits.max) > _CLIPPED_SHARE * raw.size:
                source.warn("the samples are clipped, which spreads signals; record with less gain")
            values -= limits.max / 2 if component.kind == "u" else 0
            values *= 2.0 ** (1 - limits.bits)
        samples = values.view(np.complex64) if segment.is_complex else values
        yield samples.reshape(-1, segment.streams).T


def _looks(
    source: Source, samples: NDArray[Any], size: int, segment: Segment, channel_width_hz: float
) -> Iterator[Rows]:
    from scipy import fft

    window = np.hanning(size + 1)[:-1].astype(np.float32)
    step = segment.sample_rate_hz / size
    for stream in samples:
        with np.errstate(all="ignore"):
            frames = sliding_window_view(stream, size)[:: size // 2] * window
            spectra = fft.fft(frames, overwrite_x=True) if segment.is_complex else fft.rfft(frames)
            parts = spectra.view(np.float32).reshape(-1, _FRAMES_PER_LOOK, 2 * spectra.shape[1])
            squares = np.einsum("lfb,lfb->lb", parts, parts).astype(np.float64)
            power = squares[:, 0::2] + squares[:, 1::2]
        finite = np.isfinite(power).all(axis=1)
        if not finite.all():
            source.warn("skipped samples that are not finite numbers; check the sample format")
        if not finite.any():
            continue
        power = (
            power[finite] * channel_width_hz / (step * size * _FRAMES_PER_LOOK * (window @ window))
        )
        if segment.is_complex:
            power, low_hz = fft.fftshift(power, axes=1), segment.center_hz - step * size / 2
        else:
            power, low_hz = 2 * power[:, :-1], segment.center_hz
        layout = Layout(power.shape[1], step, centered=segment.is_complex)
        averages = _FRAMES_PER_LOOK * _OVERLAP_LOSS
        yield Rows(layout, np.full(len(power), low_hz), power, averages, "linear")
