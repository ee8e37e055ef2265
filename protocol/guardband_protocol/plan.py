"""The band plan: how the band is cut into channels, and the channels into subcarriers."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from guardband_protocol.units import Quantity

MAX_CHANNELS = 4096


class BandPlan(BaseModel):
    """Every node of a testbed follows the plan of its controller."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    channels: int = Field(default=50, ge=1, le=MAX_CHANNELS)
    subcarriers_per_channel: int = Field(default=16, ge=1, le=65_536)
    fft_size: int = Field(default=1024, ge=64, le=65_536, multiple_of=32)
    guard: int = Field(default=1, ge=1, le=64)
    center_hz: Quantity = Field(default=915e6, ge=0)
    sample_rate_hz: Quantity = Field(default=2e6, ge=1e4, le=1e9)

    @model_validator(mode="after")
    def _fits_the_fft(self) -> Self:
        used = self.channels * self.subcarriers_per_channel
        if used > self.fft_size:
            raise ValueError(
                f"{self.channels} channels of {self.subcarriers_per_channel} subcarriers need "
                f"an fft_size of at least {used}, not {self.fft_size}"
            )
        return self

    @property
    def prefix_samples(self) -> int:
        return self.fft_size // 4

    @property
    def window_samples(self) -> int:
        """The length of the raised-cosine ramp at each end of a symbol."""
        return self.fft_size * 3 // 32

    @property
    def symbol_samples(self) -> int:
        return self.fft_size + self.prefix_samples

    @property
    def spacing_hz(self) -> float:
        return self.sample_rate_hz / self.fft_size

    @property
    def channel_hz(self) -> float:
        return self.subcarriers_per_channel * self.spacing_hz

    def span(self, channel: int) -> range:
        """The subcarriers that `channel` covers, counted from the centre frequency."""
        width = self.subcarriers_per_channel
        first = channel * width - self.channels * width // 2
        return range(first, first + width)

    def subcarriers(self, channels: tuple[int, ...]) -> list[int]:
        """The subcarriers that a link on `channels` may use. The one at 0 Hz stays empty."""
        return [index for channel in channels for index in self.span(channel) if index]

    def edges_hz(self, channels: range) -> tuple[float, float]:
        """The lower and upper radio frequency of a run of channels."""
        low, high = self.span(channels[0]).start - 0.5, self.span(channels[-1]).stop - 0.5
        return self.center_hz + low * self.spacing_hz, self.center_hz + high * self.spacing_hz
