"""A scenario file: the nodes, the air between them, and what happens when."""

import zlib
from pathlib import Path
from random import Random
from typing import Annotated, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from guardband.sim.profiles import PROFILES, Flaws, ProfileName
from guardband_agent.config import Behaviour
from guardband_controller.config import ControllerConfig
from guardband_protocol.address import Address
from guardband_protocol.bands import BandGrid, band_of, is_in_hertz
from guardband_protocol.fields import Name, check_name
from guardband_protocol.masks import fragments_of, parse_channel_setting
from guardband_protocol.operator_messages import Demand, Size
from guardband_protocol.plan import BandPlan
from guardband_protocol.settings import ChannelSetting, Settings, load_settings
from guardband_protocol.times import parse_duration
from guardband_protocol.units import Quantity, format_quantity, parse_band
from guardband_protocol.waveform import DEFAULT_MCS, check_link_mcs

MAX_SIMULATED_NODES = 32
RATES_HZ = 50e3, 100e6  # a block is then from two rows to 8 MB

MAX_DRAWS = 1_000_000
"""The arrivals and switchings that a run may be expected to have, and the rows of its series."""

_DAY_S = 86_400
_INCUMBENT_SNR_DB = 15
_HIGHEST_HZ = 1e12


def _url(text: str) -> str:
    address = Address.parse(text, example="tcp://127.0.0.1:2000")
    if not address.port:
        raise ValueError("give the port that the program uses, and not 0")
    return str(address)


Spec = TypeVar("Spec", bound=Settings)
Url = Annotated[str, AfterValidator(_url)]
FileName = Annotated[
    str,
    Field(pattern=r"^[^\x00]+$", max_length=4096),
    BeforeValidator(lambda name: str(name) if isinstance(name, Path) else name),
]
Center = Annotated[Quantity, Field(gt=0, le=_HIGHEST_HZ)]


class RadioSpec(Flaws):
    """A flaw that is given takes the place of the profile's."""

    profile: ProfileName = "ideal"
    noise: FileName | None = None
    """A recording, which it has in place of white noise."""


class Tuning(Settings):
    """What the ZeroMQ radio wire does not say."""

    center_hz: Center | None = None
    rx_center_hz: Center | None = None
    """If it listens elsewhere than it sends."""
    sample_rate_hz: Quantity | None = None

    @model_validator(mode="after")
    def _is_in_reach(self) -> Self:
        if self.sample_rate_hz is not None:
            check_rate(self.sample_rate_hz)
        return self

    def windows(self) -> tuple[BandPlan, BandPlan]:
        """Where it sends, and where it listens."""
        if not (self.center_hz and self.sample_rate_hz):
            raise ValueError("the wire carries only samples, so give center_hz and sample_rate_hz")
        sending = BandPlan(center_hz=self.center_hz, sample_rate_hz=self.sample_rate_hz)
        return sending, sending.model_copy(
            update={"center_hz": self.rx_center_hz or self.center_hz}
        )


class ProgramSpec(RadioSpec, Tuning):
    """Without an address, it gives paths and flaws to a radio that joins under its name."""

    tx: Url | None = None
    """Where the program's transmitter binds."""
    rx: Url | None = None
    """Where its receiver connects."""

    @model_validator(mode="after")
    def _says_what_the_wire_does_not(self) -> Self:
        if self.tx or self.rx:
            self.windows()
        elif self.center_hz or self.rx_center_hz or self.sample_rate_hz:
            raise ValueError('give tx, rx or both, like tx = "tcp://127.0.0.1:2000"')
        return self


