import random
import re
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace

import pytest

from guardband_agent.control.lease import Leases
from guardband_controller import config, core
from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.carriers import Carriers
from guardband_controller.effects import Effects
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.nodes.endpoints import Holder, Node
from guardband_controller.occupancy.isolation import Isolation
from guardband_controller.orders.admin import AdminOrders
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.enforcement import Enforcement
from guardband_controller.placement.lapses import Lapses
from guardband_controller.placement.placer import Placer
from guardband_controller.schedule.timetable import Timetable
from guardband_controller.state.etcd import election
from guardband_controller.state.etcd.calls import (
    ABSENT,
    GrantLease,
    Put,
    RenewLease,
    RevokeLease,
    Transaction,
    only,
    under,
)
from guardband_controller.state.etcd.cluster import Cluster, EtcdError
from guardband_controller.state.etcd.election import Election
from guardband_controller.state.seat import Standing
from guardband_controller.tuning import Tuning
from guardband_protocol.operator_messages import Done
from tests.faults.etcd import PaperEtcd
from tests.faults.schedule import run_schedule
from tests.faults.standby import StandbyLab
from tests.faults.world import Violation
from tests.support.etcd import Etcd

EVENTS = [
    *(f"decisions: {kind}" for kind in ("granted", "moved", "resized", "released", "suspended")),
    *(f"decisions: {kind}" for kind in ("resumed", "sounded", "unheard")),
    *(f"decisions: {kind}" for kind in ("began", "displaced", "expired", "extended", "spilled")),
    *(f"runs {fate}" for fate in ("cut off", "finished", "frozen", "killed")),
    *(f"decisions: {kind}" for kind in ("ignored", "trusted", "turned", "warned")),
    *("ailments", "antennas move", "door swings", "echoes", "path dies", "path fades"),
    *("agents of the first release", "hellos refused for their band plan", "keys revoked"),
    *("grants checked against a user's limits", "ids used again", "orders given up"),
    "links checked that deliver",
    *("quick retunes", "retunes by reopening", "faults in the midst of a retune"),
    *("legs of duplex pairs checked", "of those, in windows that overlap in part"),
    "looks at which a link was heard, and delivered nothing",
    "commands ended for a lost reservation",
    "stops that returned",
    "wall clocks set back",
    "wall clocks set forward",
    *("answers of plugins", "answers of planners"),
    "controller crashes in the midst of a change",
    "frames measured late",
    "frames missed",
    "incumbents",
    "resizes to hold a rate",
    "restarts with an older state file",
    "restarts without the state file",
    *("leader is cut off from etcd", "leader stops", "standby crashes"),
    *("etcd ends a lease early", "etcd loses its quorum"),
    *("commits fenced off", "commits without an answer", "turns of a leader that is out of trust"),
]


@pytest.mark.parametrize("seeds", [range(320), range(320, 640)], ids=str)
def test_the_promise_holds_and_links_recover(seeds):
    tally = sum(map(run_schedule, seeds), Counter())

    # A simulation in which nothing happens would pass as well.
    assert [event for event in EVENTS if tally[event] < 5] == []
    assert tally["pairs of links checked on the air"] > 9_000
    assert tally["of those, with a sounding"] > 500
    assert tally["of those, with a command"] > 500
    assert tally["of those, sharing channels"] > 20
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
    return check(lapses, link, *arguments) if lapses._testbed.is_open else True


def trust_a_run(ledger, hold, source, check=Ledger._is_over):
    return isinstance(source, Holder) or check(ledger, hold, source)


def stop_at_once(admin, order):
    return Done(id=order.id)


def forget_the_stop(controller, saved, now, restore=core.Controller._restore):
    restore(
        controller, replace(saved, terms=saved.terms and replace(saved.terms, stopped=None)), now
    )


def overlook_bookings(self, asker, spec, scope, unavailable=Availability.unavailable, **options):
    scope = scope._replace(bookings_below=spec.priority + 1)
    return unavailable(self, asker, spec, scope, **options)


def keep_the_first_duration(timetable, link, end, set_end=Timetable.set_end):
    deadlines = dict(timetable._deadlines)
    set_end(timetable, link, end)
    timetable._deadlines = deadlines


def reuses(lab):
    return lab.world.config.spatial_reuse


def has_a_door(lab):
    return reuses(lab) and any(lab.air.connects(one, other) for one in "ab" for other in "cd")


def trust_every_listener(isolation, source, at, heard_by, missed, survey=Isolation.survey):
    survey(isolation, source, at, heard_by, ())


def has_standby(lab):
    return isinstance(lab, StandbyLab)


def serve_for_the_whole_term(standing, now):
    return standing.term is not None


def trust_every_agent(node, *, as_source, mcs=None, check=Node.hindrance):
    return check(node, as_source=as_source)


def is_wide(lab):
    return lab.world.is_wide


def up_to_the_edges(availability, source, **_):
    return range(availability.ledger.grid.channels)


