"""What leaves an antenna in each channel: a link's own signal, and all that comes with it.

skirt       the modem's window, and phase noise
mirror      the IQ image
distortion  third-order intermodulation in the amplifier
carrier     LO leakage
floor       the converter's noise
"""

from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_protocol.calibration import SHOULDER_SUBCARRIERS
from guardband_protocol.masks import runs_of
from guardband_protocol.plan import BandPlan

Powers = NDArray[np.float64]
Indices = NDArray[np.intp]

CAUSES = ("skirt", "mirror", "distortion", "carrier", "floor")
RATED_SHARE = 1 / 5
"""Of the band. Distortion is stated for a link this wide, at full power."""
JITTER = 10 ** (-50 / 10)
"""The phase noise of two synthesisers, which no frame tells apart from distortion."""

# What the modem's receiver sees of a wide neighbour, by the subcarriers from its edge.
_SKIRT_DB = {
    1: -10,
    2: -15,
    4: -21,
    8: -31,
    12: -43,
    16: -52,
    24: -62,
    32: -67,
    64: -83,
    1024: -143,
}
_JITTER_HZ = 50e3
_FFT_FROM = 200  # channels of span, from which an FFT is quicker than np.convolve


class Leaks(NamedTuple):
    """A source's flaws."""

    distortion: float = 0
    """All third-order products, over the rated link's power."""
    mirror: float = 0
    carrier: float = 0
    floor: float = 0
    """Like the carrier, it is not turned down with a link."""
    carrier_subcarrier: float = 0
    """Counted from the middle of the band."""
    window: tuple[int, int] | None = None
    """Its radio's first channel, and the one after its last, if that is not all of the band."""


class Transmitter:
    """A source, with a mask for each of its links. They pass through one amplifier."""

    def __init__(self, plan: BandPlan, masks: Sequence[int], leaks: Leaks) -> None:
        self.plan, self.masks, self.leaks = plan, masks, leaks
        self.window = first, stop = leaks.window or (0, plan.channels)
        drive = (plan.channels / (stop - first)) ** 2  # the rated link is a share of its window
        distortion = leaks.distortion * drive * products(plan, reduce(or_, masks))
        line = leaks.carrier * carrier(plan, leaks.carrier_subcarrier, centre_of(plan, first, stop))
        self.spurs = np.flatnonzero(distortion + line > 0)
        """The channels with intermodulation or LO leakage. Most have neither."""
        self.spur_levels = np.array([distortion[self.spurs], line[self.spurs]], np.float32)
        """Of these two, at full power."""
        self.figures = (
            leaks.floor,
            leaks.mirror,
            *mirror_of(plan, leaks.carrier_subcarrier),
            first,
            stop,
        )
        self.runs = sum((mask ^ mask << 1).bit_count() for mask in masks) // 2

    def radiated(self, powers: Sequence[float], line_harm: float = 1, without: int = -1) -> Powers:
        """In each channel. What it causes as a whole is divided among its links."""
        plan, leaks = self.plan, self.leaks
        total = np.zeros(plan.channels)
        total[slice(*self.window)] = leaks.floor
        total[self.spurs] += np.dot((max(powers) ** 3, line_harm), self.spur_levels)
        if without >= 0:
            total *= 1 - 1 / len(powers)
        for link, (mask, power) in enumerate(zip(self.masks, powers, strict=True)):
            if link != without:
                image = leaks.mirror * mirror(plan, mask, leaks.carrier_subcarrier)
                total += power * (skirts(plan, mask) + image)
        return total


def centre_of(plan: BandPlan, first: int, stop: int) -> int:
    """The subcarrier of the band on which a window of these channels is centred."""
    return plan.span(first).start + (stop - first) * plan.subcarriers_per_channel // 2


def indicator(plan: BandPlan, mask: int) -> Powers:
    return _flags(mask, plan.channels).astype(float)


