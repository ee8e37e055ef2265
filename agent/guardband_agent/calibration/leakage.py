"""Measures a transmitter's leakage: spectral regrowth, IQ image, LO leakage and wideband noise.

A link is silent for five symbols before each frame, so any rise from there is caused by that link.
The FFTs are aligned with its symbols, which removes its OFDM sidelobes and shows what lies under
them. Other signals are not in step with the frame, and only add to the uncertainty.
"""

import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from guardband_agent.dsp.samples import Iq
from guardband_agent.modem.receiver import Measurement
from guardband_agent.modem.symbols import Analyser
from guardband_protocol.calibration import SHOULDER_SUBCARRIERS, Leakage, Share
from guardband_protocol.masks import fragments_of
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import PAUSE_SYMBOLS, TRAINING_SYMBOLS

QUIET_SYMBOLS = PAUSE_SYMBOLS - 1

_SIGMAS = 2.0
_FEWEST_BINS = 6
_NEAR_CARRIER = 4  # subcarriers
_UNKNOWN_CARRIER_PPM = 50
_CARRIER_SEARCH = 0.05  # of a subcarrier, each way
_FAINTEST = 1e-3  # of the noise

Bins = NDArray[np.bool_]


def leakage_of(
    link: str,
    frame: Measurement,
    samples: Iq,
    plan: BandPlan,
    *,
    noise: float,
    source_correction_hz: float | None,
    own_carrier_hz: float,
) -> Leakage:
    """`samples` begin `QUIET_SYMBOLS` before the frame. `noise` is that in one channel."""
    spectra = _Spectra(frame, samples, plan, noise)
    known = source_correction_hz is not None
    carrier = (source_correction_hz or 0) / plan.spacing_hz
    unsure = (
        0 if known else math.ceil(_UNKNOWN_CARRIER_PPM * 1e-6 * plan.center_hz / plan.spacing_hz)
    )
    runs = [
        range(plan.span(run[0]).start, plan.span(run[-1]).stop)
        for run in fragments_of(frame.channels)
    ]
    images = [range(round(2 * carrier) - run[-1], round(2 * carrier) - run[0] + 1) for run in runs]
    widest = max(map(len, runs))
    central = spectra.near([range(round(carrier), round(carrier) + 1)], _NEAR_CARRIER + unsure)
    in_image = central | spectra.near(images, SHOULDER_SUBCARRIERS[0] + 2 * unsure)
    in_regrowth = spectra.near(runs, widest + SHOULDER_SUBCARRIERS[-1])
    shoulders = spectra.near(runs, SHOULDER_SUBCARRIERS[-1])
    shoulders &= ~spectra.near(runs, SHOULDER_SUBCARRIERS[0] - 1)

    level = max((spectra.rise(spectra.near(runs, 0)) or (0, 0))[0], _FAINTEST)
    floor = spectra.rise(spectra.quietest(~in_regrowth & ~in_image))

    def share(rise: Share | None, base: Share | None = None) -> Share | None:
        under, uncertainty = base or (0, 0)
        return rise and ((rise[0] - max(under - uncertainty, 0)) / level, rise[1] / level)

    mirror = lo = None
    if source_correction_hz is not None:
        mirror = spectra.rise(spectra.near(images, 0) & ~in_regrowth & ~central)
        carrier_hz = frame.offset_hz + source_correction_hz
        # LO leakage that falls on the receiver's own DC was removed with the DC.
        if abs(carrier_hz - own_carrier_hz) > _CARRIER_SEARCH * plan.spacing_hz:
            lo = _lo_power(samples[QUIET_SYMBOLS * plan.symbol_samples :], carrier_hz, plan, noise)
    return Leakage(
        link=link,
        level_db=10 * math.log10(level),
        shoulder=share(spectra.rise(shoulders & ~in_image), floor),
        mirror=share(mirror, floor),
        carrier=share(lo),
        floor=share(floor),
    )


class _Spectra:
    """The power of the band's subcarriers over the noise, in each symbol."""

    def __init__(self, frame: Measurement, samples: Iq, plan: BandPlan, noise: float) -> None:
        self._width = plan.subcarriers_per_channel
        self._subcarriers = np.arange(plan.span(0).start, plan.span(plan.channels - 1).stop)
        spectra = Analyser(plan, frame.offset_hz / plan.spacing_hz).spectra(
            samples, plan.prefix_samples // 2, plan.symbol_samples, QUIET_SYMBOLS + frame.symbols
        )[:, self._subcarriers]
        bin_noise = noise * plan.fft_size / self._width * (plan.fft_size - plan.window_samples / 4)
        powers = np.abs(spectra).astype(float) ** 2 / bin_noise
        self._off, self._on = powers[:QUIET_SYMBOLS], powers[QUIET_SYMBOLS + TRAINING_SYMBOLS :]

    def near(self, runs: list[range], distance: int) -> Bins:
        bins, first = np.zeros(len(self._subcarriers), bool), int(self._subcarriers[0])
        for run in runs:
            bins[max(0, run.start - distance - first) : max(0, run.stop + distance - first)] = True
        return bins

    def quietest(self, among: Bins) -> Bins:
        """The whole channels among these bins that are nearly as quiet as any."""
        whole = np.flatnonzero(among.reshape(-1, self._width).all(axis=1))
        total = (self._on.sum(axis=0) + self._off.sum(axis=0)).reshape(-1, self._width).sum(axis=1)
        chosen = np.zeros(len(total), bool)
        if whole.size:
            chosen[whole[total[whole] <= 2 * total[whole].min()]] = True
        return np.repeat(chosen, self._width)

    def rise(self, bins: Bins) -> Share | None:
        """How much the mean power of `bins` rises with the frame, and the uncertainty of that."""
        if (count := int(bins.sum())) < _FEWEST_BINS:
            return None
        on, off = self._on[:, bins].mean(axis=1), self._off[:, bins].mean(axis=1)
        # If another link pauses meanwhile, the spread grows, and with it the uncertainty.
        spread_on = max(on.std(), on.mean() / math.sqrt(count))
        spread_off = max(off.std(), off.mean() / math.sqrt(count))
        uncertainty = _SIGMAS * math.sqrt(spread_on**2 / len(on) + spread_off**2 / len(off))
        return float(on.mean() - off.mean()), uncertainty


def _lo_power(samples: Iq, at_hz: float, plan: BandPlan, noise: float) -> Share:
    """LO leakage does not pause, so it is found by frequency. An FFT over the whole frame tells it
    from other carriers a few hertz away."""
    step = plan.fft_size // 4
    count = len(samples) // step
    turns = -2j * np.pi * at_hz / plan.sample_rate_hz
    slow = samples[: count * step].reshape(count, step) @ np.exp(turns * np.arange(step)).astype(
        "c8"
    )
    slow *= np.exp(turns * step * np.arange(count)) * np.hanning(count) * 2 / (step * count)
    powers = np.abs(scipy.fft.fft(slow, 4 * count)) ** 2 / noise
    near = np.abs(scipy.fft.fftfreq(4 * count, 1 / 4)) <= _CARRIER_SEARCH
    return float(powers[near].max()), float(_SIGMAS**3 * np.median(powers))
