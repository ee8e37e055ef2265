"""The controller's config file."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from guardband_controller.assign import check_algorithm
from guardband_protocol.fields import Name
from guardband_protocol.masks import mask_of, parse_channel_setting
from guardband_protocol.node_messages import CLOCK_TOLERANCE
from guardband_protocol.overrides import beside
from guardband_protocol.plan import BandPlan
from guardband_protocol.settings import ChannelSetting, Settings
from guardband_protocol.times import parse_duration

TRANSIT_S = 0.5
"""The longest that samples are taken to wait in a receiver's buffers, and a report on the network.

Nobody measures that. benchmarks/evacuation.py shows a fifth of it for the whole way.
"""

_LEASE_MARGIN = 1 / (1 - CLOCK_TOLERANCE)


def longest_lease_s(lease_s: float) -> float:
    """How long a lease can last by the controller's clock, if its holder's runs slow."""
    return lease_s * _LEASE_MARGIN


class Limits(Settings):
    """What a key of the role `user` may hold."""

    channels: int | None = Field(default=None, ge=0)
    priority: int = 0
    duration: Annotated[float, BeforeValidator(parse_duration)] | None = None
    nodes: tuple[Name, ...] | None = None


class EtcdConfig(Settings):
    """For a state in etcd. With `ca`, it is reached over TLS."""

    ca: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    user: str | None = None
    password_file: Path | None = None
    compact: bool = True

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if bool(self.cert) != bool(self.key) or (self.cert and not self.ca):
            raise ValueError("cert and key go together, and need ca")
        if bool(self.user) != bool(self.password_file):
            raise ValueError("user and password_file go together")
        return self

    def beside(self, config_file: Path | None) -> Self:
        files = {key: file for key, file in self if isinstance(file, Path)}
        return self.model_copy(update={k: beside(config_file, file) for k, file in files.items()})


class ControllerConfig(Settings):
    plan: BandPlan = BandPlan()
    algorithm: str = "exact"
    algorithm_timeout_s: float = Field(default=5.0, ge=0.01, le=3600)
    epsilon: float = Field(default=0.2, gt=0, le=1)
    reuse: bool = True
    blocked: ChannelSetting = ()
    require_sensing: bool = True
    sounding: bool = True
    link_budgets: bool = True
    spatial_reuse: bool = False
    hold_off_s: float = Field(default=2.0, ge=0, le=86_400)
    lease_s: float = Field(default=3.0, ge=0.3, le=600)
    heartbeat_s: float = Field(default=0.5, ge=0.05, le=200)
    masks_port: int = Field(default=0, ge=0, le=65_535)
    keys: Path | None = None
    limits: Limits = Limits()
    users: dict[Name, Limits] = Field(default_factory=dict)
    etcd: EtcdConfig = EtcdConfig()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lease_s < round(3 * self.heartbeat_s, 9):
            raise ValueError("lease_s must be at least three times heartbeat_s")
        if self.spatial_reuse and not (self.sounding and self.link_budgets):
            raise ValueError("spatial_reuse needs both sounding and link_budgets")
        check_algorithm(self.algorithm)
        self.blocked_mask()
        return self

    def limits_of(self, user: str) -> Limits:
        own = self.users.get(user, Limits())
        return self.limits.model_copy(update=own.model_dump(exclude_unset=True))

    def blocked_mask(self) -> int:
        return mask_of(parse_channel_setting(self.blocked, self.plan.channels))
