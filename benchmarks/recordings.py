"""Plays IQ recordings through the live sensor, to see what real receivers do to it.

`python -m benchmarks.recordings FILE...` takes all that `guardband sense` reads without flags. Each
is cut into 50 channels at its own rate, and played to and fro until the sensor has settled. Its
peer is `guardband sense`, which sees the whole file at once.
"""

import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import guardband
from guardband.sim.playback.tape import Capture
from guardband_agent.captures.job import Given
from guardband_agent.config import SensingConfig
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.frontend.iq_correction import IqCorrector
from guardband_agent.sensing.live.sensor import LiveSensor
from guardband_protocol.masks import format_channels, mask_of
from guardband_protocol.node_messages import FOREIGN, HEARD, NOT_SENSED, SIGNAL

BLOCK, LEAST_SAMPLES, LEAST_S = 20_480, 1 << 22, 0.5


def through_the_sensor(iq, plan):
    """The channels that were ever heard and ever unknown, its warnings, and its share of a core."""
    sensor, corrector = LiveSensor(plan, SensingConfig()), IqCorrector(plan)
    stream = np.resize(
        np.r_[iq, iq[::-1].conj()],
        max(len(iq), LEAST_SAMPLES, round(LEAST_S * plan.sample_rate_hz)),
    )
    heard, unknown, said, started = set(), set(), Counter(), time.process_time()
    for first in range(0, len(stream), BLOCK):
        block = corrector.push(stream[first : first + BLOCK])
        sensor.follow(corrector, transmitting=0, is_keyed=False)
        if reading := sensor.push(block, first / plan.sample_rate_hz):
            grades = list(enumerate(reading.evidence))
            heard |= {channel for channel, grade in grades if grade in HEARD + SIGNAL + FOREIGN}
            unknown |= {channel for channel, grade in grades if grade == NOT_SENSED}
            sensor.incumbents = mask_of(heard)
            said[reading.warning and reading.warning[:36]] += 1
    return (
        heard,
        unknown - heard,
        [*filter(None, said)],
        len(stream) / (time.process_time() - started),
    )


def play(path):
    blocks = list(Capture(path, Given(1e3, center_hz=915e6)).pieces())
    iq, rate_hz = np.concatenate([each.values[0] for each in blocks]), blocks[0].sample_rate_hz
    plan = guardband.BandPlan(sample_rate_hz=rate_hz)
    with warnings.catch_warnings(action="ignore"):
        band = plan.edges_hz(range(plan.channels))
        survey = guardband.sense(iq, plan.channel_hz, band, plan.center_hz, rate_hz)
    in_file = {channel for channel, cell in enumerate(survey.map) if cell == "#"}
    heard, unknown, said, speed = through_the_sensor(iq, plan)
    columns = (format_channels(sorted(each)) for each in (heard, unknown, in_file))
    print(f"| {path.name} | {' | '.join(columns)} | {'; '.join(said)} | {speed / 1e6:.0f} MS/s |")


if __name__ == "__main__":
    print("| Recording | Heard live | Unknown | Busy in `sense` | Warnings | Speed |")
    warm_up()
    for name in sys.argv[1:]:
        play(Path(name))