class NodeSpec(RadioSpec, Behaviour):
    declares_tolerance: bool = True

    def declared_tolerance_ppm(self) -> float | None:
        """What an operator who has read the data sheet writes in the agent's config."""
        if self.tolerance_ppm is not None or not self.declares_tolerance:
            return self.tolerance_ppm
        errs = self.crystal_ppm or self.drift_ppm_per_min
        if self.profile == "ideal" and (errs or self.frequency_offset_hz or self.clock_offset_ppm):
            return None
        return PROFILES[self.profile].tolerance_ppm

    def behaviour(self) -> Behaviour:
        """An agent is told what its radio's data sheet says, and nothing of the specimen."""
        told = {key: getattr(self, key) for key in Behaviour.model_fields}
        return Behaviour(**told | {"tolerance_ppm": self.declared_tolerance_ppm()})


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
    file: FileName | None = None
    loop: bool = False
    center_hz: Center | None = None
    sample_rate_hz: Quantity | None = Field(default=None, ge=1, le=_HIGHEST_HZ)
    sample_format: str | None = Field(default=None, max_length=32)
    """These three are for a file that does not say them."""
    snr_db: float | tuple[float, ...] | None = _INCUMBENT_SNR_DB
    """One level, or one for each channel, or several that share the range evenly."""
    start_s: float = Field(default=0, ge=0, le=_DAY_S)
    stop_s: float | None = Field(default=None, gt=0, le=_DAY_S)
    burst_s: float | None = Field(default=None, gt=0, le=_DAY_S)
    period_s: float | None = Field(default=None, gt=0, le=_DAY_S)
    mean_on_s: float | None = Field(default=None, ge=0.01, le=1e9)
    mean_off_s: float | None = Field(default=None, ge=0.01, le=1e9)
    heard_by: tuple[Name, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_file_has_its_own_level(cls, keys: object) -> object:
        return {"snr_db": None} | keys if isinstance(keys, dict) and "file" in keys else keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(each is not None for each in (self.channels, self.range, self.file)) != 1:
            raise ValueError('an incumbent takes one of channels, a range like "902M:904M", a file')
        if not self.file and (
            self.loop or self.center_hz or self.sample_rate_hz or self.sample_format
        ):
            raise ValueError("loop, center_hz, sample_rate_hz and sample_format are for a file")
        if self.file and isinstance(self.snr_db, tuple):
            raise ValueError("a file takes one snr_db, for its strongest signal")
        if not (self.levels and all(-100 <= level <= 100 for level in self.levels)):
            raise ValueError("an incumbent's snr_db must lie between -100 and 100")
        if self.stop_s is not None and self.stop_s <= self.start_s:
            raise ValueError("stop_s must come after start_s")
        if (self.burst_s is None) != (self.period_s is None) or (self.burst_s or 0) > (
            self.period_s or 0
        ):
            raise ValueError("bursts need both burst_s and a period_s at least as long")
        if (self.mean_on_s is None) != (self.mean_off_s is None):
            raise ValueError("to come and go at random, it needs both mean_on_s and mean_off_s")
        return self

    @property
    def levels(self) -> tuple[float, ...]:
        given = _INCUMBENT_SNR_DB if self.snr_db is None else self.snr_db
        return given if isinstance(given, tuple) else (given,)

    def levels_db(self, channel_count: int) -> dict[int, float]:
        channels = parse_channel_setting(self.channels or (), channel_count)
        levels = self.levels * (1 if isinstance(self.snr_db, tuple) else len(channels))
        if not channels or len(levels) != len(channels):
            raise ValueError("an incumbent needs channels, and one snr_db or one for each")
        return dict(zip(channels, levels, strict=True))

    def stretches(self, grid: BandGrid) -> list[Stretch]:
        """Lowest first. A file has none."""
        levels = self.levels
        if self.file:
            return []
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
    duration: Annotated[float, BeforeValidator(parse_duration)] | None = None
    """Counted from the action's time."""

    def demand(self) -> Demand:
        return Demand(**self.model_dump(exclude={"band", "duration"}))


class ArrivalSpec(Settings):
    """Requests as a Poisson process, with exponential holding times."""

    between: tuple[tuple[Name, Name], ...] = Field(min_length=1, max_length=1024)
    rate_per_s: float = Field(gt=0, le=1000)
    mean_hold_s: float = Field(gt=0, le=_DAY_S)
    channels: tuple[int, int]
    """The least and the most."""
    mcs: str = DEFAULT_MCS
    max_fragments: int | None = Field(default=None, ge=1, lt=2**31)
    band: Name | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_link_mcs(self.mcs)
        if not 1 <= self.channels[0] <= self.channels[1]:
            raise ValueError(
                "channels are the least and the most that a link asks for, like [2, 8]"
            )
        if alone := next((source for source, peer in self.between if source == peer), None):
            raise ValueError(f"node {alone} is paired with itself; name two nodes")
        return self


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
    programs: dict[str, ProgramSpec] = Field(default_factory=dict, max_length=MAX_SIMULATED_NODES)
    paths: tuple[PathSpec, ...] = ()
    incumbents: tuple[IncumbentSpec, ...] = Field(default=(), max_length=64)
    arrivals: tuple[ArrivalSpec, ...] = Field(default=(), max_length=64)
    actions: tuple[Action, ...] = ()
    series_s: float = Field(default=1.0, gt=0, le=_DAY_S)

    @model_validator(mode="after")
    def _refers_to_what_exists(self) -> Self:
        grids = self.controller.grids
        mentioned, linked = [name for path in self.paths for name in path.between], []
        for incumbent in self.incumbents:
            incumbent.stretches(self.grid(incumbent.band, or_any=incumbent.channels is None))
            mentioned += incumbent.heard_by or ()
        for action in self.actions:
            if channels := action.block or action.unblock:
                self.grid_for(channels, action.band).channels_in(channels)
            if action.request:
                check_link_mcs(action.request.mcs)
                self.grid(action.request.band)
                linked += [action.request.source, action.request.destination]
        for arrival in self.arrivals:
            linked += [name for pair in arrival.between for name in pair]
            reachable = [self.grid(arrival.band)] if arrival.band else grids.values()
            if arrival.channels[1] > (most := max(grid.plan.channels for grid in reachable)):
                raise ValueError(
                    f"a link holds {most} channels at most; lower the arrivals' channels"
                )
        for name in (*linked, *(name for name in mentioned if name not in self.programs)):
            if name not in self.nodes:
                or_program = f" or [programs.{name}]" * (name not in linked)
                raise ValueError(f"there is no node {name}; add a table [nodes.{name}]{or_program}")
        for name, node in self.nodes.items():
            check_name(name, "node")
            for band in node.bands or grids if self.controller.bands else grids:
                grid = self.grid(band)
                self.check_reach(name, grid.window(grid.channels).plan.center_hz)
        if self.controller.keys:
            raise ValueError("a simulation stays on loopback and takes no keys")
        return self

    @model_validator(mode="after")
    def _arrivals_can_be_served(self) -> Self:
        """Or a mistake would count as blocking."""
        for source, peer in (pair for arrival in self.arrivals for pair in arrival.between):
            is_mute = self.nodes[source].sense_only or self.flaws(source).duplex == "receive-only"
            if is_mute or self.nodes[peer].sense_only:
                unfit = f"{source} cannot send" if is_mute else f"{peer} only senses"
                raise ValueError(f"node {unfit}; take that pair out of the arrivals")
        return self

    @model_validator(mode="after")
    def _ends_in_good_time(self) -> Self:
        cycles_s = (
            i.mean_on_s + i.mean_off_s for i in self.incumbents if i.mean_on_s and i.mean_off_s
        )
        rates = {
            "arrivals": sum(each.rate_per_s for each in self.arrivals),
            "comings of incumbents": sum(1 / each for each in cycles_s),
            "rows in its series": 1 / self.series_s,
        }
        for what, per_s in rates.items():
            if (count := per_s * self.seconds) > MAX_DRAWS:
                raise ValueError(
                    f"a run would have {count:,.0f} {what}, and may have {MAX_DRAWS:,}; "
                    "take fewer seconds, and more seeds"
                )
        return self

    @model_validator(mode="after")
    def _programs_keep_apart(self) -> Self:
        urls = self.addresses()
        if twice := next((url for url in urls if urls.count(url) > 1), None):
            raise ValueError(f"the address {twice} is given twice; give each tx and rx its own")
        for name, program in self.programs.items():
            if check_name(name, "program") in self.nodes:
                raise ValueError(f"the name {name} is both a node and a program; rename one")
            if program.tx and self.flaws(name).duplex == "receive-only":
                raise ValueError(f"the radio of {name} only receives; leave out its tx")
            self.check_reach(name, max(program.center_hz or 0, program.rx_center_hz or 0))
        return self

    def addresses(self) -> list[Address]:
        """Those of its programs."""
        urls = (url for each in self.programs.values() for url in (each.tx, each.rx))
        return [Address.parse(url) for url in urls if url]

    def radio(self, name: str) -> RadioSpec:
        """One that the scenario does not list is ideal."""
        return self.nodes.get(name) or self.programs.get(name) or RadioSpec()

    def grid(self, band: str | None, *, or_any: bool = True) -> BandGrid:
        grids = self.controller.grids
        if band is None and (or_any or len(grids) == 1):
            return next(iter(grids.values()))
        if band not in grids:
            lack = f"there is no band {band}" if band else "channels need their band"
            raise ValueError(f"{lack}; set band to one of {', '.join(grids)}")
        return grids[band]

    def grid_for(self, channels: str | tuple[int, ...], band: str | None) -> BandGrid:
        """Frequencies find their own."""
        if is_in_hertz(channels) and not band:
            return band_of(str(channels), self.controller.grids.values())
        return self.grid(band, or_any=False)

    def check_reach(self, name: str, center_hz: float) -> None:
        profile = self.radio(name).profile
        if center_hz > (highest_hz := PROFILES[profile].highest_hz):
            remedy = "give it only lower bands" if self.controller.bands else "lower center_hz"
            raise ValueError(
                f"node {name} has the profile {profile}, which tunes no higher than "
                f"{format_quantity(highest_hz, 'Hz')}; {remedy}, or take another profile"
            )

    def flaws(self, name: str, center_hz: float | None = None) -> Flaws:
        """All that is wrong with a radio."""
        node = self.radio(name)
        center_hz = center_hz or self.grid(None).plan.center_hz
        specimen = PROFILES[node.profile].specimen(center_hz, self.rng(name, "crystal"))
        given = node.model_dump(include=set(Flaws.model_fields), exclude_none=True)
        return specimen.model_copy(update=given)

    def rng(self, *purpose: str) -> np.random.Generator:
        """Chance that depends only on the seed and on what it is for."""
        return np.random.default_rng([self.seed, *(zlib.crc32(word.encode()) for word in purpose)])

    def random(self, *purpose: str) -> Random:
        """The same, for single draws, at which it is far quicker."""
        return Random(repr((self.seed, *purpose)))

    def path(self, one: str, other: str) -> PathSpec:
        listed = (path for path in reversed(self.paths) if set(path.between) == {one, other})
        path = next(listed, PathSpec(between=(one, other)))
        return (
            path if path.loss_db is not None else path.model_copy(update={"loss_db": self.loss_db})
        )


def check_rate(rate_hz: float) -> None:
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        low, high, given = (format_quantity(each, "S/s") for each in (*RATES_HZ, rate_hz))
        raise ValueError(f"the air takes radios of {low} to {high}, not {given}")


def load_scenario(path: Path) -> Scenario:
    """The files that it names are counted from its own folder."""
    scenario = load_settings(path, Scenario)

    def anchored(spec: Spec, key: str) -> Spec:
        if (name := getattr(spec, key)) is None:
            return spec
        file = Path.home() / name[2:] if name.startswith("~/") else path.absolute().parent / name
        return spec.model_copy(update={key: str(file)})

    return scenario.model_copy(
        update={
            "incumbents": tuple(anchored(spec, "file") for spec in scenario.incumbents),
            "nodes": {name: anchored(spec, "noise") for name, spec in scenario.nodes.items()},
            "programs": {name: anchored(spec, "noise") for name, spec in scenario.programs.items()},
        }
    )
