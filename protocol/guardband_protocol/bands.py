"""Bands and windows.

A *band* is a range of true frequencies, cut into channels from its lower edge. A *window* is what
one radio is tuned to: a `BandPlan` whose channels coincide with a run of a band's. The controller
counts channels in the band, and an agent in its window.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from pydantic import Field

from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.fields import Name, Value
from guardband_protocol.masks import mask_of, parse_channel_setting
from guardband_protocol.plan import MAX_CHANNELS, BandPlan
from guardband_protocol.units import format_quantity, format_range, parse_band

MAX_BANDS = 16
MAX_BAND_CHANNELS = 20_000
"""In all bands together, so that a scan of them all fits into one heartbeat."""
PLAN_BAND = "default"
"""The name of the one band that a `[plan]` makes."""

_DEFAULT = BandPlan()
_WIDTHS = _DEFAULT.fft_size // _DEFAULT.subcarriers_per_channel  # in a radio's sample rate
_SMALLEST_FFT = 512
_ROUNDING = 1e-6  # of a channel
# Of a channel: half of what a guard puts up with. It lets a node keep a round centre frequency,
# although a window's own lies half a subcarrier higher.
_COINCIDING = 1 / 16


class BandGrid(Value):
    name: Name
    low_hz: float
    high_hz: float
    channels: int = Field(ge=1, le=MAX_BAND_CHANNELS)
    plan: BandPlan
    """Its lowest window. All others have the same shape."""
    tunes: bool = True
    """False for a `[plan]`, which is its own only window."""

    @classmethod
    def of_plan(cls, plan: BandPlan) -> Self:
        low_hz, high_hz = plan.edges_hz(range(plan.channels))
        edges = {"low_hz": low_hz, "high_hz": high_hz}
        return cls(name=PLAN_BAND, **edges, channels=plan.channels, plan=plan, tunes=False)

    @classmethod
    def of_range(
        cls,
        name: str,
        edges_hz: tuple[float, float],
        channel_hz: float | None = None,
        sample_rate_hz: float | None = None,
        guard: int = 1,
    ) -> Self:
        """Raises `ValueError` with the cause."""
        low_hz, high_hz = edges_hz
        channel_hz = channel_hz or (sample_rate_hz or _DEFAULT.sample_rate_hz) / _WIDTHS
        sample_rate_hz = sample_rate_hz or _WIDTHS * channel_hz
        width, count = format_quantity(channel_hz, "Hz"), (high_hz - low_hz) / channel_hz
        if not 1 <= count + _ROUNDING < MAX_BAND_CHANNELS + 1:
            remedy = "narrower" if count < 1 else "wider"
            raise ValueError(
                f"its range holds {count:,.0f} channels of {width}, and a band takes 1 to "
                f"{MAX_BAND_CHANNELS:,}; make channel_width {remedy}"
            )
        channels, widths = math.floor(count + _ROUNDING), sample_rate_hz / channel_hz
        subcarriers = _subcarriers_per_channel(widths)
        if not (1e4 <= sample_rate_hz <= 1e9 and subcarriers):
            raise ValueError(
                f"no FFT cuts {format_quantity(sample_rate_hz, 'S/s')} into channels of {width}; "
                "give a sample_rate_hz from 10k to 1G that is 2 to 4,096 whole channels wide"
            )
        shape = BandPlan(
            channels=min(channels, MAX_CHANNELS, math.floor(widths * _DEFAULT.channels / _WIDTHS)),
            subcarriers_per_channel=subcarriers,
            fft_size=round(widths * subcarriers),
            guard=guard,
            center_hz=0,
            sample_rate_hz=sample_rate_hz,
        )
        plan = shape.model_copy(update={"center_hz": low_hz - shape.edges_hz(range(1))[0]})
        return cls(name=name, low_hz=low_hz, high_hz=high_hz, channels=channels, plan=plan)

    @property
    def mask(self) -> int:
        return (1 << self.channels) - 1

    @property
    def whole(self) -> BandPlan:
        """All its channels as one plan, for arithmetic. No radio need be able to run it."""
        if self.channels == self.plan.channels:
            return self.plan
        wide = self.plan.model_copy(update={"channels": self.channels})
        center_hz = wide.center_hz + self.low_hz - wide.edges_hz(range(1))[0]
        return wide.model_copy(update={"center_hz": center_hz})

    def __str__(self) -> str:
        return f"{self.name} ({format_range(self.low_hz, self.high_hz)})"

    def edges_hz(self, run: range) -> tuple[float, float]:
        return self.plan.edges_hz(run)

    def covering(self, low_hz: float, high_hz: float) -> range:
        """The channels that these frequencies touch. Its numbers may lie outside the band."""
        if high_hz - low_hz > 1:  # users are told whole hertz, and a plan's edges lie between
            low_hz, high_hz = low_hz + 0.5, high_hz - 0.5
        low, high = ((edge - self.low_hz) / self.plan.channel_hz for edge in (low_hz, high_hz))
        return range(math.floor(low + _ROUNDING), math.ceil(high - _ROUNDING))

    def channels_in(self, setting: str | Iterable[int]) -> tuple[int, ...]:
        """By their numbers, or all that frequencies such as "903M:904M,910M:911M" touch."""
        if not is_in_hertz(setting):
            return parse_channel_setting(setting, self.channels)
        channels = set[int]()
        for part in str(setting).split(","):
            run = self.covering(*parse_band(part))
            if not (run := range(max(run.start, 0), min(run.stop, self.channels))):
                edges = format_range(self.low_hz, self.high_hz)
                raise BadInput(f"{quoted(part)} lies outside {edges}; give frequencies in that.")
            channels.update(run)
        return tuple(sorted(channels))

    def window(self, first: int = 0) -> "Window":
        """The one that starts at that channel, or as near to it as the band allows."""
        first = max(0, min(first, self.channels - self.plan.channels))
        center_hz = self.plan.center_hz + first * self.plan.channel_hz
        return Window(self, first, self.plan.model_copy(update={"center_hz": center_hz}))

    def window_near(self, center_hz: float) -> "Window":
        return self.window(round((center_hz - self.plan.center_hz) / self.plan.channel_hz))

    def window_at(self, center_hz: float) -> "Window | None":
        """None if a radio that is tuned there would not have the band's channels."""
        near = self.window_near(center_hz)
        if abs(center_hz - near.plan.center_hz) > _COINCIDING * self.plan.channel_hz * self.tunes:
            return None
        return Window(self, near.first, near.plan.model_copy(update={"center_hz": center_hz}))


