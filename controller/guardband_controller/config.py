"""The controller's config file."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from guardband_controller.assign import check_algorithm
from guardband_protocol.bands import MAX_BAND_CHANNELS, MAX_BANDS, BandGrid
from guardband_protocol.fields import Name, check_name
from guardband_protocol.masks import mask_of
from guardband_protocol.node_messages import CLOCK_TOLERANCE
from guardband_protocol.overrides import beside
from guardband_protocol.plan import BandPlan
from guardband_protocol.settings import ChannelSetting, Settings
from guardband_protocol.times import parse_duration
from guardband_protocol.units import Quantity, parse_band

_LOWEST_HZ = 10e3  # below that, a unit has been left out

TRANSIT_S = 0.5
"""The longest that samples are taken to wait in a receiver's buffers, and a report on the network.

Nobody measures that. benchmarks/evacuation.py shows a fifth of it for the whole way.
"""

_LEASE_MARGIN = 1 / (1 - CLOCK_TOLERANCE)


Share = Annotated[float, Field(ge=0, lt=1)]


def longest_lease_s(lease_s: float) -> float:
    """How long a lease can last by the controller's clock, if its holder's runs slow."""
    return lease_s * _LEASE_MARGIN


class Limits(Settings):
    """What a key of the role `user` may hold."""

    channels: int | None = Field(default=None, ge=0)
    priority: int = 0
    duration: Annotated[float, BeforeValidator(parse_duration)] | None = None
    nodes: tuple[Name, ...] | None = None
    bands: tuple[Name, ...] | None = None


class BandConfig(Settings):
    range: str
    channel_width: Quantity | None = Field(default=None, gt=0)
    sample_rate_hz: Quantity | None = Field(default=None, gt=0)
    guard: int = Field(default=1, ge=1, le=64)
    blocked: ChannelSetting = ()
    tolerate: Share | None = None

    @model_validator(mode="after")
    def _makes_channels(self) -> Self:
        self.grid("this").channels_in(self.blocked)
        return self

    def grid(self, name: str) -> BandGrid:
        edges_hz = parse_band(self.range)
        if not _LOWEST_HZ <= edges_hz[0] < edges_hz[1] <= 1e12:
            raise ValueError('its range must lie between 10 kHz and 1 THz, such as "902M:928M"')
        return BandGrid.of_range(
            name, edges_hz, self.channel_width, self.sample_rate_hz, self.guard
        )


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
    bands: dict[str, BandConfig] = Field(default_factory=dict, max_length=MAX_BANDS)
    algorithm: str = "exact"
    algorithm_timeout_s: float = Field(default=5.0, ge=0.01, le=3600)
    epsilon: float = Field(default=0.2, gt=0, le=1)
    reuse: bool = True
    blocked: ChannelSetting = ()
    require_sensing: bool = True
    tolerate: Share = 0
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
        if self.bands:
            self._check_bands()
        for limits in (self.limits, *self.users.values()):
            if unknown := sorted({*(limits.bands or ())} - self.grids.keys()):
                raise ValueError(f"limits name the band {unknown[0]}; add [bands.{unknown[0]}]")
        self.blocked_mask(next(iter(self.grids.values())))
        return self

    def tolerated(self, band: str) -> float:
        """The busy share up to which a channel of that band stays usable."""
        own = self.bands[band].tolerate if band in self.bands else None
        return self.tolerate if own is None else own

    def _check_bands(self) -> None:
        if self.plan != BandPlan():
            raise ValueError("give either [plan] or [bands], not both")
        if self.blocked:
            raise ValueError("each band numbers its own channels; move blocked under its table")
        for low, high in pairwise(sorted(self.grids.values(), key=lambda grid: grid.low_hz)):
            if high.low_hz < low.high_hz:
                raise ValueError(f"the bands {low} and {high} overlap; give each its own range")
        if (count := sum(grid.channels for grid in self.grids.values())) > MAX_BAND_CHANNELS:
            raise ValueError(
                f"the bands have {count:,} channels in all, and may have {MAX_BAND_CHANNELS:,}; "
                "make a channel_width wider"
            )

    @property
    def grids(self) -> dict[str, BandGrid]:
        """In the config's order."""
        grids = [band.grid(check_name(name, "band")) for name, band in self.bands.items()]
        return {grid.name: grid for grid in grids or [BandGrid.of_plan(self.plan)]}

    def limits_of(self, user: str) -> Limits:
        own = self.users.get(user, Limits())
        return self.limits.model_copy(update=own.model_dump(exclude_unset=True))

    def blocked_mask(self, grid: BandGrid) -> int:
        blocked = self.bands[grid.name].blocked if self.bands else self.blocked
        return mask_of(grid.channels_in(blocked)) | self.seam(grid)

    def seam(self, grid: BandGrid) -> int:
        """Its lowest channels, if there would be no guard between them and the band below."""
        seam = 0
        for below in (each for each in self.grids.values() if each.low_hz < grid.low_hz):
            guard_hz = max(each.plan.guard * each.plan.channel_hz for each in (below, grid))
            top_hz = below.edges_hz(range(below.channels))[1]
            if (lacking := grid.covering(grid.low_hz, top_hz + guard_hz).stop) > 0:
                seam |= mask_of(range(max(1, lacking - grid.plan.guard)))
        return seam & grid.mask
