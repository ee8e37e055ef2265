"""Busy, not busy or unknown: the one method for every capture and for a running sweep.

A channel is busy if its mean power, or its peak in a burst, stands out from what noise alone
reaches. It is also busy if a level overflowed. Otherwise it is unknown unless it was measured from
edge to edge.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from guardband_agent.captures.channels import Channels, format_band
from guardband_agent.captures.spectrum import (
    BINS_PER_INDEPENDENT,
    Spectrum,
    bin_centers_hz,
    spectrum_of,
)
from guardband_agent.captures.survey import Levels, Survey, Trace
from guardband_agent.captures.tally import Tally
from guardband_agent.sensing.floor import Floats
from guardband_protocol.errors import BadInput
from guardband_protocol.masks import BUSY, FREE, UNKNOWN, format_channels

DEFAULT_MARGIN_DB = 3.0

_FALSE_ALARMS = 1e-4  # For each channel.
_WHOLE = 0.98  # Of a channel.
_GAIN_WANDER_DB = 6.0  # Peaks that rise together by no more than this are the receiver's doing.
_SKIRT_DB = 30.0
_SKIRT_FALL_DB = 2.0
_REPLAY_BUSY_DB, _REPLAY_STRONGEST_DB, _REPLAY_QUIET_DB, _REPLAY_FAINTEST_DB = (
    6.0,
    40.0,
    -6.0,
    -10.0,
)
_TRACE_POINTS = 2048

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Rule:
    margin_db: float = DEFAULT_MARGIN_DB
    threshold_db: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.margin_db <= 200:
            raise BadInput(f"The margin cannot be {self.margin_db:g} dB; give one like 3 or 10.")
        if self.threshold_db is not None and not abs(self.threshold_db) <= 300:
            raise BadInput(f"The threshold cannot be {self.threshold_db:g} dB; give one like -60.")


class _Reading(NamedTuple):
    """Each channel in decibels, or NaN, as one spectrum has it."""

    power: Floats
    floor: Floats
    threshold: Floats
    burst: Floats  # The level of a burst that passes the threshold.
    busy: Floats  # 1 or 0, so that readings stack.


def judge(tally: Tally, channels: Channels, rule: Rule, warnings: Iterable[str] = ()) -> Survey:
    found = (spectrum_of(table, channels) for table in tally.tables.values())
    spectra = [spectrum for spectrum in found if spectrum]
    reading = _worst([_read(spectrum, channels, rule) for spectrum in spectra], channels.count)
    overflowed = _overflowed(tally, channels)
    busy = (reading.busy == 1) | overflowed
    unknown = ~busy & ((_covered_share(spectra, channels) < _WHOLE) | np.isnan(reading.power))
    floors = reading.floor[np.isfinite(reading.floor)]
    if spectra and not floors.size:
        floors = _db(spectra[0].floor)
    return Survey(
        low_hz=channels.low_hz,
        channel_width_hz=channels.width_hz,
        map="".join(np.where(busy, BUSY, np.where(unknown, UNKNOWN, FREE))),
        power_db=_levels(reading.power),
        floor_db=_levels(reading.floor),
        threshold_db=_levels(reading.threshold),
        noise_floor_db=round(float(np.median(floors)), 2) if floors.size else None,
        snr_db=_levels(_replay_snr_db(reading, busy | unknown, overflowed)),
        bursty=tuple(
            np.flatnonzero((reading.busy == 1) & (reading.power <= reading.threshold)).tolist()
        ),
        warnings=(*warnings, *_doubts(tally, channels, rule, reading, overflowed, unknown)),
        trace=_trace(spectra, channels),
    )


def _read(spectrum: Spectrum, channels: Channels, rule: Rule) -> _Reading:
    from scipy.special import fdtri, gammainccinv

    starts, stops = channels.bins(spectrum.centers_hz, spectrum.step_hz)
    power, peak, floor, peak_floor = (
        _db(_means(values, starts, stops))
        for values in (spectrum.mean, spectrum.peak, spectrum.floor, spectrum.peak_floor)
    )
    looks = _means(spectrum.looks, starts, stops)
    independent = np.maximum(1, (stops - starts) / BINS_PER_INDEPENDENT)

    # The mean of k values of noise has a gamma distribution. So has the floor, and their ratio
    # has an F distribution. With little averaging, noise reaches further than the margin.
    k = min(spectrum.averages, 1e6)
    reach = _db(
        fdtri(
            2 * np.minimum(k * looks * independent, 1e6),
            2 * min(spectrum.floor_averages, 1e6),
            1 - _FALSE_ALARMS,
        )
    )
    # A bin's highest look is usually this far above the floor, and very seldom that far.
    usual = gammainccinv(k, 0.55 / looks) / k
    seldom = gammainccinv(k, _FALSE_ALARMS / looks) / k
    noise_peak = np.clip(peak_floor, floor + _db(usual), floor + _db(usual) + _GAIN_WANDER_DB)
    peak_reach = np.fmax(_db(1 + (seldom / usual - 1) / np.sqrt(independent)), reach)

    # Noise swells a burst's peak as it does its own, but only by the noise's share of it.
    with np.errstate(all="ignore"):
        burst = _db(10 ** (peak / 10) - 10 ** (noise_peak / 10) + 10 ** (floor / 10))
    if rule.threshold_db is None:
        threshold = floor + np.maximum(rule.margin_db, reach)
    else:
        threshold = np.where(np.isnan(power), np.nan, rule.threshold_db)
    stands_out = peak > noise_peak + np.maximum(min(rule.margin_db, DEFAULT_MARGIN_DB), peak_reach)
    burst = np.where((looks > 1) & stands_out & (burst > threshold), burst, np.nan)

    busy = (power > threshold) | np.isfinite(burst)
    if rule.threshold_db is None:
        for channel, level in _skirts(spectrum, power, starts, stops, busy):
            busy[channel], threshold[channel], burst[channel] = False, level, np.nan
    return _Reading(power, floor, threshold, burst, busy.astype(np.float64))


def _skirts(
    spectrum: Spectrum,
    power: Floats,
    starts: NDArray[np.intp],
    stops: NDArray[np.intp],
    busy: Flags,
) -> Iterable[tuple[int, float]]:
    """Channels that hold only the skirt of a far stronger neighbour, and the level they'd need.

    Such a channel is that neighbour's guard. A signal of its own would not fall away across it.
    """
    padded = np.r_[np.nan, power, np.nan]
    strongest = np.fmax(padded[:-2], padded[2:])
    for channel in np.flatnonzero(busy & (power < strongest - _SKIRT_DB) & (stops - starts >= 8)):
        outwards = _db(spectrum.mean[starts[channel] : stops[channel]])
        if strongest[channel] != padded[channel]:
            outwards = outwards[::-1]
        near, far = np.array_split(outwards, 2)
        falls = np.median(near) > np.median(far) + _SKIRT_FALL_DB
        if falls and far.max() < near.max() and outwards.argmax() < outwards.size / 8:
            yield int(channel), strongest[channel] - _SKIRT_DB


def _worst(readings: list[_Reading], count: int) -> _Reading:
    """Where ranges with different steps overlap, the reading that is nearest to busy counts."""
    stack = np.array([np.full((len(_Reading._fields), count), np.nan), *readings])
    power, _, threshold, _, busy = stack.transpose(1, 0, 2)
    chosen = np.argmax(np.nan_to_num(power - threshold + 1e4 * busy, nan=-np.inf), axis=0)
    return _Reading(*stack[chosen, :, np.arange(count)].T)


def _means(values: NDArray[Any], starts: NDArray[np.intp], stops: NDArray[np.intp]) -> Floats:
    # Running sums would lose a faint channel that follows a strong one.
    sums = np.add.reduceat(np.r_[values, 0], np.c_[starts, stops].ravel(), dtype=np.float64)[::2]
    return np.where(stops > starts, sums / np.maximum(stops - starts, 1), np.nan)


def _covered_share(spectra: list[Spectrum], channels: Channels) -> Floats:
    shares = (channels.covered_share(each.centers_hz, each.step_hz) for each in spectra)
    return sum(shares, np.zeros(channels.count))


def _overflowed(tally: Tally, channels: Channels) -> Flags:
    overflowed = np.zeros(channels.count, dtype=bool)
    for table in tally.tables.values():
        if table["overflowed"].any():
            centers_hz = bin_centers_hz(table).ravel()
            order = np.argsort(centers_hz)
            starts, stops = channels.bins(centers_hz[order], table.layout.step_hz)
            overflowed |= _means(table["overflowed"].ravel()[order], starts, stops) > 0
    return overflowed


def _replay_snr_db(reading: _Reading, taken: Flags, overflowed: Flags) -> Floats:
    level = np.where(
        reading.power > reading.threshold, reading.power, np.fmax(reading.burst, reading.power)
    )
    snr = _db(10 ** ((level - reading.floor) / 10) - 1)
    strong = np.minimum(np.fmax(snr, _REPLAY_BUSY_DB), _REPLAY_STRONGEST_DB)
    faint = np.where(snr > _REPLAY_FAINTEST_DB, np.minimum(snr, _REPLAY_QUIET_DB), np.nan)
    return np.where(
        overflowed & np.isnan(level), _REPLAY_STRONGEST_DB, np.where(taken, strong, faint)
    )


def _doubts(
    tally: Tally,
    channels: Channels,
    rule: Rule,
    reading: _Reading,
    overflowed: Flags,
    unknown: Flags,
) -> Iterable[str]:
    if overflowed.any():
        yield (
            f"Levels overflowed (nan) in {_naming(overflowed)}, which cannot count as free; "
            "record with less gain or a shorter interval."
        )
    if unknown.any():
        yield (
            f"The capture ({format_band(*tally.band_hz)}) does not cover {_naming(unknown)}; "
            "what is not measured is unknown."
        )
    step_hz = max(layout.step_hz for layout in tally.tables)
    if step_hz > 1.01 * channels.width_hz:
        yield "The capture's bins are wider than a channel, so neighbours share their verdicts."
    margins = (reading.threshold - reading.floor)[np.isfinite(reading.power)]
    if rule.threshold_db is None and margins.size and margins.min() > rule.margin_db + 1:
        yield (
            f"With so little averaging, a channel must be {np.median(margins):.0f} dB above the "
            "floor to count as busy; record for longer to find weaker signals."
        )


def _naming(flags: Flags) -> str:
    count, ranges = int(flags.sum()), format_channels(np.flatnonzero(flags).tolist())
    if count == flags.size > 1:
        return f"all {count:,} channels"
    return f"channel{'s' * (count > 1)} {ranges}" if len(ranges) <= 60 else f"{count:,} channels"


def _trace(spectra: list[Spectrum], channels: Channels) -> Trace:
    band_hz = channels.high_hz - channels.low_hz
    step_hz = min((each.step_hz for each in spectra), default=band_hz)
    count = max(1, min(_TRACE_POINTS, round(band_hz / step_hz)))
    points = Channels(channels.low_hz, band_hz / count, count)
    mean, peak = np.full((2, count), np.nan)
    for spectrum in spectra:
        starts, stops = points.bins(spectrum.centers_hz, spectrum.step_hz)
        mean = np.fmax(mean, _means(spectrum.mean, starts, stops))
        peak = np.fmax(peak, _means(spectrum.peak, starts, stops))
    return Trace(points.edges_hz[:-1] + points.width_hz / 2, _db(mean), _db(peak))


def _db(power: NDArray[Any]) -> Floats:
    with np.errstate(all="ignore"):
        level_db: Floats = 10 * np.log10(power, dtype=np.float64)
    return level_db


def _levels(values: Floats) -> Levels:
    return tuple(None if value != value else value for value in np.round(values, 2).tolist())
