"""From one radio's samples to another's, where the two differ in their centres or their rates."""

import math
from fractions import Fraction

import numpy as np
import scipy.fft

from guardband.sim.oscillators import ROW
from guardband_agent.dsp.samples import Iq
from guardband_protocol.plan import BandPlan

_FRAME = 1024  # samples of the slower radio, at least
_ROLL_OFF = 0.04  # of the slower rate. A plan's channels end 0.11 of it before its edge.
_LARGEST_DENOMINATOR = 4096


def overlap_hz(one: BandPlan, other: BandPlan) -> tuple[float, float] | None:
    """The frequencies that both sample."""
    low_hz = max(each.center_hz - each.sample_rate_hz / 2 for each in (one, other))
    high_hz = min(each.center_hz + each.sample_rate_hz / 2 for each in (one, other))
    return (low_hz, high_hz) if low_hz < high_hz else None


class Translator:
    """Filters, shifts and resamples a stream in one step, by overlap-save.

    Of each frame's spectrum, the bins that both radios sample are moved to their place in the
    listener's. A mixer makes up what is left of the shift, which is less than a bin.
    """

    def __init__(self, source: BandPlan, listener: BandPlan, gain: float = 1) -> None:
        ratio = Fraction(listener.sample_rate_hz / source.sample_rate_hz)
        up, down = ratio.limit_denominator(_LARGEST_DENOMINATOR).as_integer_ratio()
        eighth = 2 ** max(0, math.ceil(math.log2(_FRAME / 8 / min(up, down))))
        self._in, self._out = 8 * eighth * down, 8 * eighth * up
        bin_hz, shift_hz = source.sample_rate_hz / self._in, source.center_hz - listener.center_hz
        low_hz, high_hz = overlap_hz(source, listener) or (0, 0)
        bins = np.arange(-self._in // 2, self._in // 2)
        inside_hz = np.minimum(
            source.center_hz + bins * bin_hz - low_hz, high_hz - source.center_hz - bins * bin_hz
        )
        roll_off_hz = _ROLL_OFF * min(source.sample_rate_hz, listener.sample_rate_hz)
        slope = np.clip(inside_hz / roll_off_hz, 0, 1)
        # Smoother than a raised cosine, so that its response ends within the frames' overlap.
        response = gain * (slope - np.sin(2 * np.pi * slope) / (2 * np.pi))
        self._from, self._response = bins[slope > 0], response[slope > 0].astype(np.float32)
        self._to = self._from + round(shift_hz / bin_hz)
        self._whole_turns = round(shift_hz / bin_hz) * 3 / 4  # from frame to frame
        self._rest_turns = (shift_hz / bin_hz - round(shift_hz / bin_hz)) / self._out  # a sample
        self._turns = 0.0
        self._waiting = np.zeros(self._in // 4, np.complex64)
        # Enough that a block is always there, though the two ends cut theirs at other samples.
        slack = ROW * (1 + math.ceil(up / down)) * (up != down)
        self._ready = np.zeros(self._out + slack, np.complex64)

    @property
    def is_silent(self) -> bool:
        return not (self._waiting.any() or self._ready.any())

    def push(self, iq: Iq, count: int) -> Iq:
        """Takes a block, and gives `count` samples of the listener's."""
        stream, hop = np.concatenate([self._waiting, iq]), self._in * 3 // 4
        frames = max(0, (len(stream) - self._in) // hop + 1)
        self._waiting = stream[frames * hop :]
        if frames:
            windows = np.lib.stride_tricks.sliding_window_view(stream, self._in)[::hop]
            self._ready = np.concatenate([self._ready, self._translate(windows)])
        block, self._ready = self._ready[:count], self._ready[count:]
        return np.pad(block, (0, count - len(block)))

    def _translate(self, windows: Iq) -> Iq:
        spectra = np.zeros((len(windows), self._out), np.complex64)
        shared = scipy.fft.fft(windows, norm="forward")[:, self._from]
        spectra[:, self._to] = shared * self._response
        frames = scipy.fft.ifft(spectra, norm="forward", overwrite_x=True)
        kept = frames[:, self._out // 8 : -self._out // 8]
        step = self._whole_turns + self._rest_turns * kept.shape[1]
        starts = np.exp(2j * np.pi * (self._turns + step * np.arange(len(kept))))
        self._turns = (self._turns + step * len(kept)) % 1
        within = np.exp(2j * np.pi * self._rest_turns * np.arange(kept.shape[1]))
        mixed: Iq = kept * starts.astype(np.complex64)[:, None] * within.astype(np.complex64)
        return mixed.ravel()
