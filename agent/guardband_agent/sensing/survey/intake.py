"""Feeds all that a capture yields, whether spectra or samples, into one accumulator."""

from collections.abc import Callable, Iterable

import numpy as np

from guardband_agent.dsp.samples import IqBlock
from guardband_agent.dsp.spectra import Spectra
from guardband_agent.sensing.snapshots import Snapshots
from guardband_agent.sensing.survey.accumulator import Accumulator
from guardband_agent.sensing.survey.welch import WelchEstimator

_MOST_TUNINGS = 256  # Snapshots are kept for this many. With more, a recording is like a sweep.


def accumulate(
    pieces: Iterable[Spectra | IqBlock], channel_width_hz: float, warn: Callable[[str], None]
) -> Accumulator:
    totals, welch = Accumulator(warn), None
    for piece in pieces:
        if isinstance(piece, Spectra):
            totals.add(piece)
            continue
        if welch and not welch.continues_with(piece):
            _add(totals, welch.finish())
            welch = None
        welch = welch or WelchEstimator(piece, channel_width_hz, warn)
        _add(totals, welch.push(piece))
        _add_snapshots(totals, piece, channel_width_hz)
    if welch:
        _add(totals, welch.finish())
    return totals


def _add(totals: Accumulator, batches: Iterable[Spectra]) -> None:
    for rows in batches:
        totals.add(rows)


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
