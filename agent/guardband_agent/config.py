"""The agent's config file. Flags of `guardband agent` override it."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from guardband_protocol.address import Address
from guardband_protocol.bands import MAX_BANDS
from guardband_protocol.calibration import MAX_TOLERANCE_PPM
from guardband_protocol.fields import Name, check_name
from guardband_protocol.plan import BandPlan
from guardband_protocol.settings import Settings


class SensingConfig(Settings):
    enabled: bool = True
    margin_db: float = Field(default=3.0, ge=1, le=100)
    threshold_db: float | None = Field(default=None, ge=-300, le=300)


class TrafficConfig(Settings):
    """Where packets for one peer come from, and where its packets go."""

    udp_in: str | None = None
    udp_out: str | None = None
    tun: str | None = Field(default=None, pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}$")
    queue_bytes: int = Field(default=65_536, ge=2048, le=2**28)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.tun and (self.udp_in or self.udp_out):
            raise ValueError("a peer takes either tun or udp, not both")
        for address in filter(None, (self.udp_in, self.udp_out)):
            Address.parse(address, example="127.0.0.1:7000")
        return self


class Behaviour(Settings):
    """What an agent does, whichever node it is. Scenarios set this too."""

    sense_only: bool = False
    pattern: bool = True
    tolerance_ppm: float | None = Field(default=None, ge=0, le=MAX_TOLERANCE_PPM)
    """In place of what the radio declares."""
    bands: tuple[Name, ...] | None = Field(default=None, min_length=1, max_length=MAX_BANDS)
    """Those that its antenna serves, if not all."""
    plan: BandPlan | None = None
    sensing: SensingConfig = SensingConfig()
    traffic: dict[str, TrafficConfig] = Field(default_factory=dict)

    @field_validator("traffic")
    @classmethod
    def _peers_are_names(cls, traffic: dict[str, TrafficConfig]) -> dict[str, TrafficConfig]:
        return {check_name(peer, "node"): config for peer, config in traffic.items()}


class AgentConfig(Behaviour):
    name: str | None = None
    controller: str | None = None
    radio: str = "sim"
    keys: Path | None = None
    radios: dict[str, dict[str, Any]] = Field(default_factory=dict)
