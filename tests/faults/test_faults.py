import re
from collections import Counter
from dataclasses import replace

import pytest

from guardband_agent.lease import Leases
from guardband_controller import config, core
from guardband_controller.effects import Effects
from guardband_controller.links.grants import Grants
from guardband_controller.links.holders import Holder
from guardband_controller.links.lapses import Lapses
from guardband_controller.links.oversight import Oversight
from guardband_controller.links.placement import Placement
from guardband_controller.links.room import Room
from guardband_controller.links.timetable import Timetable
from guardband_controller.spectrum.frequencies import Frequencies
from guardband_protocol.operator_messages import Done
from tests.faults.schedule import run_schedule
from tests.faults.world import Violation

SCHEDULES = 320
EVENTS = [
    *(f"decisions: {kind}" for kind in ("granted", "moved", "resized", "released", "suspended")),
    *(f"decisions: {kind}" for kind in ("resumed", "sounded", "unheard")),
    *(f"decisions: {kind}" for kind in ("began", "displaced", "expired", "extended", "spilled")),
    *(f"runs {fate}" for fate in ("cut off", "finished", "frozen", "killed")),
    "commands ended for a lost reservation",
    "stops that returned",
    "wall clocks set back",
    "wall clocks set forward",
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
        pytest.param(range(SCHEDULES, 2 * SCHEDULES), marks=pytest.mark.slow),
        pytest.param(range(2 * SCHEDULES, 3 * SCHEDULES), marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_the_promise_holds_and_links_recover(seeds):
    tally = sum(map(run_schedule, seeds), Counter())

    # A simulation in which nothing happens would pass as well.
    assert [event for event in EVENTS if tally[event] < 5] == []
    assert tally["pairs of links checked on the air"] > 9_000
    assert tally["of those, with a sounding"] > 500
    assert tally["of those, with a command"] > 500
    assert tally["orders checked against a booking"] > 100
    assert tally["signals checked after their end"] > 100
    assert tally["starts of links checked"] > 500


def publish_first(effects, storage, transport):
    effects.send(transport)
    effects.commit(storage)


def grant_at_once(controller, *arguments, start=core.Controller.__init__):
    start(controller, *arguments)
    controller._opens_at = float("-inf")


def not_shared(lab):
    return not lab.world.is_shared


def is_shared(lab):
    return lab.world.is_shared


def loses_state(lab):
    return not_shared(lab) and lab.loses_state and not lab.world.has_crystals


def has_crystals(lab):
    return not_shared(lab) and lab.world.has_crystals


def trust_the_record(lapses, link, *arguments, check=Lapses._is_leased):
    return check(lapses, link, *arguments) if lapses.placement.open else True


def trust_a_run(grants, hold, source, now, check=Grants._is_over):
    return isinstance(source, Holder) or check(grants, hold, source, now)


def stop_at_once(oversight, order):
    return Done(id=order.id)


def forget_the_stop(controller, saved, now, restore=core.Controller._restore):
    restore(
        controller, replace(saved, terms=saved.terms and replace(saved.terms, stopped=None)), now
    )


def overlook_bookings(room, asker, record, way, taken=Room.taken):
    return taken(room, asker, record, way._replace(bookings_below=record.priority + 1))


def keep_the_first_duration(timetable, link, ends_at, set_end=Timetable.set_end):
    due_at = link.due_at
    set_end(timetable, link, ends_at)
    link.due_at = due_at


OVERLAP = "collision|twins"
BREAKAGES = {
    "break before make": (Grants, "_is_over", lambda *_: True, "collision", not_shared),
    "the lease check": (Leases, "until", lambda *_: float("inf"), OVERLAP, not_shared),
    "commit before publish": (Effects, "carry_out", publish_first, "not durable", not_shared),
    "the wait after a start": (core.Controller, "__init__", grant_at_once, OVERLAP, loses_state),
    "the allowance for drift": (config, "_LEASE_MARGIN", 0.8, OVERLAP, not_shared),
    "the check after a silence": (Lapses, "_is_clear", lambda *_: True, "intrusion", not_shared),
    "doubt of the state file": (Lapses, "_is_leased", trust_the_record, OVERLAP, loses_state),
    "distance while in doubt": (Frequencies, "apart", lambda *_, **__: 0, OVERLAP, has_crystals),
    "the wait for a run": (Grants, "_is_over", trust_a_run, "collision with a command", is_shared),
    "the wait of a stop": (Oversight, "stopped", stop_at_once, "not stopped", is_shared),
    "a stored stop": (core.Controller, "_restore", forget_the_stop, "not stopped", is_shared),
    "regard for bookings": (Room, "taken", overlook_bookings, "displaced", is_shared),
    "making way for a booking": (Placement, "make_way", lambda *_: None, "displaced", is_shared),
    "expiry": (Timetable, "expire", lambda *_: False, "overstay", is_shared),
    "the whole of an extension": (
        Timetable,
        "set_end",
        keep_the_first_duration,
        "cut short",
        is_shared,
    ),
    "the return to a claim": (Placement, "_take_claim", lambda *_: 0, "no recovery", is_shared),
}


@pytest.mark.slow
@pytest.mark.parametrize("safeguard", BREAKAGES)
def test_it_fails_without(safeguard, monkeypatch):
    *target, finding, only_if = BREAKAGES[safeguard]
    monkeypatch.setattr(*target)

    for seed in range(4000):
        try:
            run_schedule(seed, only_if)
        except Violation as violation:
            if re.match(finding, str(violation)):
                return
    pytest.fail(f"No schedule showed {finding}.")
