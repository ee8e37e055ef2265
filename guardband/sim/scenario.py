"""A scenario file: the nodes, the air between them, and what happens when."""

import zlib
from typing import NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from guardband.sim.profiles import PROFILES, Flaws, ProfileName
from guardband_agent.config import Behaviour
from guardband_controller.config import ControllerConfig
from guardband_protocol.bands import BandGrid, band_of, is_in_hertz
from guardband_protocol.fields import Name, check_name
from guardband_protocol.masks import fragments_of, parse_channel_setting
from guardband_protocol.operator_messages import Demand, Size
from guardband_protocol.settings import ChannelSetting, Settings
from guardband_protocol.units import format_quantity, parse_band
from guardband_protocol.waveform import check_link_mcs

MAX_SIMULATED_NODES = 32

_DAY_S = 86_400


class NodeSpec(Flaws, Behaviour):
    """A flaw that is given takes the place of the profile's."""

    profile: ProfileName = "ideal"
    declares_tolerance: bool = True

    def declared_tolerance_ppm(self) -> float | None:
        """What an operator who has read the data sheet writes in the agent's config."""
        if self.tolerance_ppm is not None or not self.declares_tolerance:
            return self.tolerance_ppm
        errs = self.crystal_ppm or self.drift_ppm_per_min
        if self.profile == "ideal" and (errs or self.frequency_offset_hz or self.clock_offset_ppm):
            return None
        return PROFILES[self.profile].tolerance_ppm


class Echo(Settings):
    """A further ray, measured against the direct one."""

    delay_s: float = Field(ge=0, le=0.01)
    loss_db: float = Field(ge=0, le=200)
    phase_deg: float = Field(default=0, ge=-360, le=360)


class PathChange(Settings):
    at_s: float = Field(ge=0, le=_DAY_S)
    loss_db: float = Field(ge=0, le=300)
    over_s: float = Field(default=0, ge=0, le=_DAY_S)


class PathSpec(Settings):
    between: tuple[Name, Name]
    loss_db: float | None = Field(default=None, ge=0, le=300)
    delay_s: float = Field(default=0, ge=0, le=0.01)
    echoes: tuple[Echo, ...] = Field(default=(), max_length=16)
    fading_db: float = Field(default=0, ge=0, le=12)
    fading_hz: float = Field(default=0.5, gt=0, le=5)
    changes: tuple[PathChange, ...] = Field(default=(), max_length=64)

    def loss_db_at(self, at_s: float) -> float:
        loss_db = self.loss_db or 0
        for change in sorted(self.changes, key=lambda change: change.at_s):
            if at_s >= change.at_s:
                done = min(1, (at_s - change.at_s) / change.over_s) if change.over_s else 1
                loss_db += done * (change.loss_db - loss_db)
        return loss_db


class Stretch(NamedTuple):
    """Frequencies on which an incumbent has one level."""

    low_hz: float
    high_hz: float
    snr_db: float
    is_lowest: bool
    is_highest: bool
    """Both of a run without a gap."""


class IncumbentSpec(Settings):
    channels: ChannelSetting | None = None
    band: Name | None = None
    """Whose channels they are."""
    range: str | None = None
    snr_db: float | tuple[float, ...] = 15
    """One level, or one for each channel, or several that share the range evenly."""
    start_s: float = Field(default=0, ge=0, le=_DAY_S)
    stop_s: float | None = Field(default=None, gt=0, le=_DAY_S)
    burst_s: float | None = Field(default=None, gt=0, le=_DAY_S)
    period_s: float | None = Field(default=None, gt=0, le=_DAY_S)
    heard_by: tuple[Name, ...] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.channels is None) == (self.range is None):
            raise ValueError('an incumbent takes either channels, or a range such as "902M:904M"')
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError("stop_s must come after start_s")
        if (self.burst_s is None) != (self.period_s is None) or (self.burst_s or 0) > (
            self.period_s or 0
        ):
            raise ValueError("bursts need both burst_s and a period_s at least as long")
        return self

    def levels_db(self, channel_count: int) -> dict[int, float]:
        channels = parse_channel_setting(self.channels or (), channel_count)
        levels = self.snr_db if isinstance(self.snr_db, tuple) else [self.snr_db] * len(channels)
        if not channels or len(levels) != len(channels):
            raise ValueError("an incumbent needs channels, and one snr_db or one for each")
        return dict(zip(channels, levels, strict=True))

    def stretches(self, grid: BandGrid) -> list[Stretch]:
        """Lowest first."""
        levels = self.snr_db if isinstance(self.snr_db, tuple) else (self.snr_db,)
        if not (levels and all(-100 <= level <= 100 for level in levels)):
            raise ValueError("an incumbent's snr_db must lie between -100 and 100")
        if self.range is None:
            by_channel = self.levels_db(grid.channels)
            return [
                Stretch(
                    *grid.edges_hz(range(at, at + 1)), by_channel[at], at == run[0], at == run[-1]
                )
                for run in fragments_of(by_channel)
                for at in run
            ]
        edges_hz = np.linspace(*parse_band(self.range), len(levels) + 1).tolist()
        return [
            Stretch(edges_hz[at], edges_hz[at + 1], level, at == 0, at == len(levels) - 1)
            for at, level in enumerate(levels)
        ]


