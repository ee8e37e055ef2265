"""Feeds all that a capture yields, whether spectra or samples, into one accumulator."""

from collections.abc import Callable, Iterable

import numpy as np

from guardband_agent.dsp.samples import IqBlock
from guardband_agent.dsp.spectra import Spectra
from guardband_agent.sensing.snapshots import Snapshots
from guardband_agent.sensing.survey.accumulator import Accumulator
from guardband_agent.sensing.survey.busy_share import BusyTimes
from guardband_agent.sensing.survey.welch import WelchEstimator

_MOST_TUNINGS = 256  # Snapshots are kept for this many. With more, a recording is like a sweep.


def accumulate(
    pieces: Iterable[Spectra | IqBlock],
    channel_width_hz: float,
    warn: Callable[[str], None],
    low_hz: float | None = None,
) -> Accumulator:
    """`low_hz` is the band's lower edge, if that is known by now."""
    totals, welch = Accumulator(warn, BusyTimes(channel_width_hz, low_hz)), None
    for piece in pieces:
        if isinstance(piece, Spectra):
            totals.add(piece)
            continue
        if welch and not welch.continues_with(piece):
            welch.finish()
            welch = None
        welch = welch or WelchEstimator(piece, channel_width_hz, totals, warn)
        welch.push(piece)
        _add_snapshots(totals, piece, channel_width_hz)
    if welch:
        welch.finish()
    for (swung_hz, _), swing in totals.swings:
        for (tuning_hz, _), snapshots in totals.snapshots.items():
            if tuning_hz == swung_hz:
                snapshots.swung_db, snapshots.lowest_gain = swing.db, swing.lowest_gain
    return totals


def _add_snapshots(totals: Accumulator, samples: IqBlock, channel_width_hz: float) -> None:
    """Only for one antenna: several differ in gain, which would pass for bursts."""
    low_hz = samples.center_hz - samples.sample_rate_hz / 2
    if len(samples.values) > 1 or not np.iscomplexobj(samples.values):
        return
    key = (low_hz, samples.sample_rate_hz)
    if key not in totals.snapshots and len(totals.snapshots) < _MOST_TUNINGS:
        totals.snapshots[key] = Snapshots(channel_width_hz / samples.sample_rate_hz)
    if key in totals.snapshots:
        totals.snapshots[key].add(samples.values[0])
