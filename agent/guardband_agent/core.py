"""The agent as a state machine: messages, the radio's news and the time go in; messages come out.

1. Its epoch only grows, so a late message never brings back old masks.
2. Masks alone allow nothing. The radio asks `leases` for each grant.
3. It confirms only epochs of its present session, as another controller may number them anew.
"""

from dataclasses import dataclass, field

from guardband_agent.lease import Leases
from guardband_protocol.codec import ToNode
from guardband_protocol.node_messages import (
    GRADES,
    Counters,
    Goodbye,
    Heartbeat,
    Hello,
    Lease,
    Masks,
    RadioState,
    Rejoin,
    Report,
    Welcome,
)
from guardband_protocol.plan import BandPlan

HELLO_INTERVAL_S = 0.25


@dataclass(frozen=True)
class Reading:
    """The grade of evidence and the level in each channel, and the times that they hold for."""

    evidence: str
    levels: bytes
    started_at: float
    stale_at: float


@dataclass
class RadioNews:
    state: RadioState = field(default_factory=RadioState)
    applied: int = 0
    reading: Reading | None = None
    counters: tuple[Counters, ...] = ()


class Agent:
    def __init__(self, name: str, instance: str, pinned_plan: BandPlan | None = None) -> None:
        self._name = name
        self._instance = instance
        self._pinned_plan = pinned_plan
        self.terms: Welcome | None = None
        self.session: str | None = None
        self.masks = Masks(session="none", epoch=0)
        self.leases = Leases()
        self._first_epoch = 0
        self._sequence = 0
        self._last: Heartbeat | None = None
        self._due_at = float("-inf")
        self._leaving = False

    def receive(self, message: ToNode) -> None:
        if self._leaving:
            return
        match message:
            case Welcome(instance=self._instance) if self.session is None:
                self._join(message)
            case Masks(session=self.session):
                self._adopt(message)
            case Lease(session=self.session) if self.terms:
                if message.masks:
                    self._adopt(message.masks)
                if message.epoch == self.masks.epoch:
                    self.leases.renew(self.masks, message, self.terms.lease_s)
            case Rejoin(session=self.session):
                # Leases stay: the controller that gave them, or its successor, still honours them.
                self.session, self._due_at = None, float("-inf")

    def speak(self, news: RadioNews, now: float) -> Hello | Heartbeat | None:
        """The message to send now, if one is due or there is news."""
        if self.session is None or self.terms is None:
            return self._hello(now)
        applied = news.applied if news.applied >= self._first_epoch else 0
        reading = news.reading if news.reading and now < news.reading.stale_at else None
        if now < self._due_at and not self._is_news(applied, news.state, reading):
            return None
        self._sequence += 1
        self._due_at = now + self.terms.heartbeat_s
        self.leases.sent(self._sequence, now)
        self._last = Heartbeat(
            node=self._name,
            session=self.session,
            sequence=self._sequence,
            epoch=self.masks.epoch,
            applied=applied,
            radio=news.state,
            report=_report(reading, now) if reading else None,
            counters=news.counters,
        )
        return self._last

    def leave(self) -> Goodbye | None:
        """Gives up all masks. Send the goodbye only once the radio has applied that."""
        self._adopt(Masks(session=self.masks.session, epoch=self.masks.epoch + 1))
        self._leaving = True
        return Goodbye(node=self._name, session=self.session) if self.session else None

    def _hello(self, now: float) -> Hello | None:
        if now < self._due_at:
            return None
        self._due_at = now + HELLO_INTERVAL_S
        return Hello(
            node=self._name, instance=self._instance, epoch=self.masks.epoch, plan=self._pinned_plan
        )

    def _join(self, welcome: Welcome) -> None:
        if welcome.masks.epoch <= self.masks.epoch:
            return
        if self.terms and self.terms.plan != welcome.plan:
            self.leases = Leases()
        self.terms, self.session, self._last = welcome, welcome.masks.session, None
        self._first_epoch = welcome.masks.epoch
        self.leases.forget_heartbeats()
        self._adopt(welcome.masks)

    def _adopt(self, masks: Masks) -> None:
        if masks.epoch > self.masks.epoch:
            self.masks = masks
            self.leases.narrow(masks)

    def _is_news(self, applied: int, state: RadioState, reading: Reading | None) -> bool:
        last = self._last
        if last is None or (last.epoch, last.applied, last.radio) != (
            self.masks.epoch,
            applied,
            state,
        ):
            return True
        if reading is None or last.report is None:
            return (reading is None) != (last.report is None)
        # Evidence that fades can wait for the next heartbeat; the hold-off outlasts that anyway.
        return reading.evidence != last.report.evidence and any(
            GRADES.index(new) > GRADES.index(old)
            for new, old in zip(reading.evidence, last.report.evidence, strict=True)
        )


def _report(reading: Reading, now: float) -> Report:
    age_s = min(max(0, now - reading.started_at), 86_400)
    return Report(evidence=reading.evidence, levels=reading.levels, age_s=age_s)
