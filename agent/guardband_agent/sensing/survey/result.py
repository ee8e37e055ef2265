"""What a capture says about each channel."""

from dataclasses import dataclass, field
from typing import NamedTuple

from guardband_agent.dsp.spectra import Floats

Levels = tuple[float | None, ...]


class Trace(NamedTuple):
    """The spectrum within the band, thinned for drawing, with NaN in its gaps."""

    frequency_hz: Floats
    mean_db: Floats
    peak_db: Floats


@dataclass(frozen=True)
class Verdict:
    """Levels are on the capture's own scale, one for each channel, and None without a reading."""

    low_hz: float
    channel_width_hz: float
    map: str
    power_db: Levels = field(repr=False)
    floor_db: Levels = field(repr=False)
    threshold_db: Levels = field(repr=False)
    noise_floor_db: float | None
    """The median floor. None only if the capture holds no finite level at all."""
    snr_db: Levels = field(repr=False)
    """For a replay: the SNR of a steady incumbent that imitates the channel. None for noise."""
    bursty: tuple[int, ...]
    """The channels that are busy by their peaks, although their mean is below the threshold."""
    busy_share: Levels = field(repr=False)
    warnings: tuple[str, ...]
    floor_is_uncertain: bool = field(repr=False)
    trace: Trace = field(compare=False, repr=False)

    @property
    def band_hz(self) -> tuple[float, float]:
        return self.low_hz, self.low_hz + len(self.map) * self.channel_width_hz
