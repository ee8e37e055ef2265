"""One thread that asks the controller how things stand, however many people are looking."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Self, TypeVar

from guardband.client import Client
from guardband.live.loss import LossMeter
from guardband.talk import EarlierRelease
from guardband_protocol.errors import BadInput, ControllerError
from guardband_protocol.operator_messages import Decision, RadioPath, Status
from guardband_protocol.sharing import Entry

Item = TypeVar("Item")

POLL_S = 0.2
PATIENCE_S = 2.0
"""How long the controller may take over an answer before what is shown counts as stale."""
BOOKINGS = 50

_DECISIONS = 50
_RETRY_S = 0.5
_SELDOM_S, _OF_OLD_S = 1.0, 60.0
_TIME_SHARE = 0.1  # a large testbed's status is costly, so it is asked for less often


@dataclass(frozen=True)
class Snapshot:
    status: Status
    decisions: Sequence[Decision]
    """The latest ones, oldest first."""
    loss: Mapping[str, float | None]
    paths: Sequence[RadioPath] = ()
    bookings: Sequence[Entry] = ()
    """The first `BOOKINGS`, and one more if there are more."""
    taken_at: float = field(default_factory=time.monotonic)

    @property
    def age_s(self) -> float:
        return time.monotonic() - self.taken_at


class _Seldom(Generic[Item]):
    """A list that changes slowly, and is empty if the controller is too old to know of it."""

    def __init__(self, ask: Callable[[], Sequence[Item]]) -> None:
        self._ask = ask
        self._items: Sequence[Item] = ()
        self._due_at = 0.0

    def latest(self) -> Sequence[Item]:
        started = time.monotonic()
        if started >= self._due_at:
            try:
                self._items = self._ask()
                rest_s = max(_SELDOM_S, (time.monotonic() - started) / _TIME_SHARE)
            except EarlierRelease:
                self._items, rest_s = (), _OF_OLD_S
            self._due_at = started + rest_s
        return self._items


class Follower:
    """Keeps the latest snapshot, and outlasts the controller. It takes over the client."""

    def __init__(
        self,
        client: Client,
        on_snapshot: Callable[[Snapshot], None] = lambda snapshot: None,
        band: str | None = None,
    ) -> None:
        self._client = client
        self._band = band
        self._on_snapshot = on_snapshot
        self._meters: dict[str, LossMeter] = {}
        self._paths = _Seldom(client.paths)
        self._bookings = _Seldom(lambda: client.schedule(first=BOOKINGS + 1).bookings)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="follower", daemon=True)
        self.latest: Snapshot | None = None
        self.trouble: str | None = "Waiting for the controller."
        """Why `latest` is stale or missing. None while it is fresh."""

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join(POLL_S)  # nobody waits for a question that the controller ignores

    def _follow(self) -> None:
        with self._client:
            while not self._stopping.wait(self._poll()):
                pass

    def _poll(self) -> float:
        """Returns how long to rest."""
        try:
            started = time.monotonic()
            status = self._client.status(band=self._band)
            decisions = self._client.history(last=_DECISIONS)
            busy_s = time.monotonic() - started
            loss = self._measure_loss(status)
            snapshot = Snapshot(
                status, decisions, loss, self._paths.latest(), self._bookings.latest()
            )
            self._on_snapshot(snapshot)
        except Exception as error:  # whatever it is, old figures must not pass for new
            known = isinstance(error, ControllerError | BadInput)
            self.trouble = str(error) if known else f"Unexpected {error!r}."
            return _RETRY_S
        self.latest, self.trouble = snapshot, None
        return min(max(POLL_S, busy_s / _TIME_SHARE) - busy_s, PATIENCE_S / 2)

    def _measure_loss(self, status: Status) -> dict[str, float | None]:
        now = time.monotonic()
        on_air = [link for link in status.links if link.channels]
        self._meters = {link.name: self._meters.get(link.name) or LossMeter() for link in on_air}
        for link in on_air:
            self._meters[link.name].add(now, link.packets_sent, link.packets_received)
        return {name: meter.loss() for name, meter in self._meters.items()}
