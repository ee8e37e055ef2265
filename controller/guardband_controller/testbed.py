"""What belongs to the testbed and to no band: the clocks, the quiet start, and the stop."""

from collections.abc import Callable

from guardband_controller.causes import Cause, Reason, TestbedStopped
from guardband_controller.config import ControllerConfig, longest_lease_s
from guardband_controller.effects import Effects
from guardband_controller.events import Decision, Events
from guardband_protocol.errors import ControllerError
from guardband_protocol.sharing import Stopped


class NotYet(Exception):
    """It may well succeed in a moment. Whoever gets this asks again, as if for the first time."""

    def __init__(self, cause: Cause) -> None:
        self.cause = cause


class Testbed:
    def __init__(self, config: ControllerConfig, new_token: Callable[[], str]) -> None:
        self.config = config
        self.grids = config.grids
        self.new_token = new_token
        self.effects = Effects()
        self.events = Events()
        self.now = 0.0
        """On the clock of leases, which never jumps."""
        self.time_of_day = 0.0
        """Seconds since 1970. It may jump either way, so it decides when, and never who is safe."""
        self.is_open = False
        """False for one lease after a start, while agents may hold what no record shows."""
        self.stopped: Stopped | None = None
        self.operator: str | None = None
        """Whose order is being carried out."""
        self.events.on(Decision, self._record)

    @property
    def lease_end(self) -> float:
        """When a lease that is given now has surely run out."""
        return self.now + longest_lease_s(self.config.lease_s)

    def require_open(self) -> None:
        if not self.is_open:
            raise NotYet(Reason.JUST_STARTED)

    def require_granting(self) -> None:
        if self.stopped:
            why = TestbedStopped(self.stopped)
            raise ControllerError(f"Nothing is granted, as {why}; an admin can resume it.")
        self.require_open()

    def _record(self, decision: Decision) -> None:
        decision.by = decision.by or self.operator
        self.effects.decisions.append(decision)
