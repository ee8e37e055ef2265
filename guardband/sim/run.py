"""Playing a scenario on its testbed, by the air's clock."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from guardband.client import Client
from guardband.sim.scenario import Scenario
from guardband.sim.script import Script
from guardband.sim.switching import switchings
from guardband.sim.testbed import SimulatedTestbed
from guardband_protocol.bands import PLAN_BAND
from guardband_protocol.errors import BadInput, Infeasible, printable
from guardband_protocol.masks import describe_channels
from guardband_protocol.operator_messages import SLOW_AIR, Status
from guardband_protocol.units import format_range, parse_band

_POLL_S = 0.02
_LAST_HEARTBEAT_S = 1.2
_NOTICING_S = 0.05  # that the end has come


@dataclass(frozen=True)
class Event:
    at_s: float
    kind: str
    subject: str
    reason: str


@dataclass(frozen=True)
class Tenure:
    """The time for which a link was granted one set of channels."""

    link: str
    channels: list[int]
    start_s: float
    stop_s: float
    band: str = PLAN_BAND


@dataclass(frozen=True)
class Outcome:
    status: Status
    events: list[Event]
    tenures: list[Tenure]
    actions_left: int


class Audience(Protocol):
    def hear(self, event: Event) -> None: ...

    def see(self, status: Status) -> None:
        """Called when the grants have changed."""


class Run:
    """A scenario may well mean to ask for too much, so a refusal ends it only if `strict`."""

    def __init__(
        self, scenario: Scenario, testbed: SimulatedTestbed, audience: Audience, *, strict: bool
    ) -> None:
        self._scenario = scenario
        self._testbed = testbed
        self._audience = audience
        self._strict = strict
        self._script = Script(scenario)
        self._switchings = _incumbent_events(scenario)
        self._next_switching = next(self._switchings, None)
        self._last_decision = testbed.client.history(last=1)[-1].number
        self._last_notice = 0
        self._events: list[Event] = []
        self._ended: list[Tenure] = []
        self._held: dict[str, Tenure] = {}

    def play(self, *, halt: bool = True) -> Outcome:
        """Runs to the scenario's end, and may halt the air there."""
        end_s = self._scenario.seconds
        self._testbed.cue(end_s if halt else math.inf)
        began_at = time.monotonic()
        self._play_until(end_s)
        speed = round(end_s / max(time.monotonic() - began_at - _NOTICING_S, end_s), 2)
        if halt:
            # With the air halted, one more heartbeat from each node brings counts of one instant.
            time.sleep(min(_LAST_HEARTBEAT_S, self._scenario.controller.heartbeat_s + 0.3))
        tenures = [*self._ended, *self._held.values()]
        slowness = {"air_speed": speed if speed < SLOW_AIR else None}
        status = self._testbed.client.status().model_copy(update=slowness)
        return Outcome(status, self._events.copy(), tenures, self._script.actions_left)

    def play_on(self) -> None:
        """After a `play` that did not halt, runs until it is interrupted."""
        self._play_until(math.inf)

    def _play_until(self, end_s: float) -> None:
        while True:
            now_s = self._testbed.clock_s()
            while self._next_switching and self._next_switching.at_s <= now_s:
                self._tell(self._next_switching)
                self._next_switching = next(self._switchings, None)
            due = self._script.due_s <= now_s < end_s
            if due:
                try:
                    _act(self._testbed.client, self._script)
                except (BadInput, Infeasible):  # the history tells of the refusal
                    if self._strict:
                        raise
                now_s = self._testbed.clock_s()  # a first request waits for its sounding
            self._follow_decisions(now_s)
            for number, about, text in self._testbed.notices(self._last_notice):
                self._last_notice = number
                self._tell(Event(round(now_s, 2), "warned", about, text))
            if now_s >= end_s:
                return
            if not due:
                time.sleep(_POLL_S)

    def _follow_decisions(self, now_s: float) -> None:
        client = self._testbed.client
        if decisions := client.history(after=self._last_decision):
            self._last_decision = decisions[-1].number
            for each in decisions:
                self._tell(Event(round(now_s, 2), each.kind, each.subject, each.reason))
            self._follow_grants(client.status(), now_s)

    def _follow_grants(self, status: Status, now_s: float) -> None:
        granted = {link.name: link.channels for link in status.links if link.channels}
        bands = {link.name: link.band for link in status.links}
        if granted == {link: tenure.channels for link, tenure in self._held.items()}:
            return
        for link, tenure in list(self._held.items()):
            if granted.get(link) != tenure.channels:
                self._ended.append(replace(self._held.pop(link), stop_s=now_s))
        for link, channels in granted.items():
            self._held.setdefault(
                link, Tenure(link, channels, now_s, self._scenario.seconds, bands[link])
            )
        self._audience.see(status)

    def _tell(self, event: Event) -> None:
        self._events.append(event)
        self._audience.hear(event)


def _act(client: Client, script: Script) -> None:
    action = script.take()
    if request := action.request:
        batch = client.request_batch([request.demand().model_dump()], band=request.band)
        script.granted(action, batch.links[0].name)
    elif action.resize:
        client.resize(**action.resize.model_dump())
    elif action.release:
        client.release(action.release)
    elif action.block is not None:
        client.block(action.block, band=action.band)
    elif action.unblock is not None:
        client.unblock(action.unblock, band=action.band)


def _incumbent_events(scenario: Scenario) -> Iterator[Event]:
    for at_s, number, is_on in switchings(scenario):
        spec = scenario.incumbents[number]
        if spec.file:
            where = printable(Path(spec.file).name)
        elif spec.range:
            where = format_range(*parse_band(spec.range))
        else:
            where = describe_channels(list(spec.levels_db(scenario.grid(spec.band).channels)))
        if at_s > 0:
            kind, how = (
                "appeared" if is_on else "vanished",
                "on" if is_on and not spec.file else "from",
            )
            yield Event(at_s, kind, "incumbent", f"{how} {where}")
