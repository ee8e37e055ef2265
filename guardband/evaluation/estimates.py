"""Means over runs, with 95% confidence intervals."""

from dataclasses import dataclass
from math import inf, nan, sqrt

import numpy as np
from scipy.special import ndtri, stdtrit

_UPPER_QUANTILE = 0.975
_RANGES = {"efficiency": (0, 1), "blocked": (0, 1), "fragments": (1, inf)}


@dataclass(frozen=True)
class Estimate:
    """One point of one curve, and one row of the CSV. What too few samples cannot give is NaN."""

    sweep: str
    x: float
    algorithm: str
    metric: str
    mean: float
    low: float
    high: float
    samples: int


class Mean:
    """Running sums, so that memory does not grow with the number of runs."""

    def __init__(self) -> None:
        self.count = 0
        self.total = 0.0
        self.squares = 0.0

    def add(self, sample: float) -> None:
        self.count += 1
        self.total += sample
        self.squares += sample * sample

    @property
    def value(self) -> float:
        return self.total / self.count if self.count else nan

    def interval(self) -> tuple[float, float]:
        """Student's interval."""
        if self.count < 2:
            return nan, nan
        variance = max(0.0, self.squares - self.total * self.value) / (self.count - 1)
        margin = float(stdtrit(self.count - 1, _UPPER_QUANTILE)) * sqrt(variance / self.count)
        return self.value - margin, self.value + margin

    def estimate(self, sweep: str, x: float, algorithm: str, metric: str) -> Estimate:
        """With few runs an interval reaches past what the metric can be, and is cut there."""
        low, high = np.clip(self.interval(), *_RANGES.get(metric, (0, inf))).tolist()
        return Estimate(sweep, x, algorithm, metric, self.value, low, high, self.count)


class Proportion(Mean):
    """The mean of samples that are 0 or 1."""

    def interval(self) -> tuple[float, float]:
        """Wilson's interval, which keeps a width when every sample is the same."""
        z = float(ndtri(_UPPER_QUANTILE))
        centre = self.total + z * z / 2
        margin = z * sqrt(self.total * (1 - self.value) + z * z / 4)
        scale = self.count + z * z
        return max(0.0, (centre - margin) / scale), min(1.0, (centre + margin) / scale)
