import re
from collections import Counter

import pytest

from guardband_agent.lease import Leases
from guardband_controller import config, core
from guardband_controller.effects import Effects
from guardband_controller.links.grants import Grants
from guardband_controller.links.lapses import Lapses
from guardband_controller.spectrum.frequencies import Frequencies
from tests.faults.schedule import run_schedule
from tests.faults.world import Violation

SCHEDULES = 400
EVENTS = [
    *(f"decisions: {kind}" for kind in ("granted", "moved", "resized", "released", "suspended")),
    *(f"decisions: {kind}" for kind in ("resumed", "sounded", "unheard")),
    "answers of plugins",
    "controller crashes in the midst of a change",
    "frames measured late",
    "frames missed",
    "incumbents",
    "restarts with an older state file",
    "restarts without the state file",
]


@pytest.mark.parametrize(
    "seeds",
    [
        range(SCHEDULES // 2),
        range(SCHEDULES // 2, SCHEDULES),
        pytest.param(range(SCHEDULES, 3 * SCHEDULES), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_promise_holds_and_links_recover(seeds):
    tally = sum(map(run_schedule, seeds), Counter())

    # A simulation in which nothing happens would pass as well.
    assert [event for event in EVENTS if tally[event] < 5] == []
    assert tally["pairs of links checked on the air"] > 9_000
    assert tally["of those, with a sounding"] > 500
    assert tally["starts of links checked"] > 500


def publish_first(effects, storage, transport):
    effects.send(transport)
    effects.commit(storage)


def grant_at_once(controller, *arguments, start=core.Controller.__init__):
    start(controller, *arguments)
    controller._opens_at = float("-inf")


def any_lab(lab):
    return True


def loses_state(lab):
    return lab.loses_state and not lab.world.has_crystals


def has_crystals(lab):
    return lab.world.has_crystals


def trust_the_record(lapses, link, *arguments, check=Lapses._is_leased):
    return check(lapses, link, *arguments) if lapses.placement.open else True


OVERLAP = "collision|twins"
BREAKAGES = {
    "break before make": (Grants, "_is_over", lambda *_: True, "collision", any_lab),
    "the lease check": (Leases, "until", lambda *_: float("inf"), OVERLAP, any_lab),
    "commit before publish": (Effects, "carry_out", publish_first, "not durable", any_lab),
    "the wait after a start": (core.Controller, "__init__", grant_at_once, OVERLAP, loses_state),
    "the allowance for drift": (config, "_LEASE_MARGIN", 0.8, OVERLAP, any_lab),
    "the check after a silence": (Lapses, "_is_clear", lambda *_: True, "intrusion", any_lab),
    "doubt of the state file": (Lapses, "_is_leased", trust_the_record, OVERLAP, loses_state),
    "distance while in doubt": (Frequencies, "apart", lambda *_, **__: 0, OVERLAP, has_crystals),
}


@pytest.mark.slow
@pytest.mark.parametrize("safeguard", BREAKAGES)
def test_it_fails_without(safeguard, monkeypatch):
    *target, finding, only_if = BREAKAGES[safeguard]
    monkeypatch.setattr(*target)

    for seed in range(5 * SCHEDULES):
        try:
            run_schedule(seed, only_if)
        except Violation as violation:
            if re.match(finding, str(violation)):
                return
    pytest.fail(f"No schedule showed {finding}.")
