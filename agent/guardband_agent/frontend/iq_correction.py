"""Blind correction of the receiver's DC offset and IQ imbalance, which causes an IQ image.

Both are centred on the radio's own LO, so this comes before the CFO correction. Neither is
corrected until its estimate is significant, so a flawless radio's samples stay as they are.

IQ imbalance adds w X*(-f) to the spectrum X(f). There are two ways to estimate w:

- On an empty band, from the mean of the squared samples, which is 0 for balanced noise.
- Where one sideband is strong and the other nearly empty, from their product. A transmitter's IQ
  image looks the same, but it rotates with the CFO between the two radios, and averages out.
"""

import random

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.fft import fft
from guardband_agent.dsp.kernels import kernel, warm_up
from guardband_agent.dsp.samples import Iq
from guardband_protocol.masks import channels_of, fragments_of
from guardband_protocol.plan import BandPlan

# Tuned. `benchmarks.flawed_radios` would show better values.
_DC_SAMPLES = 2**17  # the time constant
_SEGMENT = 1024  # samples that the imbalance is measured on,
_SEGMENT_EVERY = 32 * _SEGMENT  # once in this many
_GROUP = 16  # bins
_GROUPS = _SEGMENT // 2 // _GROUP  # on each side
_FLAT = 4.0  # no group of mere noise is this far above their mean
_LOPSIDED = 20.0  # how much stronger than its image a group of bins must be
_WORST_IMBALANCE = 0.3  # a larger w means a symmetric signal, not an imbalance
_MEMORY = 0.999  # the weight that earlier segments keep from one to the next
_SIGNIFICANT, _BETTER = 16.0, 4.0  # times the variance: to begin correcting, and to adjust
_LEAST_CHANGE = 10 ** (-56 / 10)
_LINGER_SEGMENTS = 25  # for which a mask may still be on the air once it is withdrawn
_NEWCOMER_SEGMENTS = 8  # before sensing has told whether a signal is a link
# The weights that give w to -54 and -66 dB. Noise that enters after the mixer does not show it.
_ENOUGH_NOISE, _MOST_NOISE = 5e5, 8e6
_FULL_SCALE = 0.98
# The share of samples at full scale that counts. Three times as many already read as bursts.
_CLIPPING = 1e-5


class IqCorrector:
    def __init__(self, plan: BandPlan) -> None:
        self.changed = False
        """Whether the latest samples were the first with a new correction of the IQ imbalance."""
        self.dc_power = 0.0
        """In the latest samples, before it was taken out."""
        self._plan = plan
        self._dc, self._dc_samples, self._dc_shows = 0j, 0, False
        self._clipped = 0.0
        self._imbalance = _ImbalanceEstimator()
        self._sent = (0, 0.0)

    @property
    def clips(self) -> bool:
        return self._clipped > _CLIPPING

    def avoid(self, own: int, links: int, correction_hz: float) -> None:
        """Keeps the masks `own` and `links` out of the estimate.

        This node's transmitter has no CFO, so its IQ image would pass for the receiver's. So would
        that of a link on the same reference clock. Links are used only until noise has given an
        estimate.
        """
        mask = own | links if self._imbalance.knows_noise else own
        if (mask, correction_hz) == self._sent:
            return
        self._sent, plan = (mask, correction_hz), self._plan
        group_hz = _GROUP * plan.sample_rate_hz / _SEGMENT
        middles_hz = (np.arange(_GROUPS) + 0.5) * group_hz
        groups = self._imbalance.groups_to_avoid = np.zeros(_GROUPS, dtype=bool)
        for run in fragments_of(channels_of(mask)):
            low, high = (edge - plan.center_hz - correction_hz for edge in plan.edges_hz(run))
            for side in (middles_hz, -middles_hz):
                groups |= (side > low - group_hz) & (side < high + group_hz)

    def push(self, iq: Iq) -> Iq:
        """`iq` is left as it is."""
        self.changed = False
        if not len(iq):
            return iq
        warm_up()
        rails = np.require(iq, np.complex64, ("C", "A")).view(np.float32)
        mean, power, square, clipped = _block_statistics(rails)
        if not 0 < power < np.inf:  # sensing must still see that the receiver is dead
            return iq
        self.dc_power = abs(mean) ** 2
        self._dc_samples = min(self._dc_samples + len(iq), max(_DC_SAMPLES, len(iq)))
        share = len(iq) / self._dc_samples
        dc_before = self._dc if self._dc_shows else None
        self._dc += share * (mean - self._dc)
        self._clipped += share / 4 * (clipped - self._clipped)
        self._dc_shows |= abs(self._dc) ** 2 > 4 * _SIGNIFICANT * power / self._dc_samples
        self.changed = self._imbalance.update(iq, mean, power - abs(mean) ** 2, square - mean**2)
        if not self._dc_shows and not self._imbalance.applied:
            return iq
        out, dc = np.empty(len(iq), np.complex64), self._dc * self._dc_shows
        dc_before = dc if dc_before is None else dc_before
        _correct(rails, dc_before, dc, self._imbalance.applied, out.view(np.float32))
        return out


