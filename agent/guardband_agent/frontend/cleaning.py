"""Takes the receiver's own DC and mirror image out of its samples, knowing nothing of the radio.

Both lie about the radio's own carrier, so this comes before any frequency correction. Neither is
touched until it has been measured beyond doubt, so a flawless radio's samples stay as they are.

A receiver whose I and Q are out of balance adds w X*(-f) to its spectrum X(f). Where one side is
strong and the other nearly empty, their product shows w. A transmitter's mirror looks the same,
but it turns with the offset between the two carriers, and averages out.
"""

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from guardband_agent.kernels import kernel, warm_up
from guardband_agent.samples import Iq
from guardband_protocol.masks import channels_of, fragments_of
from guardband_protocol.plan import BandPlan

_DC_SAMPLES = 2**17  # the time constant
_GLIMPSE = 1024  # samples that the mirror is measured on,
_GLIMPSE_EVERY = 16 * _GLIMPSE  # once in this many
_GROUP = 16  # bins
_LOPSIDED = 20.0  # how much stronger than its mirror a group of bins must be
_MEMORY = 0.99  # the weight that earlier glimpses keep from one to the next
_SIGNIFICANT = 16.0  # times the variance
_LEAST_CHANGE = 10 ** (-56 / 10)
_OWN_GLIMPSES = 50  # for which a mask stays on the air, or in the radio's buffers, once withdrawn
_FULL_SCALE = 0.98
_CLIPPING = 1e-3  # the share of samples at full scale that counts


