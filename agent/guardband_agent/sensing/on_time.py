"""For how much of an FFT's time a signal is on in one channel.

An FFT that resolves channels is too long to time a short burst. But the inverse FFT of one
channel's bins is that channel's own signal, with nothing of its neighbours. It counts as on where
its power is near the highest that it holds for a while. That needs no noise floor, and makes a
strong burst no longer than a weak one.
"""

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.samples import Iq
from guardband_agent.sensing.tuning.busy_share import GAP_LEVEL, ON_LEVEL, ON_TIME_SMOOTHING

Powers = NDArray[np.float32]

FEWEST_BINS = 4 * ON_TIME_SMOOTHING


def on_times(channels: Iq) -> tuple[Powers, Powers]:
    """Takes rows of one channel's bins, from FFTs under a Hann window that overlap by half.

    Returns for each the share of the FFT's middle half in which it is on, and its level then, on
    the scale of the sum of the bins' powers.
    """
    from scipy import fft

    bins = channels.shape[-1]
    if bins < FEWEST_BINS:
        level = np.square(np.abs(channels)).sum(axis=-1)
        return np.ones_like(level), level
    # The outer eighths are left out, where the window has all but closed.
    kept = slice(bins // 8, bins - bins // 8)
    window = np.square(np.sin(np.pi * np.arange(bins) / bins))[kept]
    signal = fft.ifft(channels, norm="forward")[..., kept]
    power = (np.square(signal.real) + np.square(signal.imag)) * (3 / 8 / np.square(window))
    total = np.cumsum(power, axis=-1)
    length = max(ON_TIME_SMOOTHING, bins // 8)
    smooth, level = _moving_mean(total, length), _moving_mean(total, 2 * length).max(axis=-1)
    first = (smooth.shape[-1] - bins // 2) // 2
    is_on = smooth[..., first : first + bins // 2] > ON_LEVEL * level[..., None]
    # A noise-like signal fades now and then, but seldom as far as a gap does.
    is_on |= (smooth.min(axis=-1) > GAP_LEVEL * level)[..., None]
    return is_on.mean(axis=-1, dtype=np.float32), level.astype(np.float32)


def _moving_mean(total: NDArray[np.float64], length: int) -> NDArray[np.float64]:
    later = total[..., length - 1 :].copy()
    later[..., 1:] -= total[..., :-length]
    return later / length
