"""Busy, not busy or unknown: the one method for every capture and for a running sweep.

A channel is busy if its mean power, or its peak in a burst, stands out from what noise alone
reaches. It is also busy if a level overflowed, or a radar is on it. Otherwise it is unknown unless
it was measured from edge to edge, and its floor is not just as likely to be a wide signal.
"""

from collections.abc import Iterable

import numpy as np

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.survey.accumulator import Accumulator
from guardband_agent.sensing.survey.cfar import UNDECIDED, Detection, Flags, detect, means
from guardband_agent.sensing.survey.channels import Channels
from guardband_agent.sensing.survey.result import Levels, Trace, Verdict
from guardband_agent.sensing.survey.spectrum import Spectrum, bin_centers_hz, spectrum_of
from guardband_agent.sensing.survey.spurs import lines_in, without
from guardband_agent.sensing.survey.warnings import (
    about_edges,
    about_gain_swings,
    about_radars,
    about_spurs,
    about_the_baseline,
    about_the_capture,
    about_the_floor,
)
from guardband_agent.sensing.threshold import BusyRule, decibels
from guardband_agent.sensing.tuning.busy_share import LEAST_BUSY_SHARE, ON_LEVEL, SURE_BURST
from guardband_agent.sensing.tuning.files import (
    REPLAY_BUSY_DB,
    REPLAY_FAINTEST_DB,
    REPLAY_QUIET_DB,
    REPLAY_STRONGEST_DB,
    WHOLE_CHANNEL_SHARE,
)
from guardband_protocol.masks import BUSY, FREE, UNKNOWN

_TRACE_POINTS = 2048


def judge(
    totals: Accumulator,
    channels: Channels,
    rule: BusyRule,
    warnings: Iterable[str] = (),
    baseline: Accumulator | None = None,
) -> Verdict:
    """`baseline` is a capture of the same receiver in quiet."""
    spurs = lines_in(_spectra(baseline, channels)) if baseline else []
    spectra = [without(spectrum, spurs) for spectrum in _spectra(totals, channels)]
    result = _worst([detect(spectrum, channels, rule) for spectrum in spectra], channels.count)
    overflowed, radar_share = _overflowed(totals, channels), np.zeros(channels.count)
    for edges_hz, share in totals.radars.items():
        radar_share = np.maximum(radar_share, share * channels.touching(*edges_hz))
    shares = _busy_shares(totals, channels, result)
    for spur in spurs:  # it was timed as a signal
        shares[channels.touching(spur.low_hz, spur.high_hz)] = np.nan
    shares = np.fmax(shares, radar_share)
    # Impulsive noise has some share in all channels.
    of_noise = np.nan_to_num(shares[result.busy != 1]) if (result.busy != 1).any() else [0]
    is_diluted = shares > LEAST_BUSY_SHARE + 5 * np.median(of_noise)
    is_diluted &= bool(totals.snapshots and not totals.swings)
    detected = (result.busy == 1) | is_diluted | (radar_share > 0)
    busy = detected | overflowed
    unmeasured = ~busy & (
        (_covered_share(spectra, channels) < WHOLE_CHANNEL_SHARE) | np.isnan(result.power)
    )
    unknown = unmeasured | (~busy & (result.suspicion == UNDECIDED))
    for edges_hz, swing in totals.swings if rule.threshold_db is None else ():
        unknown |= ~busy & channels.touching(*edges_hz) & swing.is_undecided
    floors = result.floor[np.isfinite(result.floor)]
    if spectra and not floors.size:
        floors = decibels(spectra[0].floor)
    suspicion, free = result.suspicion * ~(busy | unmeasured), ~(busy | unknown)
    floor_warnings = (
        *about_the_floor(spectra, suspicion, result.threshold, rule, free),
        *about_gain_swings(totals, rule, free),
    )
    return Verdict(
        low_hz=channels.low_hz,
        channel_width_hz=channels.width_hz,
        map="".join(np.where(busy, BUSY, np.where(unknown, UNKNOWN, FREE))),
        power_db=_levels(result.power),
        floor_db=_levels(result.floor),
        threshold_db=_levels(result.threshold),
        noise_floor_db=round(float(np.median(floors)), 2) if floors.size else None,
        snr_db=_levels(_replay_snr_db(result, busy | unknown, overflowed)),
        bursty=tuple(np.flatnonzero(detected & (result.power <= result.threshold)).tolist()),
        busy_share=_levels(np.where(free, 0, np.where(busy & (shares > 0), shares, np.nan)), 3),
        warnings=(
            *warnings,
            *about_the_capture(totals, channels, rule, result, overflowed, unmeasured),
            *floor_warnings,
            *about_edges(totals, channels, rule, result, busy, free),
            *(about_the_baseline(totals, baseline, bool(spurs)) if baseline else ()),
            *about_radars(radar_share > 0),
            *about_spurs(spectra, channels, rule, busy, free),
        ),
        floor_is_uncertain=bool(floor_warnings),
        trace=_trace(spectra, channels),
    )