class Cleaner:
    def __init__(self, plan: BandPlan) -> None:
        self.changed = False
        """Whether the latest samples were the first with another correction of the mirror."""
        self._plan = plan
        self._window = np.hanning(_GLIMPSE).astype(np.float32)
        self._rng = np.random.default_rng(0)
        self._dc, self._dc_samples, self._dc_shows = 0j, 0, False
        self._mirror = 0j
        self._weight, self._product, self._scatter = 0.0, 0j, 0.0
        self._avoided = np.zeros(_GLIMPSE // 2 // _GROUP, dtype=int)
        self._sent = (0, 0.0)
        self._own_groups = np.zeros(len(self._avoided), dtype=bool)
        self._unseen = np.empty(0, np.complex64)
        self._due = 0
        self._clipped = 0.0

    @property
    def clips(self) -> bool:
        return self._clipped > _CLIPPING

    def avoid(self, mask: int, correction_hz: float) -> None:
        """Where this node transmits. That signal's own mirror has the receiver's axis."""
        sent = (mask, correction_hz)
        if sent == self._sent:
            return
        self._sent, plan = sent, self._plan
        group_hz = _GROUP * plan.sample_rate_hz / _GLIMPSE
        middles_hz = (np.arange(len(self._avoided)) + 0.5) * group_hz
        self._own_groups[:] = False
        for run in fragments_of(channels_of(mask)):
            low, high = (edge - plan.center_hz - correction_hz for edge in plan.edges_hz(run))
            for side in (middles_hz, -middles_hz):
                self._own_groups |= (side > low - group_hz) & (side < high + group_hz)

    def push(self, iq: Iq) -> Iq:
        """`iq` is left as it is."""
        self.changed = False
        if not len(iq):
            return iq
        warm_up()
        iq = np.ascontiguousarray(iq, np.complex64)
        rails = iq.view(np.float32) if iq.flags.writeable else iq.view(np.float32).copy()
        mean, power, clipped = _survey(rails)
        if not 0 < power < np.inf:  # a receiver that hears nothing must still look so
            return iq
        self._dc_samples = min(self._dc_samples + len(iq), max(_DC_SAMPLES, len(iq)))
        share = len(iq) / self._dc_samples
        self._dc += share * (mean - self._dc)
        self._clipped += share / 4 * (clipped - self._clipped)
        self._dc_shows |= abs(self._dc) ** 2 > 4 * _SIGNIFICANT * power / self._dc_samples
        self._glimpse(iq)
        if not self._dc_shows and not self._mirror:
            return iq
        cleaned = np.empty_like(iq)
        _clean(rails, self._dc * self._dc_shows, self._mirror, cleaned.view(np.float32))
        return cleaned

    def _glimpse(self, iq: Iq) -> None:
        self._due -= len(iq)
        if self._due > _GLIMPSE:
            return
        # Near the end, to catch a signal that begins in this block, but never at a steady pace,
        # which could stop a transmitter's mirror from turning.
        recent = np.concatenate([self._unseen, iq[-3 * _GLIMPSE :]])[-3 * _GLIMPSE :]
        self._unseen = recent
        if len(recent) < _GLIMPSE or self._due > 0:
            return
        self._unseen, self._due = recent[:0], _GLIMPSE_EVERY
        start = self._rng.integers(len(recent) - _GLIMPSE + 1)
        glimpse = (recent[start : start + _GLIMPSE] - np.complex64(self._dc)) * self._window
        self._avoided = np.where(self._own_groups, _OWN_GLIMPSES, self._avoided - 1)
        weight, product = _compare_sides(scipy.fft.fft(glimpse), self._mirror, self._avoided > 0)
        if weight > 0:
            self._learn(weight, self._mirror + product / weight)

    def _learn(self, weight: float, mirror: complex) -> None:
        """Keeps a weighted mean of the glimpses, and how much they differ from it."""
        self._weight = _MEMORY * self._weight + weight
        self._product = _MEMORY * self._product + weight * mirror
        mean = self._product / self._weight
        self._scatter = _MEMORY**2 * self._scatter + abs(weight * (mirror - mean)) ** 2
        variance = max(2 / self._weight, self._scatter / self._weight**2)
        if abs(mean - self._mirror) ** 2 > max(_SIGNIFICANT * variance, _LEAST_CHANGE):
            self._mirror, self.changed = mean, True


@kernel("(f4[::1],)")
def _survey(rails: NDArray[np.float32]) -> tuple[complex, float, float]:
    """The mean, the power, and the share of the rails at full scale."""
    count = len(rails) // 2
    real = imaginary = power = clipped = np.float32(0)
    for n in range(count):
        i, q = rails[2 * n], rails[2 * n + 1]
        real += i
        imaginary += q
        power += i * i + q * q
        peak = max(abs(i), abs(q))
        # Beyond full scale there was no converter, only a source in other units.
        clipped += np.float32((peak > np.float32(_FULL_SCALE)) & (peak < np.float32(1.01)))
    return complex(real, imaginary) / count, float(power) / count, float(clipped) / count


@kernel("(f4[::1], c16, c16, f4[::1])")
def _clean(
    rails: NDArray[np.float32], dc: complex, mirror: complex, out: NDArray[np.float32]
) -> None:
    dc_i, dc_q = np.float32(dc.real), np.float32(dc.imag)
    ii, qq = np.float32(1 - mirror.real), np.float32(1 + mirror.real)
    across = np.float32(-mirror.imag)
    for n in range(len(rails) // 2):
        i, q = rails[2 * n] - dc_i, rails[2 * n + 1] - dc_q
        out[2 * n] = ii * i + across * q
        out[2 * n + 1] = qq * q + across * i


@kernel("(c8[::1], c16, b1[::1])")
def _compare_sides(
    spectrum: Iq, mirror: complex, avoided: NDArray[np.bool_]
) -> tuple[float, complex]:
    """What is left of w after taking out `mirror`, as a weight and its product with that weight."""
    weight, product = 0.0, 0j
    for group in range(len(avoided)):
        upper, lower, both = 0.0, 0.0, 0j
        for k in range(max(2, _GROUP * group), _GROUP * (group + 1)):
            above = spectrum[k] - mirror * spectrum[-k].conjugate()
            below = spectrum[-k] - mirror * spectrum[k].conjugate()
            upper += above.real**2 + above.imag**2
            lower += below.real**2 + below.imag**2
            both += above * below
        strong, weak = max(upper, lower), min(upper, lower)
        if not avoided[group] and strong > _LOPSIDED * weak > 0:
            weight += _GROUP * strong / weak
            product += _GROUP * both / weak
    return weight, product