class RequestSpec(Demand):
    model_config = ConfigDict(extra="forbid")
    band: Name | None = None


class ResizeSpec(Size):
    model_config = ConfigDict(extra="forbid")
    link: Name


class Action(Settings):
    at_s: float = Field(default=0, ge=0, le=_DAY_S)
    request: RequestSpec | None = None
    resize: ResizeSpec | None = None
    release: Name | None = None
    block: ChannelSetting | None = None
    unblock: ChannelSetting | None = None
    band: Name | None = None
    """Whose channels to block or unblock."""

    @model_validator(mode="after")
    def _does_one_thing(self) -> Self:
        if sum(value is not None for key, value in self if key not in ("at_s", "band")) != 1:
            raise ValueError("an action takes one of request, resize, release, block and unblock")
        return self


class Scenario(Settings):
    seconds: float = Field(default=10, gt=0, le=_DAY_S)
    seed: int = Field(default=0, ge=0)
    loss_db: float = Field(default=55, ge=0, le=300)
    controller: ControllerConfig = ControllerConfig()
    nodes: dict[str, NodeSpec] = Field(default_factory=dict, max_length=MAX_SIMULATED_NODES)
    paths: tuple[PathSpec, ...] = ()
    incumbents: tuple[IncumbentSpec, ...] = Field(default=(), max_length=64)
    actions: tuple[Action, ...] = ()

    @model_validator(mode="after")
    def _refers_to_what_exists(self) -> Self:
        grids = self.controller.grids
        mentioned = [name for path in self.paths for name in path.between]
        for incumbent in self.incumbents:
            incumbent.stretches(self.grid(incumbent.band, or_any=incumbent.range is not None))
            mentioned += incumbent.heard_by or ()
        for action in self.actions:
            if channels := action.block or action.unblock:
                finds_its_band = is_in_hertz(channels) and not action.band
                grid = band_of(str(channels), grids.values()) if finds_its_band else None
                (grid or self.grid(action.band, or_any=False)).channels_in(channels)
            if action.request:
                check_link_mcs(action.request.mcs)
                self.grid(action.request.band)
                mentioned += [action.request.source, action.request.destination]
        for name in mentioned:
            if name not in self.nodes:
                raise ValueError(f"there is no node {name}; add a table [nodes.{name}]")
        for name, node in self.nodes.items():
            check_name(name, "node")
            for band in node.bands or grids if self.controller.bands else grids:
                grid = self.grid(band)
                self.check_reach(name, grid.window(grid.channels).plan.center_hz)
        if self.controller.keys:
            raise ValueError("a simulation stays on loopback and takes no keys")
        return self

    def grid(self, band: str | None, *, or_any: bool = True) -> BandGrid:
        grids = self.controller.grids
        if band is None and (or_any or len(grids) == 1):
            return next(iter(grids.values()))
        if band not in grids:
            lack = f"there is no band {band}" if band else "channels need their band"
            raise ValueError(f"{lack}; set band to one of {', '.join(grids)}")
        return grids[band]

    def check_reach(self, name: str, center_hz: float) -> None:
        profile = self.nodes[name].profile if name in self.nodes else "ideal"
        if center_hz > (highest_hz := PROFILES[profile].highest_hz):
            remedy = "give it only lower bands" if self.controller.bands else "lower center_hz"
            raise ValueError(
                f"node {name} has the profile {profile}, which tunes no higher than "
                f"{format_quantity(highest_hz, 'Hz')}; {remedy}, or take another profile"
            )

    def flaws(self, name: str, center_hz: float | None = None) -> Flaws:
        """All that is wrong with a node's radio. One that the scenario does not list is ideal."""
        node = self.nodes.get(name, NodeSpec())
        center_hz = center_hz or self.grid(None).plan.center_hz
        specimen = PROFILES[node.profile].specimen(center_hz, self.rng(name, "crystal"))
        given = node.model_dump(include=set(Flaws.model_fields), exclude_none=True)
        return specimen.model_copy(update=given)

    def rng(self, *purpose: str) -> np.random.Generator:
        """Chance that depends only on the seed and on what it is for."""
        return np.random.default_rng([self.seed, *(zlib.crc32(word.encode()) for word in purpose)])

    def path(self, one: str, other: str) -> PathSpec:
        listed = (path for path in reversed(self.paths) if set(path.between) == {one, other})
        path = next(listed, PathSpec(between=(one, other)))
        return (
            path if path.loss_db is not None else path.model_copy(update={"loss_db": self.loss_db})
        )