class _ImbalanceEstimator:
    """Estimates w, from one short segment of the samples now and then."""

    def __init__(self) -> None:
        self.applied = 0j
        self.groups_to_avoid = np.zeros(_GROUPS, dtype=bool)
        self._ages = np.zeros(_GROUPS, np.int64)
        """How many segments have found each group lopsided. Negative while it is avoided."""
        self._noise_weight = 0.0
        self._window = np.hanning(_SEGMENT).astype(np.float32)
        self._random = random.Random(0)
        self._recent = np.empty(0, np.complex64)
        self._count, self._power, self._square = 0, 0.0, 0j
        """Sums over the samples since the last segment."""
        self._weight, self._product, self._scatter = 0.0, 0j, 0.0

    @property
    def knows_noise(self) -> bool:
        return self._noise_weight > _ENOUGH_NOISE

    def update(self, iq: Iq, dc: complex, power: float, square: complex) -> bool:
        """Takes a block with its means. Says whether `applied` has changed."""
        self._count += len(iq)
        self._power += len(iq) * power
        self._square += len(iq) * square
        if self._count < _SEGMENT_EVERY // (1 if self.knows_noise else 2):
            return False
        self._recent = np.concatenate([self._recent, iq[-3 * _SEGMENT :]], dtype=np.complex64)
        if len(self._recent) < 2 * _SEGMENT:
            return False
        # Near the end, to catch a signal that begins in this block, but never at a steady pace,
        # which could stop a transmitter's IQ image from rotating.
        start = self._random.randrange(len(self._recent) - _SEGMENT)
        weight, imbalance = self._measure(self._recent[start : start + _SEGMENT] - np.complex64(dc))
        self._recent, self._count, self._power, self._square = self._recent[:0], 0, 0.0, 0j
        return weight > 0 and abs(imbalance) < _WORST_IMBALANCE and self._learn(weight, imbalance)

    def _measure(self, segment: Iq) -> tuple[float, complex]:
        """Returns a weight, which is 2 over the variance, and one estimate of w."""
        spectrum = fft((segment * self._window)[None])[0]
        least_age = _NEWCOMER_SEGMENTS if self.knows_noise else 0
        weight, product, noise = _compare_sides(
            spectrum, self.applied, self.groups_to_avoid, self._ages, least_age
        )
        if weight > 0:
            return weight, self.applied + product / weight
        if not 0 < self._power < 1.3 * noise * self._count:  # or a burst came between segments
            return 0, 0j
        weight = 4 * self._count
        self._noise_weight += weight
        if self._weight > _MOST_NOISE:  # so that a signal can still outweigh it
            self._forget(1 - min(weight / self._weight, 0.5))
        return weight, self._square / (2 * self._power)

    def _forget(self, kept: float) -> None:
        self._weight *= kept
        self._product *= kept
        self._scatter *= kept**2

    def _learn(self, weight: float, imbalance: complex) -> bool:
        """Keeps a weighted mean of the estimates, and their scatter about it."""
        self._forget(_MEMORY)
        self._weight += weight
        self._product += weight * imbalance
        mean = self._product / self._weight
        self._scatter += abs(weight * (imbalance - mean)) ** 2
        variance = max(2 / self._weight, self._scatter / self._weight**2)
        least_error = (_BETTER if self.applied else _SIGNIFICANT) * variance
        if abs(mean - self.applied) ** 2 <= max(least_error, _LEAST_CHANGE):
            return False
        self.applied = mean
        return True