def mask_where(flags: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


def _flags(mask: int, count: int) -> NDArray[np.uint8]:
    octets = np.frombuffer(mask.to_bytes(count // 8 + 1, "little"), np.uint8)
    return np.unpackbits(octets, count=count, bitorder="little")


def skirts(plan: BandPlan, mask: int) -> Powers:
    """With its own channels at 1."""
    sums, count = skirt_sums(plan), plan.channels
    spread = np.zeros(count)
    for run in runs_of(mask):
        spread += sums[count - run.start :][:count] - sums[count - run.stop :][:count]
    return np.minimum(spread, 1)


@lru_cache(maxsize=8)
def skirt_sums(plan: BandPlan) -> Powers:
    """Summed up, so that a run of any width costs one subtraction.

    In channel k, a run has the skirt `sums[channels + k - start] - sums[channels + k - stop]`.
    """
    reach = skirt_by_distance(plan)
    return np.cumsum(np.concatenate([[0], reach[:0:-1], reach]))


@lru_cache(maxsize=8)
def skirt_by_distance(plan: BandPlan) -> Powers:
    """Of one channel, in one that is 0, 1, 2… channels off."""
    width = plan.subcarriers_per_channel
    beyond = np.arange(1, width * plan.channels + 1)
    wide = 10 ** (np.interp(np.log(beyond), np.log(list(_SKIRT_DB)), list(_SKIRT_DB.values())) / 10)
    wide += jitter_beyond(plan, beyond)
    return np.append(1, -np.diff(wide.reshape(-1, width).mean(axis=1)))


def jitter_beyond(plan: BandPlan, subcarriers: NDArray[np.int64]) -> Powers:
    """The phase noise this far from the edge of a wide signal."""
    return JITTER * (0.5 - np.arctan(subcarriers * plan.spacing_hz / _JITTER_HZ) / np.pi)


def mirror_of(plan: BandPlan, carrier_subcarrier: float) -> tuple[int, float]:
    """The IQ image of channel c lies on `axis - c` with this share, and the rest just below."""
    top = round(2 * (carrier_subcarrier - plan.span(0).start)) + 1
    axis, rest = divmod(top, plan.subcarriers_per_channel)
    return axis, rest / plan.subcarriers_per_channel


def mirror(plan: BandPlan, mask: int, carrier_subcarrier: float) -> Powers:
    axis, upper_share = mirror_of(plan, carrier_subcarrier)
    image = np.zeros(plan.channels)
    for run in runs_of(mask):
        for top, share in ((axis, 1 - upper_share), (axis + 1, upper_share)):
            image[max(top - run.stop, 0) : max(top - run.start, 0)] += share
    return image


def products(plan: BandPlan, mask: int) -> Powers:
    """Third-order intermodulation, for a distortion of 1, of all that an amplifier carries."""
    low = (mask & -mask).bit_length() - 1
    width = mask.bit_length() - low
    span = _flags(mask >> low, width).astype(float)
    # How many f1 + f2 - f3 fall on each channel.
    if width < _FFT_FROM:
        counts = np.convolve(np.convolve(span, span), span[::-1])
    else:
        spectrum = np.fft.rfft(span, 1 << (3 * width).bit_length())
        circular = np.fft.irfft(spectrum * spectrum * spectrum.conj()).round()
        counts = np.concatenate([circular[1 - width :], circular[: 2 * width - 1]])
    # Two thirds fall in the channel that the three's middles give.
    sums, first = np.convolve(counts, [1 / 6, 2 / 3, 1 / 6]), low - width
    spread = np.zeros(plan.channels)
    inside = sums[max(0, -first) : plan.channels - first]
    spread[max(0, first) :][: len(inside)] = inside / (RATED_SHARE * plan.channels) ** 2
    return spread


@lru_cache(maxsize=64)
def carrier(plan: BandPlan, carrier_subcarrier: float, centre: int) -> Powers:
    """What falls on the empty subcarrier at its window's centre harms no link."""
    subcarriers = round(carrier_subcarrier) + np.arange(-4, 5)
    shares = np.sinc(subcarriers - carrier_subcarrier) ** 2 * (subcarriers != centre)
    channels = (subcarriers - plan.span(0).start) // plan.subcarriers_per_channel
    inside = (channels >= 0) & (channels < plan.channels)
    return np.bincount(channels[inside], shares[inside], plan.channels).astype(float)


@lru_cache(maxsize=1024)
def shoulder(plan: BandPlan, mask: int) -> tuple[float, float]:
    """What a listener finds just beside the signal: for a distortion of 1, and of phase noise."""
    spread, runs = products(plan, mask), runs_of(mask)
    beyond = np.array(SHOULDER_SUBCARRIERS)
    away = beyond.mean() / plan.subcarriers_per_channel
    places = [at for run in runs for at in (run[0] - 0.5 - away, run[-1] + 0.5 + away)]
    inside = [at for at in places if -0.5 < at < plan.channels - 0.5] or places
    wide = mask.bit_count() // len(runs) * plan.subcarriers_per_channel
    jitter = jitter_beyond(plan, beyond) - jitter_beyond(plan, beyond + wide)
    return float(np.interp(inside, np.arange(plan.channels), spread).mean()), float(jitter.mean())
