"""What a radio plugin implements.

A radio is opened on a thread of its own, as that may take long. Every later call comes from the
agent's loop, one at a time, and must not hold it up.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from guardband_agent.config import SensingConfig
from guardband_agent.dsp.samples import Iq
from guardband_protocol.bands import BandGrid
from guardband_protocol.node_messages import Grant
from guardband_protocol.plan import BandPlan
from guardband_protocol.settings import Settings


@dataclass(frozen=True)
class RadioSetup:
    node: str
    argument: str
    """What follows the colon in `--radio NAME:ARGUMENT`."""
    plan: BandPlan
    options: Any
    """The table `[radios.NAME]` of the agent's config, as the radio's `Options`."""
    sensing: SensingConfig = SensingConfig()  # noqa: RUF009 (frozen)
    bands: tuple[BandGrid, ...] = ()
    """Those that the node serves, if the testbed has bands. `plan` is a window of the first."""


@dataclass(frozen=True)
class Samples:
    """Baseband at the plan's centre and rate, with full scale at 1. The array is given away."""

    iq: Iq
    after_gap: bool = False
    """Whether samples were lost just before these. Drop them rather than fall 0.5 s behind."""


@dataclass(frozen=True)
class Sweep:
    """A verdict from a radio that measures power itself."""

    map: str
    above_floor_db: Sequence[float | None]
    took_s: float
    valid_s: float
    warning: str | None = None
    band: str | None = None
    """One of `RadioSetup.bands`, if the map is of all its channels, and not of the plan's."""


@dataclass(frozen=True)
class Permit:
    grant: Grant
    until: float
    """On `lease_clock()`. The last sample of this grant must be off the air by then. It is minus
    infinity for a grant that has no lease yet."""


@dataclass(frozen=True)
class MaskUpdate:
    epoch: int
    transmit: tuple[Permit, ...]
    receive: tuple[Grant, ...]


class Radio(ABC):
    """A radio that only senses. To carry links, derive from `IqRadio` or `MaskRadio`.

    Any method may raise `RadioError`: the agent then closes the radio, and opens a new one a
    second later. `BadInput` from the constructor stops the agent.
    """

    Options: ClassVar[type[Settings]] = Settings
    transmits: bool = False
    """Whether this node may be the source of a link."""
    receives: bool = False
    """Whether it may be a destination."""
    description: str = ""
    """What the device is and how it is set, in a line, for the log and for `guardband doctor`."""
    retunes: bool = False
    """Whether it has `retune`. Any other radio is closed and opened anew for another window."""
    keeps_hz: float | None = None
    """Its centre frequency, if that is not the agent's to change."""

    @abstractmethod
    def __init__(self, setup: RadioSetup) -> None:
        """Opens the radio, silent."""

    @abstractmethod
    def receive(self, timeout_s: float) -> Samples | Sweep | None:
        """What has arrived, or None after waiting for `timeout_s`."""

    def retune(self, center_hz: float) -> None:
        """Tunes both directions, without a long wait. It is called only while nothing is queued.

        From then on `receive` gives no sample of the old frequency, and `transmit` is on the new.
        """
        raise NotImplementedError

    @abstractmethod
    def close(self) -> None:
        """Falls silent at once and lets go of the device. Never raises; may be called twice."""


class IqRadio(Radio):
    """A radio that streams the samples of the built-in modem."""

    tolerance_ppm: float | None = None
    """How far off its carrier can be: 0 on a locked reference, None for a cheap crystal."""

    @abstractmethod
    def room(self) -> int:
        """How many samples it wants now. Keep the queue short: a link leaves no sooner."""

    @abstractmethod
    def transmit(self, iq: Iq, until: float) -> None:
        """Queues at most `room()` samples, straight after those before, without a long wait.

        Their lease ends at `until`, on `lease_clock()`. Samples that would leave later are dropped.
        """

    @abstractmethod
    def end_burst(self) -> None:
        """Turns the transmitter off after what is queued, until the next `transmit`."""

    @abstractmethod
    def queued(self) -> int:
        """At most how many samples are yet to leave the antenna."""


class MaskRadio(Radio):
    """A radio whose PHY lives elsewhere, and which must itself fall silent when a permit ends."""

    pauses: bool = False
    """Whether the PHY is windowed and pauses as the built-in modem does. If not, nodes cannot tell
    it from an incumbent, and none is looked for on its channels and guards."""

    @abstractmethod
    def apply(self, update: MaskUpdate) -> None:
        """Replaces all masks, without waiting. Called again whenever a lease is renewed."""

    @abstractmethod
    def applied(self) -> int:
        """The latest epoch that the PHY has taken, with all else off the air; 0 before any."""
