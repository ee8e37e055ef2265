"""The life of a link, a reservation or a sounding: its states, and the one table that joins them.

1. Receiver first. A lease covers new channels only once the destination has confirmed them. A
   source that is on the air stays on its old ones until then (SWITCHING). A silent one is told at
   once, and only its lease waits (STARTING), which saves a round trip.
2. Break before make. Channels that a source is told to leave stay *on hold*, in whatever state,
   until it confirms, or until the last lease that covered them has surely run out.
3. Silence never waits. EVICT and SUSPEND tell the source to stop at once. Where the link goes next
   is decided afterwards.
4. What has been silent is checked. What nodes hear on a link's channels is put down to the link, so
   one without a lease could hide an incumbent, and then start under it (LAPSED).

A destination listens on the channels that the holding has, and on all that its source may still
be on. The rest follows from the state alone:

    state       has channels   its source is told   leases cover it
    SUSPENDED   no             nothing              no
    MOVING      no             nothing              no
    STARTING    yes            its channels         no
    ON_AIR      yes            its channels         yes
    SWITCHING   yes            its old channels     yes
    LAPSED      yes            its channels         no
    PAUSED      yes            nothing              no
    RELEASED    no             nothing              no

Only `Ledger` applies the table. model/life.pml has the same states.
"""

from dataclasses import dataclass
from enum import Enum, auto

from guardband_controller.causes import Cause


class State(Enum):
    SUSPENDED = auto()
    """It waits for room, for its nodes, or for the testbed to resume. Every life begins here."""
    MOVING = auto()
    """It was driven off its channels, and is being found others."""
    STARTING = auto()
    ON_AIR = auto()
    SWITCHING = auto()
    LAPSED = auto()
    PAUSED = auto()
    """It is silent for a moment, so that something else can be heard on its channels."""
    RELEASED = auto()
    """It is gone, but for its holds."""


class Trigger(Enum):
    RESTORE = auto()
    """The controller has started, and finds it on record with channels."""
    GRANT = auto()
    """It gets channels, or other ones."""
    READY = auto()
    """Its destination has confirmed them, and nothing else holds it back."""
    BREAK_OFF = auto()
    """Its old channels have become unusable, so its source does not wait for the destination."""
    LAPSE = auto()
    """Its source has had no lease for it for a while."""
    CLEAR = auto()
    """Its channels were found clear, or its source had a lease after all."""
    PAUSE = auto()
    UNPAUSE = auto()
    EVICT = auto()
    """It must leave its channels, and may have others."""
    SUSPEND = auto()
    """It can have no channels for now."""
    RELEASE = auto()


SUSPENDED, MOVING, STARTING, ON_AIR, SWITCHING, LAPSED, PAUSED, RELEASED = State

_ENDINGS = {Trigger.SUSPEND: SUSPENDED, Trigger.RELEASE: RELEASED}
_DEPARTURES = {Trigger.EVICT: MOVING, **_ENDINGS}

TRANSITIONS: dict[State, dict[Trigger, State]] = {
    SUSPENDED: {Trigger.RESTORE: ON_AIR, Trigger.GRANT: STARTING, **_ENDINGS},
    MOVING: {Trigger.GRANT: STARTING, **_ENDINGS},
    STARTING: {
        Trigger.READY: ON_AIR,
        Trigger.GRANT: STARTING,
        Trigger.LAPSE: LAPSED,
        Trigger.PAUSE: PAUSED,
        **_DEPARTURES,
    },
    ON_AIR: {
        Trigger.GRANT: SWITCHING,
        Trigger.LAPSE: LAPSED,
        Trigger.PAUSE: PAUSED,
        **_DEPARTURES,
    },
    SWITCHING: {
        Trigger.READY: ON_AIR,
        Trigger.GRANT: SWITCHING,
        Trigger.BREAK_OFF: STARTING,
        Trigger.LAPSE: LAPSED,
        Trigger.PAUSE: PAUSED,
        **_DEPARTURES,
    },
    LAPSED: {Trigger.CLEAR: ON_AIR, Trigger.GRANT: LAPSED, Trigger.PAUSE: PAUSED, **_DEPARTURES},
    PAUSED: {Trigger.UNPAUSE: STARTING, Trigger.GRANT: PAUSED, **_DEPARTURES},
    RELEASED: {},
}

WAITING = (SUSPENDED, MOVING)
TOLD_ITS_CHANNELS = (STARTING, ON_AIR, LAPSED)
LEASED = (ON_AIR, SWITCHING)


# What a state carries. Leaving the state drops it.


@dataclass(frozen=True)
class Suspension:
    cause: Cause
    left: int = 0
    """The channels that it was driven off, if it was."""
    must_lapse: bool = False
    """A node or the controller has been away, so its next channels are checked (rule 4)."""


@dataclass(frozen=True)
class Move:
    cause: Cause
    left: int
    is_planned: bool = False
    """Whether it was given a claim on its next channels, as by a defragmentation."""
    by: str | None = None
    """Whose order it follows."""


@dataclass(frozen=True)
class Pause:
    for_sounding: bool
    must_lapse: bool