@dataclass(frozen=True, eq=False)
class Window:
    grid: BandGrid
    first: int
    """The band's number for its channel 0."""
    plan: BandPlan

    def __eq__(self, other: object) -> bool:
        """Bands do not overlap, so its centre names it."""
        return isinstance(other, Window) and self.plan.center_hz == other.plan.center_hz

    def __hash__(self) -> int:
        return hash(self.plan.center_hz)

    def __str__(self) -> str:
        return format_range(*self.plan.edges_hz(range(self.plan.channels)))

    @cached_property
    def channels(self) -> range:
        return range(self.first, self.first + self.plan.channels)

    @cached_property
    def mask(self) -> int:
        return mask_of(self.channels)

    @property
    def offset_hz(self) -> float:
        """How far its channels lie above the band's, for a node that keeps its own centre."""
        return self.plan.center_hz - self.grid.plan.center_hz - self.first * self.plan.channel_hz

    def mirror(self, mask: int) -> int:
        """The channels of the band on which the IQ image of these falls."""
        return int(f"{self.own(mask):0{self.plan.channels}b}"[::-1], 2) << self.first

    def own(self, mask: int) -> int:
        """Those of these channels of the band that it holds, by its own numbers."""
        return (mask & self.mask) >> self.first


def is_in_hertz(setting: object) -> bool:
    return isinstance(setting, str) and (":" in setting or "M" in setting or "G" in setting)


def band_of(frequencies: str, grids: Collection[BandGrid]) -> BandGrid:
    """The one that the first of these ranges touches."""
    low_hz, high_hz = parse_band(frequencies.partition(",")[0])
    touched = [grid for grid in grids if grid.low_hz < high_hz and low_hz < grid.high_hz]
    if len(touched) != 1:
        how = "touches several" if touched else "lies outside all"
        raise BadInput(
            f"{quoted(frequencies)} {how} of the bands, {', '.join(map(str, grids))}; "
            "give frequencies in one."
        )
    return touched[0]


def scan_s(grid: BandGrid) -> float:
    """About the longest that one node takes to scan it. benchmarks/bands.py measures that."""
    return 0.1 * (1 + math.ceil(grid.channels / grid.plan.channels))


def _subcarriers_per_channel(widths: float) -> int | None:
    """The fewest, from the modem's usual number up, that make a whole FFT of a usual size."""
    for count in range(_DEFAULT.subcarriers_per_channel, _SMALLEST_FFT + 1, 2):
        size = widths * count
        if (
            widths >= 2
            and _SMALLEST_FFT <= size <= 65_536
            and abs(size - 32 * round(size / 32)) < 1e-6
        ):
            return count
    return None
