"""All that a capture yields, whether levels or samples, into one tally."""

from collections.abc import Callable, Iterable

import numpy as np

from guardband_agent.dsp.samples import Samples
from guardband_agent.dsp.spectra import Rows
from guardband_agent.sensing.snapshots import Moments
from guardband_agent.sensing.survey.accumulator import Tally
from guardband_agent.sensing.survey.welch import Looks

_MOST_TUNINGS = 256  # Whose moments are kept. With more, a recording is as good as a sweep.


def tally_of(
    pieces: Iterable[Rows | Samples], channel_width_hz: float, warn: Callable[[str], None]
) -> Tally:
    tally, looks = Tally(warn), None
    for piece in pieces:
        if isinstance(piece, Rows):
            tally.add(piece)
            continue
        if looks and not looks.continues_with(piece):
            _add(tally, looks.finish())
            looks = None
        looks = looks or Looks(piece, channel_width_hz, warn)
        _add(tally, looks.push(piece))
        _add_moments(tally, piece, channel_width_hz)
    if looks:
        _add(tally, looks.finish())
    return tally


def _add(tally: Tally, batches: Iterable[Rows]) -> None:
    for rows in batches:
        tally.add(rows)


def _add_moments(tally: Tally, samples: Samples, channel_width_hz: float) -> None:
    """Antennas differ in gain, which would pass for bursts, so several get no moments."""
    low_hz = samples.center_hz - samples.sample_rate_hz / 2
    if len(samples.values) > 1 or not np.iscomplexobj(samples.values):
        return
    key = (low_hz, samples.sample_rate_hz)
    if key not in tally.moments and len(tally.moments) < _MOST_TUNINGS:
        tally.moments[key] = Moments(channel_width_hz / samples.sample_rate_hz)
    if key in tally.moments:
        tally.moments[key].add(samples.values[0])
