"""The air's time, and which samples of a radio fall into a stretch of it."""

import math
from dataclasses import dataclass
from functools import cached_property

ROW = 256
"""A block is a whole number of rows at every rate, which makes the mixers quick."""

_BLOCK_S = 0.01
_BLOCK_STEP = 1024
_RATE_STEP_HZ = 100
_ROUNDING = 1e-6  # of a sample


def true_rate_hz(rate_hz: float) -> int:
    """What a radio really runs at. Any two such rates have a ratio that resamples exactly."""
    return _RATE_STEP_HZ * round(rate_hz / _RATE_STEP_HZ)


@dataclass(frozen=True)
class Timebase:
    """Blocks of about 10 ms, counted in the samples of the scenario's first band."""

    rate_hz: int

    @cached_property
    def block_samples(self) -> int:
        return math.ceil(_BLOCK_S * self.rate_hz / _BLOCK_STEP) * _BLOCK_STEP

    @cached_property
    def block_s(self) -> float:
        return self.block_samples / self.rate_hz

    def samples(self, rate_hz: float, number: int, since: float = 0, until: float = 1) -> range:
        """Those of block `number`, or of the part between two shares of it."""
        scaled, row = self.block_samples * true_rate_hz(rate_hz), self.rate_hz * ROW
        first, stop = number * scaled // row * ROW, (number + 1) * scaled // row * ROW
        count = stop - first
        return range(first + int(since * count + _ROUNDING), first + int(until * count + _ROUNDING))


@dataclass(frozen=True)
class Step:
    """What is mixed at one go: a block, or a part of one."""

    timebase: Timebase
    number: int
    since: float
    until: float
    start_s: float
    """On the scenario's clock, which is negative before the run."""

    @property
    def stop_s(self) -> float:
        return self.start_s + (self.until - self.since) * self.timebase.block_s

    def samples(self, rate_hz: float) -> range:
        return self.timebase.samples(rate_hz, self.number, self.since, self.until)
