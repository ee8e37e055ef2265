"""The warnings that go with a verdict."""

from collections.abc import Iterable

import numpy as np

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.survey.accumulator import Accumulator
from guardband_agent.sensing.survey.cfar import SUSPECT, UNDECIDED, Detection, Flags, means
from guardband_agent.sensing.survey.channels import Channels, format_band
from guardband_agent.sensing.survey.spectrum import Spectrum
from guardband_agent.sensing.threshold import BusyRule, decibels
from guardband_agent.sensing.tuning.false_alarms import FILE_FALSE_SPUR_RATE
from guardband_agent.sensing.tuning.files import FRINGE_SHARE, SPUR_WARNING_DB
from guardband_protocol.masks import format_channels


def about_the_capture(
    totals: Accumulator,
    channels: Channels,
    rule: BusyRule,
    result: Detection,
    overflowed: Flags,
    unknown: Flags,
) -> Iterable[str]:
    if overflowed.any():
        yield (
            f"Levels overflowed (nan) in {_naming(overflowed)}, which cannot count as free; "
            "record with less gain or a shorter interval."
        )
    if channels.high_hz <= totals.band_hz[0] or channels.low_hz >= totals.band_hz[1]:
        yield (
            f"The band ({format_band(channels.low_hz, channels.high_hz)}) lies outside the "
            f"capture ({format_band(*totals.band_hz)}), so all of it is unknown; check --band."
        )
    elif unknown.any() and not any(table["periodograms"].any() for table in totals.tables.values()):
        yield "The capture holds only silence, so the band is unknown; check that the radio ran."
    elif unknown.any():
        yield (
            f"The capture ({format_band(*totals.band_hz)}) does not cover {_naming(unknown)}; "
            "what is not measured is unknown."
        )
    step_hz = max(layout.step_hz for layout in totals.tables)
    if step_hz > 1.01 * channels.width_hz:
        yield "The capture's bins are wider than a channel, so neighbours share their verdicts."
    margins = (result.threshold - result.floor)[np.isfinite(result.power)]
    if rule.threshold_db is None and margins.size and margins.min() > rule.margin_db + 1:
        yield (
            f"With so little averaging, a channel must be {np.median(margins):.0f} dB above the "
            "floor to count as busy; record for longer to find weaker signals."
        )


def about_the_floor(
    spectra: list[Spectrum], suspicion: Floats, threshold_db: Floats, rule: BusyRule, free: Flags
) -> Iterable[str]:
    height_db = max((each.plateau.height_db for each in spectra if each.plateau), default=0)
    remedy = "record a wider band, or give --threshold"
    if (undecided := suspicion == UNDECIDED).any():
        yield (
            f"The floor cannot be told in {_naming(undecided)}: a step of {height_db:.0f} dB at "
            "both edges is a wide signal's or a steep filter's; record a wider band, or if it is "
            f"the filter's, give --threshold {np.median(threshold_db[undecided]):.1f} or so."
        )
    if (suspicion == SUSPECT).any():
        yield (
            f"The floor in {_naming(suspicion == SUSPECT)} lies {height_db:.0f} dB above the "
            f"lowest part of the capture, and may be a wide signal; to be sure, {remedy}."
        )
    elif free.any() and rule.threshold_db is None and any(each.is_crowded for each in spectra):
        yield (
            "Signals fill over three quarters of the capture, so the floor is uncertain in "
            f"{_naming(free)}; to be sure, {remedy}."
        )


