"""How loud a recording is. Its scale is arbitrary, so it is played by its noise or its peak."""

from contextlib import closing
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

from guardband.sim.playback.tape import Capture, passband_of
from guardband.sim.translation import Passband
from guardband_agent.dsp.samples import IqBlock
from guardband_agent.sensing.survey.accumulator import Accumulator
from guardband_agent.sensing.survey.channels import Channels
from guardband_agent.sensing.survey.verdict import judge
from guardband_agent.sensing.survey.welch import WelchEstimator
from guardband_agent.sensing.threshold import BusyRule
from guardband_agent.sensing.tuning.verdicts import DEFAULT_MARGIN_DB

_MOST_SAMPLES = 1 << 25  # which take a second or two
_FEWEST_CHANNELS, _MOST_CHANNELS = 16, 2048


class Loudness(NamedTuple):
    """Each is the power that a sample would have, if all of the passband were at that level."""

    passband: Passband
    floor: float
    strongest: float
    """In one channel, for a few milliseconds."""


@lru_cache  # as a radio gets its noise anew each time that it comes onto the air
def measure(capture: Capture) -> Loudness:
    """From the recording's start, for as long as it keeps its tuning."""
    with closing(capture.pieces()) as pieces:
        blocks = (piece for piece in pieces if isinstance(piece, IqBlock))
        if (first := next(blocks, None)) is None:
            raise capture.error("it holds no samples; name an IQ recording")
        rate_hz, width_hz = first.sample_rate_hz, capture.given.channel_width_hz
        width_hz = min(max(width_hz, rate_hz / _MOST_CHANNELS), rate_hz / _FEWEST_CHANNELS)
        totals, count = Accumulator(lambda _: None), 0
        welch = WelchEstimator(_first_antenna(first), width_hz, totals, lambda _: None)
        for block in chain([first], blocks):
            if count >= _MOST_SAMPLES or passband_of(block) != passband_of(first):
                break
            welch.push(_first_antenna(block))
            count += block.values.shape[1]
        welch.finish()
    if not (strongest := welch.strongest):
        raise capture.error(
            "it is too short, all zeros, or not finite; check the file, and its sample_format"
        )
    channels = Channels.filling(totals.band_hz, width_hz, lambda _: None)
    floor_db = judge(totals, channels, BusyRule(DEFAULT_MARGIN_DB, None)).noise_floor_db
    floor = 0 if floor_db is None else 10 ** (floor_db / 10)
    # A real signal's spectrum counts both halves, and only one is played.
    passband = passband_of(first)
    scale = rate_hz / width_hz / (1 + passband.is_real)
    return Loudness(passband, floor * scale, strongest * scale)


def _first_antenna(block: IqBlock) -> IqBlock:
    return block._replace(values=block.values[:1])
