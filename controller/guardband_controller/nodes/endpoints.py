"""Whoever is told channels, and confirms them: a node's agent, or the holder of a reservation.

Each change to what it is told has a new *epoch*, which it confirms once all else is off the air.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from guardband_controller.causes import Cause, LacksScheme, NodeOffline, RadioUnfit
from guardband_controller.effects import Peer
from guardband_controller.events import Decision
from guardband_protocol.bands import Window
from guardband_protocol.calibration import Crystal
from guardband_protocol.node_messages import Counters, Grant, Masks, RadioState
from guardband_protocol.spurs import Baseline
from guardband_protocol.waveform import FIRST_MCS_NAMES

SUMMONS_S = 2.0  # operators ask again five times a second


@dataclass(eq=False)
class Endpoint:
    name: str
    silent_by: float
    """When every lease that it was given has surely run out."""
    session: str | None = None
    online: bool = True
    epoch: int = 0
    applied: int = 0
    """The latest epoch that it has confirmed."""

    @property
    def title(self) -> str:
        return f"node {self.name}"


class Summons(NamedTuple):
    """Where a node is wanted. It goes there once it is silent, and stays at least `until`."""

    window: Window
    until: float
    scans: bool = False
    asker: Hashable = None
    """The link or order that needs it there. A summons without one gives way to any other."""


@dataclass(eq=False, kw_only=True)
class Node(Endpoint):
    instance: str
    """The agent process that holds this name."""
    joined_at: float
    """When its session began."""
    window: Window
    scans: bool = False
    """These two last for a session, so that no message can be read in the wrong window."""
    is_retuning: bool = False
    """Between two sessions."""
    summons: Summons | None = None
    bands: tuple[str, ...] = ()
    """Those that its antenna serves, if not all."""
    pinned: Window | None = None
    """By its config."""
    keeps: Window | None = None
    """The only one that it can have, by its config or its radio."""
    working_since: float = -inf
    """When its session began, or its radio opened if that was later."""
    scanned_at: float = -inf
    """When it began to scan the band that it is in."""
    link_count: int = 0
    """In all bands."""
    peer: Peer = b""
    """Where its latest heartbeat came from."""
    sequence: int = -1
    transmit: dict[object, Grant] = field(default_factory=dict)
    receive: dict[object, Grant] = field(default_factory=dict)
    """Both by holding, as a link may bear the name of one that is still leaving."""
    radio: RadioState | None = None
    """None until the first heartbeat."""
    counters: dict[str, Counters] = field(default_factory=dict)
    crystal: Crystal | None = None
    """Present if the testbed can correct its radio."""
    air_speed: float | None = None
    baseline: Baseline | None = None
    baseline_in_force: int | None = None
    """Its number, by the node's own word. None if the node cannot take one."""
    baseline_asked: int = 0
    baseline_asked_until: float = -inf
    tones: int = 0
    """The channels of its band that it hears for a steady line."""
    warnings: tuple[str, ...] = ()
    warned: tuple[str, ...] = ()
    """The latest warnings to have gone into the history."""

    @property
    def listens(self) -> bool:
        return bool(self.session and self.crystal and self.crystal.listens and not self.scans)

    @property
    def can_scan(self) -> bool:
        return bool(self.radio and self.radio.retunes and not self.keeps)

    @property
    def has_channels(self) -> bool:
        grants = (*self.transmit.values(), *self.receive.values())
        return any(grant.channels or grant.previous for grant in grants)

    def serves(self, band: str) -> bool:
        return self.keeps.grid.name == band if self.keeps else band in (self.bands or (band,))

    def called_for(self, now: float) -> Summons | None:
        """Its summons, if that stands and is for a link."""
        to = self.summons
        return to if to and to.asker and now < to.until else None

    def is_tuned_to(self, window: Window) -> bool:
        return self.window == window and not self.scans

    def masks(self) -> Masks:
        assert self.session is not None
        transmit, receive = tuple(self.transmit.values()), tuple(self.receive.values())
        return Masks(session=self.session, epoch=self.epoch, transmit=transmit, receive=receive)

    def hindrance(self, *, as_source: bool, mcs: str = FIRST_MCS_NAMES[0]) -> Cause | None:
        """Why this node cannot be that end of a link, as far as is known."""
        if not self.online:
            return NodeOffline(self.name)
        if self.radio is None:
            return None
        if not (self.radio.transmits if as_source else self.radio.receives):
            return RadioUnfit(self.name, as_source, self.radio.fault)
        if mcs not in FIRST_MCS_NAMES and mcs not in self.radio.schemes:
            return LacksScheme(self.name, mcs)
        return None


@dataclass(eq=False)
class Holder(Endpoint):
    """`guardband run` has a session, and confirms epochs and takes leases as an agent does.

    The user of a plain reservation cannot be reached, and is taken to confirm everything at once.
    """

    told: dict[object, int] = field(default_factory=dict)
    """By holding, of which a duplex pair has two."""
    ending: Decision | None = None

    @property
    def title(self) -> str:
        return "its 'guardband run'"

    def tell(self, holding: object, channels: int) -> int:
        """Returns the epoch that carries these channels."""
        if channels != self.told.get(holding, 0):
            self.told[holding], self.epoch = channels, self.epoch + 1
        if self.session is None:
            self.applied = self.epoch
        return self.epoch