@kernel("(Array(f4, 1, 'C', readonly=True),)")
def _block_statistics(rails: NDArray[np.float32]) -> tuple[complex, float, complex, float]:
    """The means of the samples, their power and their square, and the share at full scale."""
    count = len(rails) // 2
    real = imaginary = ii = qq = iq = clipped = np.float32(0)
    for n in range(count):
        i, q = rails[2 * n], rails[2 * n + 1]
        real += i
        imaginary += q
        ii += i * i
        qq += q * q
        iq += i * q
        peak = max(abs(i), abs(q))
        # Beyond full scale there was no converter, only a source in other units.
        clipped += np.float32((peak > np.float32(_FULL_SCALE)) & (peak < np.float32(1.01)))
    mean, square = complex(real, imaginary) / count, complex(ii - qq, 2 * iq) / count
    return mean, float(ii + qq) / count, square, float(clipped) / count


@kernel("(Array(f4, 1, 'C', readonly=True), c16, c16, c16, f4[::1])")
def _correct(
    rails: NDArray[np.float32],
    dc_before: complex,
    dc: complex,
    imbalance: complex,
    out: NDArray[np.float32],
) -> None:
    """The DC ramps to its new value, as a jump would splatter over the channels near it."""
    slope = (dc - dc_before) / (len(rails) // 2)
    dc_i, dc_q = np.float32(dc_before.real), np.float32(dc_before.imag)
    slope_i, slope_q = np.float32(slope.real), np.float32(slope.imag)
    ii, qq = np.float32(1 - imbalance.real), np.float32(1 + imbalance.real)
    across = np.float32(-imbalance.imag)
    for n in range(len(rails) // 2):
        at = np.float32(np.int32(n))  # 32 bits convert in one vector instruction
        i, q = rails[2 * n] - (dc_i + at * slope_i), rails[2 * n + 1] - (dc_q + at * slope_q)
        out[2 * n] = ii * i + across * q
        out[2 * n + 1] = qq * q + across * i


@kernel("(c8[::1], c16, b1[::1], i8[::1], i8)")
def _compare_sides(
    spectrum: Iq,
    imbalance: complex,
    avoid: NDArray[np.bool_],
    ages: NDArray[np.int64],
    least_age: int,
) -> tuple[float, complex, float]:
    """Returns a weight, and that weight times the w that is left after correcting `imbalance`. Then
    the power of a sample if the segment is all noise, or else 0."""
    weight, product, loudest, total = 0.0, 0j, 0.0, 0.0
    for group in range(len(ages)):
        upper, lower, both = 0.0, 0.0, 0j
        for k in range(max(2, _GROUP * group), _GROUP * (group + 1)):
            above = spectrum[k] - imbalance * spectrum[-k].conjugate()
            below = spectrum[-k] - imbalance * spectrum[k].conjugate()
            upper += above.real**2 + above.imag**2
            lower += below.real**2 + below.imag**2
            both += above * below
        strong, weak = max(upper, lower), min(upper, lower)
        loudest, total = max(loudest, strong), total + strong + weak
        if avoid[group] or ages[group] < 0:
            ages[group] = -_LINGER_SEGMENTS if avoid[group] else ages[group] + 1
            loudest = np.inf
        elif strong > _LOPSIDED * weak > 0:
            ages[group] += 1
            if ages[group] > least_age:
                weight += _GROUP * strong / weak
                product += _GROUP * both / weak
    flat = loudest < _FLAT * total / (2 * len(ages))
    return weight, product, flat * total / (3 / 8 * len(spectrum) ** 2)  # the window passes 3/8