OVERLAP = "collision|twins"
MISTUNED = "collision|out of range|not durable"
OVERSTAYING_RUN = "collision with a command|not stopped"
BREAKAGES = {
    "break before make": (Ledger, "_is_over", lambda *_: True, "collision", not_shared),
    "the lease check": (Leases, "until", lambda *_: float("inf"), OVERLAP, not_shared),
    "commit before publish": (Effects, "carry_out", publish_first, "not durable", not_shared),
    "the wait after a start": (core.Controller, "__init__", grant_at_once, OVERLAP, loses_state),
    "the allowance for drift": (config, "_LEASE_MARGIN", 0.8, OVERLAP, not_shared),
    "the check after a silence": (Lapses, "_is_clear", lambda *_: True, "intrusion", not_shared),
    "doubt of the state file": (Lapses, "_is_leased", trust_the_record, OVERLAP, loses_state),
    "distance while in doubt": (
        Frequencies,
        "separation_channels",
        lambda *_, **__: 0,
        OVERLAP,
        has_crystals,
    ),
    "the check for isolation": (Isolation, "separates", lambda *_: True, "collision", reuses),
    "the roll call": (Isolation, "survey", trust_every_listener, "collision", has_a_door),
    "the check of schemes": (Node, "hindrance", trust_every_agent, "unknown scheme", not_shared),
    "the wait for a run": (Ledger, "_is_over", trust_a_run, OVERSTAYING_RUN, is_shared),
    "the wait of a stop": (AdminOrders, "stopped", stop_at_once, "not stopped", is_shared),
    "a stored stop": (core.Controller, "_restore", forget_the_stop, "not stopped", is_shared),
    "regard for bookings": (Availability, "unavailable", overlook_bookings, "displaced", is_shared),
    "making way for a booking": (Enforcement, "_make_way", lambda *_: None, "displaced", is_shared),
    "expiry": (Timetable, "expire", lambda *_: False, "overstay", is_shared),
    "the whole of an extension": (
        Timetable,
        "set_end",
        keep_the_first_duration,
        "cut short",
        is_shared,
    ),
    "the return to a claim": (Placer, "clear_claim", lambda *_: 0, "no recovery", is_shared),
    "silence before a retune": (Tuning, "_is_engaged", lambda *_: False, MISTUNED, is_wide),
    "a margin at the edges": (Availability, "inside_edges", up_to_the_edges, "out of", is_wide),
    "both legs or neither": (Carriers, "_silence", lambda *_: None, "half a pair", is_wide),
    "the fence": (election, "fence", lambda term: {}, "two leaders", has_standby),
    "an end to trust": (Standing, "serves", serve_for_the_whole_term, "two leaders", has_standby),
    "a standby's wait": (Election, "_may_campaign", lambda *_: True, "two leaders", has_standby),
}


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("safeguard", BREAKAGES)
def test_it_fails_without(safeguard, monkeypatch):
    *target, finding, only_if = BREAKAGES[safeguard]
    monkeypatch.setattr(*target)

    expect_a_schedule_to_show(finding, only_if)


def test_the_simulated_etcd_answers_as_a_real_one(tmp_path):
    rng, paper, keys = random.Random(0), PaperEtcd(), ["a", "b", "c/1", "c/2"]
    revisions, outcomes = [(ABSENT, ABSENT)], Counter()

    def transactions():
        """The same for both, but for how they number revisions."""
        key, value = rng.choice(keys), rng.choice([b"x", b"y"])
        put, deleted = rng.sample(keys, 2)
        writes = [Put(put, value, rng.choice([0, 0, lease]))], [only(deleted)] * rng.randrange(2)
        expected = rng.choice([(value, value), revisions[0], rng.choice(revisions[-4:])])
        return [Transaction({key: each}, *writes, [only("a"), under("c")]) for each in expected]

    with Etcd(tmp_path) as etcd, closing(Cluster(etcd.place())) as real:
        for _ in range(400):
            lease = rng.randint(1, 2)
            leases = [[call] * 2 for call in (GrantLease(lease, 600), RenewLease(lease))]
            ours, theirs = rng.choice([*leases, [RevokeLease(lease)] * 2, *[transactions()] * 5])
            expected, answer = paper.answer(ours, 0), None
            with suppress(EtcdError):
                answer = real.call(theirs, patience_s=0, timeout_s=30)
            assert (answer and answer[:2]) == (expected and expected[:2]), theirs
            outcomes[type(ours), answer and answer.succeeded] += 1
            for key in answer.written_at if answer else ():
                revisions.append((expected.written_at[key], answer.written_at[key]))
    assert len(outcomes) == 9


def expect_a_schedule_to_show(finding, only_if):
    for seed in range(10_000):
        try:
            run_schedule(seed, only_if)
        except Violation as violation:
            if re.match(finding, str(violation)):
                return
    pytest.fail(f"No schedule showed {finding}.")
