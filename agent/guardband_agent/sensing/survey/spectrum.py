"""A table of hops as one spectrum, with the noise under it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from guardband_agent.dsp.spectra import Floats
from guardband_agent.sensing.plateau import Kind, Plateau, under
from guardband_agent.sensing.snapshots import Snapshots
from guardband_agent.sensing.survey.accumulator import BinTotals
from guardband_agent.sensing.survey.channels import Channels
from guardband_agent.sensing.survey.noise import FloorFinder, Powers
from guardband_agent.sensing.survey.receiver_artifacts import passband_gain, remove_dc_spike
from guardband_agent.sensing.survey.wideband import in_snapshots, plateau_of, roll_off_as_plateau
from guardband_agent.sensing.threshold import decibels
from guardband_agent.sensing.tuning.files import CROWDED_BIN_LEVEL, CROWDED_NOISE_SHARE, FEW_HOPS
from guardband_agent.sensing.tuning.wide_signals import CLEARLY_UNDER_FLOOR


@dataclass(frozen=True)
class Spectrum:
    """The measured bins by rising frequency, in linear power."""

    step_hz: float
    centers_hz: Floats
    mean: Powers
    peak: Powers
    periodograms: NDArray[Any]
    floor: Powers
    peak_floor: Powers
    loud: Powers  # During a wide burst, or 0.
    plateau: Plateau | None  # If the floor may be a wide signal.
    is_crowded: bool  # So little of it is noise that the floor is partly a guess.
    averages: float  # FFTs in one periodogram.
    floor_averages: float  # Independent values behind one point of the floor.


def bin_centers_hz(table: BinTotals) -> Floats:
    layout = table.layout
    return table.low_hz[:, None] + (layout.first_bin_hz + layout.step_hz * np.arange(layout.bins))


def spectrum_of(
    table: BinTotals, channels: Channels, snapshots: Mapping[tuple[float, float], Snapshots]
) -> Spectrum | None:
    """None if the table has no measurement."""
    measured = table["periodograms"] > 0
    if not measured.any():
        return None
    with np.errstate(all="ignore"):
        mean = np.maximum(table["sum"] / table["periodograms"], 1e-30).astype(np.float32)
    peak = np.fmax(np.where(measured, table["peak"], np.nan), mean)
    gain = np.ones(table.layout.bins, np.float32)
    if table.layout.centered:
        remove_dc_spike(mean)
        remove_dc_spike(peak)
        gain = passband_gain(mean).astype(np.float32)

    centers_hz = bin_centers_hz(table)[measured]
    order = slice(None) if (np.diff(centers_hz) >= 0).all() else np.argsort(centers_hz)
    centers_hz = centers_hz[order]
    mean, peak, periodograms, gain = (
        values[measured][order]
        for values in (mean, peak, table["periodograms"], np.broadcast_to(gain, measured.shape))
    )
    usual_count = float(np.median(periodograms))
    averages = _averages(mean, usual_count, table.averages)
    finder = FloorFinder(centers_hz, table.layout.step_hz, channels)
    floor, floor_averages = finder.floor(mean / gain, averages * usual_count)
    # The peak of many periodograms varies less than one does, as if it were an average.
    peak_averages = max(averages, 0.6 * np.log(usual_count) ** 2)
    peak_floor = finder.floor(peak / gain, peak_averages)[0] if usual_count > 1 else floor

    quiet, loud, plateau = in_snapshots(snapshots, centers_hz)
    quiet = (quiet / gain).astype(np.float32)
    lower = quiet < CLEARLY_UNDER_FLOOR * floor
    # Peaks that rise together are then bursts, and not the receiver's gain.
    floor, peak_floor = np.where(lower, quiet, floor), np.fmin(peak_floor, quiet)
    if not (seen_in_pauses := lower.mean() >= 0.5):
        is_one_tuning = table.layout.centered and table.hop_count == 1
        plateau = plateau_of(
            centers_hz, mean / gain, floor, averages * usual_count, filtered=is_one_tuning
        )
    if plateau and plateau.kind is Kind.SIGNAL:
        floor = (10 ** (under(plateau, decibels(floor)) / 10)).astype(np.float32)
        plateau = None
    elif not plateau and table.hop_count <= FEW_HOPS:
        plateau = roll_off_as_plateau(floor, gain)
    return Spectrum(
        table.layout.step_hz,
        centers_hz,
        mean,
        peak,
        periodograms,
        floor * gain,
        peak_floor * gain,
        loud,
        plateau,
        not seen_in_pauses
        and bool(np.mean(mean < CROWDED_BIN_LEVEL * floor * gain) < CROWDED_NOISE_SHARE),
        averages,
        floor_averages,
    )


def _averages(mean: Powers, periodograms: float, stated: float) -> float:
    """As stated, unless the spectrum is far too smooth for that. Some formats state nothing."""
    some = np.log(mean[:100_000])
    if some.size < 12:
        return stated
    # For noise that averages k values, the median of |ln(a / b)| is about 0.954 / sqrt(k).
    roughness = float(np.median(np.abs(some[2:] - some[:-2])))
    seen = (0.954 / max(roughness, 1e-3)) ** 2 / periodograms
    return seen if seen > 5 * stated else stated
