"""Playing a scenario on its testbed, by the air's clock."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from guardband.client import Client
from guardband.sim.scenario import Action, Scenario
from guardband.sim.testbed import SimulatedTestbed
from guardband_protocol.errors import BadInput, Infeasible
from guardband_protocol.masks import describe_channels, parse_channel_setting
from guardband_protocol.operator_messages import Status

_POLL_S = 0.02
_LAST_HEARTBEAT_S = 1.2


@dataclass(frozen=True)
class Event:
    at_s: float
    kind: str
    subject: str
    reason: str


@dataclass(frozen=True)
class Outcome:
    status: Status
    events: list[Event]


def play(
    scenario: Scenario,
    testbed: SimulatedTestbed,
    on_event: Callable[[Event], None],
    *,
    strict: bool = False,
    endless: bool = False,
) -> Outcome:
    """Runs to the scenario's end and halts the air there, or else runs on until interrupted.

    A scenario may well mean to ask for too much, so a refusal ends it only if `strict`.
    """
    client, end_s = testbed.client, math.inf if endless else scenario.seconds
    actions = deque(sorted(scenario.actions, key=lambda action: action.at_s))
    arrivals = deque(_incumbent_events(scenario))
    events: list[Event] = []
    seen = client.history(last=1)[-1].number
    testbed.cue(end_s)
    while True:
        now_s, told = testbed.clock_s(), len(events)
        while arrivals and arrivals[0].at_s <= now_s:
            events.append(arrivals.popleft())
        if actions and actions[0].at_s <= now_s < end_s:
            try:
                _act(client, actions.popleft())
            except (BadInput, Infeasible):  # the history tells of the refusal
                if strict:
                    raise
        elif now_s < end_s:
            time.sleep(_POLL_S)
        for decision in client.history(after=seen):
            seen = decision.number
            events.append(Event(round(now_s, 2), decision.kind, decision.subject, decision.reason))
        for event in events[told:]:
            on_event(event)
        if now_s >= end_s:
            # With the air halted, one more heartbeat from each node brings counts of one instant.
            time.sleep(min(_LAST_HEARTBEAT_S, scenario.controller.heartbeat_s + 0.3))
            return Outcome(client.status(), events)


def _act(client: Client, action: Action) -> None:
    if action.request:
        client.request_batch([action.request.model_dump()])
    elif action.resize:
        client.resize(**action.resize.model_dump())
    elif action.release:
        client.release(action.release)
    elif action.block is not None:
        client.block(action.block)
    elif action.unblock is not None:
        client.unblock(action.unblock)


def _incumbent_events(scenario: Scenario) -> list[Event]:
    events = []
    for spec in scenario.incumbents:
        channels = parse_channel_setting(spec.channels, scenario.controller.plan.channels)
        where = describe_channels(channels)
        if spec.start_s:
            events.append(Event(spec.start_s, "appeared", "incumbent", f"on {where}"))
        if spec.stop_s:
            events.append(Event(spec.stop_s, "vanished", "incumbent", f"from {where}"))
    return sorted(events, key=lambda event: event.at_s)