def about_edges(
    totals: Accumulator,
    channels: Channels,
    rule: BusyRule,
    result: Detection,
    busy: Flags,
    free: Flags,
) -> Iterable[str]:
    """Beside a signal, a rise that would pass for ripple elsewhere is likely to be its edge."""
    if rule.threshold_db is not None:
        return
    signals = np.pad(np.where(busy, 10 ** (result.power / 10), 0), 1)
    beside = np.maximum(signals[:-2], signals[2:])
    # The FFT's own window carries up to half a bin's worth over the edge.
    smear = beside / 2 * max(layout.step_hz for layout in totals.tables) / channels.width_hz
    raised_db = result.floor + FRINGE_SHARE * (result.threshold - result.floor)
    fringes = free & (beside > 0) & (result.power > decibels(10 ** (raised_db / 10) + smear))
    if fringes.any():
        yield (
            f"The edge of a signal may reach into {_naming(fringes)}, below the threshold; "
            "keep a guard beside what is busy, or lower --margin."
        )


def about_spurs(
    spectra: list[Spectrum], channels: Channels, rule: BusyRule, busy: Flags, free: Flags
) -> Iterable[str]:
    """A carrier or spur that is plain to see can be too narrow to lift its channel's power."""
    from scipy.special import gammainccinv

    if rule.threshold_db is not None:
        return
    holds_one = np.zeros(channels.count, dtype=bool)
    for each in spectra:
        values = np.minimum(each.averages * np.median(each.periodograms), 1e6)
        cfar = gammainccinv(values, FILE_FALSE_SPUR_RATE / each.mean.size) / values
        stands_out = each.mean > each.floor * cfar * 10 ** ((rule.margin_db + SPUR_WARNING_DB) / 10)
        holds_one |= means(stands_out, *channels.bins(each.centers_hz, each.step_hz)) > 0
    beside_busy = np.r_[busy[1:], False] | np.r_[False, busy[:-1]]
    if (lines := free & holds_one & ~beside_busy).any():
        yield (
            f"A narrow signal or a spur stands out in {_naming(lines)}, but is too weak for a "
            "whole channel to be busy; choose narrower channels to count it."
        )


def about_radars(radar: Flags) -> Iterable[str]:
    if radar.any():
        yield f"A train of short pulses, as from a radar, makes {_naming(radar)} busy."


def about_gain_swings(totals: Accumulator, rule: BusyRule, free: Flags) -> Iterable[str]:
    steady = (e for e in totals.snapshots.values() if not (e.swung_db or e.contrast()))
    swings = [swing for _, swing in totals.swings]
    unsure_db = (*(each.swing_db() for each in steady), *(s.db for s in swings if not s.is_sure))
    swing_db = max(unsure_db, default=0)
    if rule.threshold_db is not None:
        return
    if any(swing.is_undecided for swing in swings):
        yield (
            f"The whole capture steps by {swing_db:.0f} dB, which is the receiver's gain or a "
            "signal that is wider than it, so no channel is free; record at a fixed gain."
        )
    elif (
        swing_db <= rule.margin_db
        and (db := max((s.db for s in swings), default=0)) > rule.margin_db
    ):
        yield (
            f"The receiver's noise moves by {db:.0f} dB, with its gain or with a strong signal; "
            "levels are given as if it had stayed."
        )
    elif swing_db > rule.margin_db and free.any():
        yield (
            f"The whole capture rises and falls by {swing_db:.0f} dB, which is a weak signal that "
            "is wider than it, or the receiver's gain; record a wider band, at a fixed gain."
        )


def _naming(flags: Flags) -> str:
    count, ranges = int(flags.sum()), format_channels(np.flatnonzero(flags).tolist())
    if count == flags.size > 1:
        return f"all {count:,} channels"
    return f"channel{'s' * (count > 1)} {ranges}" if len(ranges) <= 60 else f"{count:,} channels"


def about_the_baseline(
    totals: Accumulator, baseline: Accumulator, has_lines: bool
) -> Iterable[str]:
    if not has_lines:
        yield "The baseline holds no narrow line, so it excuses nothing."
    elif baseline.snapshots.keys() != totals.snapshots.keys():
        yield (
            "The baseline was recorded at another centre or rate, so spurs that move with the "
            "tuning are not excused; record it as the capture was."
        )
