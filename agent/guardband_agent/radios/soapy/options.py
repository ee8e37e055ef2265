"""The table `[radios.soapy]` of an agent's config."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from guardband_protocol.bands import BandGrid
from guardband_protocol.errors import UnusablePlan
from guardband_protocol.plan import BandPlan
from guardband_protocol.settings import Settings
from guardband_protocol.units import Quantity, format_quantity, parse_band


def _as_text(value: object) -> object:
    return str(value).lower() if isinstance(value, bool | int | float) else value


Decibels = Annotated[float, Field(ge=-200, le=200)]
DriverTable = dict[str, Annotated[str, BeforeValidator(_as_text)]]


class ChainOptions(Settings):
    """One direction of the device."""

    channel: int = Field(default=0, ge=0, le=255)
    antenna: str | None = None
    gain_db: Decibels | dict[str, Decibels] | None = None
    """The overall gain, or that of each named stage."""
    bandwidth_hz: Quantity | None = Field(default=None, gt=0)
    stream_args: DriverTable = Field(default_factory=dict)


class SoapyOptions(Settings):
    transmit: bool = False
    permitted_band: str | tuple[str, ...] | None = None
    clock_source: str | None = None
    correction_ppm: float = Field(default=0, ge=-200, le=200)
    oversampling: int | None = Field(default=None, ge=1, le=1024)
    """The multiple of the plan's rate at which the device runs; by default the least it needs."""
    queue_s: float = Field(default=0.05, ge=0.02, le=0.25)
    python: Path | None = None
    settings: DriverTable = Field(default_factory=dict)
    rx: ChainOptions = ChainOptions()
    tx: ChainOptions = ChainOptions()

    @field_validator("python")
    @classmethod
    def _is_absolute(cls, python: Path | None) -> Path | None:
        if python and not python.is_absolute():
            raise ValueError('give the whole path, like "/usr/bin/python3"')
        return python

    @model_validator(mode="after")
    def _names_its_band(self) -> Self:
        for each in self._permitted():
            parse_band(each)
        if self.transmit and not self._permitted():
            raise ValueError(
                'to transmit, name the band that you may use, like permitted_band = "902M:928M"'
            )
        return self

    def check_permission(self, plan: BandPlan, band: BandGrid | None = None) -> None:
        """The controller may grant any channel of its plan or band, so all must be permitted."""
        needed = (band or BandGrid.of_plan(plan)).edges_hz(range((band or plan).channels))
        permitted = map(parse_band, self._permitted())
        if self.transmit and not any(
            low - 1e-3 <= needed[0] and needed[1] <= high + 1e-3 for low, high in permitted
        ):
            low, high = (format_quantity(edge, "Hz") for edge in needed)
            what = f"band {band.name}" if band else "band plan"
            remedy = (
                "leave it out of this agent's bands" if band else "change the controller's plan"
            )
            raise UnusablePlan(
                f"The {what} runs from {low} to {high}, which is not inside permitted_band "
                f"({', '.join(self._permitted())}); {remedy}, or set transmit = false."
            )

    def _permitted(self) -> tuple[str, ...]:
        permitted = self.permitted_band
        return (permitted,) if isinstance(permitted, str) else permitted or ()