def _spectra(totals: Accumulator, channels: Channels) -> list[Spectrum]:
    found = (spectrum_of(table, channels, totals.snapshots) for table in totals.tables.values())
    return [spectrum for spectrum in found if spectrum]


def _busy_shares(totals: Accumulator, channels: Channels, result: Detection) -> Floats:
    """The stronger a channel's signal, the further from the noise its bursts are counted."""
    shares = np.zeros(channels.count)
    if totals.times:
        sure_db = result.floor + 10 * np.log10(SURE_BURST)
        own_db = np.minimum(result.power + 10 * np.log10(ON_LEVEL), sure_db)
        least_db = np.where(result.power > result.threshold, own_db, sure_db)
        least_db, moves = np.maximum(least_db, result.threshold), bool(totals.swings)
        shares = totals.times.shares(channels, result.floor, least_db, gain_moves=moves)
    return shares


def _worst(detections: list[Detection], count: int) -> Detection:
    """Where ranges with different steps overlap, the detection that is nearest to busy counts."""
    stack = np.array([np.full((len(Detection._fields), count), np.nan), *detections])
    power, _, threshold, _, busy, _ = stack.transpose(1, 0, 2)
    chosen = np.argmax(np.nan_to_num(power - threshold + 1e4 * busy, nan=-np.inf), axis=0)
    return Detection(*stack[chosen, :, np.arange(count)].T)


def _covered_share(spectra: list[Spectrum], channels: Channels) -> Floats:
    shares = (channels.covered_share(each.centers_hz, each.step_hz) for each in spectra)
    return sum(shares, np.zeros(channels.count))


def _overflowed(totals: Accumulator, channels: Channels) -> Flags:
    overflowed = np.zeros(channels.count, dtype=bool)
    for table in totals.tables.values():
        if table["overflowed"].any():
            centers_hz = bin_centers_hz(table).ravel()
            order = np.argsort(centers_hz)
            starts, stops = channels.bins(centers_hz[order], table.layout.step_hz)
            overflowed |= means(table["overflowed"].ravel()[order], starts, stops) > 0
    return overflowed


def _replay_snr_db(result: Detection, taken: Flags, overflowed: Flags) -> Floats:
    level = np.where(
        result.power > result.threshold, result.power, np.fmax(result.burst, result.power)
    )
    snr = decibels(10 ** ((level - result.floor) / 10) - 1)
    strong = np.minimum(np.fmax(snr, REPLAY_BUSY_DB), REPLAY_STRONGEST_DB)
    faint = np.where(snr > REPLAY_FAINTEST_DB, np.minimum(snr, REPLAY_QUIET_DB), np.nan)
    return np.where(
        overflowed & np.isnan(level), REPLAY_STRONGEST_DB, np.where(taken, strong, faint)
    )


def _trace(spectra: list[Spectrum], channels: Channels) -> Trace:
    band_hz = channels.high_hz - channels.low_hz
    step_hz = min((each.step_hz for each in spectra), default=band_hz)
    count = max(1, min(_TRACE_POINTS, round(band_hz / step_hz)))
    points = Channels(channels.low_hz, band_hz / count, count)
    mean, peak = np.full((2, count), np.nan)
    for spectrum in spectra:
        starts, stops = points.bins(spectrum.centers_hz, spectrum.step_hz)
        mean = np.fmax(mean, means(spectrum.mean, starts, stops))
        peak = np.fmax(peak, means(spectrum.peak, starts, stops))
    return Trace(points.edges_hz[:-1] + points.width_hz / 2, decibels(mean), decibels(peak))


def _levels(values: Floats, digits: int = 2) -> Levels:
    return tuple(None if value != value else value for value in np.round(values, digits).tolist())
