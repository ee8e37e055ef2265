from collections import Counter

import pytest

from guardband_agent.lease import Leases
from guardband_controller import config, core
from guardband_controller.effects import Effects
from guardband_controller.links.grants import Grants
from tests.faults.schedule import run_schedule
from tests.faults.world import Violation

SCHEDULES = 1000


@pytest.mark.parametrize("part", range(4))
def test_the_promise_holds_and_links_recover(part):
    tally = sum(map(run_schedule, range(part, SCHEDULES, 4)), Counter())

    # A simulation in which nothing happens would pass as well.
    for event in ("granted", "moved", "resized", "released", "suspended", "resumed"):
        assert tally[f"decisions: {event}"] > 50
    assert tally["controller crashes in the midst of a change"] > 20
    assert tally["restarts without the state file"] > 10
    assert tally["pairs of links checked on the air"] > 9_000


def publish_first(effects, storage, transport):
    effects.send(transport)
    effects.commit(storage)


def grant_at_once(controller, *arguments, start=core.Controller.__init__):
    start(controller, *arguments)
    controller._opens_at = float("-inf")


BREAKAGES = {
    "break before make": (Grants, "_is_over", lambda *_: True, "collision"),
    "the lease check": (Leases, "until", lambda *_: float("inf"), "collision|twins"),
    "commit before publish": (Effects, "carry_out", publish_first, "not durable"),
    "the wait after a start": (core.Controller, "__init__", grant_at_once, "collision|twins"),
    "the allowance for drift": (config, "_LEASE_MARGIN", 0.8, "collision|twins"),
}


@pytest.mark.parametrize("safeguard", BREAKAGES)
def test_it_fails_without(safeguard, monkeypatch):
    *target, finding = BREAKAGES[safeguard]
    monkeypatch.setattr(*target)

    with pytest.raises(Violation, match=finding):
        for seed in range(SCHEDULES):
            run_schedule(seed)
